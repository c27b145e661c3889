"""Riskless discount curves."""

from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
from jax import Array

from jaxcredit.core.fields import NON_NEGATIVE, POSITIVE, Domain, Numeric, Spec, fixed, number
from jaxcredit.core.node import Node, Rule
from jaxcredit.core.rows import broadcasts
from jaxcredit.errors import InputError
from jaxcredit.numerics.piecewise import step_integral, step_value

TIME = Spec("time from today", "years", NON_NEGATIVE)
_PLAUSIBLE_RATE = Domain(-0.1, 0.6)


class Rates(Node):
    """A curve with piecewise-flat forwards. All methods but `discount` are for one curve and any array of times."""

    def log_discount(self, t: Array) -> Array:
        """ln P(t)."""
        raise NotImplementedError

    def forward_after(self, t: Array) -> Array:
        """The instantaneous forward rate just after t."""
        raise NotImplementedError

    def knots(self) -> Array:
        """The times at which the forward rate changes."""
        raise NotImplementedError

    def shifted(self, shift: Array) -> Self:
        """The curve with `shift` added to every continuously compounded rate."""
        raise NotImplementedError

    @broadcasts(t=TIME)
    def discount(self, t: Numeric) -> Array:
        """P(t), the value today of 1 paid for certain in t years."""
        return jnp.exp(self.log_discount(t))


class FlatRate(Rates):
    """One continuously compounded rate for all maturities."""

    rate: Numeric = number("flat riskless rate", "a year, continuous", example=0.04, plausible=_PLAUSIBLE_RATE)

    def log_discount(self, t: Array) -> Array:
        return -self.rate * t

    def forward_after(self, t: Array) -> Array:
        return jnp.broadcast_to(self.rate, jnp.shape(t))

    def knots(self) -> Array:
        return jnp.zeros(0, self.rate.dtype)

    def shifted(self, shift: Array) -> Self:
        return self.unchecked(rate=self.rate + shift)


class PiecewiseRate(Rates):
    """Forward rates that are flat between knots: `forwards[i]` holds up to `times[i]`, and the last one for ever."""

    times: Numeric = fixed("end of each piece", "years", POSITIVE, ndim=1, example=(1.0, 3.0, 10.0))
    forwards: Numeric = number("forward rate of each piece", "a year, continuous", ndim=1, example=(0.03, 0.04, 0.045))

    def check_shapes(self) -> None:
        if not 0 < self.times.shape[-1] == self.forwards.shape[-1]:
            raise InputError(
                f"times has {self.times.shape[-1]} entries and forwards {self.forwards.shape[-1]}: "
                "give one forward for each time, and at least one"
            )

    def rules(self) -> Iterator[Rule]:
        later = self.times[..., 1:]
        yield Rule("times", later, later > self.times[..., :-1], "give times that increase", ndim=1)

    def log_discount(self, t: Array) -> Array:
        return -step_integral(t, self.times, self.forwards)

    def forward_after(self, t: Array) -> Array:
        return step_value(t, self.times, self.forwards)

    def knots(self) -> Array:
        return self.times[:-1]

    def shifted(self, shift: Array) -> Self:
        return self.unchecked(times=self.times, forwards=self.forwards + shift)
