"""The firm's assets at maturity, and the value of slices of them. All amounts are in units of the debt."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.models.base import Seniority
from jaxcredit.models.structural.mixture import Jumps, Law, tails
from jaxcredit.numerics.branching import general_or_shortcut
from jaxcredit.numerics.logarithm import log


class Assets(NamedTuple):
    """The law of V_T / B: its mean, the variance that diffusion gives its logarithm, and the jumps in that."""

    forward: Array
    variance: Array
    jumps: Jumps | None

    def law(self, strike: Any, mirrored: Any = False) -> Law:
        """The law of ln(V_T / strike) or, mirrored, of its negative with the assets as numeraire."""
        centre, jumps = log(self.forward / strike), self.jumps
        if jumps is not None:
            growth = jnp.expm1(jumps.mean + 0.5 * jumps.variance)
            centre = centre - jumps.count * growth
            mirror = Jumps(
                jumps.count * jnp.exp(jumps.mean + 0.5 * jumps.variance), -jumps.mean - jumps.variance, jumps.variance
            )
            jumps = jax.tree.map(lambda flipped, plain: jnp.where(mirrored, flipped, plain), mirror, jumps)
        return Law(jnp.where(mirrored, -centre, centre) - 0.5 * self.variance, self.variance, jumps)

    def option(self, strike: Array, wanted: Any = True) -> tuple[Array, Array]:
        """The put or the call, whichever is out of the money, and E min(V_T, strike). Both keep their digits."""
        call = self.forward < strike
        sums = tails(self.law(jnp.where(wanted, strike, 1.0), call), wanted)
        size = jnp.where(call, self.forward, strike)
        return size * jnp.where(wanted, sums.put, 0.0), size * jnp.where(wanted, sums.covered, 1.0)

    def probability_below(self, strike: Any) -> Array:
        """Q(V_T < strike)."""
        call = self.forward < strike
        sums = tails(self.law(strike, call))
        return jnp.where(call, 1 - self.forward / strike * sums.residue, sums.below)

    def log_probability_above(self, strike: Any) -> Array:
        """ln Q(V_T ≥ strike), with its digits at both ends."""
        call = self.forward < strike
        sums = tails(self.law(strike, call))
        above = jnp.where(call, self.forward / strike * sums.residue, sums.covered - sums.residue)
        rare = ~call & (sums.below < 0.5)
        return jnp.where(rare, jnp.log1p(-jnp.where(rare, sums.below, 0.0)), jnp.log(above))

    def call(self, strike: Array) -> Array:
        """E (V_T − strike)⁺."""
        return self.option(strike)[0] + jnp.where(self.forward < strike, 0.0, self.forward - strike)

    def slice_loss(self, seniority: Seniority) -> Array:
        """The expected share of a slice of the debt that is lost."""
        return self._of_slice(_loss, seniority)

    def slice_paid(self, seniority: Seniority) -> Array:
        """The expected share of a slice of the debt that is paid."""
        return self._of_slice(_paid, seniority)

    def _of_slice(self, measure: Any, seniority: Seniority) -> Array:
        def any_slice(inputs: tuple[Assets, Seniority]) -> Array:
            assets, (attach, detach) = inputs
            return measure(*inputs, assets.option(attach, attach > 0), assets.option(detach))

        def most_senior(inputs: tuple[Assets, Seniority]) -> Array:
            assets, (attach, detach) = inputs
            return measure(*inputs, (jnp.zeros_like(attach), attach), assets.option(detach))

        if self.jumps is not None:
            # A series that no row wants takes no terms, so a second program would save nothing.
            return any_slice((self, seniority))
        return general_or_shortcut(any_slice, most_senior, seniority.attach > 0, (self, seniority))


def _reach(assets: Assets, seniority: Seniority) -> Array:
    """The forward, held within the slice. At a tie it takes the same side as `Assets.option`."""
    attach, detach = seniority
    return jnp.where(assets.forward < attach, attach, jnp.where(assets.forward < detach, assets.forward, detach))


def _loss(assets: Assets, seniority: Seniority, lower: tuple[Array, Array], upper: tuple[Array, Array]) -> Array:
    attach, detach = seniority
    return ((detach - _reach(assets, seniority)) + (upper[0] - lower[0])) / (detach - attach)


def _paid(assets: Assets, seniority: Seniority, lower: tuple[Array, Array], upper: tuple[Array, Array]) -> Array:
    attach, detach = seniority
    # Two forms of one difference: take the one whose terms are smaller.
    from_options = (_reach(assets, seniority) - attach) + (lower[0] - upper[0])
    from_cover = upper[1] - lower[1]
    return jnp.where(lower[0] + upper[0] < lower[1], from_options, from_cover) / (detach - attach)
