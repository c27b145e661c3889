"""Standard CDS and their curves against QuantLib's ISDA engine, on made-up quotes."""

from collections.abc import Callable

import numpy as np
import QuantLib as ql

import jaxcredit as jc
from experiments.benchmarks.race import Race, Runner
from experiments.quantlib_cds import Desk, made_up_discounts, to_date
from jaxcredit.market.imm import standard_maturity

_DATE = np.datetime64("2024-04-25")
_MONTHS = np.array([6, 12, 24, 36, 48, 60, 84, 120])


def _markets() -> tuple[jc.PiecewiseRate, Desk]:
    days, discounts = made_up_discounts()
    return jc.PiecewiseRate.from_discounts(days / 365, discounts), Desk(_DATE, days.tolist(), discounts.tolist())


def _largest_difference(ours: np.ndarray, theirs: np.ndarray) -> float:
    return float(np.abs(np.asarray(ours)[: len(theirs)] - theirs).max())


def quoted_spread_to_upfront(scale: float) -> Race:
    """Our time includes building and checking the contracts. QuantLib reuses one schedule for each maturity."""
    rows, random = round(100_000 * scale), np.random.default_rng(0)
    sample = min(rows, 2000)
    rates, desk = _markets()
    tenor = random.integers(len(_MONTHS), size=rows)
    ends = standard_maturity(_DATE, _MONTHS)
    maturity, coupon = ends[tenor], random.choice([0.01, 0.05], rows)
    quote, recovery = np.exp(random.uniform(np.log(0.001), np.log(0.1), rows)), random.choice([0.25, 0.4], rows)
    schedules = [desk.schedule(to_date(end)) for end in ends]
    trades = list(zip(*(column[:sample].tolist() for column in (tenor, coupon, quote, recovery)), strict=True))

    def ours() -> np.ndarray:
        return np.asarray(jc.upfront(jc.DatedCDS(_DATE, maturity, coupon), jc.Quoted(quote, recovery), rates))

    def theirs() -> np.ndarray:
        return np.array([desk.upfront(schedules[at], *terms) for at, *terms in trades])

    # QuantLib lets premium accrue past a maturity on a Saturday, which moves those upfronts by up to 2e-7.
    peer = Runner("QuantLib IsdaCdsEngine", theirs, sample)
    return Race("Dated CDS, quoted spread to upfront", Runner("", ours, rows), peer, _largest_difference, 2e-7, 50)


RACES: list[Callable[[float], Race]] = [quoted_spread_to_upfront]
