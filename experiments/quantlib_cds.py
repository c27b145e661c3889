"""QuantLib's ISDA engine, set up as the standard model prescribes. The benchmarks and the tests compare with it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import QuantLib as ql

_CALENDAR, _TIME = ql.WeekendsOnly(), ql.Actual365Fixed()
_PREMIUM_DAYS, _LAST_PREMIUM_DAYS = ql.Actual360(), ql.Actual360(True)
_QUARTER = ql.Period(3, ql.Months)


def to_date(day: Any) -> ql.Date:
    return ql.DateParser.parseISO(str(day))


class Desk:
    """One day's market: `discounts` holds the discount factors of `days`, which are counted from `date`."""

    def __init__(self, date: Any, days: Sequence[int], discounts: Sequence[float]) -> None:
        self.today = ql.Settings.instance().evaluationDate = to_date(date)
        curve = ql.DiscountCurve([self.today + int(day) for day in (0, *days)], [1.0, *discounts], _TIME)
        curve.enableExtrapolation()
        self.rates = ql.YieldTermStructureHandle(curve)
        self.settlement = _CALENDAR.advance(self.today, 3, ql.Days)

    def schedule(self, maturity: ql.Date) -> ql.Schedule:
        return ql.Schedule(
            self.today, maturity, _QUARTER, _CALENDAR, ql.Following, ql.Unadjusted, ql.DateGeneration.CDS2015, False
        )

    def contract(self, schedule: ql.Schedule, coupon: float) -> ql.CreditDefaultSwap:
        terms = (ql.Following, _PREMIUM_DAYS, True, True, self.today, self.settlement, ql.FaceValueClaim())
        return ql.CreditDefaultSwap(
            ql.Protection.Buyer, 1.0, 0.0, coupon, schedule, *terms, _LAST_PREMIUM_DAYS, True, self.today
        )

    def engine(self, curve: Any, recovery: float, *options: Any) -> ql.IsdaCdsEngine:
        return ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(curve), recovery, self.rates, *options)

    def flat_curve(self, hazard: float) -> ql.FlatHazardRate:
        return ql.FlatHazardRate(self.today, ql.makeQuoteHandle(hazard), _TIME)

    def upfront(self, schedule: ql.Schedule, coupon: float, quote: float, recovery: float) -> float:
        """From a conventional spread."""
        at_par = self.contract(schedule, quote)
        hazard = at_par.impliedHazardRate(0.0, self.rates, _TIME, recovery, 1e-10, ql.CreditDefaultSwap.ISDA)
        trade = self.contract(schedule, coupon)
        trade.setPricingEngine(self.engine(self.flat_curve(hazard), recovery))
        return trade.fairUpfront()

    def bootstrap(self, months: Sequence[int], quotes: Sequence[ql.SimpleQuote], recovery: float) -> Any:
        """A hazard curve that follows its par spread `quotes`."""
        terms = (0, _CALENDAR, ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015, _PREMIUM_DAYS, recovery)
        model = (self.rates, True, True, ql.Date(), _LAST_PREMIUM_DAYS, True, ql.CreditDefaultSwap.ISDA)
        helpers = [
            ql.SpreadCdsHelper(ql.QuoteHandle(quote), ql.Period(int(length), ql.Months), *terms, *model)
            for length, quote in zip(months, quotes, strict=True)
        ]
        curve = ql.PiecewiseFlatHazardRate(self.today, helpers, _TIME)
        curve.enableExtrapolation()
        return curve


def made_up_discounts() -> tuple[np.ndarray, np.ndarray]:
    """Days and discount factors of an invented curve with the 20 points of the ISDA dollar curve."""
    years = np.array([1 / 12, 2 / 12, 0.25, 0.5, 0.75, *range(1, 11), 12, 15, 20, 25, 30])
    days = np.round(365.25 * years).astype(int) + 4
    return days, np.exp(-(0.04 + 0.012 * np.exp(-years / 3)) * days / 365)
