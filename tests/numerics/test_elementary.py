import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from jaxcredit.numerics.gamma import log_gamma
from jaxcredit.numerics.logarithm import log
from jaxcredit.numerics.normal import log_normal_cdf, mills_ratio, normal_cdf
from jaxcredit.numerics.roots import increasing_root


def exactly(function, points):
    with mp.workdps(60):
        return [float(function(mp.mpf(point))) for point in points]


def test_normal_tails_match_mpmath():
    x = np.linspace(-37, 9, 231)
    np.testing.assert_allclose(jax.jit(normal_cdf)(x), exactly(mp.ncdf, x), rtol=2e-13)
    x = np.concatenate([x, [-1e3, -1e8, 7.9]])
    np.testing.assert_allclose(log_normal_cdf(x), exactly(lambda at: mp.log(mp.ncdf(at)), x), rtol=2e-14)
    x = np.abs(x)
    np.testing.assert_allclose(mills_ratio(x), exactly(lambda at: mp.ncdf(-at) / mp.npdf(at), x), rtol=3e-15)


def test_logarithm_matches_numpy():
    x = np.concatenate(
        [np.geomspace(1e-300, 1e300, 1001), np.linspace(0.5, 2, 1001), [1 + 1e-15, 0, -1, np.inf, np.nan]]
    )
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(jax.jit(log)(x), np.log(x), rtol=3e-15)


def test_log_gamma_and_its_slope_match_mpmath():
    x = np.concatenate([np.geomspace(0.01, 2e7, 101), np.arange(1.0, 13.0), [10 - 1e-12]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(log_gamma)))(x)
    np.testing.assert_allclose(values, exactly(mp.loggamma, x), rtol=4e-15, atol=3e-14)
    np.testing.assert_allclose(slopes, exactly(mp.digamma, x), rtol=4e-15, atol=3e-14)


def test_a_root_has_implicit_derivatives_and_a_missing_one_is_nan():
    def square_root(square):
        return increasing_root(lambda x, target: x * x - target, square, jnp.asarray(50.0), 0.0, jnp.inf)

    assert jax.jit(jax.grad(jax.grad(square_root)))(4.0) == pytest.approx(-1 / 32, rel=1e-13)
    np.testing.assert_allclose(jax.jit(jax.vmap(square_root))(np.array([2.0, -1.0])), [2**0.5, np.nan], rtol=1e-15)
