"""Business days. Weekends are the only holidays unless a calendar is named."""

import functools

import numpy as np

from jaxcredit.core.fields import Numeric
from jaxcredit.errors import InputError, complaint

WEEKENDS = "weekends"
# The `holidays` package's codes for the US government bond market, TARGET, London, Zurich and Tokyo.
_MARKETS = {"US": "USGS", "TARGET": "XECB", "UK": "XLON", "CH": "XSWX", "JP": "XJPX"}
CALENDARS = (WEEKENDS, *_MARKETS)


@functools.cache
def _business_days(calendar: str) -> np.busdaycalendar:
    if calendar.lower() == WEEKENDS:
        return np.busdaycalendar()
    if calendar.upper() not in _MARKETS:
        raise InputError(complaint("calendar", calendar, f"choose one of {', '.join(CALENDARS)}"))
    import holidays

    closed = holidays.financial_holidays(_MARKETS[calendar.upper()], years=range(1990, 2101))
    return np.busdaycalendar(holidays=list(closed))


def following(dates: Numeric, calendar: str = WEEKENDS) -> Numeric:
    """The first business day on or after each date."""
    return np.busday_offset(dates, 0, "following", busdaycal=_business_days(calendar))


def modified_following(dates: Numeric, calendar: str = WEEKENDS) -> Numeric:
    """As `following`, but back to the business day before where that would leave the month."""
    return np.busday_offset(dates, 0, "modifiedfollowing", busdaycal=_business_days(calendar))


def add_business_days(dates: Numeric, days: Numeric, calendar: str = WEEKENDS) -> np.ndarray:
    """The business day that is `days` (0 or more) on: one day after a Saturday is Monday, and so is none."""
    moved = np.busday_offset(dates, days, "preceding", busdaycal=_business_days(calendar))
    return np.maximum(moved, following(dates, calendar))
