"""The coupon dates of bonds. A few whole numbers describe each bond's, so a large book needs no table of dates."""

from typing import NamedTuple

import numpy as np

from jaxcredit.core.fields import Numeric
from jaxcredit.market.dates import MONTH_END, Day
from jaxcredit.market.day_counts import ACT_ACT_ICMA, count_days

FREQUENCIES = (1, 2, 3, 4, 6, 12)


class Cycle(NamedTuple):
    """Dates every `step` months on day `roll`, numbered so that date 0 falls in `month`. NumPy or JAX arrays."""

    month: Numeric
    roll: Numeric
    step: Numeric

    def date(self, number: Numeric) -> Day:
        return Day.in_month(self.month + number * self.step, self.roll)

    def last_by(self, day: Day) -> Numeric:
        """The number of the last date on or before `day`."""
        number = (day.month - self.month) // self.step
        return number - (self.date(number).number > day.number)

    def includes(self, day: Day) -> Numeric:
        return self.date(self.last_by(day)).number == day.number


class CouponSchedule(NamedTuple):
    """What is left of a bond's coupons after settlement. Date 0 of the cycle is the next."""

    cycle: Cycle
    count: Numeric
    accrued: Numeric
    """The year fraction from the start of the running period to settlement."""
    running: Numeric
    """The year fraction of the whole running period, which may be odd."""


def _cycle(maturity: Day, step: Numeric, first_coupon: np.ndarray, end_of_month: Numeric) -> Cycle:
    """Dates count back from maturity, unless that would miss the first coupon: then they count on from it."""

    def from_day(day: Day, to_month_end: Numeric) -> Cycle:
        return Cycle(day.month, np.where(day.is_month_end & to_month_end, MONTH_END, day.day_of_month), step)

    usual = from_day(maturity, end_of_month)
    if np.isnat(first_coupon).all():
        return usual
    first = _given_or(first_coupon, maturity)
    plain, forward = from_day(maturity, False), from_day(first, end_of_month)
    fits = [usual.includes(first), plain.includes(first)]
    month = np.where(fits[0] | fits[1], maturity.month, first.month)
    return Cycle(month, np.select(fits, [usual.roll, plain.roll], forward.roll), step)


def _given_or(dates: np.ndarray, default: Day) -> Day:
    return default if np.isnat(dates).all() else Day.of(np.where(np.isnat(dates), default.date, dates))


def _year_fraction(code: Numeric, cycle: Cycle, start: Day, end: Day) -> np.ndarray:
    def periods(day: Day) -> tuple[Numeric, Numeric]:
        number = cycle.last_by(day)
        before, after = cycle.date(number).number, cycle.date(number + 1).number
        return number, (day.number - before) / (after - before)

    days, year = count_days(code, start, end)
    if not np.any(code == ACT_ACT_ICMA):
        return days / year
    # ICMA measures an odd period by the regular ones that it overlaps.
    (first, first_part), (last, last_part) = periods(start), periods(end)
    return np.where(code == ACT_ACT_ICMA, (last - first + last_part - first_part) * cycle.step / 12, days / year)


def coupon_schedule(
    settlement: Day,
    maturity: Day,
    frequency: Numeric,
    day_count: Numeric,
    accrual_start: np.ndarray,
    first_coupon: np.ndarray,
    end_of_month: Numeric,
) -> CouponSchedule:
    """The coupons after `settlement`, for any number of bonds at once. The two optional dates are NaT if not given."""
    cycle = _cycle(maturity, 12 // frequency, first_coupon, end_of_month)
    following = cycle.last_by(settlement.at_least(_given_or(accrual_start, settlement))) + 1
    if not np.isnat(first_coupon).all():
        first = cycle.last_by(_given_or(first_coupon, settlement))
        following = np.where(np.isnat(first_coupon), following, np.maximum(following, first))
    cycle = cycle._replace(month=cycle.month + following * cycle.step)

    regular_start, end = cycle.date(-1), cycle.date(0)
    start = _given_or(accrual_start, regular_start)
    odd = (start.number > regular_start.number) | (end.date == first_coupon)
    start = Day(*(np.where(odd, given, regular) for given, regular in zip(start, regular_start, strict=True)))
    return CouponSchedule(
        cycle,
        count=cycle.last_by(maturity) + 2 - cycle.includes(maturity),
        accrued=_year_fraction(day_count, cycle, start, settlement.at_least(start)),
        running=_year_fraction(day_count, cycle, start, end.at_most(maturity)),
    )
