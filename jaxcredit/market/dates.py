"""Dates, tenors and month arithmetic, on NumPy arrays of `datetime64[D]`. Everything broadcasts."""

import datetime
import re
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from jaxcredit.core.fields import LONGEST_MATURITY, Numeric
from jaxcredit.core.node import Rule
from jaxcredit.errors import InputError, complaint

DateLike: TypeAlias = Any
"""ISO text, a `datetime.date`, a `numpy.datetime64`, or a sequence or array of them."""

EARLIEST, LATEST = np.datetime64("1900-01-01"), np.datetime64("3199-12-31")
DATE_REMEDY = f"give a date as YYYY-MM-DD, from {EARLIEST} to {LATEST}"
MATURITY_REMEDY = "give a date as YYYY-MM-DD, or a tenor such as 6M or 5Y"
MONTH_END = 31
"""The day of the month that stands for its last."""

_NO_DATE = np.datetime64("NaT", "D")
_ISO_DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ]\d\d:\d\d[\d:.]*)?")
_UNITS = ("Y(?:EARS?|RS?)?", "M(?:ONTHS?|THS?|OS?)?", "W(?:EEKS?|KS?)?", "D(?:AYS?)?")
_TENOR = re.compile("".join(rf"(?:(\d+\.?\d*|\.\d+)\s*{unit}\s*)?" for unit in _UNITS))
# A look-up is several times faster than NumPy's conversion, and it works in compiled code too.
_MONTH_STARTS = np.arange("1890-01", "3210-01", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int32)
_MONTHS_BEFORE_1970 = 12 * (1970 - 1890)


def month_start(month: Numeric) -> Numeric:
    """The day number of the first of a month. Both count from January 1970, as NumPy does."""
    xp = month.__array_namespace__()
    return xp.take(xp.asarray(_MONTH_STARTS), month + _MONTHS_BEFORE_1970, mode="clip")


class Day(NamedTuple):
    """Dates as whole numbers, in NumPy or JAX arrays, so that one piece of code serves inside and outside `jit`."""

    number: Numeric
    """Days since 1970-01-01."""
    month: Numeric
    """Months since January 1970."""

    @classmethod
    def of(cls, dates: Numeric) -> Self:
        dates = np.asarray(dates, "datetime64[D]")
        return cls(dates.astype(np.int32), dates.astype("datetime64[M]").astype(np.int32))

    @classmethod
    def in_month(cls, month: Numeric, day_of_month: Numeric) -> Self:
        """That day of the month, or its last if the month is shorter."""
        xp = month.__array_namespace__()
        return cls(xp.minimum(month_start(month) + day_of_month, month_start(month + 1)) - 1, month)

    @property
    def day_of_month(self) -> Numeric:
        return self.number - month_start(self.month) + 1

    @property
    def is_month_end(self) -> Numeric:
        return self.number + 1 == month_start(self.month + 1)

    @property
    def date(self) -> np.ndarray:
        return np.asarray(self.number).astype("datetime64[D]")

    def at_most(self, other: "Day") -> "Day":
        xp = self.number.__array_namespace__()
        return Day(xp.minimum(self.number, other.number), xp.minimum(self.month, other.month))

    def at_least(self, other: "Day") -> "Day":
        xp = self.number.__array_namespace__()
        return Day(xp.maximum(self.number, other.number), xp.maximum(self.month, other.month))


class Tenor(NamedTuple):
    """Lengths of time in whole months and days."""

    months: Numeric
    days: Numeric


def map_distinct(read: Callable[[Any], Any], values: Any, dtype: Any) -> np.ndarray:
    """Apply `read` once to each distinct element: a million rows hold few dates, tenors or names."""
    array = np.asarray(values)
    items = array.ravel().tolist()
    positions = {item: i for i, item in enumerate(dict.fromkeys(items))}
    results = np.array([read(item) for item in positions], dtype)
    chosen = np.fromiter(map(positions.__getitem__, items), np.intp, len(items))
    return results[chosen].reshape(array.shape + results.shape[1:])


def _read_date(item: Any) -> np.datetime64:
    # Through text, since NumPy would take 5 for a day in 1970 and "20240425" for a year.
    match = _ISO_DATE.fullmatch(str(item)[:10] if isinstance(item, datetime.date) else str(item).strip())
    try:
        return np.datetime64(match[1], "D") if match else _NO_DATE
    except ValueError:
        return _NO_DATE


