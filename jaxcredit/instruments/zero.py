"""The zero-coupon bond."""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.core.fields import FRACTION, YEARS, Domain, Numeric, number
from jaxcredit.core.node import Rule
from jaxcredit.instruments.base import Instrument
from jaxcredit.market.rates import Rates
from jaxcredit.models.base import Model, Seniority

# A spread at maturity 0 is a limit, taken this close to it.
_INSTANT = 1e-12


def maturity_field() -> Any:
    return number("time to the last payment", "years", YEARS, example=5.0, plausible=Domain(0.0, 100.0))


def attach_field() -> Any:
    return number("share of the firm's debt that ranks ahead", "fraction", FRACTION, default=0.0)


def detach_field() -> Any:
    return number("share of the firm's debt that ranks ahead or equal", "fraction", FRACTION, default=1.0)


def seniority_rule(attach: Numeric, detach: Numeric) -> Rule:
    return Rule("detach", detach, detach > attach, "give a number above attach")


class ZeroBond(Instrument):
    """Promises 1 at `maturity`. `attach` and `detach` place it in the firm's debt, for structural models."""

    book_name: ClassVar[str] = "zero"

    maturity: Numeric = maturity_field()
    attach: Numeric = attach_field()
    detach: Numeric = detach_field()

    def rules(self) -> Iterator[Rule]:
        yield seniority_rule(self.attach, self.detach)

    def seniority(self) -> Seniority:
        return Seniority(self.attach, self.detach)

    def price(self, model: Model, rates: Rates) -> Array:
        return model.zero_price(self.maturity, rates, self.seniority())

    def spread(self, model: Model, rates: Rates) -> Array:
        t = jnp.where(self.maturity > 0, self.maturity, _INSTANT)
        loss = model.zero_loss(t, rates, self.seniority())
        price = model.zero_price(t, rates, self.seniority())
        mild = jax.lax.stop_gradient(loss) < 0.5
        from_loss = jnp.log1p(-jnp.where(mild, loss, 0.0))
        from_price = jnp.log(jnp.where(mild, 1.0, price)) - model.log_riskless(t, rates)
        return -jnp.where(mild, from_loss, from_price) / t

    def price_after_default(self, model: Model, rates: Rates) -> Array:
        return model.value_at_default(self.maturity, rates, self.seniority(), principal=True)
