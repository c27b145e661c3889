"""The zero-coupon bond."""

from typing import Any, ClassVar

from jaxcredit.core.fields import YEARS, Domain, Numeric, number
from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.debt import Debt, attach_field, detach_field
from jaxcredit.instruments.swap import reference_cds


def maturity_field() -> Any:
    return number("time to the last payment", "years", YEARS, example=5.0, plausible=Domain(0.0, 100.0))


class ZeroBond(Debt):
    """Promises 1 at `maturity`. `attach` and `detach` place it in the firm's debt, for structural models."""

    book_name: ClassVar[str] = "zero"

    maturity: Numeric = maturity_field()
    attach: Numeric = attach_field()
    detach: Numeric = detach_field()

    def reference_cds(self) -> Instrument:
        return reference_cds(self.maturity, None)
