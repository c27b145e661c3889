"""Gauss–Legendre rules."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array


@functools.cache
def unit_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def panel_rule(grid: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights, each of shape (panels, order), on the intervals between the points of `grid`."""
    nodes, weights = (jnp.asarray(values, grid.dtype)[None, :] for values in unit_rule(order))
    widths = jnp.diff(grid)[:, None]
    return grid[:-1, None] + widths * nodes, widths * weights
