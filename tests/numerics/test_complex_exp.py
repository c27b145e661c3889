import jax
import numpy as np

from jaxcredit.numerics.complex_exp import complex_exp


def test_it_agrees_with_numpy_over_many_turns():
    z = np.linspace(-30, 5, 4001) + 1j * np.sinh(np.linspace(-12, 12, 4001))
    assert np.all(np.abs(jax.jit(complex_exp)(z) / np.exp(z) - 1) < 1e-15 * (1 + np.abs(z)))
