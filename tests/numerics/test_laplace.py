import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.numerics.laplace import inverse_at_one


def smoothed_ramp(params, a):
    """E max(t − X, 0) for a normal X that is well above 0."""
    mean, deviation = params
    return jnp.exp(a * (a * deviation**2 / 2 - mean)) / a**2


def test_rows_take_the_terms_they_need_and_are_nan_where_none_suffice():
    invert = jax.jit(jax.vmap(lambda m, s, wanted: inverse_at_one(smoothed_ramp, (m, s), 1e-9, wanted)))
    got = invert(np.array([0.5, 1.0, 1.0, 0.5]), np.array([0.03, 1e-3, 0.0, 0.03]), np.array([True, True, True, False]))
    np.testing.assert_allclose(got, [0.5, 1e-3 / np.sqrt(2 * np.pi), np.nan, 0], atol=3e-10)


def test_second_derivatives_come_in_reverse_mode_too():
    def decayed(rate):
        return inverse_at_one(lambda rate, a: 1 / (a + rate), rate, 1e-9, True)

    np.testing.assert_allclose(jax.jit(jax.grad(jax.grad(decayed)))(0.7), np.exp(-0.7), rtol=1e-9)
