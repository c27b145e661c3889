"""A shortcut for many bonds on one constant generator: each looks up its polynomial for the step in which it ends.

Derivatives come from `Migration` instead, since each row would need a derivative of the whole table.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.models.ratings.migration import Migration, exponential_series
from jaxcredit.numerics.branching import any_row
from jaxcredit.numerics.expm import matmul

_STEPS = 128
# Fewer rows do not repay the table.
_FEWEST_ROWS = 1024


def _by_migration(generator: Array, payoffs: Array, rate: Array | None, rating: Array, t: Array) -> tuple[Array, Array]:
    chain = Migration.continuous(generator[None], jnp.zeros(1, t.dtype), payoffs)
    if rate is None:
        return chain.outcome(rating, t)
    legs, survival, _ = chain.legs_from_today(rating, t, rate)
    return jnp.exp(-rate * t) * survival, legs.paid[-1]


def _by_table(matrix: Array, step: Array, rating: Array, t: Array) -> tuple[Array, Array]:
    """The mass before default and in it under exp(t × matrix), for arrays of ratings and times."""
    states, terms = len(matrix), exponential_series(matrix * step)
    laws, block = jnp.eye(states, dtype=t.dtype), terms.sum(axis=0)
    while len(laws) < _STEPS * states:
        laws, block = jnp.concatenate([laws, matmul(laws, block)]), matmul(block, block)
    steps = jnp.floor(t / step)
    line, share = steps.astype(jnp.int32) * states + rating.astype(jnp.int32), t / step - steps

    def polynomial(series: Array) -> Array:
        total = jnp.zeros_like(share)
        for coefficients in matmul(series[::-1], laws.T):
            total = total * share + coefficients.at[line].get(mode="clip", wrap_negative_indices=False)
        return total

    return polynomial(terms[:, :, :-1].sum(axis=2)), polynomial(terms[:, :, -1])


_dispatched = jax.custom_batching.custom_vmap(_by_migration)


@_dispatched.def_vmap
def _batch(rows: int, batched: list, *args: Array) -> tuple[tuple[Array, Array], tuple[bool, bool]]:
    general = functools.partial(jax.vmap(_by_migration, [0 if own else None for own in batched]), *args)
    if rows < _FEWEST_ROWS or any(batched[:3]):
        return general(), (True, True)
    matrix, payoffs, rate, rating, t = args
    step = Migration.step_for(matrix if rate is None else jnp.abs(matrix) + jnp.abs(rate))
    if rate is not None:
        # Discounting is a leak from every rating, and stops at default.
        matrix = matrix.at[:, -1].multiply(payoffs[:, -1]) - rate * jnp.diag(np.arange(len(matrix)) < len(matrix) - 1)
    rating, t = jnp.broadcast_to(rating, rows), jnp.broadcast_to(t, rows)
    beyond = any_row(
        ~((t >= 0) & (t < _STEPS * step)) | ~Migration.can_discount(0.0 if rate is None else rate, step, t)
    )
    return jax.lax.cond(beyond, general, lambda: _by_table(matrix, step, rating, t)), (True, True)


@jax.custom_jvp
def survival_and_default(
    generator: Array, payoffs: Array, rate: Array | None, rating: Array, t: Array
) -> tuple[Array, Array]:
    """The two probabilities by t. With a `rate`, the values of 1 on survival and of the last payoff at default."""
    return _dispatched(generator, payoffs, rate, rating, t)


survival_and_default.defjvp(functools.partial(jax.jvp, _by_migration))
