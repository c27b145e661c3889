"""The premium schedule of one swap, in years or on the ISDA standard dates, and its cutting at a curve's knots."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.core.fields import Numeric
from jaxcredit.market import imm
from jaxcredit.market.payments import bucket
from jaxcredit.market.rates import Rates

ACCRUAL_FORMULAS = ("original", "corrected", "markit_fix")
QUARTERLY = 4
DAYS_A_YEAR = 365
_DAYS_A_PREMIUM_YEAR = 360


class Premiums(NamedTuple):
    """What a swap pays per unit of coupon. Times are years from today.

    The periods may run past the maturity, so that all standard contracts of one trade date share them and the work
    on them is done once. A contract has the periods before `last` as they are, and then a final one to its maturity.
    """

    maturity: Array
    last: Array | int
    bounds: Array
    """Today, then the end of each period. The final bound is not before the maturity."""
    amounts: Array
    """The coupon of each period, due if there is no default by its end."""
    payments: Array | None
    """When each coupon is paid, if not at the end of its period."""
    origins: Array | None
    """Where the premium owed at default counts from, in each period. None restarts it at each knot, too."""
    final_amount: Array
    final_payment: Array
    accrual_rate: float
    """Premium that accrues in a year of time."""
    accrued: Array
    """Premium from before today, which the seller hands back at `settlement`."""
    settlement: Array


class Piece(NamedTuple):
    """A stretch of time on which forward rate, hazard and premium period do not change; or an array of them."""

    start: Array
    end: Array
    log_discount: Array
    """ln P at the start."""
    forward: Array
    origin: Array
    """Where the premium owed at default counts from."""
    coupon: Array
    """The coupon earned by surviving to the end, valued at that moment."""


class Pieces(NamedTuple):
    """A schedule cut at the knots of the curves: a table that may be shared, and where this contract leaves it."""

    table: Piece
    maturity: Array
    final_start: Array
    final_origin: Array
    final_coupon: Array
    accrual_rate: Array
    rebate: Array
    """The value today of the accrued premium handed back."""

    def end(self, piece: Piece) -> Array:
        return jnp.where(piece.end >= self.maturity, self.maturity, piece.end)

    def width(self, piece: Piece) -> Array:
        """The length of the part before the maturity."""
        return jnp.where(piece.start < self.maturity, self.end(piece) - piece.start, 0.0)

    def owed(self, piece: Piece) -> Array:
        """The premium owed on a default at the piece's start."""
        origin = jnp.where(piece.origin <= self.final_origin, piece.origin, self.final_origin)
        return self.accrual_rate * (piece.start - origin)

    def earned(self, piece: Piece) -> Array:
        """The coupon earned by surviving the piece, valued at its end."""
        final = jnp.where((piece.start < self.maturity) & (piece.end >= self.maturity), self.final_coupon, 0.0)
        return jnp.where(piece.end <= self.final_start, piece.coupon, final)


def year_premiums(maturity: Array, frequency: Array, periods: int) -> Premiums:
    """Payments at T, T − 1/frequency, … while above 0, the first accruing from today."""
    times = maturity - jnp.arange(periods, -1, -1, dtype=maturity.dtype) / frequency
    bounds = jnp.where((times > 0) & (jnp.arange(periods + 1) > 0), times, 0.0)
    amounts, zero = jnp.diff(bounds), jnp.zeros((), maturity.dtype)
    return Premiums(maturity, periods - 1, bounds, amounts, None, bounds[:-1], amounts[-1], maturity, 1.0, zero, zero)


def standard_periods(maturity: Numeric) -> Numeric:
    """A bound on the number of periods of a standard contract, the first of which began before today."""
    return QUARTERLY * maturity + 1.1


def standard_slots(maturity: Numeric) -> int:
    """Room for the longest of these contracts. The usual 5 and 10 years fill three quarters of a power of two."""
    needed = np.nan_to_num(standard_periods(np.asarray(maturity, float))).max(initial=0)
    slots = bucket(needed)
    return 3 * slots // 4 if slots in (32, 64) and needed <= 3 * slots // 4 else slots


