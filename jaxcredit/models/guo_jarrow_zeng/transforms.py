"""Bankruptcy probabilities of a firm with one healthy state, from their Laplace transforms in the maturity.

Time is in units of the maturity, and y = ln(assets / barrier) in units of a deviation over it. A firm that defaults at
y goes bankrupt before an exponential time of rate a with probability h(y) = min(1, e^(−γy)). Until default, y moves by
a two-sided exponential law with rates α (up) and β (down), from a normal start if it was seen with a lag.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.numerics.decay import decay_moments
from jaxcredit.numerics.laplace import inverse_at_one
from jaxcredit.numerics.mills import POLE, REACH, mills_chord
from jaxcredit.numerics.normal import normal_cdf, normal_pdf
from jaxcredit.numerics.refinement import accuracy


class Regime(NamedTuple):
    """The drift and volatility of the logarithm of the assets."""

    nu: Array
    sigma: Array

    @classmethod
    def of_assets(cls, mu: Array, sigma: Array) -> "Regime":
        return cls(mu - sigma**2 / 2, sigma)


class _Scaled(NamedTuple):
    mean: Array
    deviation: Array
    extra_lag: Array
    """A lag of next to nothing, on top of that in `mean` and `deviation`, through which the lag has its derivatives."""
    drift: Array
    hazard: Array
    default_drift: Array
    volatility_ratio: Array


class _Averages(NamedTuple):
    """Means over the start Y."""

    below: Array
    """P(Y ≤ 0)."""
    density: Array | float
    """At Y = 0."""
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
def reciprocal(z: Array) -> Array:
    """1/z without the guards against overflow that make complex division slow."""
    scale = 1 / _square_size(z)
    return jax.lax.complex(z.real * scale, -z.imag * scale)


reciprocal.defjvps(lambda tangent, result, _: -tangent * (result * result))


@jax.custom_jvp
def _root(z: Array) -> Array:
    """√z for Re z > 0."""
    real = jnp.sqrt((jnp.sqrt(_square_size(z)) + z.real) / 2)
    return jax.lax.complex(real, z.imag / (2 * real))


_root.defjvps(lambda tangent, result, _: tangent * reciprocal(2 * result))


def exponents(drift: Array, rate: Array) -> tuple[Array, Array, Array]:
    """D = √(drift² + 2·rate), D − drift and D + drift: how fast a killed motion's law decays upward and downward."""
    root, rises = _root(drift * drift + 2 * rate), drift > 0
    large = root + jnp.where(rises, drift, -drift)
    small = 2 * rate * reciprocal(large)
    return root, jnp.where(rises, small, large), jnp.where(rises, large, small)


def _exponential_difference(first: Array, second: Array, gap: Array, lever: Array) -> Array:
    """(first − second) / gap, for exponentials whose exponents differ by gap · lever."""
    spread = gap * lever
    near = _square_size(spread) < 0.01
    s = jnp.where(near, spread, 0.0) ** 2
    tanh_ratio = 1 + s * (-1 / 12 + s * (1 / 120 + s * (-17 / 20160 + s * (31 / 362880))))
    return jnp.where(
        near, (first + second) * (lever / 2) * tanh_ratio, (first - second) * reciprocal(jnp.where(near, 1.0, gap))
    )


def _at_a_point(firm: _Scaled, alpha: Array, beta: Array, gamma: Array) -> _Averages:
    above = firm.mean > 0
    height = jnp.where(above, firm.mean, 0.0)
    first, of_gamma = jnp.exp(jnp.where(above, -beta, alpha) * firm.mean), jnp.where(above, jnp.exp(-gamma * height), 0)
    of_alpha, of_beta = jnp.where(above, 0.0, first), jnp.where(above, first, 0.0)
    difference = _exponential_difference(of_gamma, of_beta, beta - gamma, height)
    return _Averages(1 - above.astype(height.dtype), 0.0, of_alpha, of_beta, of_gamma, difference)


def _reflected(z: Array, left: Array) -> Array:
    """The variable of `mills_chord` at z, or at −z where `left`: M(z) = 1/φ(z) − M(−z)."""
    return reciprocal(POLE + jnp.where(left, -z, z))


