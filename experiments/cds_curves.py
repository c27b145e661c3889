"""Bootstrap the hazard curves of a CDS index's 125 names on the day's SOFR curve."""

from pathlib import Path

import numpy as np
import polars as pl

import jaxcredit as jc
from experiments.support import figure, run_script

TENORS = ["1Y", "2Y", "3Y", "5Y", "7Y", "10Y"]


def sofr_curve(data: Path | None, date: str) -> jc.PiecewiseRate:
    if data is None:
        return jc.RateQuotes(date, "ois", [1, 2, 5, 10, 30], [0.05, 0.047, 0.043, 0.042, 0.04]).curve()
    swaps = pl.read_csv(data / "cds" / "sofr_ois_2024.csv").filter(pl.col("date") == date)
    return jc.RateQuotes(date, "ois", swaps["tenor"].to_list(), swaps["midRate"].to_numpy() / 100).curve()


def index_quotes(data: Path | None) -> tuple[str, list[str], np.ndarray, np.ndarray, jc.PiecewiseRate]:
    """The date, the names, their par spreads at `TENORS`, their recoveries, and the discount curve."""
    date = "2024-04-25"
    if data is None:
        random = np.random.default_rng(0)
        shape = (np.array([1, 2, 3, 5, 7, 10]) / 5) ** random.uniform(0.4, 0.8, (125, 1))
        spreads = 0.005 * np.exp(0.5 * random.standard_normal((125, 1))) * shape
        return date, [f"N{i:03}" for i in range(125)], spreads, np.full(125, 0.4), sofr_curve(None, date)
    table = pl.read_csv(data / "cds" / f"cdx_ig42_constituents_{date}.csv")
    spreads = table.select(f"cds_par_spread_{tenor.lower()}" for tenor in TENORS).to_numpy() / 1e4
    return date, table["ticker"].to_list(), spreads, table["cds_recovery"].to_numpy() / 100, sofr_curve(data, date)


def main(out: Path, data: Path | None = None) -> None:
    date, names, spreads, recovery, rates = index_quotes(data)
    source = "CDX.NA.IG 42" if data else "Made-up index"
    fit = jc.bootstrap_cds(jc.CDSCurve(TENORS, spreads, recovery, date), rates)

    # Priced again as ordinary trades, which shares no loop with the bootstrap.
    repriced = np.asarray(jc.spread(jc.DatedCDS(date, np.array(TENORS)[:, None], 0.01), fit.model, rates)).T
    five_year = jc.DatedCDS(date, "5Y", 0.01)
    pv01, quoted = np.asarray(five_year.risky_pv01(fit.model, rates)), spreads[:, TENORS.index("5Y")]
    print(f"{source}, {date}: {int(fit.converged.sum())} of {len(names)} names fitted")
    print(f"largest error in a par spread: {np.nanmax(np.abs(repriced - spreads)):.1e}")
    weighted = np.average(quoted, weights=pv01)
    print(f"5Y spread: mean {1e4 * quoted.mean():.2f} bp, weighted by risky PV01 {1e4 * weighted:.2f} bp")

    times, edges, hazards = np.linspace(0, 10, 101), np.append(0, fit.model.times), np.asarray(fit.model.hazards)
    defaults = 1 - np.asarray(fit.model.survival(times[:, None])).T
    ranked = np.argsort(quoted)
    shown = {int(ranked[-1]): "widest", int(ranked[len(names) // 2]): "median", int(ranked[0]): "tightest"}
    with figure(out / "cds_curves.png", columns=2) as (left, right):
        for name in range(len(names)):
            left.stairs(100 * hazards[name], edges, baseline=None, color="0.85", linewidth=0.6)
            right.plot(times, 100 * defaults[name], color="0.85", linewidth=0.6)
        for name, rank in shown.items():
            left.stairs(100 * hazards[name], edges, baseline=None, linewidth=2, label=f"{names[name]}, {rank}")
            right.plot(times, 100 * defaults[name], linewidth=2)
        left.set(xlabel="years", ylabel="hazard, % a year", title=f"{source}, {date}")
        right.set(xlabel="years", ylabel="default probability, %", title="Risk-neutral default")
        right.legend(*left.get_legend_handles_labels())


if __name__ == "__main__":
    run_script(main)
