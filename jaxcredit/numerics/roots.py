"""Scalar roots whose derivatives, of any order, come from the implicit function theorem."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

_MOST_STEPS = 200


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def increasing_root(residual: Callable[[Array, Any], Array], params: Any, guess: Array, low: Any, high: Any) -> Array:
    """The x in [low, high] at which the increasing `residual(x, params)` is 0, or NaN where none is found.

    Newton's method, falling back on bisection. The limits may be infinite. `residual` must take every traced value
    through `params`, and close over none.
    """
    tolerance = jnp.finfo(guess.dtype).eps ** 0.6

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, below, above, _, count = state
        value, slope = jax.jvp(lambda at: residual(at, params), (x,), (jnp.ones_like(x),))
        below, above = jnp.where(value < 0, x, below), jnp.where(value > 0, x, above)
        newton = jnp.where(value == 0, x, x - value / slope)
        inside = (newton >= below) & (newton <= above) & jnp.isfinite(newton)
        outward = x - jnp.sign(value) * (1 + jnp.abs(x))
        fallback = jnp.where(jnp.isfinite(below) & jnp.isfinite(above), (below + above) / 2, outward)
        # Convergence is quadratic, so a step this small leaves an error below rounding. The second test serves a
        # root at 0, where rounding in the residual is larger than any share of x.
        scale = jnp.where(count < 20, jnp.abs(x), jnp.maximum(jnp.abs(x), 1e-4))
        done = jnp.abs(newton - x) <= tolerance * scale
        following = jnp.where(inside | done, newton, fallback)
        return jnp.clip(following, below, above), below, above, done, count + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        x, _, _, done, count = state
        return ~done & (count < _MOST_STEPS) & ~jnp.isnan(x)

    low, high = jnp.asarray(low, guess.dtype), jnp.asarray(high, guess.dtype)
    start: tuple[Array, ...] = (jnp.clip(guess, low, high), low, high, jnp.asarray(False), jnp.asarray(0))
    root, _, _, done, _ = jax.lax.while_loop(unfinished, step, start)
    return jnp.where(done, root, jnp.nan)


@increasing_root.defjvp
def _root_tangent(residual: Callable[[Array, Any], Array], primals: Any, tangents: Any) -> tuple[Array, Array]:
    params, root = primals[0], increasing_root(residual, *primals)
    _, slope = jax.jvp(lambda at: residual(at, params), (root,), (jnp.ones_like(root),))
    _, push = jax.jvp(lambda moved: residual(root, moved), (params,), (tangents[0],))
    return root, -push / slope
