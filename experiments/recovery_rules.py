"""Zero-bond spread curves of one issuer under each recovery rule, with made-up parameters."""

from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxcredit as jc
from experiments.support import figure, run_script

MATURITIES = np.arange(1, 121) / 4
SHOWN = (1, 5, 10, 30)


def capped_value(t: Array, value: Array) -> Array:
    return jnp.minimum(0.8 * value, 0.4)


def main(out: Path, data: Path | None = None) -> None:
    zeros, rates = jc.ZeroBond(MATURITIES), jc.FlatRate(0.04)
    rules: dict[str, Any] = {name: name for name in ("zero", "treasury", "market", "par")}
    rules["par, every 2 years"] = jc.DiscreteRecovery(np.arange(2, 31, 2))
    issuers: dict[str, tuple[Any, dict[str, Any]]] = {
        "Constant intensity of 3%": (jc.Hazard(0.03, 0.4), rules | {"min(0.8 × value, 0.4)": capped_value}),
        "Affine intensity from 1%, with jumps": (jc.Affine(0.01, 0.3, 0.02, 0.15, 0.4, 0.1, 0.08), rules),
    }

    print("Made-up issuers, recovery 0.4, riskless rate 4%.")
    with figure(out / "recovery_rules.png", 1, 2, sharey=True) as panels:
        for axes, (title, (model, applicable)) in zip(panels, issuers.items(), strict=True):
            print(f"\n{title}: spread in bp at {', '.join(map(str, SHOWN))} years")
            for name, rule in applicable.items():
                spreads = 1e4 * np.asarray(jc.spread(zeros, model.replace(recovery_type=rule), rates))
                print(f"  {name:24}" + "".join(f"{spread:8.1f}" for spread in spreads[np.isin(MATURITIES, SHOWN)]))
                axes.plot(MATURITIES, spreads, label=name)
            axes.set(title=title, xlabel="maturity, years")
        panels[0].set_ylabel("zero spread, bp")
        panels[0].legend(fontsize="small", ncols=2)


if __name__ == "__main__":
    run_script(main)
