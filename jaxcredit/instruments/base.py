"""What pricing asks of an instrument. Every method is a function of one row."""

from typing import TYPE_CHECKING, Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcredit.core.node import Node
from jaxcredit.market.rates import Rates
from jaxcredit.models.base import Model, Seniority


class Instrument(Node):
    """A contract on unit notional. A subclass declares `maturity`, in years from today."""

    described_as: ClassVar[str] = "an instrument, such as ZeroBond or CDS"
    book_name: ClassVar[str] = ""

    if TYPE_CHECKING:

        @property
        def maturity(self) -> Any: ...

    def seniority(self) -> Seniority:
        return Seniority(jnp.zeros_like(self.maturity), jnp.ones_like(self.maturity))

    def reference_cds(self) -> "Instrument":
        """The CDS of the same maturity, to which a conventional spread refers."""
        raise NotImplementedError

    def price(self, model: Model, rates: Rates) -> Array:
        """A bond's full price, or a swap's clean value to the protection buyer."""
        raise NotImplementedError

    def spread(self, model: Model, rates: Rates) -> Array:
        """A bond's constant continuous spread over the riskless curve, or a swap's par spread."""
        raise NotImplementedError

    def price_after_default(self, model: Model, rates: Rates) -> Array:
        """What `price` would become if default came now."""
        raise NotImplementedError
