import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import scipy.linalg

from jaxcredit.numerics.expm import expm, transition_probabilities


def random_generator(rng, states):
    moves = 10 ** rng.uniform(-4, 0, (states, states)) * (1 - np.eye(states))
    return moves - np.diag(moves.sum(axis=1))


def exact(matrix, *, balance=False):
    with mpmath.workdps(60):
        precise = mpmath.matrix(matrix.tolist())
        for i in range(len(matrix) if balance else 0):
            precise[i, i] -= sum(precise[i, :])
        return np.array(mpmath.expm(precise).tolist(), dtype=matrix.dtype)


def test_probabilities_keep_their_digits_at_any_norm():
    generator = random_generator(np.random.default_rng(0), 5)
    times = np.array([0.0, 1e-9, 0.3, 10.7, 1e3, 1e7, 1e12])
    found = jax.vmap(transition_probabilities, (None, 0))(generator, times)
    np.testing.assert_allclose(found, [exact(generator * t, balance=True) for t in times], rtol=1e-13)


def test_complex_matrices():
    rng = np.random.default_rng(1)
    shifts = [np.diag(scale * (1j * rng.normal(size=3) - 0.1 * rng.uniform(size=3))) for scale in (0, 1, 30, 500)]
    matrices = np.array([random_generator(rng, 3) + shift for shift in shifts])
    for found, matrix in zip(jax.vmap(expm)(matrices), matrices, strict=True):
        expected = exact(matrix)
        assert np.abs(found - expected).max() < 1e-12 * np.abs(expected).max()


def test_a_fast_state_spoils_neither_a_slow_one_nor_another_row():
    stiff = np.array([[-1e9, 1e9, 0.0], [0.0, -0.1, 0.05], [0.0, 0.0, -60.0]])
    found = jax.vmap(expm)(np.array([stiff, stiff * 1e9, stiff * np.nan, np.eye(3) * 300]))
    np.testing.assert_allclose(found[0], exact(stiff), rtol=1e-13)
    assert np.isnan(found[1:3]).all()
    np.testing.assert_allclose(found[3], np.eye(3) * np.exp(300), rtol=1e-12)


@pytest.mark.parametrize("function", [expm, lambda matrix: transition_probabilities(matrix, 1.0)])
def test_first_and_second_derivatives(function):
    rng = np.random.default_rng(2)
    direction, weights = random_generator(rng, 3), rng.normal(size=(3, 3))
    matrices = np.array([random_generator(rng, 3) * scale for scale in (0, 1, 400)])
    slope = jax.grad(lambda s, matrix: (function(matrix + s * direction) * weights).sum())
    first, second = jax.jit(jax.vmap(lambda matrix: jax.jvp(lambda s: slope(s, matrix), (0.0,), (1.0,))))(matrices)
    for i, matrix in enumerate(matrices):
        blocks = scipy.linalg.expm(np.kron(np.eye(3), matrix) + np.kron(np.eye(3, k=1), direction))
        assert first[i] == pytest.approx((blocks[:3, 3:6] * weights).sum(), abs=1e-11)
        assert second[i] == pytest.approx(2 * (blocks[:3, 6:] * weights).sum(), abs=1e-11)


def test_float32_stays_float32():
    assert jax.eval_shape(expm, jnp.zeros((6, 6), jnp.float32)).dtype == jnp.float32
    assert jax.eval_shape(expm, jnp.zeros((2, 2), jnp.complex64)).dtype == jnp.complex64
