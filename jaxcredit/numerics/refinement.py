"""Sums that take more terms until they settle, with derivatives of any order, and integrals built on them."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.numerics.branching import any_row

Block = Callable[[Any, Array, Array], tuple[Any, Array]]
"""(params, sizes, index) → one block's part of the sum, and its part of each axis' error, which may be complex."""


class Plan(NamedTuple):
    """How far to refine. `sizes` counts blocks along each axis of the sum, and `most_blocks` limits their product."""

    sizes: Array
    most_blocks: int | Array
    tolerance: float | Array
    wanted: bool | Array = True
    """Where no row of a batch wants the sum, it costs nothing. A row that does not want it gets 0."""


def accuracy(dtype: Any) -> float:
    """The error to which sums of order 1 are refined: 1e-9 in float64."""
    return 30 * float(jnp.finfo(dtype).eps) ** (2 / 3)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def refined_sum(block: Block, params: Any, plan: Plan) -> Any:
    """Add up all blocks, doubling each axis whose error is too large. NaN where that needs too many blocks.

    A row keeps the first sum that passes, so it does not depend on the rest of its batch. `block` must take every
    traced value through `params`, which are real, and close over none.
    """
    block = jax.jit(block)
    shapes = jax.eval_shape(block, params, plan.sizes, plan.sizes[0])
    zeros = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)

    def attempt(state: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        kept, sizes, pending = state

        def add(index: Array, totals: Any) -> Any:
            return jax.tree.map(jnp.add, totals, block(params, sizes, index))

        total, errors = jax.lax.fori_loop(jnp.zeros((), sizes.dtype), sizes.prod(dtype=sizes.dtype), add, zeros)
        coarse = pending & (jnp.abs(errors) > plan.tolerance)
        passed = jnp.all(jnp.abs(errors) <= plan.tolerance)
        kept = jax.tree.map(lambda new, old: jnp.where(pending, jnp.where(passed, new, jnp.nan), old), total, kept)
        # With one axis, all rows of a batch share their nodes.
        finer = 2 * sizes if sizes.size == 1 else jnp.where(coarse, 2 * sizes, sizes)
        pending = coarse.any() & (finer.prod() <= plan.most_blocks)
        return kept, finer if sizes.size == 1 else jnp.where(pending, finer, 1), pending

    start = zeros[0], plan.sizes, jnp.asarray(plan.wanted)
    return jax.lax.while_loop(lambda state: any_row(state[2]), attempt, start)[0]


@refined_sum.defjvp
def _sum_tangent(block: Block, primals: Any, tangents: Any) -> tuple[Any, Any]:
    """The Jacobian is summed beside the value, so no loop is ever reversed."""

    def with_jacobian(params: Any, sizes: Array, index: Array) -> tuple[Any, Array]:
        def twice(moved: Any) -> tuple[Any, Any]:
            result = block(moved, sizes, index)
            return result[0], result

        jacobian, (value, errors) = jax.jacrev(twice, has_aux=True)(params)
        return (value, jacobian), errors

    def push(_: Array, slopes: Any) -> Array:
        pairs = zip(jax.tree.leaves(slopes), jax.tree.leaves(tangents[0]), strict=True)
        return functools.reduce(
            jnp.add, (jnp.tensordot(slope, move, jnp.ndim(move), precision="highest") for slope, move in pairs)
        )

    value, jacobian = refined_sum(with_jacobian, *primals)
    return value, jax.tree.map(push, value, jacobian)


_LINE_BLOCK = 256
_LINE_REACH = 7.0


def integral_over_line(integrand: Callable[[Any, Array], Array], params: Any, wanted: bool | Array = True) -> Array:
    """∫ integrand(params, x) dx over |x| < 500, for one that is smooth and decays exponentially, or NaN.

    The trapezoid rule in asinh x. With x as a logit this is the tanh-sinh rule, which copes with singular ends.
    """
    dtype = jnp.result_type(*jax.tree.leaves(params))

    def block(params: Any, sizes: Array, index: Array) -> tuple[Array, Array]:
        step = 2 * _LINE_REACH / (_LINE_BLOCK * sizes[0]).astype(dtype)
        k = jnp.arange(_LINE_BLOCK, dtype=dtype)
        s = step * (k + (_LINE_BLOCK * index).astype(dtype) + 0.5) - _LINE_REACH
        terms = step * jnp.cosh(s) * jax.vmap(integrand, (None, 0))(params, jnp.sinh(s))
        # The rule of half the nodes differs by the alternating sum. That of a third cannot agree by the same chance.
        halves, thirds = 1 - 2 * (k % 2), jnp.exp(2j / 3 * jnp.pi * ((k + (index % 3).astype(dtype)) % 3))
        return terms.sum(), (terms * (halves + 0.1 * thirds)).sum()[None]

    return refined_sum(block, params, Plan(jnp.ones(1, jnp.int32), 256, accuracy(dtype), wanted))
