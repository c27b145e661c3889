"""Four models, each fitted to a CDS curve and to straight bonds. The real data are Ford's CDS and IBM's bonds."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import jaxcredit as jc
from experiments.bond_cds_basis import DATE, bonds_of, issuer_quotes
from experiments.cds_curves import TENORS, sofr_curve
from experiments.support import figure, run_script

SPREAD_NOISE, PRICE_NOISE = 2e-4, 25e-4


def guesses() -> dict[str, tuple[Any, list[str]]]:
    """Each model's first guess, and the fields to fit."""
    firm = {"asset": 100.0, "barrier": 50.0, "mu": 0.04, "sigma": 0.25}
    in_default = {"mu_default": -0.03, "sigma_default": 0.35, "recovery": 0.2, "recovery_solvent": 0.8}
    return {
        "hazard curve": (jc.PiecewiseHazard([2.5, 5.5, 10.0], [0.02] * 3, 0.4), ["hazards"]),
        "affine": (jc.Affine(0.01, 0.2, 0.05, 0.1, 0.4), ["hazard", "kappa", "theta"]),
        "Black–Cox": (jc.BlackCox(**firm, recovery=0.4), ["barrier", "mu"]),
        "Guo–Jarrow–Zeng": (jc.GuoJarrowZeng(**firm, hazard=0.03, **in_default), ["hazard"]),
    }


def main(out: Path, data: Path | None = None) -> None:
    (curve, table), rates = issuer_quotes(data), sofr_curve(data, DATE)
    if data is not None:
        table = pl.read_csv(data / "bonds" / f"us_corp_and_treasury_{DATE}.csv")
        table = table.filter(pl.col("maturity") < "2050", ticker="IBM", cpn_type="FIXED", mty_typ="AT MATURITY")
        table = table.with_columns(mid=(pl.col("bidPrice") + pl.col("askPrice")) / 2)
    swaps, bonds = jc.DatedCDS(DATE, TENORS, 0.01), bonds_of(table)
    spreads, prices = np.asarray(curve.quotes), table["mid"].to_numpy() / 100
    # Two issuers: the first has only the swaps' quotes, and the second only the bonds'.
    quotes = [np.stack([spreads, np.nan * spreads]), np.stack([np.nan * prices, prices])]
    settings: dict[str, Any] = {"measure": ["spread", "clean_price"], "noise": [SPREAD_NOISE, PRICE_NOISE]}
    print(f"{'Made-up' if data is None else 'Market'} quotes; [0] is the fit to the CDS, and [1] that to the bonds.")

    with figure(out / "model_fits.png", 1, 2) as (left, right):
        left.plot(swaps.maturity, 1e4 * spreads, "ko", label="market")
        for name, (guess, free) in guesses().items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", jc.JaxcreditWarning)  # A printed fit shows them.
                fit = jc.calibrate([swaps, bonds], guess, rates, quotes, free, **settings)
            print(fit)
            residuals = np.asarray(fit.residuals)
            left.plot(swaps.maturity, 1e4 * (spreads + residuals[0, : len(spreads)]), label=name)
            right.plot(bonds.maturity, 100 * residuals[1, len(spreads) :], "o")
        left.set(title="Fitted to CDS", xlabel="years", ylabel="par spread, bp")
        left.legend()
        right.axhline(0, color="grey", linewidth=0.8)
        right.set(title="Fitted to bonds", xlabel="years", ylabel="model less market, per 100")


if __name__ == "__main__":
    run_script(main)
