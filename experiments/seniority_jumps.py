"""Jumps implied by the prices of seniority classes (Chen and Panjer, §4.2 and §4.4). The firm is made up."""

import itertools
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxcredit as jc
from experiments.support import figure, run_script

RATES = jc.FlatRate(0.04)
FREE = ["jump_rate", "jump_mean", "jump_vol"]
GUESS = jc.MertonJump(asset=100.0, debt=70.0, sigma=0.2, jump_rate=0.1, jump_mean=-0.1, jump_vol=0.1)
THREE, FIVE = (0.0, 0.45, 0.8, 1.0), (0.0, 0.3, 0.5, 0.7, 0.85, 1.0)
BP = 1e-4


class Case(NamedTuple):
    """One firm's classes, padded to five with missing prices."""

    bonds: np.ndarray
    """Rows of maturity, attach and detach."""
    prices: np.ndarray
    constant_jumps: bool


def case(cuts: tuple[float, ...], jumps: tuple[float, float, float], maturities: tuple[float, ...] = (5.0,)) -> Case:
    count = len(cuts) - 1
    bonds = np.pad(np.broadcast_arrays(maturities, cuts[:-1], cuts[1:]), ((0, 0), (0, 5 - count)), "edge")
    prices = jc.price(jc.ZeroBond(*bonds), GUESS.replace(**dict(zip(FREE, jumps, strict=True))), RATES)
    return Case(bonds, np.where(np.arange(5) < count, prices, np.nan), jumps[2] == 0)


def regrouped(five: Case) -> Case:
    """Classes 2, 3 and 4 as one, at their mean price by face value (eq. 199)."""
    middle = np.average(five.prices[1:4], weights=np.diff(FIVE)[1:4])
    bonds = case((0.0, FIVE[1], FIVE[4], 1.0), (0.3, -0.4, 0.25)).bonds
    return Case(bonds, np.array([five.prices[0], middle, five.prices[4], np.nan, np.nan]), False)


def triples(five: Case) -> list[Case]:
    chosen = itertools.combinations(range(5), 3)
    return [five._replace(prices=np.where(np.isin(np.arange(5), kept), five.prices, np.nan)) for kept in chosen]


def fit_all(groups: dict[str, list[Case]]) -> tuple[jc.Fit, dict[str, slice]]:
    """Every case is an issuer of one call. Bounds that meet hold `jump_vol` at 0."""
    bonds, prices, constant = map(np.array, zip(*itertools.chain(*groups.values()), strict=True))
    bounds = {"jump_vol": (0.0, np.where(constant, 0.0, np.inf))}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.JaxcreditWarning)  # They are printed case by case.
        fit = jc.calibrate(jc.ZeroBond(*bonds.swapaxes(0, 1)), GUESS, RATES, prices, FREE, noise=BP, bounds=bounds)
    ends = np.cumsum([0, *map(len, groups.values())])
    return fit, {name: slice(start, stop) for name, start, stop in zip(groups, ends, ends[1:], strict=False)}


def main(out: Path, data: Path | None = None) -> None:
    truth, sweep = (0.3, -0.4, 0.25), np.linspace(0.05, 0.8, 16)
    three, five = case(THREE, truth), case(FIVE, truth)
    mispriced = five._replace(prices=five.prices + 30 * BP * (np.arange(5) == 2))
    signs = [np.array([*signs, 0, 0]) for signs in itertools.product((-1, 1), repeat=3)]
    single = {
        "two classes, constant jumps": case((0.0, 0.45, 1.0), (0.3, -0.4, 0.0)),
        "two classes, due in 3 and 7 years": case((0.0, 0.45, 1.0), (0.3, -0.4, 0.0), (3.0, 7.0)),
        "three classes": three,
        "three classes, due in 2, 5, 10 years": case(THREE, truth, (2.0, 5.0, 10.0)),
        "five classes": five,
        "five, regrouped as three": regrouped(five),
        "five, the third 30 bp dear": mispriced,
    }
    fit, rows = fit_all(
        {
            "single": list(single.values()),
            "sweep": [case(THREE, (rate, *truth[1:])) for rate in sweep],
            "noisy": [three._replace(prices=three.prices + BP * sign) for sign in signs],
            "consistent": triples(five),
            "mispriced": triples(mispriced),
        }
    )
    values, stderr = (np.stack([named[name] for name in FREE], axis=1) for named in (fit.values, fit.stderr))

    print(f"True jump rate, mean and deviation {truth} (0 for constant jumps); ± is for 1 bp of price noise.")
    for i, name in enumerate(single):
        cells = "".join(f"{value:9.4f} ± {error:<6.3f}" for value, error in zip(values[i], stderr[i], strict=True))
        print(f"{name:38}{cells}{'  inconsistent: no jumps fit all' if fit.poor[i] else ''}")
    error = np.abs(values[rows["sweep"]] - np.column_stack([sweep, np.tile(truth[1:], (len(sweep), 1))])).max()
    print(f"Jump rates from 0.05 to 0.8 come back from the guess (0.1, −0.1, 0.1) to {error:.0e}.")
    noisy = values[rows["noisy"], 0]
    print(f"Moving each of three prices by ±1 bp gives jump rates from {noisy.min():.2f} to {noisy.max():.2f}.")
    for name in ("consistent", "mispriced"):
        solved = np.asarray(fit.converged)[rows[name]]
        found = values[rows[name], 0][solved]
        print(
            f"Five {name} classes: {solved.sum()} of 10 triples fit, at rates {found.min():.4f} to {found.max():.4f}."
        )

    with figure(out / "seniority_jumps.png", 1, 2) as (left, right):
        left.errorbar(sweep, values[rows["sweep"], 0], stderr[rows["sweep"], 0], fmt="o", capsize=2)
        left.plot(sweep, sweep, color="grey", linewidth=0.8)
        left.set(title="Three classes, ± 1 bp of noise", xlabel="true jump rate", ylabel="fitted jump rate")
        for name, marker in (("mispriced", "x"), ("consistent", "o")):
            solved = values[rows[name]][np.asarray(fit.converged)[rows[name]]]
            right.plot(solved[:, 0], solved[:, 1], marker, label=f"{name} prices")
        right.set(title="Any three of five classes", xlabel="jump rate", ylabel="jump mean")
        right.legend()


if __name__ == "__main__":
    run_script(main)
