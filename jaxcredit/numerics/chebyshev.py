"""Chebyshev interpolation on [0, 1], at points that include both ends."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Chebyshev(NamedTuple):
    points: np.ndarray
    """From 0 to 1."""
    to_coefficients: np.ndarray
    """Row i holds the coefficients of the polynomial that is 1 at point i and 0 at the others."""
    derivative: np.ndarray
    """Takes a column of values at the points to the slopes there."""


@functools.cache
def chebyshev(size: int) -> Chebyshev:
    order = np.arange(size)
    angles = np.pi * order / (size - 1)
    points = np.sin(angles / 2) ** 2
    halved = np.where((order == 0) | (order == size - 1), 0.5, 1.0)
    to_coefficients = np.cos(np.outer(angles, order)) * np.outer(halved, halved) * 2 / (size - 1)
    weights = halved * (-1.0) ** order
    derivative = np.outer(1 / weights, weights) / (np.subtract.outer(points, points) + np.eye(size))
    return Chebyshev(points, to_coefficients, derivative - np.diag(derivative.sum(axis=1)))


def polynomials(u: Array, size: int) -> Array:
    """T_k(1 − 2u) for k below `size`, along a new first axis. Unlike the cosine, this is smooth at the ends."""

    def advance(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        # Carrying the difference between neighbours keeps the digits of a small u.
        value, rise = pair
        rise = rise - 4 * u * value
        return (value + rise, rise), value

    return jax.lax.scan(advance, (jnp.ones_like(u), 2 * u), length=size)[1]
