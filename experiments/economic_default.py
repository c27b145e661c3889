"""Figures 1 to 5 of Gu, Jiang, Ching and Zheng from their parameters, and our fits to their Table 1."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from experiments.support import figure, run_script
from jaxcredit import AffineFactor, ArcsineDefault, EconomicDefault, GapFit, JaxcreditWarning, fit_gaps
from jaxcredit.calibration import gap_plot
from jaxcredit.calibration.gap_data import BinnedGaps

PERIOD = 180.0
# Two cells are lost from our copy of the paper, and count as not observed.
TABLE_1 = BinnedGaps(np.linspace(0, PERIOD, 11), np.array([24, 13, np.nan, 5, np.nan, 1, 4, 4, 2, 11]))
# The text gives the fixed values of each figure but not the varied ones, so those are ours.
FIGURES: dict[int, tuple[str, dict[str, Any]]] = {
    2: ("kappa", {"kappa": [0.2, 1.0, 20.0], "sigma": 5.0, "jump_mean": 0.1}),
    3: ("jump_mean", {"kappa": 1.0, "sigma": 5.0, "jump_mean": [0.1, 2.0, 10.0]}),
    4: ("sigma", {"kappa": 1.0, "sigma": [1.0, 5.0, 15.0], "jump_mean": 0.1}),
}


def two_states(entry: float, cure: float, factor: AffineFactor | None = None) -> EconomicDefault:
    return EconomicDefault([[-entry, entry], [cure, -cure]], PERIOD, factor=factor)


def driver(kappa: float, sigma: float, jump_mean: float) -> AffineFactor:
    return AffineFactor(start=1.0, kappa=kappa, theta=1.0, sigma=sigma, jump_rate=0.2, jump_mean=jump_mean)


def fit(guess: EconomicDefault, title: str) -> GapFit:
    with warnings.catch_warnings():
        # The printed fit says which parameters are not identified.
        warnings.simplefilter("ignore", JaxcreditWarning)
        result = fit_gaps(guess, edges=TABLE_1.edges, counts=TABLE_1.counts)
    print(f"\n{title}: {result}")
    return result


def score(model: EconomicDefault, title: str, parameters: int) -> float:
    value = fit_gaps(model, edges=TABLE_1.edges, counts=TABLE_1.counts, free=[]).log_likelihood
    print(f"\n{title}: log-likelihood {value:.4f}, AIC {2 * parameters - 2 * value:.2f}")
    return value


def constant_rates(out: Path) -> GapFit:
    paper = two_states(0.3631, 0.0238)
    theirs = score(paper, "Two states, the paper's λ₁ = 0.3631 and λ₂ = 0.0238", parameters=2)
    ours = fit(paper, "Two states, our fit")
    held = ours.profile("generator[1,0]", 0.0238) - ours.log_likelihood
    entries = np.geomspace(0.01, 10, 61)
    allowed = entries[ours.profile("generator[0,1]", entries) > ours.log_likelihood - 1.92]
    print(
        f"Our log-likelihood is {ours.log_likelihood - theirs:.1f} above the paper's. Its λ₂ is "
        f"{'outside' if held < -1.92 else 'inside'} our 95% interval, since the best fit with it is {-held:.1f} lower. "
        f"Of λ₁ from 0.01 to 10 a day, the interval holds all from {allowed[0]:.2g} to {allowed[-1]:.2g}."
    )
    # A cured firm rests in the middle state. From most other guesses it goes unused, and the fit is that of two.
    guess = EconomicDefault([[-0.25, 1e-5, 0.25], [0.007, -0.007, 1e-5], [1e-5, 0.014, -0.014]], PERIOD)
    three = fit(guess, "Three states, our fit")

    with figure(out / "economic_default_1.png", columns=3) as (main, left, right):
        gap_plot.draw_counts(main, TABLE_1)
        for label, model in {"the paper's": paper, "ours": ours.model, "ours, three states": three.model}.items():
            gap_plot.draw_model(main, model, TABLE_1, label)
        main.set(title="Figure 1: constant rates", xlabel="gap, days")
        gap_plot.draw_profile(left, ours, "generator[0,1]", entries)
        gap_plot.draw_profile(right, ours, "generator[1,0]", np.geomspace(0.007, 0.026, 25))
        for axes, value in ((left, 0.3631), (right, 0.0238)):
            axes.axvline(value, color="C3", linestyle="--")
            axes.set_title("Profile; dashed: the paper's estimate")
    return ours


def comparative_statics(out: Path) -> None:
    days = np.linspace(0, PERIOD, 361)
    print("\nMean gap in days, with λ₁ = 0.5 and λ₂ = 0.02:")
    with figure(out / "economic_default_2_to_4.png", columns=3, sharey=True) as panels:
        for axes, (number, (name, settings)) in zip(panels, FIGURES.items(), strict=True):
            means = []
            for values in np.broadcast(*settings.values()):
                chosen = dict(zip(settings, map(float, values), strict=True))
                survival = np.asarray(two_states(0.5, 0.02, driver(**chosen)).gap_survival(days))
                axes.stairs(-np.diff(survival) / np.diff(days), days, baseline=None, label=f"{name} {chosen[name]:g}")
                means.append(np.trapezoid(survival, days))
            verdict = "agrees" if np.all(np.diff(means) < 0) else "disagrees"
            listed = ", ".join(f"{mean:.1f} at {value:g}" for mean, value in zip(means, settings[name], strict=True))
            print(f"  Figure {number}, {name}: {listed}")
            if name != "kappa":
                print(f"    This {verdict} with §5.2, which says that the gap falls as {name} rises.")
            axes.set(title=f"Figure {number}", xlabel="gap, days", ylabel="density", ylim=(0, 0.04))
            axes.legend()


def stochastic_rates(out: Path, constant: GapFit) -> None:
    paper = two_states(0.5, 0.012, driver(kappa=1.0, sigma=9.0, jump_mean=3.6))
    theirs = score(paper, "Stochastic rates, the paper's λ₁ = 0.5, λ₂ = 0.012, κ = 1, σ = 9, γ = 3.6", parameters=5)
    ours = fit(paper, "Stochastic rates, our fit of the same five")
    print(
        f"Our log-likelihood is {ours.log_likelihood - theirs:.1f} above the paper's. Against two constant rates, the "
        f"paper's stochastic model changes it by {theirs - constant.log_likelihood:+.1f}, and ours changes AIC by "
        f"{ours.aic - constant.aic:+.1f} (lower is better)."
    )
    with figure(out / "economic_default_5.png", columns=2) as (main, side):
        gap_plot.draw_counts(main, TABLE_1)
        gap_plot.draw_model(main, paper, TABLE_1, "the paper's")
        gap_plot.draw_model(main, ours.model, TABLE_1, "ours")
        main.set(title="Figure 5: stochastic rates", xlabel="gap, days")

        structural = ArcsineDefault(asset=100.0, debt=70.0, sigma=0.25 / 365**0.5, period=PERIOD)
        days = np.linspace(0.25, PERIOD, 200)
        side.plot(days, structural.gap_density(days), label="assets 100, debt 70, volatility 25%")
        side.plot(days, structural.replace(debt=100.0).gap_density(days).clip(max=1), label="assets equal to debt")
        side.set(title="The structural law of §2", xlabel="gap, days", ylabel="density", ylim=(0, 0.03))
        side.legend(fontsize="small")


def main(out: Path, data: Path | None = None) -> None:
    print(f"Table 1: {TABLE_1.size:g} firms in eight observed bins of 18 days.")
    constant = constant_rates(out)
    comparative_statics(out)
    stochastic_rates(out, constant)


if __name__ == "__main__":
    run_script(main)
