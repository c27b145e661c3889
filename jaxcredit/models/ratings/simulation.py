"""Simulated rating histories, for claims that have no closed form."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.core.fields import Numeric
from jaxcredit.errors import InputError
from jaxcredit.numerics.chain_paths import Stay, next_jump, walk
from jaxcredit.numerics.estimate import Estimate, estimate


class RatingPaths(NamedTuple):
    """Paths of a rating. `ratings` and `discounts` have the shape (paths, times), the others (paths,)."""

    ratings: Array
    """The state at each time. Default is the last state."""
    discounts: Array
    """The path's own discount factor to each time."""
    default_time: Array
    """Infinite where there is no default by the last time."""
    last_rating: Array
    """The rating just before default, or at the last time."""
    default_discount: Array
    """The discount factor to the default time, or 0 where there is no default."""

    def value(self, payments: Numeric, recovery: Numeric = 0.0) -> Estimate:
        """The value today of a claim whose payments depend on the rating, with its standard error.

        Args:
            payments: `payments[k][i]` is paid at the k-th time if the state is then i. Default has a column too.
            recovery: Paid at default: one amount, or one for each last rating.
        """
        payments, recovery = (jnp.asarray(amounts, self.discounts.dtype) for amounts in (payments, recovery))
        times = self.ratings.shape[-1]
        if payments.ndim != 2 or len(payments) != times or recovery.shape not in ((), (payments.shape[1] - 1,)):
            raise InputError(
                f"payments has shape {payments.shape} and recovery {recovery.shape}: give a row of payments for each "
                f"of the {times} times, a column for each state with default, and a recovery for each other state"
            )
        if not isinstance(self.ratings, jax.core.Tracer) and np.max(self.ratings) >= payments.shape[1]:
            raise InputError(f"payments has {payments.shape[1]} columns: give one for each state, default included")
        paid = payments.at[jnp.broadcast_to(jnp.arange(times), self.ratings.shape), self.ratings].get(mode="fill")
        recovered = recovery[self.last_rating] if recovery.ndim else recovery
        return estimate(jnp.moveaxis((paid * self.discounts).sum(axis=-1) + recovered * self.default_discount, -1, 0))


class History(NamedTuple):
    """One path, on the chain's own clock."""

    ratings: Array
    default_time: Array
    last_rating: Array

    @classmethod
    def begun(cls, rating: Array, times: Array) -> "History":
        rating = rating.astype(jnp.int32)
        return cls(jnp.full(times.shape, rating), jnp.full((), jnp.inf, times.dtype), rating)

    def moved(self, when: Array, following: Array, times: Array, default: int) -> "History":
        """After a move to the state `following`, which may be the present one."""
        defaults = (following == default) & (when < self.default_time)
        return History(
            jnp.where(times >= when, following, self.ratings),
            jnp.where(defaults, when, self.default_time),
            jnp.where(following == default, self.last_rating, following),
        )


def continuous_history(key: Array, generators: Array, starts: Array, rating: Array, times: Array) -> History:
    """An exact path up to the last of `times`, under one generator for each period."""
    default = generators.shape[-1] - 1
    ends = jnp.minimum(jnp.append(starts[1:], jnp.inf), times[-1])

    def through_period(path: tuple[Array, History], period: tuple[Array, ...]) -> tuple[tuple[Array, History], None]:
        key, generator, start, end = period

        def record(history: History, _: Array, stay: Stay) -> History:
            return history.moved(jnp.minimum(start + stay.end, end), stay.following, times, default)

        return walk(key, generator, path[0], end - start, record, path[1]), None

    history = History.begun(rating, times)
    periods = jax.random.split(key, len(starts)), generators, starts, ends
    return jax.lax.scan(through_period, (history.last_rating, history), periods)[0][1]


def discrete_history(key: Array, changes: Array, rating: Array, times: Array) -> History:
    """A path with at most one move a year, at a uniform time. `changes` are the yearly matrices less the identity."""
    default = changes.shape[-1] - 1

    def through_year(year: Array, path: tuple[Array, History]) -> tuple[Array, History]:
        state, history = path
        move_key, draw_key = jax.random.split(jax.random.fold_in(key, year))
        change = changes[jnp.minimum(year, len(changes) - 1)]
        chance, share = jax.random.uniform(draw_key, (2,), times.dtype)
        when = year.astype(times.dtype) + 1 - share
        moves = (chance < -change[state, state]) & (when <= times[-1])
        following = jnp.where(moves, next_jump(move_key, change, state)[1], state)
        return following, history.moved(when, following, times, default)

    history = History.begun(rating, times)
    years = jnp.ceil(times[-1]).astype(jnp.int32)
    return jax.lax.fori_loop(jnp.zeros_like(years), years, through_year, (history.last_rating, history))[1]
