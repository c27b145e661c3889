"""Prices when the short rate moves with the intensity, for fixed riskless and survival curves and made-up inputs."""

from pathlib import Path

import numpy as np

import jaxcredit as jc
from experiments.support import figure, run_script

MATURITY = 10.0
LOADINGS = np.linspace(-0.02, 0.02, 25)
SIMULATED = slice(None, None, 12)


def main(out: Path, data: Path | None = None) -> None:
    rates, curve = jc.FlatRate(0.04), jc.PiecewiseHazard([2.0, 5.0, 10.0], [0.04, 0.05, 0.055], 0.4)
    economy = jc.AffineFactor(start=1.0, kappa=0.4, theta=0.8, sigma=0.6, jump_rate=0.1, jump_mean=1.5)
    model = jc.MultiAffine([economy], [0.03], LOADINGS[:, None], 0.4).fitted_to(curve)
    paths = model.replace(rate_loadings=LOADINGS[SIMULATED, None]).simulate(MATURITY, rates, paths=10_000, steps=40)
    claims = {"Zero bond without recovery": (1.0, 0.0), "Protection: 1 paid at default": (0.0, 1.0)}

    print(f"A made-up issuer over {MATURITY:g} years. A negative loading: rates fall as default draws near.")
    with figure(out / "wrong_way_risk.png", 1, 2) as panels:
        for axes, (title, (payoff, recovery)) in zip(panels, claims.items(), strict=True):
            prices = np.asarray(jc.price(jc.DefaultableClaim(MATURITY, payoff, recovery), model, rates))
            values, errors = map(np.asarray, paths.price(payoff, recovery))
            print(f"\n{title}")
            for loading, price, value, error in zip(
                LOADINGS[SIMULATED], prices[SIMULATED], values, errors, strict=True
            ):
                print(f"  rate loading {loading:+.2f}: {price:.5f}, simulated {value:.5f} ± {error:.5f}")
            axes.axhline(prices[LOADINGS.size // 2], color="grey", linestyle=":", label="independent rates")
            axes.plot(LOADINGS, prices, label="formula")
            axes.errorbar(LOADINGS[SIMULATED], values, 2 * errors, fmt="o", label="simulation, ± 2 standard errors")
            axes.set(title=title, xlabel="short rate per unit of the factor", ylabel="price", xticks=LOADINGS[::6])
        panels[0].legend(fontsize="small")


if __name__ == "__main__":
    run_script(main)