def standard_premiums(date: Array, maturity: Array, periods: int, formula: str) -> Premiums:
    """The ISDA standard contract traded on `date` (days since 1970): quarterly coupons, ACT/360, time in ACT/365F.

    Time t is the end of a day. Protection starts with the step-in day, tomorrow, and the last period includes the
    maturity date, so a period from day a up to day b covers defaults from a − 1 to b − 1.
    """

    def years(days: Array, length: int = DAYS_A_YEAR) -> Array:
        return days.astype(maturity.dtype) / length

    calendar = jnp.asarray(imm.coupon_days())
    latest = jnp.sum(calendar <= date, dtype=date.dtype) - 1
    rolls = calendar.at[latest + jnp.arange(periods + 1, dtype=date.dtype)].get(mode="clip") - date
    days = jnp.round(maturity * DAYS_A_YEAR).astype(date.dtype)
    last = jnp.searchsorted(rolls[1:-1], days, method="compare_all")
    # A coupon due on the step-in day is the previous holder's, unless it is the last one.
    passed = rolls[1:] <= 1
    accrual_start = jnp.where(passed[0] & (last > 0), rolls[1], rolls[0])
    head_start = 0.5 / DAYS_A_YEAR if formula == "original" else 0.0
    return Premiums(
        maturity,
        last,
        bounds=years(jnp.concatenate([jnp.zeros(1, rolls.dtype), rolls[1:-1] - 1, rolls[-1:]])),
        amounts=jnp.where(passed, 0.0, years(jnp.diff(rolls), _DAYS_A_PREMIUM_YEAR)),
        payments=years(rolls[1:]),
        origins=None if formula == "markit_fix" else years(rolls[:-1] - 1) - head_start,
        final_amount=years(days + 1 - rolls[last], _DAYS_A_PREMIUM_YEAR),
        final_payment=years(imm.following(date + days) - date),
        accrual_rate=DAYS_A_YEAR / _DAYS_A_PREMIUM_YEAR,
        accrued=years(1 - accrual_start, _DAYS_A_PREMIUM_YEAR),
        settlement=years(imm.cash_settlement(date) - date),
    )


def _merge(ends: Array, knots: Array) -> tuple[Array, Array, Array]:
    """Two sorted arrays as one, without sorting; the period of each entry; and whether it came from `ends`."""
    places = jnp.arange(knots.size) + jnp.sum(ends[None, :] <= knots[:, None], axis=1)
    slots = jnp.arange(ends.size + knots.size)
    knots_before = jnp.sum(places[None, :] < slots[:, None], axis=1)
    knot, period = jnp.minimum(knots_before, knots.size - 1), jnp.minimum(slots - knots_before, ends.size - 1)
    closes = places[knot] != slots
    return jnp.where(closes, ends[period], knots[knot]), period, closes


def cut(premiums: Premiums, rates: Rates, model_knots: Array | None = None) -> Pieces:
    """Cut a schedule at the knots of the rates and of the model."""
    maturity, ends, knots = premiums.maturity, premiums.bounds[1:], rates.knots()
    if model_knots is not None and model_knots.size:
        knots = jnp.sort(jnp.concatenate([knots, model_knots])) if knots.size else model_knots

    coupons = premiums.amounts
    final = premiums.final_amount
    if premiums.payments is not None:
        coupons = coupons * jnp.exp(rates.log_discount(premiums.payments) - rates.log_discount(ends))
        final = final * jnp.exp(rates.log_discount(premiums.final_payment) - rates.log_discount(maturity))

    period: Any = slice(None)
    if knots.size:
        ends, period, closes = _merge(ends, knots)
        coupons = jnp.where(closes, coupons[period], 0.0)
    starts = jnp.concatenate([premiums.bounds[:1], ends[:-1]])
    if premiums.origins is None:
        origins, final_origin = starts, maturity
    else:
        origins, final_origin = premiums.origins[period], premiums.origins[premiums.last]
    return Pieces(
        Piece(starts, ends, rates.log_discount(starts), rates.forward_after(starts), origins, coupons),
        maturity,
        premiums.bounds[premiums.last],
        final_origin,
        final,
        jnp.asarray(premiums.accrual_rate, maturity.dtype),
        premiums.accrued * jnp.exp(rates.log_discount(premiums.settlement)),
    )