def _tail(rate: Array, mean: Array, deviation: Array, left: Array, ratio: Array) -> tuple[Array, Array]:
    """E[e^(−rate·Y); Y > 0] = φ(mean/deviation) M(rate·deviation − mean/deviation), and its exponential part."""
    whole = jnp.where(left, jnp.exp(jnp.where(left, rate * (rate * (deviation**2 / 2) - mean), 0.0)), 0.0)
    return whole + normal_pdf(mean / deviation) * jnp.where(left, -ratio, ratio), whole


def _upper_mean(rate: Array, mean: Array, deviation: Array) -> Array:
    z = rate * deviation - mean / deviation
    r = _reflected(z, z.real < 0)
    constant, slope = mills_chord(2 * r.real, _square_size(r))
    return _tail(rate, mean, deviation, z.real < 0, constant + slope * r)[0]


def _over_a_normal(firm: _Scaled, alpha: Array, beta: Array, gamma: Array) -> _Averages:
    mean, deviation, gap = firm.mean, firm.deviation, beta - gamma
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
    difference = jnp.where(together, along_chord, (of_gamma - of_beta) * reciprocal(jnp.where(together, 1.0, gap)))
    of_alpha = _upper_mean(alpha, -mean, deviation)
    return _Averages(normal_cdf(-score), normal_pdf(score) / deviation, of_alpha, of_beta, of_gamma, difference)


def _transform(firm: _Scaled, a: Array, *, lagged: bool) -> Array:
    """The transform of P(bankruptcy by T) / hazard."""
    killing = a + firm.hazard
    root, alpha, beta = exponents(firm.drift, killing)
    gamma = firm.volatility_ratio * exponents(firm.default_drift, a)[2]
    start = (_over_a_normal if lagged else _at_a_point)(firm, alpha, beta, gamma)

    # 1/α = β/(2·killing), and likewise for β.
    half_wait = 0.5 * reciprocal(killing)
    crossing = (start.of_gamma - start.of_alpha * gamma * beta * half_wait) * reciprocal(alpha + gamma)
    rest = (start.of_beta * alpha * half_wait + start.difference + crossing) * reciprocal(root)
    # The backward equation gives the first two derivatives to the lag.
    first = killing * rest - start.of_gamma
    second = killing * first - gamma * ((gamma / 2 - firm.drift) * start.of_gamma - start.density / 2)
    return (2 * start.below * half_wait + rest + firm.extra_lag * (first + firm.extra_lag / 2 * second)) * reciprocal(a)


def _seen_now(firm: _Scaled, a: Array) -> Array:
    return _transform(firm, a, lagged=False)


def _seen_earlier(firm: _Scaled, a: Array) -> Array:
    return _transform(firm, a, lagged=True)


@jax.jit
def bankrupt_share(
    t: Array, distance: Array, lag: Array, hazard: Array, healthy: Regime, in_default: Regime, wanted: Array
) -> Array:
    """P(bankruptcy by t | default by t) for t > 0. `distance` is y as last seen, plus the logarithm of the jump."""
    eps = jnp.finfo(t.dtype).eps
    lagged = lag > eps**0.8 * t
    # A derivative through the deviation, √lag, would be all rounding at small lags.
    held = jnp.where(lagged, jnp.where(lag > eps**0.25 * t, lag, jax.lax.stop_gradient(lag)), 0.0)
    root = jnp.sqrt(t)
    firm = _Scaled(
        mean=(distance + healthy.nu * held) / (healthy.sigma * root),
        deviation=jnp.sqrt(jnp.where(lagged, held / t, 1.0)),
        extra_lag=(lag - held) / t,
        drift=healthy.nu * root / healthy.sigma,
        hazard=hazard * t,
        default_drift=in_default.nu * root / in_default.sigma,
        volatility_ratio=healthy.sigma / in_default.sigma,
    )
    scale = decay_moments(firm.hazard, 1)[1]
    tolerance = accuracy(t.dtype) * scale
    seen_now = inverse_at_one(_seen_now, firm, tolerance, wanted & ~lagged)
    return (seen_now + inverse_at_one(_seen_earlier, firm, tolerance, wanted & lagged)) / scale


def _from_a_normal_start(start: tuple[Array, Array, Array], a: Array) -> Array:
    mean, deviation, drift = start
    return (normal_cdf(-mean / deviation) + _upper_mean(exponents(drift, a)[2], mean, deviation)) * reciprocal(a)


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
