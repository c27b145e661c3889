"""What a bondholder gets at default, for models whose recovery is an input (Bielecki and Rutkowski, §3)."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jax import Array

from jaxcredit.core.fields import FRACTION, number, option
from jaxcredit.errors import UnsupportedError, complaint
from jaxcredit.market.rates import Rates
from jaxcredit.models.base import Seniority
from jaxcredit.models.default_time import DefaultTimeModel
from jaxcredit.numerics.piecewise import merged_grid

RECOVERY_TYPES = ("par", "zero", "treasury", "market")


def recovery_field() -> Any:
    return number("share recovered at default", "fraction", FRACTION, example=0.4)


def recovery_type_field(choices: tuple[str, ...] = RECOVERY_TYPES) -> Any:
    return option("what the recovery is a share of", choices, default="par")


class RecoveryRuleModel(DefaultTimeModel):
    """Prices bonds from a survival curve. A subclass declares the fields `recovery` and `recovery_type`."""

    if TYPE_CHECKING:

        @property
        def recovery(self) -> Any: ...

        @property
        def recovery_type(self) -> Any: ...

    def log_market_ratio(self, t: Array, rates: Rates) -> Array:
        """ln of zero price / riskless price under recovery of market value. Only an intensity gives it a meaning."""
        raise UnsupportedError(complaint("recovery_type", "market", "this model has no intensity; use par or treasury"))

    def default_loss(self, t: Array, rates: Rates) -> Array:
        """1 − risky discount / riskless price. Override together with `risky_discount`."""
        return self.default_probability(t, rates)

    def recovery_value(self, t: Array, rates: Rates) -> Array:
        """The value of the recovery on a zero, under the rules that add it to the promised payment."""
        if self.recovery_type == "zero":
            return jnp.zeros_like(t)
        if self.recovery_type == "treasury":
            return self.recovery * jnp.exp(self.log_riskless(t, rates)) * self.default_loss(t, rates)
        own = self.knots()
        knots = rates.knots() if own is None else jnp.concatenate([rates.knots(), own])
        return self.default_legs(merged_grid(jnp.stack([jnp.zeros_like(t), t]), knots), rates).recovered.sum()

    def recovery_now(self, rates: Rates, maturity: Array) -> Array:
        return jnp.zeros_like(maturity) if self.recovery_type == "zero" else self.recovery

    def mean_recovery(self, t: Array, rates: Rates, seniority: Seniority) -> Array:
        return self.recovery_now(rates, t)

    def zero_price(self, t: Array, rates: Rates, seniority: Seniority) -> Array:
        if self.recovery_type == "market":
            return jnp.exp(self.log_riskless(t, rates) + self.log_market_ratio(t, rates))
        return self.risky_discount(t, rates) + self.recovery_value(t, rates)

    def zero_loss(self, t: Array, rates: Rates, seniority: Seniority) -> Array:
        if self.recovery_type == "market":
            return -jnp.expm1(self.log_market_ratio(t, rates))
        return self.default_loss(t, rates) - self.recovery_value(t, rates) * jnp.exp(-self.log_riskless(t, rates))

    def coupon_price(self, t: Array, rates: Rates, seniority: Seniority) -> Array:
        if self.recovery_type in ("treasury", "market"):
            return self.zero_price(t, rates, seniority)
        return self.risky_discount(t, rates)

    def value_at_default(self, t: Array, rates: Rates, seniority: Seniority, *, principal: bool) -> Array:
        if self.recovery_type == "market":
            return self.recovery * self.zero_price(t, rates, seniority)
        if self.recovery_type == "treasury":
            return super().value_at_default(t, rates, seniority, principal=principal)
        return self.recovery_now(rates, t) if principal else jnp.zeros_like(t)
