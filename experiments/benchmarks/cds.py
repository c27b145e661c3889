"""Standard CDS and their curves against QuantLib's ISDA engine, on made-up quotes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

import jaxcredit as jc
from experiments.benchmarks.race import Race, Runner
from experiments.quantlib_cds import Desk, made_up_discounts, to_date
from jaxcredit.market.imm import standard_maturity

_DATE = np.datetime64("2024-04-25")
_MONTHS = np.array([6, 12, 24, 36, 48, 60, 84, 120])
_TENORS = [f"{months}M" for months in _MONTHS]
_RECOVERY = 0.4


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


def _curve_quotes(names: int) -> np.ndarray:
    """Par spreads that rise with the tenor, from about 20 to 800 bp at five years."""
    random = np.random.default_rng(1)
    level = np.exp(random.uniform(np.log(0.002), np.log(0.08), (names, 1)))
    return level * (_MONTHS / 60) ** random.uniform(0.0, 0.25, (names, 1))


def bootstrap(scale: float) -> Race:
    """QuantLib puts its knots a day or more after the maturities, so the curves are compared by their par spreads."""
    names = round(5000 * scale)
    (rates, desk), spreads = _markets(), _curve_quotes(names)
    sample = spreads[:200].tolist()

    def ours() -> jc.PiecewiseHazard:
        return jc.bootstrap_cds(jc.CDSCurve(_TENORS, spreads, _RECOVERY, _DATE), rates).model

    def theirs() -> list[Any]:
        return [desk.bootstrap(_MONTHS.tolist(), [*map(ql.SimpleQuote, name)], _RECOVERY).nodes() for name in sample]

    def difference(model: jc.PiecewiseHazard, nodes: list[Any]) -> float:
        times = [(day - desk.today) / 365 for day, _ in nodes[0][1:]]
        their_model = jc.PiecewiseHazard(times, [[hazard for _, hazard in name[1:]] for name in nodes], _RECOVERY)
        contracts = jc.DatedCDS(_DATE, np.array(_TENORS)[:, None], 0.01)
        return _largest_difference(
            *(np.asarray(jc.spread(contracts, curve, rates)).T for curve in (model, their_model))
        )

    peer = Runner("QuantLib PiecewiseFlatHazardRate", theirs, len(sample))
    return Race("CDS bootstrap, 8 tenors", Runner("", ours, names), peer, difference, 2e-7, 100)


def bootstrap_with_bucketed_cs01(scale: float) -> Race:
    """The risk of a seasoned trade on each name to each of its quotes. QuantLib bumps one at a time, and refits."""
    names = round(5000 * scale)
    (rates, desk), spreads = _markets(), _curve_quotes(names)
    sample, maturity = spreads[:50].tolist(), "2032-12-20"
    schedule = desk.schedule(to_date(maturity))

    def ours() -> np.ndarray:
        curve = jc.CDSCurve(_TENORS, spreads, _RECOVERY, _DATE)
        return np.asarray(jc.desk_risk(jc.DatedCDS(_DATE, maturity, 0.01), curve, rates).cs01_by_quote)

    def bumped(name: list[float]) -> list[float]:
        quotes, trade = [*map(ql.SimpleQuote, name)], desk.contract(schedule, 0.01)
        trade.setPricingEngine(desk.engine(desk.bootstrap(_MONTHS.tolist(), quotes, _RECOVERY), _RECOVERY))
        base, changes = trade.NPV(), []
        for quote, spread in zip(quotes, name, strict=True):
            quote.setValue(spread + 1e-4)
            changes.append(trade.NPV() - base)
            quote.setValue(spread)
        return changes

    def theirs() -> np.ndarray:
        return np.array([bumped(name) for name in sample])

    # A bump of 1 bp differs from the derivative by the convexity.
    peer = Runner("QuantLib, bump and refit", theirs, len(sample))
    return Race("CDS bootstrap with CS01 by tenor", Runner("", ours, names), peer, _largest_difference, 1e-6, 300)


RACES: list[Callable[[float], Race]] = [quoted_spread_to_upfront, bootstrap, bootstrap_with_bucketed_cs01]
