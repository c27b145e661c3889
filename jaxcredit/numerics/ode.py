"""Small differential equations, solved with adaptive steps and differentiable in any mode and to any order."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# Dormand and Prince's pair of orders 5 and 4. The last stage is taken at the result.
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
_CLOCKS = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_MOST_STEPS = 100_000


def solve_unit_interval(
    slope: Callable[[Array, Array], Array], start: Array, floor: Callable[[Array], Array], longest_step: Array
) -> Array:
    """y(1), where y' = slope(u, y) and y(0) = `start`, a vector; NaN if the steps run out.

    Each step's error is held to about a thousand roundings of |y| + floor(u). The loop has forward-mode derivatives
    only: see `with_reverse_mode`.
    """
    stages, clocks, error_weights = (jnp.asarray(table, start.dtype) for table in (_STAGES, _CLOCKS, _ERROR))
    eps = float(jnp.finfo(start.dtype).eps)
    tolerance, shortest_step, longest_step = eps**0.8, 8 * eps, jax.lax.stop_gradient(longest_step)

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        u, y, step, count = state
        is_last = step >= 1 - u
        step = jnp.where(is_last, 1 - u, step)

        def combine(weights: Array, slopes: Array) -> Array:
            return step * jnp.sum(weights[:, None] * slopes, axis=0)

        def stage(i: Array, slopes: Array) -> Array:
            return slopes.at[i].set(slope(u + clocks[i] * step, y + combine(stages[i], slopes)))

        slopes = jax.lax.fori_loop(0, clocks.size, stage, jnp.zeros((clocks.size, y.size), y.dtype))
        following = y + combine(stages[-1], slopes)
        size = jnp.maximum(jnp.abs(y), jnp.abs(following)) + floor(u) + jnp.finfo(y.dtype).tiny / tolerance
        excess = jax.lax.stop_gradient(jnp.max(jnp.abs(combine(error_weights, slopes)) / size) / tolerance)
        # The shortest step passes in any case, to get across a jump in the slope; a NaN in it then ends the loop.
        passes = (excess <= 1) | (step <= shortest_step)
        change = jnp.where(jnp.isnan(excess), 0.1, jnp.clip(0.8 * excess**-0.2, 0.1, 4.0))
        later = jnp.where(is_last, 1.0, u + step)
        next_step = jnp.clip(step * change, shortest_step, longest_step)
        return jnp.where(passes, later, u), jnp.where(passes, following, y), next_step, count + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        u, y, _, count = state
        return (u < 1) & (count < _MOST_STEPS) & jnp.isfinite(y).all()

    first: tuple[Array, ...] = (jnp.zeros((), start.dtype), start, longest_step, jnp.asarray(0))
    reached, end, _, _ = jax.lax.while_loop(unfinished, attempt, first)
    return end * jnp.where(reached == 1, 1.0, jnp.nan).astype(end.dtype)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_reverse_mode(function: Callable[[Array], Array], inputs: Array) -> Array:
    """`function(inputs)`, for a function of a short vector that has only forward-mode derivatives.

    It must close over no traced value.
    """
    return function(inputs)


@with_reverse_mode.defjvp
def _tangent_from_jacobian(
    function: Callable[[Array], Array], primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    def value_then_slopes(inputs: Array) -> Array:
        basis = jnp.eye(inputs.size, dtype=inputs.dtype)
        value, slopes = jax.vmap(lambda along: jax.jvp(function, (inputs,), (along,)), out_axes=(None, 0))(basis)
        return jnp.concatenate([value[None], slopes])

    both = with_reverse_mode(value_then_slopes, primals[0])
    return both[0], jnp.tensordot(tangents[0], both[1:], axes=1, precision="highest")
