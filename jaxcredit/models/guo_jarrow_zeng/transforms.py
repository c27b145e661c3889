"""Bankruptcy probabilities of a firm with one healthy state, from their Laplace transforms in the maturity.

Time is in units of the maturity, and y = ln(assets / barrier) in units of a deviation over it. A firm that defaults at
y goes bankrupt before an exponential time of rate a with probability h(y) = min(1, e^(−γy)). Until default, y moves by
a two-sided exponential law with rates α (up) and β (down), from a normal start if it was seen with a lag.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.core.node import known_value
from jaxcredit.numerics.complex_exp import complex_exp
from jaxcredit.numerics.decay import decay_moments
from jaxcredit.numerics.laplace import inverse_at_one
from jaxcredit.numerics.mills import POLE, REACH, complex_mills_ratio, mills_chord
from jaxcredit.numerics.normal import normal_cdf, normal_pdf
from jaxcredit.numerics.refinement import accuracy

_LOG_OF_NOTHING = -1000.0


class Regime(NamedTuple):
    """The drift and volatility of the logarithm of the assets."""

    nu: Array
    sigma: Array

    @classmethod
    def of_assets(cls, mu: Array, sigma: Array) -> "Regime":
        return cls(mu - sigma**2 / 2, sigma)


class _Scaled(NamedTuple):
    mean: Array
    variance: Array
    drift: Array
    hazard: Array
    default_drift: Array
    volatility_ratio: Array


class _Averages(NamedTuple):
    """Means over the start Y."""

    below: Array
    """P(Y ≤ 0)."""
    of_alpha: Array
    """E[e^(αY); Y ≤ 0]."""
    of_beta: Array
    """E[e^(−βY); Y > 0]."""
    of_gamma: Array
    """E[e^(−γY); Y > 0]."""
    difference: Array
    """(of_gamma − of_beta) / (β − γ). The two rates meet where default changes little and the hazard is small."""


def _square_size(z: Array) -> Array:
    return z.real * z.real + z.imag * z.imag


@jax.custom_jvp
def exponents(drift: Array, rate: Array) -> tuple[Array, Array, Array]:
    """D = √(drift² + 2·rate), D − drift and D + drift: how fast a killed motion's law decays upward and downward.

    In real arithmetic, which vectorises. Only the real part of one of them could cancel.
    """
    half = drift * drift / 2 + rate.real
    real = jnp.sqrt(jnp.sqrt(half * half + rate.imag * rate.imag) + half)
    imaginary, large = rate.imag / real, real + jnp.abs(drift)
    small = (2 * rate.real + imaginary * imaginary) / large
    up, down = jnp.where(drift > 0, small, large), jnp.where(drift > 0, large, small)
    return jax.lax.complex(real, imaginary), jax.lax.complex(up, imaginary), jax.lax.complex(down, imaginary)


@exponents.defjvp
def _exponents_tangent(primals: Any, tangents: Any) -> tuple[Any, Any]:
    results = root, up, down = exponents(*primals)
    (d_drift, d_rate), inverse = tangents, 1 / root
    moves = d_rate + primals[0] * d_drift, d_rate - up * d_drift, d_rate + down * d_drift
    return results, tuple(move * inverse for move in moves)


def _exponential_difference(first: Array, second: Array, gap: Array, lever: Array) -> Array:
    """(first − second) / gap, for exponentials whose exponents differ by gap · lever."""
    spread = gap * lever
    near = _square_size(spread) < 0.01
    s = jnp.where(near, spread, 0.0) ** 2
    # Padé's approximant of tanh(spread/2) / spread.
    numerator = jnp.where(near, (first + second) * lever * (840 + 20 * s), first - second)
    return numerator / jnp.where(near, 1680 + s * (180 + s), gap)


def _at_a_point(firm: _Scaled, alpha: Array, beta: Array, gamma: Array) -> _Averages:
    """For a variance of next to nothing."""
    above = firm.mean > 0
    height = jnp.where(above, firm.mean, 0.0)
    first, second = complex_exp(jnp.where(above, -beta, alpha) * firm.mean), complex_exp(-gamma * height)
    difference = _exponential_difference(second, first, beta - gamma, height)
    upper = (jnp.where(above, value, 0.0) for value in (first, second, difference))
    return _Averages(1 - above.astype(height.dtype), jnp.where(above, 0.0, first), *upper)


def _near_a_point(firm: _Scaled, alpha: Array, beta: Array, gamma: Array) -> _Averages:
    """The same to first order in the variance, which second derivatives need."""
    point, half = _at_a_point(firm, alpha, beta, gamma), firm.variance / 2
    return point._replace(
        of_alpha=point.of_alpha * (1 + half * alpha * alpha),
        of_beta=point.of_beta * (1 + half * beta * beta),
        of_gamma=point.of_gamma * (1 + half * gamma * gamma),
        difference=point.difference * (1 + half * gamma * gamma) - half * (beta + gamma) * point.of_beta,
    )


def _reflected(z: Array, left: Array) -> Array:
    """The variable of `mills_chord` at z, or at −z where `left`: M(z) = 1/φ(z) − M(−z)."""
    return 1 / (POLE + jnp.where(left, -z, z))


def _tail(rate: Array, mean: Array, deviation: Array, left: Array, ratio: Array) -> tuple[Array, Array]:
    """E[e^(−rate·Y); Y > 0] = φ(mean/deviation) M(rate·deviation − mean/deviation), and its exponential part."""
    whole = complex_exp(jnp.where(left, rate * (rate * (deviation**2 / 2) - mean), _LOG_OF_NOTHING))
    return whole + normal_pdf(mean / deviation) * jnp.where(left, -ratio, ratio), whole


def _upper_mean(rate: Array, mean: Array, deviation: Array) -> Array:
    z = rate * deviation - mean / deviation
    return _tail(rate, mean, deviation, z.real < 0, complex_mills_ratio(jnp.where(z.real < 0, -z, z)))[0]


def _over_a_normal(firm: _Scaled, alpha: Array, beta: Array, gamma: Array) -> _Averages:
    mean, deviation, gap = firm.mean, jnp.sqrt(firm.variance), beta - gamma
    score = mean / deviation
    z_beta, z_gamma = beta * deviation - score, gamma * deviation - score
    # Points that are close go to the same side, so that their difference comes from one chord.
    close, centre_left = _square_size(z_beta - z_gamma) < (2 * REACH) ** 2, (z_beta + z_gamma).real < 0
    left_beta, left_gamma = (jnp.where(close, centre_left, z.real < 0) for z in (z_beta, z_gamma))
    r_beta, r_gamma = _reflected(z_beta, left_beta), _reflected(z_gamma, left_gamma)
    constant, slope = mills_chord(r_beta + r_gamma, r_beta * r_gamma)
    of_beta, whole_beta = _tail(beta, mean, deviation, left_beta, constant + slope * r_beta)
    of_gamma, whole_gamma = _tail(gamma, mean, deviation, left_gamma, constant + slope * r_gamma)

    together = left_beta == left_gamma
    exponential = _exponential_difference(whole_gamma, whole_beta, gap, mean - (beta + gamma) * (deviation**2 / 2))
    along_chord = exponential + normal_pdf(score) * deviation * slope * r_beta * r_gamma
    difference = jnp.where(together, along_chord, of_gamma - of_beta) / jnp.where(together, 1.0, gap)
    of_alpha = _upper_mean(alpha, -mean, deviation)
    return _Averages(normal_cdf(-score), of_alpha, of_beta, of_gamma, difference)


def _at_default(average: Callable[..., _Averages], firm: _Scaled, a: Array) -> tuple[Array, Array, Array]:
    """G = ∫ e^(−(a + hazard)s) E h(y_s) ds, and its derivatives to the mean and the variance of the start."""
    killing = a + firm.hazard
    root, alpha, beta = exponents(firm.drift, killing)
    gamma = firm.volatility_ratio * exponents(firm.default_drift, a)[2]
    start, both, twice = average(firm, alpha, beta, gamma), alpha + gamma, 2 * killing
    # One division serves all terms, since αβ is twice the killing rate.
    scale, upper = 1 / (twice * root * both), start.difference * both + start.of_gamma
    rest = twice * upper + start.of_beta * alpha * both - start.of_alpha * gamma * beta
    by_mean = -gamma * twice * (upper + start.of_alpha) * scale
    by_variance = killing * rest * scale - start.of_gamma - firm.drift * by_mean
    return (2 * start.below * root * both + rest) * scale, by_mean, by_variance


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _transform(average: Callable[..., _Averages], firm: _Scaled, a: Array) -> Array:
    """The transform of P(bankruptcy by T) / hazard."""
    return _at_default(average, firm, a)[0] * (1 / a)


@_transform.defjvp
def _transform_tangent(average: Callable[..., _Averages], primals: Any, tangents: Any) -> tuple[Array, Array]:
    """Term by term, the derivatives to the start would cancel to rounding at small lags. The points a never move."""
    (firm, a), moves = primals, tangents[0]

    def of_the_rest(*rest: Array) -> tuple[Array, Array, Array]:
        return _at_default(
            _near_a_point if average is _at_a_point else average, _Scaled(firm.mean, firm.variance, *rest), a
        )

    (value, by_mean, by_variance), (change, _, _) = jax.jvp(of_the_rest, firm[2:], moves[2:])
    return value * (1 / a), (change + by_mean * moves.mean + by_variance * moves.variance) * (1 / a)


def bankrupt_share(
    t: Array, distance: Array, lag: Array, hazard: Array, healthy: Regime, in_default: Regime, wanted: Array
) -> Array:
    """P(bankruptcy by t | default by t) for t > 0. `distance` is y as last seen, plus the logarithm of the jump."""
    root = jnp.sqrt(t)
    firm = _Scaled(
        mean=(distance + healthy.nu * lag) / (healthy.sigma * root),
        variance=lag / t,
        drift=healthy.nu * root / healthy.sigma,
        hazard=hazard * t,
        default_drift=in_default.nu * root / in_default.sigma,
        volatility_ratio=healthy.sigma / in_default.sigma,
    )
    # A lag that is known to be 0 spares half of the compilation.
    return _share(firm, wanted, may_lag=bool(known_value(lag) != 0))


@functools.partial(jax.jit, static_argnames="may_lag")
def _share(firm: _Scaled, wanted: Array, *, may_lag: bool) -> Array:
    dtype = firm.mean.dtype
    scale, lagged = decay_moments(firm.hazard, 1)[1], firm.variance > jnp.finfo(dtype).eps ** 2

    def inverse(average: Callable[..., _Averages], chosen: Array) -> Array:
        transform = functools.partial(_transform, average)
        return inverse_at_one(transform, firm, accuracy(dtype) * scale, wanted & chosen)

    return (inverse(_at_a_point, ~lagged) + (inverse(_over_a_normal, lagged) if may_lag else 0)) / scale


def _from_a_normal_start(start: tuple[Array, Array, Array], a: Array) -> Array:
    mean, deviation, drift = start
    return (normal_cdf(-mean / deviation) + _upper_mean(exponents(drift, a)[2], mean, deviation)) / a


@jax.jit
def solvency_from_normal(terms: tuple[Array, Regime], mean: Array, variance: Array) -> Array:
    """E ψ(t, Y) for a firm that defaults now, at a normal Y whose variance may be 0. `terms` are t and the regime."""
    t, regime = terms
    tiny = jnp.finfo(t.dtype).tiny ** 0.25
    running, sunk = t > tiny, (variance == 0) & (mean <= 0)
    root = jnp.sqrt(jnp.where(running, t, 1.0))
    unit, deviation = regime.sigma * root, jnp.sqrt(variance + tiny)
    start = mean / unit, deviation / unit, regime.nu * root / regime.sigma
    bankrupt = inverse_at_one(_from_a_normal_start, start, accuracy(t.dtype), running & ~sunk)
    return jnp.where(sunk, 0.0, jnp.where(running, 1 - bankrupt, normal_cdf(mean / deviation)))
