"""The market's convention for quoting a CDS by one spread."""

from typing import ClassVar

from jaxcredit.core.fields import NON_NEGATIVE, Domain, Numeric, number
from jaxcredit.market.premiums import cut
from jaxcredit.market.rates import Rates
from jaxcredit.models.base import Contract, Model
from jaxcredit.models.flat_legs import hazard_of_digital_spread
from jaxcredit.models.hazard import Hazard

# A name that loses nothing at default has no spread.
QUOTED_RECOVERY = Domain(0.0, 1.0, open_high=True)


class QuotedModel(Model):
    """A model whose fields are CDS quotes. Its spread risk is the risk to those quotes."""

    def widened(self, shift: Numeric, rates: Rates) -> "QuotedModel":
        """The model of one row, with `shift` added to every quoted spread."""
        raise NotImplementedError


class Quoted(QuotedModel):
    """A conventional spread: the constant hazard at which the CDS of the instrument's maturity has `quote` as its
    par spread. Bonds recover `recovery` of par."""

    book_name: ClassVar[str] = "quoted"
    failure_hint: ClassVar[str] = "no hazard gives so high a quote; a spread is a decimal, so 120 bp is 0.012"

    quote: Numeric = number("conventional CDS spread", "a year", NON_NEGATIVE, example=0.012, plausible=Domain(0, 3))
    recovery: Numeric = number("share recovered at default", "fraction", QUOTED_RECOVERY, example=0.4)

    def specialised(self, contract: Contract, rates: Rates) -> Hazard:
        pieces = cut(contract.reference_cds().premiums(), rates)
        hazard = hazard_of_digital_spread(pieces, self.quote / (1 - self.recovery))
        return Hazard.unchecked(hazard=hazard, recovery=self.recovery)

    def widened(self, shift: Numeric, rates: Rates) -> "Quoted":
        return self.unchecked(quote=self.quote + shift, recovery=self.recovery)
