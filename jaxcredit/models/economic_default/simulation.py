"""Draws of the economic and the recorded default time. Times are in periods."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.models.affine.factor import AffineFactor
from jaxcredit.numerics.chain_paths import next_jump

MOST_JUMPS = 1_000_000
MOST_PERIODS = 10_000


class DefaultTimes(NamedTuple):
    """Simulated times, one for each path."""

    economic: Array
    recorded: Array

    @property
    def gap(self) -> Array:
        return self.recorded - self.economic


def constant_rate_times(key: Array, generator: Array, state: Array, paths: int) -> DefaultTimes:
    """Exact, from jump to jump. A path that takes too many jumps is NaN."""

    def advance(path: tuple[Array, ...]) -> tuple[Array, ...]:
        key, state, now, _, count = path
        key, jump_key = jax.random.split(key)
        wait, following = next_jump(jump_key, generator, state)
        recorded = (state == len(generator) - 1) & (now + wait >= jnp.ceil(now))
        return key, following, jnp.where(recorded, now, now + wait), recorded, count + 1

    def entry_time(key: Array) -> Array:
        start: tuple[Array, ...] = (key, state, jnp.zeros((), generator.dtype), jnp.asarray(False), jnp.asarray(0))
        _, _, now, recorded, _ = jax.lax.while_loop(lambda path: ~path[3] & (path[4] < MOST_JUMPS), advance, start)
        return jnp.where(recorded, now, jnp.nan)

    economic = jax.vmap(entry_time)(jax.random.split(key, paths))
    return DefaultTimes(economic, jnp.ceil(economic))


class _Chains(NamedTuple):
    """Chains that run on the clock ∫X."""

    key: Array
    state: Array
    following: Array
    wait: Array
    """Clock time from the start of the step to the next jump."""
    entered: Array
    """When the present state began."""


def factor_times(
    key: Array, generator: Array, state: Array, factor: AffineFactor, paths: int, steps: Array
) -> DefaultTimes:
    """The factor moves in `steps` steps a period, and the chain jumps exactly on its clock, taken as linear in each."""
    dtype = generator.dtype
    dt = 1 / steps.astype(dtype)

    def draw(key: Array, states: Array) -> tuple[Array, Array]:
        return jax.vmap(next_jump, (0, None, 0))(jax.random.split(key, paths), generator, states)

    def step(period: Array, number: Array, level: Array, chains: _Chains) -> tuple[Array, _Chains]:
        key, factor_key = jax.random.split(chains.key)
        moved = factor.unchecked(**vars(factor) | {"start": level}).sample_paths(factor_key, dt[None], paths, dt)
        clock = moved.integral[:, 0]

        def jump(chains: _Chains) -> _Chains:
            key, jump_key = jax.random.split(chains.key)
            due = chains.wait < clock
            wait, following = draw(jump_key, chains.following)
            when = period + (number.astype(dtype) + chains.wait / clock) * dt
            after = (chains.following, following, chains.wait + wait, when)
            return _Chains(key, *(jnp.where(due, new, old) for new, old in zip(after, chains[1:], strict=True)))

        chains = jax.lax.while_loop(lambda chains: jnp.any(chains.wait < clock), jump, chains._replace(key=key))
        return moved.level[:, 0], chains._replace(wait=chains.wait - clock)

    def run_period(run: tuple[Array, Array, _Chains]) -> tuple[Array, Array, _Chains]:
        period, level, chains = run
        level, chains = jax.lax.fori_loop(0, steps, lambda i, now: step(period, i, *now), (level, chains))
        # A recorded firm never jumps again.
        return period + 1, level, chains._replace(wait=jnp.where(in_default(chains), jnp.inf, chains.wait))

    def in_default(chains: _Chains) -> Array:
        return chains.state == len(generator) - 1

    key, first_key = jax.random.split(key)
    states, zeros = jnp.full(paths, state), jnp.zeros(paths, dtype)
    wait, following = draw(first_key, states)
    start = jnp.zeros((), dtype), zeros + factor.start, _Chains(key, states, following, wait, zeros)
    _, _, chains = jax.lax.while_loop(
        lambda run: ~in_default(run[2]).all() & (run[0] < MOST_PERIODS), run_period, start
    )
    economic = jnp.where(in_default(chains), chains.entered, jnp.nan)
    return DefaultTimes(economic, jnp.ceil(economic))