def read_dates(values: DateLike) -> np.ndarray:
    """Dates, with NaT for whatever is no date or is out of range."""
    array = np.asarray(values)
    dates = array.astype("datetime64[D]") if array.dtype.kind == "M" else map_distinct(_read_date, array, "M8[D]")
    return np.where((dates >= EARLIEST) & (dates <= LATEST), dates, _NO_DATE)


def is_blank(values: DateLike) -> np.ndarray:
    """Where an optional date was left out: None, NaT, NaN or empty text."""
    array = np.asarray(values)
    if array.dtype.kind == "M":
        return np.isnat(array)
    return map_distinct(lambda item: str(item).strip() in ("", "None", "NaT", "nan"), array, bool)


def to_dates(values: DateLike, field: str = "date") -> np.ndarray:
    """Dates, or an `InputError` that names `field`."""
    dates = read_dates(values)
    require(field, values, ~np.isnat(dates), DATE_REMEDY)
    return dates


def require(field: str, values: Any, holds: Numeric, remedy: str) -> None:
    """Raise for the first element at which `holds` is false, showing dates and tenors as they are typed."""
    if not np.all(holds):
        shown = np.asarray(values)
        Rule(field, shown.astype(str) if shown.dtype.kind in "MO" else shown, holds, remedy).enforce()


def _read_tenor(item: Any) -> tuple[int, int]:
    match = _TENOR.fullmatch(item.strip().upper()) if isinstance(item, str) else None
    if not match or not any(match.groups()):
        return -1, -1
    years, months, weeks, days = (float(part or 0) for part in match.groups())
    months += 12 * years
    days += 7 * weeks
    if months / 12 + days / 365 > LONGEST_MATURITY:
        return -1, -1
    # 0.0833Y is a month, and 1.5M a month and 15 days.
    whole = int(months + 0.01)
    return whole, round(days + 30 * (months - whole))


def read_tenors(values: Any) -> Tenor:
    """Tenors from text such as 5Y, 18m, 1Y6M, 2W or "3 Mo", with -1 for whatever is no tenor."""
    pairs = map_distinct(_read_tenor, values, np.int32).reshape(*np.shape(values), 2)
    return Tenor(pairs[..., 0], pairs[..., 1])


def to_tenors(values: Any, field: str = "tenor") -> Tenor:
    """Tenors, or an `InputError` that names `field`."""
    tenors = read_tenors(values)
    require(field, values, tenors.months >= 0, "give a tenor such as 2W, 6M or 5Y")
    return tenors


def add_months(dates: Numeric, months: Numeric, end_of_month: Numeric = False) -> np.ndarray:
    """The same day some months on, or the last of a shorter month. With `end_of_month`, month ends stay so."""
    day = Day.of(dates)
    roll = np.where(day.is_month_end & end_of_month, MONTH_END, day.day_of_month)
    moved = Day.in_month(day.month + np.asarray(months), roll).date
    return np.where(np.isnat(dates), _NO_DATE, moved)


def add_tenor(dates: Numeric, tenor: Tenor) -> np.ndarray:
    return add_months(dates, tenor.months) + np.asarray(tenor.days).astype("timedelta64[D]")


def read_maturities(
    start: Numeric, values: Any, after: Callable[[Numeric, Tenor], np.ndarray] = add_tenor
) -> np.ndarray:
    """Dates from a mix of dates and tenors, with NaT for anything else. `after` says where a tenor ends."""
    array = np.asarray(values)
    dates = read_dates(array)
    if array.dtype.kind == "M" or not np.isnat(dates).any():
        return dates
    tenors = read_tenors(array)
    ends = read_dates(after(start, Tenor(np.maximum(tenors.months, 0), np.maximum(tenors.days, 0))))
    return np.where(tenors.months >= 0, ends, dates)


def to_date(value: DateLike, field: str = "date") -> np.datetime64:
    """One date."""
    dates = to_dates(value, field)
    if dates.ndim:
        raise InputError(complaint(field, value, "give one date"))
    return dates.flat[0]


def years_between(start: Numeric, end: Numeric) -> np.ndarray:
    """Model time: ACT/365F, as in the ISDA standard model."""
    return (end - start) / np.timedelta64(365, "D")
