"""Sums that take more terms until they settle, with derivatives of any order, and integrals built on them."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.numerics.branching import any_row, threaded_next

Term = Callable[[Any, Array, Array], tuple[Any, tuple[Array, ...]]]
"""(params, sizes, index) → one term of the sum, and its part of each axis' error, which may be complex."""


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


def _sum_together(terms: Any) -> Any:
    """Each leaf's sum along its first axis. In one reduction, the leaves share a kernel and the work on their terms."""
    leaves, structure = jax.tree.flatten(terms)
    if any(leaf.ndim > 1 for leaf in leaves):
        return jax.tree.map(lambda leaf: leaf.sum(axis=0), terms)
    zeros = [np.zeros((), leaf.dtype) for leaf in leaves]
    sums = jax.lax.reduce(leaves, zeros, lambda left, right: jax.tree.map(jnp.add, left, right), (0,))
    return jax.tree.unflatten(structure, sums)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def refined_sum(term: Term, width: int, params: Any, plan: Plan) -> Any:
    """Add up blocks of `width` terms, doubling each axis whose error is too large. NaN where that needs too many.

    A row keeps the first sum that passes, so it does not depend on the rest of its batch. `term` must take every
    traced value through `params`, which are real, and close over none.
    """

    @jax.jit
    def block(params: Any, sizes: Array, index: Array) -> Any:
        indices = width * index + jnp.arange(width, dtype=index.dtype)
        return _sum_together(jax.vmap(term, (None, None, 0))(params, sizes, indices))

    shapes = jax.eval_shape(block, params, plan.sizes, plan.sizes[0])
    zeros = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)

    def attempt(state: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        kept, sizes, pending = state

        def add(partial: tuple[Array, Any]) -> tuple[Array, Any]:
            index, totals = partial
            return threaded_next(index), jax.tree.map(jnp.add, totals, block(params, sizes, index))

        first = jnp.zeros((), sizes.dtype), zeros
        total, errors = jax.lax.while_loop(lambda partial: partial[0] < sizes.prod(), add, first)[1]
        errors = jnp.abs(jnp.stack(errors))
        coarse, passed = pending & (errors > plan.tolerance), jnp.all(errors <= plan.tolerance)
        kept = jax.tree.map(lambda new, old: jnp.where(pending, jnp.where(passed, new, jnp.nan), old), total, kept)
        # With one axis, all rows of a batch share their nodes.
        finer = 2 * sizes if sizes.size == 1 else jnp.where(coarse, 2 * sizes, sizes)
        pending = coarse.any() & (finer.prod() <= plan.most_blocks)
        return kept, finer if sizes.size == 1 else jnp.where(pending, finer, 1), pending

    start = zeros[0], plan.sizes, jnp.asarray(plan.wanted)
    return jax.lax.while_loop(lambda state: any_row(state[2]), attempt, start)[0]


@refined_sum.defjvp
def _sum_tangent(term: Term, width: int, primals: Any, tangents: Any) -> tuple[Any, Any]:
    """The Jacobian is summed beside the value, so no loop is ever reversed."""

    def with_jacobian(params: Any, sizes: Array, index: Array) -> tuple[Any, Any]:
        def twice(moved: Any) -> tuple[Any, Any]:
            result = term(moved, sizes, index)
            return result[0], result

        jacobian, (value, errors) = jax.jacrev(twice, has_aux=True)(params)
        return (value, jacobian), errors

    def push(_: Array, slopes: Any) -> Array:
        pairs = zip(jax.tree.leaves(slopes), jax.tree.leaves(tangents[0]), strict=True)
        return functools.reduce(
            jnp.add, (jnp.tensordot(slope, move, jnp.ndim(move), precision="highest") for slope, move in pairs)
        )

    value, jacobian = refined_sum(with_jacobian, width, *primals)
    return value, jax.tree.map(push, value, jacobian)


_LINE_BLOCK = 256
_LINE_REACH = 7.0


def integral_over_line(integrand: Callable[[Any, Array], Array], params: Any, wanted: bool | Array = True) -> Array:
    """∫ integrand(params, x) dx over |x| < 500, for one that is smooth and decays exponentially, or NaN.

    The trapezoid rule in asinh x. With x as a logit this is the tanh-sinh rule, which copes with singular ends.
    """
    dtype = jnp.result_type(*jax.tree.leaves(params))

    def term(params: Any, sizes: Array, k: Array) -> tuple[Array, tuple[Array]]:
        step = 2 * _LINE_REACH / (_LINE_BLOCK * sizes[0]).astype(dtype)
        s = step * (k.astype(dtype) + 0.5) - _LINE_REACH
        value = step * jnp.cosh(s) * integrand(params, jnp.sinh(s))
        # The rule of half the nodes differs by the alternating sum. That of a third cannot agree by the same chance.
        halves, thirds = (1 - 2 * (k % 2)).astype(dtype), jnp.exp(2j / 3 * jnp.pi * (k % 3).astype(dtype))
        return value, (value * (halves + 0.1 * thirds),)

    return refined_sum(term, _LINE_BLOCK, params, Plan(jnp.ones(1, jnp.int32), 256, accuracy(dtype), wanted))
