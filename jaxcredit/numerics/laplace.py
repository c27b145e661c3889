"""Laplace inversion along the Bromwich line (Abate and Whitt's Euler method), with as many terms as each row needs.

    f(1) ≈ e^c Σ' (−1)^k Re f̂(c + iπk),   with an error of e^(−2c) f(3) + …

A smooth taper on the terms sums the series. A second, earlier taper measures the error. The line stays in the right
half-plane, where a transform is bounded however sharply f bends.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.numerics.normal import normal_cdf
from jaxcredit.numerics.refinement import Plan, refined_sum

TERMS = 40
_MOST_BLOCKS = 1024


def usual_damping(dtype: Any) -> float:
    """The c at which aliasing, e^(−2c), and magnified rounding, eps · e^c, are equal."""
    return -math.log(jnp.finfo(dtype).eps) / 3


def tapered(block: Array, blocks: Array, length: int, dtype: Any) -> tuple[Array, Array, Array]:
    """The indices in one block of a series, their weights, and how far those are from a coarser sum's."""
    k = (length * block + jnp.arange(length, dtype=block.dtype)).astype(dtype)
    place = 16 * k / (length * blocks).astype(dtype)
    # From the small side, since the first terms are the largest.
    dropped = normal_cdf(place - 8.4)
    return k, 1 - dropped, normal_cdf(place - 7.2) - dropped


def bromwich_nodes(block: Array, blocks: Array, damping: Array) -> tuple[Array, Array, Array]:
    """One block of points a and weights, such that f(1) = Σ weight · Re f̂(a), and the weights of its error."""
    k, weights, checks = tapered(block, blocks, TERMS, damping.dtype)
    signs = jnp.exp(damping) * jnp.where(k == 0, 0.5, 1 - 2 * (k % 2))
    return jax.lax.complex(jnp.full_like(k, damping), math.pi * k), signs * weights, signs * checks


def inverse_at_one(transform: Callable[[Any, Array], Array], params: Any, tolerance: Any, wanted: Array) -> Array:
    """f(1) from its transform `transform(params, a)`, for |f| of order 1; NaN where `tolerance` is out of reach."""
    dtype = jnp.result_type(*jax.tree.leaves(params))

    def block(params: Any, sizes: Array, index: Array) -> tuple[Array, Array]:
        a, weights, checks = bromwich_nodes(index, sizes[0], jnp.asarray(usual_damping(dtype), dtype))
        values = transform(params, a)
        return (weights * values.real).sum(), (checks * values).sum()[None]

    return refined_sum(block, params, Plan(jnp.ones(1, jnp.int32), _MOST_BLOCKS, tolerance, wanted))
