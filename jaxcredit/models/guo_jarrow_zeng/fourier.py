"""The bankruptcy probability under any chain, by Laplace inversion in time and Fourier inversion in the assets.

The firm is bankrupt by T if it defaults by then and Z ≤ 0, where Z is the least value of y = ln(assets / barrier)
from default to T. With Q(z) the generator of E[e^(zy); state] among the healthy states, and q the default intensities,

    ∫ e^(−aT) E[e^(zZ); τ ≤ T] dT = E e^(z y₀) · [(a − Q(z))⁻¹ q]_state · E ξ^z · γ / (a (γ + z)).

Gil-Pelaez's formula by the midpoint rule is exact while |Z| stays within the rule's period, set by Chernoff's bound.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.models.guo_jarrow_zeng.jumps import JumpLaw
from jaxcredit.models.guo_jarrow_zeng.transforms import Regime, exponents
from jaxcredit.numerics.laplace import TERMS, bromwich_nodes, taper, usual_damping
from jaxcredit.numerics.refinement import Plan, accuracy, refined_sum

_FREQUENCIES = 16
_FIRST_BLOCKS = 8
_MOST_BLOCKS = 8192


class Dynamics(NamedTuple):
    """How y moves: one entry for each state, with default last."""

    moves: Array
    """The generator, with zeros on its diagonal."""
    regimes: Regime
    log_jumps: Array
    laws: tuple[JumpLaw | None, ...]

    def jump_moments(self, z: Array) -> Array:
        """E ξ^z by state and z."""
        random = jnp.stack([jnp.ones_like(z) if law is None else law.moment(z) for law in self.laws])
        return random * jnp.exp(self.log_jumps[:, None] * z[None, :])

    def growth(self, z: Array) -> Array:
        """ln E e^(z Δy) a year, by state and z."""
        z = z[None, :]
        return z * (self.regimes.nu[:, None] + z * self.regimes.sigma[:, None] ** 2 / 2)


class _Problem(NamedTuple):
    """In units of the maturity. `order` is a permutation matrix that puts today's state first among the healthy."""

    dynamics: Dynamics
    order: Array
    mean: Array
    variance: Array
    reach: Array
    damping: Array


def _eliminate(generator: Array, defaults: Array, a: Array) -> list[Array]:
    """Gaussian elimination of [defaults | a − generator] by a and z: the system after each step, the last one first.

    It is diagonally dominant, so needs no pivoting.
    """
    identity = jnp.eye(len(generator), dtype=defaults.dtype)[:, :, None, None]
    matrix = identity * a[None, None, :, None] - generator[:, :, None]
    systems = [jnp.concatenate([jnp.broadcast_to(defaults[:, None, None, None], matrix[:, :1].shape), matrix], axis=1)]
    while len(system := systems[-1]) > 1:
        systems.append(system[:-1, :-1] - system[:-1, -1:] * (system[-1:, :-1] / system[-1:, -1:]))
    return systems[::-1]


@jax.custom_jvp
def _until_default(generator: Array, defaults: Array, a: Array) -> Array:
    """[(a − generator)⁻¹ defaults]₀, by a and z. The points a never move."""
    last = _eliminate(generator, defaults, a)[0]
    return last[0, 0] / last[0, 1]


