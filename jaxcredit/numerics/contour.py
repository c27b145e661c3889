"""Functions of a generator by Cauchy's integral. It serves where an eigendecomposition would, and always exists.

The eigenvalues lie in Gershgorin's disc, and a function such as E exp(zΛ) is bounded left of a vertical line, the
`edge`. A Möbius map turns the disc and the line into concentric circles, and the trapezoidal rule on the circle midway
converges geometrically. No node is inside the disc, so complex, repeated and defective eigenvalues cost no accuracy.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.numerics.linear import solve

# The radius for a chain that never moves. Any would do.
_IDLE_RADIUS = 1e-3


class Contour(NamedTuple):
    """f(A) @ vectors = Re Σ f(nodes[k]) · terms[k], for any f that is real on the real axis and analytic up to `edge`.

    The error is about eps × the largest |f| left of `edge`. For f(z) = E exp(zΛ) that is f(edge).
    """

    nodes: Array
    """Never real. Some have a positive real part, of at most half of `edge`."""
    terms: Array
    edge: Array
    """About 650 × the fastest rate / nodes² in float64, less the slowest rate at which a row loses mass."""


def contour(matrix: Array, vectors: Array, nodes: int) -> Contour:
    """The rule for one generator, or for a block of one, applied to the columns of `vectors`."""
    digits = -math.log(jnp.finfo(matrix.dtype).eps)
    inner = math.exp(-digits / nodes)
    angles = np.pi * (np.arange(nodes) + 0.5) / nodes
    circle = np.exp(1j * angles) / math.sqrt(inner)
    # The nodes and weights for the disc of radius 1 about −1. The lower half mirrors the upper.
    unit_nodes = (1 - inner) * (circle - 1) / (1 + inner * circle)
    unit_weights = (1 - inner**2) * circle / (1 + inner * circle) ** 2 / nodes

    frozen = jax.lax.stop_gradient(matrix)
    fastest, decay = jnp.abs(jnp.diagonal(frozen)).max(), jnp.maximum(-frozen.sum(axis=1).max(), 0.0)
    radius = jnp.where(fastest > 0, fastest, _IDLE_RADIUS)
    dtype = jnp.result_type(matrix.dtype, 1j)
    points, weights = radius * jnp.asarray(unit_nodes, dtype) - decay, radius * jnp.asarray(unit_weights, dtype)

    def term(point: Array, weight: Array) -> Array:
        return weight * solve(point * jnp.eye(len(matrix), dtype=dtype) - matrix, vectors.astype(dtype))

    edge = radius * ((1 - inner) ** 2 / (2 * inner)) - decay
    return Contour(points, jax.vmap(term)(points, weights), edge)
