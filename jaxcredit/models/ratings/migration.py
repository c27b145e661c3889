"""The law of a rating chain at any time, from tables that every bond on the chain shares.

A time is a whole number of steps and a part of one. The whole steps are taken by the binary digits of their number, so
a bond costs a few vector-matrix products and no matrix exponential. Within a step the default density is a polynomial.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.numerics.expm import doublings, matmul, squared_probabilities, transition_probabilities
from jaxcredit.numerics.loops import MOST_REPEATS, repeat
from jaxcredit.numerics.quadrature import unit_rule

# A step lasts at most half a mean stay. These terms then leave only rounding, even where default is reached by way
# of every other rating, which takes one more term for each.
_EXTRA_TERMS = 16
_FEWEST_NODES = 10
LARGEST_RATE = 6.0
"""The largest riskless rate, per step, under which the quadrature within a step is exact."""


class Legs(NamedTuple):
    """Discounted payments at the default time τ: of each payoff, and of τ less the start."""

    paid: Array
    elapsed: Array


class Migration(NamedTuple):
    """A chain whose law is constant within each of several periods. The arrays' first axis counts the periods."""

    step: Array
    starts: Array
    entered: Array
    """The transition matrix from today to the start of the period."""
    one_step: Array
    density: Array
    """[period, state, payoff, m]: the coefficient of x^m in a payoff's density at the share x of a step."""

    @classmethod
    def continuous(cls, generators: Array, starts: Array, payoffs: Array) -> Self:
        """From each period's generator. `payoffs[i, c]` is paid on default from state i, and `payoffs[:, 0]` is 1."""
        step = cls.step_for(generators)
        scaled = generators * step
        terms = exponential_series(scaled)
        density = jnp.einsum("mkij,kjc->kicm", terms, scaled[:, :, -1:] * payoffs[None], precision="highest")
        crossings = generators[:-1]
        if len(crossings):
            crossings = jax.vmap(transition_probabilities)(crossings, jnp.diff(starts))
        return cls(step, starts, _accumulated(crossings), terms.sum(axis=0), density)

    @classmethod
    def discrete(cls, changes: Array, payoffs: Array) -> Self:
        """From each year's transition matrix less the identity. The year's move falls at a uniform time within it."""
        matrices = changes + jnp.eye(changes.shape[-1], dtype=changes.dtype)[None]
        starts = jnp.arange(len(changes), dtype=changes.dtype)
        density = (changes[:, :, -1:] * payoffs[None])[..., None]
        return cls(jnp.ones((), changes.dtype), starts, _accumulated(matrices[:-1]), matrices, density)

    @staticmethod
    def step_for(generators: Array) -> Array:
        """A power of 2, of at most a year and at most half the shortest mean stay."""
        return jnp.ldexp(jnp.ones((), generators.dtype), -doublings(2 * jnp.abs(generators).max()))

    @staticmethod
    def can_discount(rate: Array | float, step: Array, length: Array) -> Array:
        return (jnp.abs(rate) * step <= LARGEST_RATE) & (-rate * length < _most_growth(step))

    def outcome(self, rating: Array, t: Array) -> tuple[Array, Array]:
        """The probabilities of survival and of default by t, each to full relative precision."""
        period, steps, share = self._locate(t)
        return self._outcome_within(period, self._after(period, rating, steps), share)

    def legs(self, rating: Array, start: Array, end: Array, rate: Array) -> Legs:
        """The legs on an interval within one period, discounted to its start at a constant rate."""
        period, steps, share = self._locate(start)
        law = self._after(period, rating, steps)
        lead = share * self.step
        whole, _, _ = self._run(period, law, lead + (end - start), rate)
        before = self._legs_within(self._density(period, law), share, rate)
        paid, growth = whole.paid - before.paid, jnp.exp(rate * lead)
        return Legs(growth * paid, growth * (whole.elapsed - before.elapsed - lead * paid[0]))

    def legs_from_today(self, rating: Array, t: Array, rate: Array) -> tuple[Legs, Array, Array]:
        """The legs up to t, and `outcome`, in one pass. For a chain of one period under a constant rate."""
        period, _, _ = self._locate(t)
        legs, law, share = self._run(period, self._entering(period, rating), t, rate)
        return legs, *self._outcome_within(period, law, share)

    def _locate(self, t: Array) -> tuple[Array, Array, Array]:
        """A time's period as a one-hot vector, its whole steps since the period began, and its share of the next."""
        count = len(self.starts)
        index = jnp.sum(t >= self.starts[1:]) if count > 1 else 0
        return jax.nn.one_hot(index, count, dtype=self.step.dtype), *self._split(t - self.starts[index])

    def _split(self, length: Array) -> tuple[Array, Array]:
        steps = jnp.floor(jax.lax.stop_gradient(length) / self.step)
        usable = (steps >= 0) & (steps < 2.0**MOST_REPEATS)
        return jnp.where(usable, steps, 0.0), (length / self.step - steps) * jnp.where(usable, 1.0, jnp.nan)

    def _entering(self, period: Array, rating: Array) -> Array:
        today = jax.nn.one_hot(rating, self.entered.shape[-1], dtype=self.step.dtype)
        return today if len(period) == 1 else _through(period, today, self.entered)

    def _density(self, period: Array, law: Array) -> Array:
        return _through(period, law, self.density)

    def _after(self, period: Array, rating: Array, steps: Array) -> Array:
        """The law of the state after whole steps."""

        def by_digit(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            law, left, block = state
            half = jnp.floor(left / 2)
            return jnp.where(left > 2 * half, _through(period, law, block), law), half, squared_probabilities(block)

        return repeat(by_digit, (self._entering(period, rating), steps, self.one_step), doublings(steps))[0]

    def _run(self, period: Array, law: Array, length: Array, rate: Array) -> tuple[Legs, Array, Array]:
        """The legs over `length` from the start of a step, the law after its whole steps, and the share left over."""
        steps, share = self._split(length)

        def by_digit(_: Array, state: tuple) -> tuple:
            law, left, done, legs, span, block, block_legs = state
            half = jnp.floor(left / 2)
            taken = left > 2 * half
            weighted = Legs(matmul(law, block_legs.paid), matmul(law, block_legs.elapsed))
            legs = _joined(legs, weighted, done, jnp.where(taken, jnp.exp(-rate * done), 0.0))
            later = Legs(*(_through(period, part.T, block.swapaxes(1, 2)).T for part in block_legs))
            discount = jnp.exp(jnp.where(-rate * span < _most_growth(law), -rate * span, -jnp.inf))
            law, done = jnp.where(taken, _through(period, law, block), law), jnp.where(taken, done + span, done)
            return (
                law,
                half,
                done,
                legs,
                2 * span,
                squared_probabilities(block),
                _joined(block_legs, later, span, discount),
            )

        zero = jnp.zeros_like(self.step)
        none = Legs(jnp.zeros(self.density.shape[2], law.dtype), zero)
        first = self._legs_within(jnp.tensordot(period, self.density, 1, precision="highest"), zero + 1, rate)
        start = law, steps, zero, none, self.step, self.one_step, first
        law, _, done, legs, *_ = repeat(by_digit, start, doublings(steps))
        last = self._legs_within(self._density(period, law), share, rate)
        exact = self.can_discount(rate, self.step, length)
        return (
            jax.tree.map(
                lambda leg: leg * jnp.where(exact, 1.0, jnp.nan), _joined(legs, last, done, jnp.exp(-rate * done))
            ),
            law,
            share,
        )

    def _outcome_within(self, period: Array, law: Array, share: Array) -> tuple[Array, Array]:
        terms = self.density.shape[-1]
        integrated = self.density[:, :, 0] / jnp.arange(1, terms + 1, dtype=law.dtype)[None, None, :]
        defaulting = share * jnp.polyval(_through(period, law, integrated[..., ::-1]), share, unroll=terms)
        return law[:-1].sum() - defaulting, law[-1] + defaulting

    def _legs_within(self, density: Array, share: Array, rate: Array) -> Legs:
        """The legs over the first `share` of a step, for polynomials `density[..., payoff, m]`."""
        terms = density.shape[-1]
        nodes, weights = unit_rule(max(_FEWEST_NODES, (terms + 1) // 2))
        monomials = jnp.asarray(weights[:, None] * nodes[:, None] ** np.arange(terms + 1), density.dtype)
        moments = matmul(jnp.exp(-rate * self.step * share * jnp.asarray(nodes, density.dtype)), monomials)
        powers = share * _powers(share, terms)
        paid = matmul(density, powers * moments[:-1])
        return Legs(paid, self.step * share * matmul(density[..., 0, :], powers * moments[1:]))


def exponential_series(matrices: Array) -> Array:
    """The terms of exp(matrices) along a new first axis, for generators that are scaled to one step."""

    def following(term: Array, power: Array) -> tuple[Array, Array]:
        return matmul(matrices, term) / power, term

    states = matrices.shape[-1]
    identity = jnp.broadcast_to(jnp.eye(states, dtype=matrices.dtype), matrices.shape)
    return jax.lax.scan(following, identity, jnp.arange(1, states + _EXTRA_TERMS, dtype=matrices.dtype))[1]


def _most_growth(like: Array) -> float:
    """Past this exponent, the discount factors of blocks that only another row needs could overflow."""
    return math.log(jnp.finfo(like.dtype).max) / 4


def _through(period: Array, law: Array, tables: Array) -> Array:
    """`law` times its period's table. Every period's product is formed, which is faster than gathering matrices."""
    products = jnp.tensordot(law, tables, (-1, 1), precision="highest")
    products = jnp.moveaxis(products, law.ndim - 1, 0)
    return (products * period.reshape(-1, *(1,) * (products.ndim - 1))).sum(axis=0)


def _joined(first: Legs, second: Legs, gap: Array, discount: Array) -> Legs:
    """The legs over two stretches, the second of which starts `gap` after the first."""
    elapsed = second.elapsed + gap * second.paid[..., 0]
    return Legs(first.paid + discount * second.paid, first.elapsed + discount * elapsed)


def _accumulated(matrices: Array) -> Array:
    """The running products of matrices, from the empty one."""
    identity = jnp.eye(matrices.shape[-1], dtype=matrices.dtype)
    if not len(matrices):
        return identity[None]
    last, earlier = jax.lax.scan(lambda product, matrix: (matmul(product, matrix), product), identity, matrices)
    return jnp.concatenate([earlier, last[None]])


def _powers(x: Array, count: int) -> Array:
    """1, x, x², … by the exponents' binary digits. `pow` is slow, and has no second derivative at 0."""
    exponents, powers = np.arange(count), jnp.ones(count, x.dtype)
    for digit in range((count - 1).bit_length()):
        powers, x = powers * jnp.where((exponents >> digit) & 1 == 1, x, 1.0), x * x
    return powers
