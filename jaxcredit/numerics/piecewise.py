"""Step functions of time: `levels[i]` holds up to `ends[i]`, and the last level holds for ever."""

import jax.numpy as jnp
from jax import Array


def step_value(t: Array, ends: Array, levels: Array) -> Array:
    """The level just after each `t`."""
    return levels[jnp.searchsorted(ends[:-1], t, side="right", method="compare_all")]


def step_integral(t: Array, ends: Array, levels: Array) -> Array:
    """The integral from 0 to each `t`. Its derivative at a knot is the level after it."""
    starts = jnp.concatenate([jnp.zeros(1, ends.dtype), ends[:-1]])
    before = jnp.concatenate([jnp.zeros(1, levels.dtype), jnp.cumsum(levels[:-1] * jnp.diff(starts))])
    piece = jnp.searchsorted(ends[:-1], t, side="right", method="compare_all")
    return before[piece] + levels[piece] * (t - starts[piece])


def merged_grid(points: Array, knots: Array) -> Array:
    """Increasing `points` with `knots` sorted in. Knots outside their range give intervals of no length."""
    if knots.size == 0:
        return points
    inside = jnp.where(knots >= points[-1], points[-1], jnp.where(knots <= points[0], points[0], knots))
    return jnp.concatenate([points[:1], jnp.sort(jnp.concatenate([points[1:], inside]))])
