"""Gauss–Legendre rules."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


@functools.cache
def unit_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def _partial_shares(order: int) -> np.ndarray:
    """Entry (j, i) is the share of weight j that integrates the interpolating polynomial up to node i."""
    legendre = np.polynomial.legendre
    nodes, weights = legendre.leggauss(order)
    integrals = legendre.legval(nodes, legendre.legint(np.eye(order), lbnd=-1))
    return np.linalg.solve(legendre.legvander(nodes, order - 1).T, integrals) / weights[:, None]


def panel_rule(grid: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights, each of shape (panels, order), on the intervals between the points of `grid`."""
    nodes, weights = (jnp.asarray(values, grid.dtype)[None, :] for values in unit_rule(order))
    widths = jnp.diff(grid)[:, None]
    return grid[:-1, None] + widths * nodes, widths * weights


class GradedRule(NamedTuple):
    """A rule on panels that subdivide the intervals of a grid. The first panels are the intervals' first pieces."""

    nodes: Array
    """Of shape (panels, order), as are `weights`."""
    weights: Array
    starts: Array
    """Where the interval of each panel starts, of shape (panels, 1)."""
    holds: Array
    """Which of the later panels each interval holds."""
    precedes: Array
    """Which of the later panels each interval starts before."""

    def integrate(self, values: Array) -> Array:
        """The integral over each interval, from the values at the nodes."""
        sums, intervals = jnp.sum(self.weights * values, axis=1), self.holds.shape[0]
        return sums[:intervals] + jnp.sum(jnp.where(self.holds, sums[None, intervals:], 0.0), axis=1)

    def accumulate(self, values: Array) -> Array:
        """The integral from the grid's start up to each node.

        Inside a panel it has half the rule's order, but `integrate` of any smooth function of it has the full order:
        together they are Gauss collocation.
        """
        weighted = self.weights * values
        first, later = jnp.split(weighted.sum(axis=1), [self.holds.shape[0]])
        before_first = _sum_before(first) + jnp.sum(jnp.where(self.precedes, 0.0, later[None, :]), axis=1)
        before_later = _sum_before(later) + jnp.sum(jnp.where(self.precedes, first[:, None], 0.0), axis=0)
        shares = jnp.asarray(_partial_shares(values.shape[1]), values.dtype)
        return jnp.concatenate([before_first, before_later])[:, None] + jnp.dot(weighted, shares, precision="highest")


def _sum_before(values: Array) -> Array:
    return jnp.cumsum(jnp.pad(values[:-1], (1, 0)))


def graded_rule(
    grid: Array, pace: Array, cuts: Array | None = None, *, panels: int = 12, order: int = 10
) -> GradedRule:
    """A rule for functions that change on the scale 1 / `pace` near 0, and on the scale t at later times t.

    Sums of decaying exponentials are of this kind. The rule is Gauss–Legendre in ln(1 + pace · t), on `panels` equal
    parts of the whole range, which the grid and any further `cuts` divide again. With the defaults it is good to
    about 1e-12 up to pace · t = 1e6. The grid starts at 0 or later and never decreases.
    """
    pace, end = jax.lax.stop_gradient((pace, grid[-1]))
    even = jnp.expm1(jnp.log1p(pace * end) * (jnp.arange(1, panels, dtype=grid.dtype) / panels)) / pace
    cuts = even if cuts is None else jnp.sort(jnp.concatenate([even, jax.lax.stop_gradient(cuts)]))

    lows, highs = grid[:-1], grid[1:]
    precedes = lows[:, None] < cuts[None, :]
    holds = precedes & (cuts[None, :] < highs[:, None])
    first_cut = jnp.min(jnp.where(holds, cuts[None, :], jnp.inf), axis=1)
    own_low, own_high = (jnp.sum(jnp.where(holds, ends[:, None], 0.0), axis=0) for ends in (lows, highs))
    next_cut = jnp.append(cuts[1:], jnp.inf)
    left = jnp.concatenate([lows, jnp.where(holds.any(axis=0), cuts, 0.0)])[:, None]
    high, cut = jnp.concatenate([highs, own_high]), jnp.concatenate([first_cut, next_cut])
    right = jnp.where(cut < high, cut, high)[:, None]

    unit_nodes, unit_weights = (jnp.asarray(values, grid.dtype)[None, :] for values in unit_rule(order))
    scale = left + 1 / pace
    length = jnp.log1p((right - left) / scale)
    offsets = scale * jnp.expm1(length * unit_nodes)
    starts = jnp.concatenate([lows, own_low])[:, None]
    return GradedRule(left + offsets, (scale + offsets) * length * unit_weights, starts, holds, precedes)
