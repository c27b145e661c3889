"""Spreads, hazards and recoveries of three seniority classes of a made-up firm, with and without jumps."""

from pathlib import Path

import numpy as np

import jaxcredit as jc
from experiments.support import figure, run_script

CLASSES = {"senior": 45.0, "subordinated": 35.0, "junior": 20.0}


def main(out: Path, data: Path | None = None) -> None:
    rates = jc.FlatRate(0.04)
    jumping = jc.MertonJump(asset=100.0, debt=70.0, sigma=0.2, jump_rate=0.3, jump_mean=-0.4, jump_vol=0.25)
    attach, detach = jc.seniority_classes(list(CLASSES.values()))
    maturities, levels = np.linspace(0.02, 20.0, 200), np.linspace(0.0, 1.0, 201)
    bonds = jc.ZeroBond(maturities[:, None], attach, detach)

    with figure(out / "seniority_spreads.png", columns=3) as (spreads, hazards, recoveries):
        for firm, style, name in ((jumping, "-", "with jumps"), (jumping.replace(jump_rate=0.0), "--", "without")):
            spreads.set_prop_cycle(None)
            spreads.plot(maturities, 1e4 * jc.spread(bonds, firm, rates), style)
            hazards.plot(maturities, firm.equivalent_hazard(maturities, rates), style, color="black", label=name)
        law = jumping.recovery_distribution(levels[:, None], 5.0, rates, attach, detach)
        recoveries.plot(levels, law.cdf, label=list(CLASSES))
        spreads.set(title="Spreads (dashed: no jumps)", xlabel="maturity, years", ylabel="bp")
        hazards.set(title="Equivalent hazard", xlabel="maturity, years")
        recoveries.set(title="Recovery given default, 5 years", xlabel="recovery", ylabel="distribution function")
        hazards.legend()
        recoveries.legend()

    means = jc.mean_recovery(jc.ZeroBond(5.0, attach, detach), jumping, rates)
    for name, mean, nothing, everything in zip(CLASSES, means, law.atom_at_zero[0], law.atom_at_one[0], strict=True):
        print(f"{name:13} mean recovery {mean:.3f}, nothing with probability {nothing:.3f}, all with {everything:.3f}")


if __name__ == "__main__":
    run_script(main)