@_until_default.defjvp
def _until_default_tangent(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """By the solution and the adjoint one, which take n² steps where reversing the elimination takes n³."""
    solution: list[Array] = []
    adjoint: list[Array] = []
    for system in _eliminate(*primals):
        pivot = system[-1, -1]
        solution.append((system[-1, 0] - sum(system[-1, 1 + j] * x for j, x in enumerate(solution))) / pivot)
        adjoint.append((int(not adjoint) - sum(system[i, -1] * y for i, y in enumerate(adjoint))) / pivot)
    moved = jnp.einsum("ijz,zja->zia", tangents[0], jnp.stack([x.T for x in solution], axis=1), precision="highest")
    weights = jnp.stack([y.T for y in adjoint], axis=1)
    return solution[0], (weights * (moved + tangents[1][None, :, None])).sum(axis=1).T


def _transform(problem: _Problem, z: Array, a: Array) -> Array:
    """The double transform, by a and z."""
    dynamics, order = problem.dynamics, problem.order
    jumps, growth = dynamics.jump_moments(z), dynamics.growth(z)
    identity = jnp.eye(len(order), dtype=order.dtype)[:, :, None]
    staying = growth[:-1] - dynamics.moves[:-1].sum(axis=1, keepdims=True)
    generator = dynamics.moves[:-1, :-1, None] * jumps[None, :-1] + identity * staying[:, None]
    generator = jnp.einsum("ik,jl,klz->ijz", order, order, generator, precision="highest")
    defaults = jnp.matmul(order, dynamics.moves[:-1, -1], precision="highest")

    until_default = _until_default(generator, defaults, a)
    nu, sigma = dynamics.regimes.nu[-1], dynamics.regimes.sigma[-1]
    gamma = exponents(nu / sigma, a)[2] / sigma
    after_default = (gamma / a)[:, None] / (gamma[:, None] + z[None, :])
    return until_default * after_default * (jumps[-1] * jnp.exp(z * (problem.mean + z * problem.variance / 2)))[None, :]


def _block(problem: _Problem, sizes: Array, index: Array) -> tuple[Array, tuple[Array, Array]]:
    """Part of E[sign Z; τ ≤ T] / 2, and of its errors in time and in space."""
    k = TERMS * (index % sizes[0]) + jnp.arange(TERMS, dtype=index.dtype)
    j = (_FREQUENCIES * (index // sizes[0]) + jnp.arange(_FREQUENCIES, dtype=index.dtype)).astype(problem.mean.dtype)
    a, *in_time = bromwich_nodes(k, sizes[0], problem.damping)
    in_space = taper(j, _FREQUENCIES * sizes[1])
    # The function of time is complex, so the line is needed on both sides of the axis.
    values = _transform(problem, 2j * math.pi * (j + 0.5) / problem.reach, jnp.concatenate([a, a.conj()]))
    time_weights = jnp.tile(jnp.stack(in_time), (1, 2)) / 2
    space_weights = jnp.stack(in_space) / (math.pi * (j[None, :] + 0.5))
    sums = jnp.einsum("ia,az,jz->ij", time_weights, values, space_weights, precision="highest")
    return sums[0, 0].imag, (sums[1, 0], sums[0, 1])


def _reach(dynamics: Dynamics, mean: Array, variance: Array, log_odds: Array) -> Array:
    """A bound on |Z| that fails with probability e^(−log_odds) at most."""
    sizes = 2 ** jnp.arange(-7, 30, 0.5, dtype=mean.dtype)
    z = jnp.concatenate([sizes, -sizes])
    jumps, moves = dynamics.jump_moments(z), dynamics.moves[:, :-1, None]
    growth = dynamics.growth(z) + jnp.where(moves > 0, moves * (jumps[None, :-1] - 1), 0.0).sum(axis=1)
    exponent = jnp.maximum(growth.max(axis=0), 0) + jnp.log(jnp.maximum(jumps[-1], 1)) + z * (mean + z * variance / 2)
    bounds = (exponent + log_odds) / jnp.abs(z)
    return jnp.where(jnp.isnan(bounds), jnp.inf, bounds).reshape(2, -1).min(axis=1).max()


@jax.jit
def bankruptcy_probability(
    t: Array, dynamics: Dynamics, state: Array, start: tuple[Array, Array], defaults: Array, wanted: Array
) -> Array:
    """P(bankruptcy by t) for t > 0, from y's mean and variance today and the default probabilities by t and by 3t."""
    healthy = jnp.arange(len(dynamics.moves) - 1)
    order = (healthy[None, :] == (healthy[:, None] + state) % len(healthy)).astype(t.dtype)
    regimes = Regime(dynamics.regimes.nu * t, dynamics.regimes.sigma * jnp.sqrt(t))
    scaled = dynamics._replace(moves=dynamics.moves * t, regimes=regimes)

    still, (mean, variance), (default, later) = jax.lax.stop_gradient((scaled, start, defaults))
    tolerance = accuracy(t.dtype) * default
    # Aliasing brings in the probability at 3t, which is far larger where default takes several steps.
    damping = usual_damping(t.dtype) + jnp.log(jnp.maximum(later / (3 * default), 1)) / 2
    problem = _Problem(scaled, order, *start, _reach(still, mean, variance, -jnp.log(tolerance / 10)), damping)
    sizes = jnp.where(wanted, jnp.asarray([1, _FIRST_BLOCKS], jnp.int32), 1)
    return defaults[0] / 2 - refined_sum(_block, 1, problem, Plan(sizes, _MOST_BLOCKS, tolerance, wanted))
