"""Exact paths of a Markov chain in continuous time. Each function draws one path: map it over keys."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

Carry = TypeVar("Carry")


class Stay(NamedTuple):
    """A spell in one state. The last of a path ends at the horizon, with `following` equal to `state`."""

    state: Array
    start: Array
    end: Array
    following: Array


def next_jump(key: Array, generator: Array, state: Array) -> tuple[Array, Array]:
    """The wait in `state` and the state after it. An absorbing state waits for ever. The diagonal is not read."""
    reached = jnp.cumsum(jnp.where(jnp.arange(len(generator)) == state, 0.0, generator[state]))
    # In (0, 1], so that a move of no intensity is never chosen.
    wait_draw, move_draw = 1 - jax.random.uniform(key, (2,), generator.dtype)
    leaves = reached[-1] > 0
    wait = jnp.where(leaves, -jnp.log(wait_draw) / jnp.where(leaves, reached[-1], 1.0), jnp.inf)
    following = jnp.sum(reached < move_draw * reached[-1]).astype(state.dtype)
    return wait, jnp.where(leaves, following, state)


def walk(
    key: Array,
    generator: Array,
    state: Any,
    horizon: Any,
    visit: Callable[[Carry, Array, Stay], Carry],
    carry: Carry,
) -> tuple[Array, Carry]:
    """Fold `visit(carry, key, stay)` over the stays of one path, however many, and return the last state and carry.

    Each visit has a key of its own, for whatever else moves during the stay.
    """

    def advance(path: tuple[Array, Array, Array, Carry]) -> tuple[Array, Array, Array, Carry]:
        key, state, now, carry = path
        key, jump_key, visit_key = jax.random.split(key, 3)
        wait, following = next_jump(jump_key, generator, state)
        jumps = now + wait < horizon
        stay = Stay(state, now, jnp.where(jumps, now + wait, horizon), jnp.where(jumps, following, state))
        return key, stay.following, stay.end, visit(carry, visit_key, stay)

    horizon = jnp.asarray(horizon, generator.dtype)
    start = key, jnp.asarray(state, jnp.int32), jnp.zeros_like(horizon), carry
    _, last, _, carry = jax.lax.while_loop(lambda path: path[2] < horizon, advance, start)
    return last, carry


def states_at(key: Array, generator: Array, state: Any, times: Array) -> Array:
    """The state of one path at each of `times`."""

    def record(states: Array, _: Array, stay: Stay) -> Array:
        return jnp.where(times >= stay.end, stay.following, states)

    return walk(key, generator, state, times.max(), record, jnp.full(times.shape, state, jnp.int32))[1]
