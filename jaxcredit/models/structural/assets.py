"""The firm's assets at maturity, and the value of slices of them. All amounts are in units of the debt."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.core.node import known_value
from jaxcredit.models.base import Seniority
from jaxcredit.models.structural.mixture import Jumps, Law, Tails, tails
from jaxcredit.numerics.branching import general_or_shortcut
from jaxcredit.numerics.logarithm import log


class Option(NamedTuple):
    """Values today at one strike. Each keeps its digits when small."""

    is_call: Array
    out_of_the_money: Array
    """The call if the forward is below the strike, otherwise the put."""
    debt: Array
    """Of min(V_T, strike)."""


class Assets(NamedTuple):
    """V / B today, and what moves it until maturity."""

    cover: Array
    log_discount: Array
    variance: Array
    jumps: Jumps | None

    def moneyness(self, strike: Any) -> Array:
        """ln(forward / strike)."""
        return log(self.cover * (1 / strike)) - self.log_discount

    def law(self, strike: Any, mirrored: Any = False) -> Law:
        """The law of ln(V_T / strike) or, mirrored, of its negative with the assets as numeraire."""
        centre, jumps = self.moneyness(strike), self.jumps
        if jumps is not None:
            log_growth = jumps.mean + 0.5 * jumps.variance
            centre = centre - jumps.count * jnp.expm1(log_growth)
            mirror = Jumps(jumps.count * jnp.exp(log_growth), -jumps.mean - jumps.variance, jumps.variance)
            jumps = jax.tree.map(lambda flipped, plain: jnp.where(mirrored, flipped, plain), mirror, jumps)
        return Law(jnp.where(mirrored, -centre, centre) - 0.5 * self.variance, self.variance, jumps)

    def _far_side(self, strike: Any, wanted: Any = True) -> tuple[Array, Tails]:
        """Whether the forward is below the strike, and the tails on the side away from the forward."""
        is_call = self.moneyness(strike) < 0
        return is_call, tails(self.law(strike, is_call), wanted)

    def option(self, strike: Array, wanted: Any = True) -> Option:
        """The option at a strike. A strike of 0 must be marked as not wanted."""
        is_call, sums = self._far_side(jnp.where(wanted, strike, 1.0), wanted)
        is_call &= wanted
        size = jnp.where(is_call, self.cover, strike * jnp.exp(self.log_discount))
        return Option(is_call, size * jnp.where(wanted, sums.put, 0.0), size * jnp.where(wanted, sums.covered, 1.0))

    def solvency(self) -> tuple[Array, Array]:
        """Q(V_T < B) and Q(V_T ≥ B)."""
        is_call, sums = self._far_side(1.0)
        solvent = self.cover * jnp.exp(-self.log_discount) * sums.residue
        return jnp.where(is_call, 1 - solvent, sums.below), jnp.where(is_call, solvent, sums.above)

    def equity(self) -> Array:
        """The value today of (V_T − B)⁺."""
        option = self.option(jnp.ones_like(self.cover))
        return option.out_of_the_money + jnp.where(option.is_call, 0.0, self.cover - jnp.exp(self.log_discount))

    def slice_loss(self, seniority: Seniority) -> Array:
        """The value today of what a slice of the debt loses, per unit of the slice."""
        return self._of_slice(_loss, seniority)

    def slice_price(self, seniority: Seniority) -> Array:
        """The value today of what a slice of the debt is paid, per unit of the slice."""
        return self._of_slice(_payment, seniority)

    def _of_slice(self, measure: Callable[..., Array], seniority: Seniority) -> Array:
        def between(inputs: tuple[Assets, Seniority], lower: Option) -> Array:
            assets, (attach, detach) = inputs
            upper, discount = assets.option(detach), jnp.exp(assets.log_discount)
            low, high = attach * discount, detach * discount
            reach = jnp.where(lower.is_call, low, jnp.where(upper.is_call, assets.cover, high))
            return measure(reach - low, high - reach, lower, upper) / (detach - attach)

        def any_slice(inputs: tuple[Assets, Seniority]) -> Array:
            assets, (attach, _) = inputs
            return between(inputs, assets.option(attach, attach > 0))

        def most_senior(inputs: tuple[Assets, Seniority]) -> Array:
            assets, (attach, _) = inputs
            nothing = Option(jnp.asarray(False), jnp.zeros_like(attach), attach * jnp.exp(assets.log_discount))
            return between(inputs, nothing)

        if known_value(seniority.attach) == 0:
            return most_senior((self, seniority))
        if self.jumps is not None:
            # A series that no row wants takes no terms, so a second program would save nothing.
            return any_slice((self, seniority))
        return general_or_shortcut(any_slice, most_senior, seniority.attach > 0, (self, seniority))


def _loss(covered: Array, uncovered: Array, lower: Option, upper: Option) -> Array:
    return uncovered + (upper.out_of_the_money - lower.out_of_the_money)


def _payment(covered: Array, uncovered: Array, lower: Option, upper: Option) -> Array:
    # Two forms of one difference: take the one whose terms are smaller.
    from_options = covered + (lower.out_of_the_money - upper.out_of_the_money)
    return jnp.where(
        lower.out_of_the_money + upper.out_of_the_money < lower.debt, from_options, upper.debt - lower.debt
    )
