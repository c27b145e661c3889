"""Asset value and volatility from equity: from one day's value and volatility, and from a history."""

import warnings
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import ndtr

import jaxcredit as jc
from experiments.support import figure, run_script

DAYS, FIRMS, SIGMA = 250, 200, 0.25


def published_figures(data: Path | None) -> None:
    rates, bond = jc.FlatRate(0.05), jc.ZeroBond(1.0)
    firm = jc.MertonFromEquity(equity=3.0, equity_vol=0.8, debt=10.0).firm(1.0, rates)
    print(
        f"Hull: assets {firm.asset:.2f} (printed 12.40), volatility {firm.sigma:.4f} (0.2123), default probability "
        f"{jc.default_probability(bond, firm, rates):.3f} (0.127), debt {10 * jc.price(bond, firm, rates):.2f} (9.40)"
    )
    if data is None:
        return
    table = pl.read_csv(data / "merton" / "matlab_mertonmodel.csv")
    equity, equity_vol, debt, rate, drift = table["equity", "equity_vol", "liability", "rate", "drift"].to_numpy().T
    firms = jc.MertonFromEquity(equity, equity_vol, debt).firm(1.0, jc.FlatRate(rate))
    # MATLAB's distance to default is under the real-world drift.
    distances = (np.log(firms.asset / debt) + drift) / firms.sigma - firms.sigma / 2
    for row, asset, sigma, distance in zip(
        table.iter_rows(named=True), firms.asset, firms.sigma, distances, strict=True
    ):
        print(
            f"MATLAB firm {row['firm']}: assets {asset:.4e} ({row['asset_value']:.4e}), volatility {sigma:.4f} "
            f"({row['asset_vol']:.4f}), distance {distance:.4f} ({row['dd']:.4f}), "
            f"default probability {ndtr(-distance):.4f} ({row['pd']:.4f})"
        )


def main(out: Path, data: Path | None = None) -> None:
    published_figures(data)

    rates = jc.FlatRate(0.04)
    shocks = np.random.default_rng(0).normal(0.0, SIGMA / 252**0.5, (FIRMS, DAYS))
    assets = 100 * np.exp(np.cumsum(shocks, axis=1))
    equity = np.asarray(jc.Merton(assets, 90.0, SIGMA).equity_value(1.0, rates))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.JaxcreditWarning)  # Deep in distress a history says little.
        fit = jc.calibrate_equity_history(equity, 90.0, rates)
    equity_vol = np.diff(np.log(equity)).std(axis=1) * 252**0.5
    one_day = jc.MertonFromEquity(equity[:, -1], equity_vol, 90.0).firm(1.0, rates)
    covered = np.mean(np.abs(fit.values.sigma - SIGMA) < 1.96 * fit.stderr.sigma)
    print(f"{FIRMS} made-up firms with an asset volatility of {SIGMA}; {np.sum(fit.converged)} fits converged.")
    print(f"The likelihood's 95% intervals cover it for {covered:.0%} of them.")
    estimates = {"last day and historical volatility": one_day.sigma, "maximum likelihood": fit.values.sigma}
    with figure(out / "equity_implied_assets.png") as axes:
        for name, sigma in estimates.items():
            print(f"  {name}: mean {np.mean(sigma):.4f}, rms error {np.mean((sigma - SIGMA) ** 2) ** 0.5:.4f}")
            axes.hist(np.asarray(sigma), np.linspace(0, 0.6, 61), alpha=0.7, label=name)
        axes.set(title=f"Made-up firms of asset volatility {SIGMA}", xlabel="estimate", ylabel="firms")
        axes.legend(fontsize="small")

    if data is not None:
        history = pl.read_csv(data / "merton" / "reliance_2011_2012.csv")
        print("Reliance, 2011–2012, at an assumed rate of 8%:")
        print(jc.calibrate_equity_history(history["market_cap"], history["debt"], jc.FlatRate(0.08)))


if __name__ == "__main__":
    run_script(main)
