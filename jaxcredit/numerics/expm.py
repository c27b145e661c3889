"""The matrix exponential, by scaling and squaring a Taylor polynomial.

JAX's own loses digits on generators and evaluates every branch under `vmap`. This one is made of products alone, so it
has derivatives of any order and runs on any device.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.numerics.generators import conservative
from jaxcredit.numerics.loops import MOST_REPEATS, repeat

# Degree 20 leaves less than rounding at norm 1.
_BLOCKS, _BLOCK_SIZE = 5, 4
_SMALL = 4


def matmul(left: Array, right: Array) -> Array:
    """`left @ right`, in full precision on every device."""
    return jnp.matmul(left, right, precision="highest")


def _product(left: Array, right: Array) -> Array:
    if len(left) > _SMALL:
        return matmul(left, right)
    # A batch of tiny products is faster as fused elementwise work.
    return (left[:, :, None] * right[None, :, :]).sum(axis=1)


def doublings(size: Array) -> Array:
    """How often `size` must be halved to fall below 1. It is 0 where `size` is not finite."""
    size = jax.lax.stop_gradient(size)
    return jnp.frexp(jnp.where(jnp.isfinite(size) & (size >= 1), size, 0.0))[1].astype(jnp.int32)


def _scaled_growth(matrix: Array) -> tuple[Array, Array]:
    """exp(matrix / 2^s) − I by Paterson and Stockmeyer's scheme, and s."""
    squarings = doublings(jnp.abs(jax.lax.stop_gradient(matrix)).sum(axis=1).max())
    scale = jnp.where(squarings <= MOST_REPEATS, jnp.ldexp(jnp.ones((), matrix.real.dtype), -squarings), jnp.nan)
    powers = [matrix * scale]
    while len(powers) < _BLOCK_SIZE:
        powers.append(_product(powers[-1], powers[0]))

    def block(first: int) -> Array:
        return sum((power / float(math.factorial(first + k + 1)) for k, power in enumerate(powers)), start=0 * matrix)

    growth = block((_BLOCKS - 1) * _BLOCK_SIZE)
    for first in range((_BLOCKS - 2) * _BLOCK_SIZE, -1, -_BLOCK_SIZE):
        growth = block(first) + _product(powers[-1], growth)
    return growth, jnp.where(squarings <= MOST_REPEATS, squarings, 0)


@jax.jit
def expm(matrix: Array) -> Array:
    """exp of one real or complex square matrix, or NaN if its norm passes 2^49.

    The error is at most about eps × norm. Where the off-diagonal entries are not negative, that holds relative to
    each entry, however small. For a generator, `transition_probabilities` does better.
    """
    growth, squarings = _scaled_growth(matrix)
    diagonal = jnp.eye(len(matrix), dtype=bool)

    def square(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        # The diagonal less 1 is carried apart, so that a fast state does not round a slow one's decay away.
        power, excess = (jnp.where(i < squarings, part, 0.0) for part in state)
        excess = excess * (2 + excess) + jnp.where(diagonal, 0.0, power * power.T).sum(axis=1)
        near_one = diagonal & (jnp.abs(jax.lax.stop_gradient(excess)) < 0.5)[:, None]
        power = jnp.where(near_one, 1 + excess[:, None], _product(power, power))
        return jnp.where(i < squarings, power, state[0]), excess

    start = growth + diagonal.astype(growth.dtype), jnp.where(diagonal, growth, 0.0).sum(axis=1)
    return repeat(square, start, squarings)[0]


def squared_probabilities(matrix: Array) -> Array:
    """The square of stochastic matrices. Rows are brought back to a sum of 1, or their error would double each time."""
    squared = matmul(matrix, matrix)
    return squared / squared.sum(axis=-1, keepdims=True)


@jax.jit
def transition_probabilities(generator: Array, t: Array) -> Array:
    """exp(t × generator), each entry to nearly full relative precision whatever the norm. The diagonal is not read."""
    growth, squarings = _scaled_growth(conservative(generator) * t)

    def square(i: Array, power: Array) -> Array:
        return jnp.where(i < squarings, squared_probabilities(power), power)

    return repeat(square, growth + jnp.eye(len(growth), dtype=growth.dtype), squarings)
