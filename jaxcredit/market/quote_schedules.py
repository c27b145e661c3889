"""The fixed payments behind quotes of deposits, swaps and par yields, under each currency's conventions."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from jaxcredit.errors import InputError, complaint
from jaxcredit.market.calendars import add_business_days, following, modified_following
from jaxcredit.market.dates import MATURITY_REMEDY, add_months, read_maturities, read_tenors, years_between
from jaxcredit.market.day_counts import year_fraction

QUOTE_TYPES = ("deposit", "swap", "ois", "par_yield")
LONGEST_TENOR = 100


class Conventions(NamedTuple):
    """Those of the ISDA standard model's curves. Overnight-index swaps pay once a year."""

    spot_days: int
    deposit_day_count: str
    swap_months: int
    swap_day_count: str
    ois_day_count: str


# ISDA's specification prints ACT/365 for sterling and yen swaps, and its test grids read that as ACT/ACT.
CURRENCIES = {
    "USD": Conventions(2, "ACT/360", 6, "30/360", "ACT/360"),
    "EUR": Conventions(2, "ACT/360", 12, "30/360", "ACT/360"),
    "GBP": Conventions(0, "ACT/365F", 6, "ACT/ACT ISDA", "ACT/365F"),
    "CHF": Conventions(2, "ACT/360", 12, "30/360", "ACT/360"),
    "JPY": Conventions(2, "ACT/360", 6, "ACT/ACT ISDA", "ACT/365F"),
}


class FixedLeg(NamedTuple):
    """Lend 1 at `start`; get quote × `accruals` at `times`, and 1 at the last of them. Times are years from today."""

    start: float
    times: np.ndarray
    accruals: np.ndarray


def tenor_label(tenor: Any) -> str:
    """A tenor as text. A bare number is years."""
    return f"{tenor:.12g}Y" if isinstance(tenor, numbers.Real) else str(tenor).strip()


def fixed_leg(date: np.datetime64 | None, kind: str, tenor: Any, conventions: Conventions, calendar: str) -> FixedLeg:
    """The payments of one quote. Without a date, times and accruals are plain fractions of a year."""
    months = {"deposit": None, "swap": conventions.swap_months, "ois": 12, "par_yield": 6}[kind]
    if date is None:
        return _undated_leg(tenor, months)
    if kind == "par_yield":
        return _par_bond(date, _end(date, tenor))
    day_counts = {"deposit": conventions.deposit_day_count, "swap": conventions.swap_day_count}
    spot = add_business_days(following(date, calendar), conventions.spot_days, calendar)
    end = _end(spot, tenor)
    # Under a month the market rolls forward even into the next month, so that no deposit ends as it starts.
    adjust = modified_following if end >= add_months(spot, 1) else following
    dates = adjust(np.array([end]) if months is None else _cycle(spot, end, months)[1:], calendar)
    dates = dates[dates > spot]
    accruals = year_fraction(day_counts.get(kind, conventions.ois_day_count), np.append(spot, dates[:-1]), dates)
    return FixedLeg(float(years_between(date, spot)), years_between(date, dates), accruals)


def _check_length(tenor: Any, years: float) -> None:
    if not 0 < years <= LONGEST_TENOR + 0.1:
        remedy = f"give one that ends after it starts, and within {LONGEST_TENOR} years"
        raise InputError(complaint("tenor", tenor_label(tenor), remedy))


def _end(start: Any, tenor: Any) -> np.ndarray:
    end = read_maturities(start, tenor_label(tenor))
    if np.isnat(end):
        raise InputError(complaint("tenor", tenor_label(tenor), MATURITY_REMEDY))
    _check_length(tenor, float(years_between(start, end)))
    return end


def _cycle(start: Any, end: Any, months: int) -> np.ndarray:
    """Dates counted back from `end`, down to the first on or before `start`."""
    periods = int(years_between(start, end) * 12 / months) + 2
    dates = add_months(end, -months * np.arange(periods, -1, -1))
    return dates[np.searchsorted(dates, start, side="right") - 1 :]


def _par_bond(date: np.datetime64, end: np.ndarray) -> FixedLeg:
    """A Treasury priced at par today: a bill with simple interest up to six months, half-yearly coupons beyond."""
    if end <= add_months(date, 6):
        time = np.atleast_1d(years_between(date, end))
        return FixedLeg(0.0, time, time)
    dates = _cycle(date, end, 6)
    # A bond issued on 29 February has a whole first coupon, although its dates count back to the 28th.
    whole = end == add_months(date, 6 * (len(dates) - 1))
    accruals = np.full(len(dates) - 1, 0.5)
    accruals[0] *= 1.0 if whole else (dates[1] - date) / (dates[1] - dates[0])
    return FixedLeg(0.0, years_between(date, dates[1:]), accruals)


def _undated_leg(tenor: Any, months: int | None) -> FixedLeg:
    if isinstance(tenor, numbers.Real):
        years = float(tenor)
    else:
        length = read_tenors(tenor_label(tenor))
        if length.months < 0:
            remedy = "give years or a tenor such as 6M or 5Y; a date needs the valuation date too"
            raise InputError(complaint("tenor", tenor_label(tenor), remedy))
        years = float(length.months / 12 + length.days / 365)
    _check_length(tenor, years)
    period = years if months is None else months / 12
    times = years - period * np.arange(np.ceil(years / period * (1 - 1e-9)))[::-1]
    return FixedLeg(0.0, times, np.diff(times, prepend=0.0))
