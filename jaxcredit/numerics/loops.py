"""A loop whose length depends on the data, and that still has reverse-mode derivatives."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.numerics.branching import any_row

State = TypeVar("State")

_CHUNK = 7
MOST_REPEATS = _CHUNK**2


def repeat(step: Callable[[Array, State], State], state: State, count: Array) -> State:
    """Apply `step(i, state)` for i from 0 up to the whole number `count`, which is at most `MOST_REPEATS`.

    Under `vmap` all rows run to the largest count among them and no further, so `step` must leave a row's result
    alone past the row's own count. Parts of the state that all rows share stay shared.
    """
    offsets = jnp.arange(_CHUNK, dtype=count.dtype)

    def while_needed(body: Callable[[Array, State], State], indices: Array, start: State) -> State:
        def guarded(current: State, i: Array) -> tuple[State, None]:
            return jax.lax.cond(any_row(i < count), body, lambda _, same: same, i, current), None

        return jax.lax.scan(guarded, start, indices)[0]

    # Two levels, so that reverse mode stores two chunks of states rather than every possible one.
    chunk = jax.checkpoint(lambda first, current: while_needed(step, first + offsets, current), prevent_cse=False)
    return while_needed(chunk, _CHUNK * offsets, state)
