"""Payments at default, by one integral over a density that is smooth but may start on a short time scale."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.core.rows import nan_unless
from jaxcredit.market.rates import Rates
from jaxcredit.numerics.quadrature import graded_rule

# The nodes of a block then stay in the processor's cache.
ROWS_PER_BLOCK = 512


class Forwards(NamedTuple):
    """The law of default at a time t, with each path weighted by its discount factor and its survival."""

    log_ratio: Array
    """ln of risky discount / riskless price."""
    intensity: Array
    """The mean of the intensity."""
    spread: Array
    """The slope of −`log_ratio`. It is `intensity` unless the short rate moves with the intensity."""


def integrate_default(
    forwards: Callable[[Array], Forwards], grid: Array, rates: Rates, pace: Array, cuts: Array | None = None
) -> tuple[Array, Array]:
    """The unit and elapsed legs on each interval of the grid (Bielecki and Rutkowski, Proposition 5.1).

    The same rule integrates the slope of the risky discount, whose integral is known. If it misses that, the legs
    are NaN. `forwards` takes a vector of times.
    """
    # One more a year covers the riskless discounting.
    rule = graded_rule(grid, pace + 1, cuts)
    times = jnp.concatenate([rule.nodes.ravel(), grid[:1], grid[-1:]])
    at = forwards(times)
    discounts = jnp.exp(rates.log_discount(times) + at.log_ratio)
    density = (discounts * at.intensity)[:-2].reshape(rule.nodes.shape)

    decline = (discounts * (rates.forward_after(times) + at.spread))[:-2] * rule.weights.ravel()
    miss, size = jnp.abs(decline.sum() - discounts[-2] + discounts[-1]), jnp.abs(decline).sum() + discounts[-2]
    accurate = jax.lax.stop_gradient(miss <= max(1e-10, 300 * jnp.finfo(grid.dtype).eps) * size)
    return nan_unless(accurate, (rule.integrate(density), rule.integrate(density * (rule.nodes - rule.starts))))
