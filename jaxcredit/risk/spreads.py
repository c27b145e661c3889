"""A price as a function of the credit spread, for models that have no quotes to move.

A bond's spread is its own, over the riskless curve. A swap's is the par spread of the CDS on the same terms; as it
widens, the risky PV01 falls in the proportion that it would under a constant hazard.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.instruments.swap import Swap, with_default_time
from jaxcredit.market.premiums import Pieces, cut
from jaxcredit.market.rates import Rates
from jaxcredit.models.base import Model
from jaxcredit.models.default_time import SwapLegs
from jaxcredit.models.flat_legs import flat_legs
from jaxcredit.models.implied_hazard import Quote, implied_hazard
from jaxcredit.models.quoted import moved_spread


class PricedBond(NamedTuple):
    """One row's price with what went into it, so that other measures need not price again."""

    instrument: Any
    model: Model
    rates: Rates
    price: Array

    def spread(self) -> Array:
        return self.instrument.spread_of(self.price, self.model, self.rates)

    def spread_slope(self, spread: Array) -> Array:
        """∂price/∂spread, given `spread()`."""
        return jax.jvp(self._price_at, (spread,), (jnp.ones_like(spread),))[1]

    def widened(self, shift: Array, scale: Array) -> Array:
        """The price at `scale` · spread + `shift`."""
        return self._price_at(moved_spread(self.spread(), shift, scale))

    def _price_at(self, spread: Array) -> Array:
        return self.instrument.price_at_spread(spread, self.model, self.rates)


class PricedSwap(NamedTuple):
    """As `PricedBond`. A name that loses nothing at default has no spread to move."""

    instrument: Swap
    model: Model
    rates: Rates
    price: Array
    legs: SwapLegs

    def spread(self) -> Array:
        return self.instrument.spread_from(self.legs, self.model, self.rates)

    def spread_slope(self, spread: Array) -> Array:
        pieces, recovery, hazard = self._equivalent()

        def flat(hazard: Array) -> tuple[Array, Array, Array]:
            unit, annuity = flat_legs(pieces, hazard)
            return self._flat_price(unit, annuity, recovery), unit / annuity, annuity

        (_, _, annuity), (price_slope, digital_slope, _) = jax.jvp(flat, (hazard,), (jnp.ones_like(hazard),))
        return _per_loss(self.legs.annuity / annuity * price_slope / digital_slope, recovery)

    def widened(self, shift: Array, scale: Array) -> Array:
        pieces, recovery, hazard = self._equivalent()
        digital = moved_spread(self.legs.unit / self.legs.annuity, _per_loss(shift, recovery), scale)
        price = self._flat_price(*flat_legs(pieces, _hazard_of(pieces, digital)), recovery)
        return price * self.legs.annuity / flat_legs(pieces, hazard)[1]

    def _equivalent(self) -> tuple[Pieces, Array, Array]:
        """The schedule, and the recovery and constant hazard that give the same par spread."""
        pieces, hazard = cut(self.instrument.premiums(), self.rates), with_default_time(self.model).constant_hazard()
        if hazard is None:
            hazard = _hazard_of(pieces, self.legs.unit / self.legs.annuity)
        return pieces, self.instrument.recovery_of(self.legs, self.model, self.rates), hazard

    def _flat_price(self, unit: Array, annuity: Array, recovery: Array) -> Array:
        return self.instrument.price_of(SwapLegs(unit, recovery * unit, annuity))


def _hazard_of(pieces: Pieces, digital_spread: Array) -> Array:
    return implied_hazard(pieces, Quote(jnp.ones_like(digital_spread), digital_spread, jnp.zeros_like(digital_spread)))


def _per_loss(value: Array, recovery: Array) -> Array:
    loses = recovery < 1 - 4 * jnp.finfo(value.dtype).eps
    return jnp.where(loses, value / jnp.where(loses, 1 - recovery, 1.0), 0.0)


def priced(instrument: Any, model: Model, rates: Rates) -> PricedBond | PricedSwap:
    """Price one row."""
    model = model.specialised(instrument, rates)
    if not isinstance(instrument, Swap):
        return PricedBond(instrument, model, rates, instrument.price(model, rates))
    legs = instrument.legs(model, rates)
    return PricedSwap(instrument, model, rates, instrument.price_of(legs), legs)
