"""Any number of states. A factor becomes a grid of levels, and the pair (state, level) a chain of constant rates.

Only products of matrices are used, so complex and repeated eigenvalues need no care. With constant rates the grid is
the one level 1, and nothing is approximate.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.models.affine.factor import AffineFactor
from jaxcredit.models.economic_default.extent import extent
from jaxcredit.numerics.chebyshev import chebyshev, polynomials
from jaxcredit.numerics.expm import matmul, squared_probabilities
from jaxcredit.numerics.linear import solve

_HALVINGS = 36
_TAYLOR_DEGREE = 3


class Levels(NamedTuple):
    """The factor on a grid."""

    values: Array
    moves: Array
    """Its generator. Rows sum to 0, but entries have either sign."""
    start: Array
    """The weights that interpolate at today's level."""


class _Flow(NamedTuple):
    """exp(t G) for any t in [0, 1], from the binary digits of t. The squarings are shared by all t."""

    generator: Array
    halves: Array
    """exp(G / 2^k), with k falling to 0."""

    @classmethod
    def of(cls, generator: Array) -> "_Flow":
        shortest = 2.0**-_HALVINGS
        first = _taylor(generator, shortest, jnp.eye(len(generator), dtype=generator.dtype))
        first = jnp.where(jnp.abs(generator).max() * shortest < 0.1, first, jnp.nan)
        _, halves = jax.lax.scan(lambda power, _: (squared_probabilities(power), power), first, length=_HALVINGS + 1)
        return cls(generator, halves)

    def apply(self, t: Array, column: Array) -> Array:
        def step(column: Array, rung: tuple[Array, Array]) -> tuple[Array, None]:
            power, taken = rung
            return jnp.where(taken, matmul(power, column), column), None

        steps = jnp.floor(t * jnp.asarray([2.0**k for k in range(_HALVINGS, -1, -1)], t.dtype))
        column = _taylor(self.generator, t - steps[0] * 2.0**-_HALVINGS, column)
        return jax.lax.scan(step, column, (self.halves, steps % 2 == 1))[0]


def _taylor(generator: Array, t: Array | float, operand: Array) -> Array:
    total = operand
    for degree in range(_TAYLOR_DEGREE, 0, -1):
        total = operand + matmul(generator, total) * (t / degree)
    return total


class ChainPeriod(NamedTuple):
    start: Array
    carry: Array
    outflow: Array
    recorded: Array
    flow: _Flow
    stay: _Flow
    """The levels of a firm in default, and one more state for having left it."""

    @jax.jit
    def defaulted_by(self, elapsed: Array, remaining: Array) -> Array:
        in_default = jnp.ones_like(self.stay.generator[0]).at[-1].set(0)
        staying = self.stay.apply(remaining, in_default)[:-1]
        return self.flow.apply(elapsed, jnp.pad(staying, (len(self.start), 0)))[: len(self.start)]


@jax.jit
def chain_period(generator: Array, state: Array, levels: Levels) -> ChainPeriod:
    """The generator and the levels are in units of one period."""
    states, size = len(generator), len(levels.values)
    within_states = jnp.kron(jnp.eye(states, dtype=generator.dtype), levels.moves)
    flow = _Flow.of(within_states + jnp.kron(generator, jnp.diag(levels.values)))
    leaving = -generator[-1, -1] * levels.values
    stay = jnp.pad(jnp.hstack([levels.moves - jnp.diag(leaving), leaving[:, None]]), ((0, 1), (0, 0)))
    start = jnp.kron(jax.nn.one_hot(state, states - 1, dtype=generator.dtype), levels.start)
    carry, recorded = flow.halves[-1, :-size, :-size], flow.halves[-1, :-size, -size:].sum(axis=1)
    # The diagonal of I − carry as a sum, since the difference would lose the digits of a slow state.
    moving = jnp.where(jnp.eye(len(carry), dtype=bool), 0.0, carry)
    outflow = jnp.diag(recorded + moving.sum(axis=1)) - moving
    return ChainPeriod(start, carry, outflow, recorded, flow, _Flow.of(stay))


def constant_level(dtype: jnp.dtype) -> Levels:
    return Levels(jnp.ones(1, dtype), jnp.zeros((1, 1), dtype), jnp.ones(1, dtype))


@functools.partial(jax.jit, static_argnames="nodes")
def factor_levels(factor: AffineFactor, generator: Array, nodes: int) -> Levels:
    """Chebyshev collocation of the factor's generator, on levels that are dense where exp(w X) is steep."""
    points, to_coefficients, derivative = (jnp.asarray(array, generator.dtype) for array in chebyshev(nodes))
    lowest, unit, span = _layout(factor, generator, nodes)
    x = lowest + unit * jnp.expm1(span * points)
    slope = derivative / (unit * span * jnp.exp(span * points))[:, None]

    # Noise fades out towards the top, which X all but never reaches. A boundary condition there would leave a layer
    # too thin for the grid, and the error would fall only as a power of `nodes`.
    fade = 1 - points ** (1.25 * nodes)
    drift, variance = factor.kappa * (factor.theta - x), factor.sigma**2 * x * fade
    # A jump of mean γ adds g to f on average, where g − γ g′ = γ f′.
    scaled_slope = (factor.jump_mean * fade)[:, None] * slope
    jump = solve(jnp.eye(nodes, dtype=x.dtype) - scaled_slope, scaled_slope)
    moves = drift[:, None] * slope + variance[:, None] / 2 * matmul(slope, slope) + factor.jump_rate * jump
    today = polynomials(jnp.log1p((factor.start - lowest) / unit) / span, nodes)
    return Levels(x, moves - jnp.diag(moves.sum(axis=1)), matmul(to_coefficients, today))


def _layout(factor: AffineFactor, generator: Array, nodes: int) -> tuple[Array, Array, Array]:
    """The levels are lowest + unit · (exp(u · span) − 1) for u in [0, 1]."""
    # Gershgorin's bound on the eigenvalues.
    reach = extent(factor, -2 * jnp.diag(generator).min(), nodes)
    # X passes (√mean ± √(rarity · scale))² with a probability below exp(−rarity).
    rarity = 20 + nodes / 6
    lowest = jnp.maximum(0.9 * jnp.sqrt(reach.low) - jnp.sqrt(rarity * reach.diffusion), 0) ** 2
    lowest = jnp.where(lowest > reach.low / 4, lowest, 0.0)
    highest = (1.1 * jnp.sqrt(reach.high) + jnp.sqrt(rarity * reach.tail)) ** 2
    unit = lowest + jnp.minimum(8 / reach.steepest, highest)
    return lowest, unit, jnp.log1p((highest - lowest) / unit)
