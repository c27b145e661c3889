"""Damped Gauss–Newton against L-BFGS, on made-up quotes whose parameters are known."""

import time
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax

import jaxcredit as jc
from experiments.support import figure, run_script

ISSUERS = 32


def problems() -> dict[str, tuple[Any, Any, dict[str, np.ndarray]]]:
    """The bonds, the guess, and each issuer's true values."""
    random = np.random.default_rng(0)

    def drawn(**ranges: tuple[float, float]) -> dict[str, np.ndarray]:
        return {name: random.uniform(low, high, (ISSUERS, 1)) for name, (low, high) in ranges.items()}

    return {
        "jumps from three classes": (
            jc.ZeroBond(5.0, [0.0, 0.45, 0.8], [0.45, 0.8, 1.0]),
            jc.MertonJump(100.0, 70.0, 0.2, 0.1, -0.1, 0.1),
            drawn(jump_rate=(0.05, 0.8), jump_mean=(-0.6, -0.1), jump_vol=(0.1, 0.4)),
        ),
        "affine from six zeros": (
            jc.ZeroBond([1.0, 2.0, 3.0, 5.0, 7.0, 10.0]),
            jc.Affine(0.02, 0.5, 0.02, 0.1, 0.4, recovery_type="treasury"),
            drawn(hazard=(0.002, 0.03), kappa=(0.05, 1.0), theta=(0.04, 0.1)),
        ),
    }


def main(out: Path, data: Path | None = None) -> None:
    rates = jc.FlatRate(0.04)
    print(f"{'problem':26}{'optimiser':14}{'converged':>10}{'median steps':>14}{'worst error':>13}{'CPU ms a fit':>14}")
    with figure(out / "optimisers.png", 1, 2, sharey=True) as panels:
        for axes, (title, (bonds, guess, truth)) in zip(panels, problems().items(), strict=True):
            prices = jc.price(bonds, guess.replace(**truth), rates)
            for name, optimiser in (("Gauss–Newton", None), ("L-BFGS", optax.lbfgs())):
                for _ in range(2):  # The first call compiles.
                    start = time.process_time()
                    with warnings.catch_warnings():
                        warnings.simplefilter("ignore", jc.JaxcreditWarning)
                        fit = jax.device_get(
                            jc.calibrate(bonds, guess, rates, prices, list(truth), optimiser=optimiser, max_steps=400)
                        )
                    milliseconds = 1e3 * (time.process_time() - start) / ISSUERS
                errors = np.max([np.abs(fit.values[field] - truth[field][:, 0]) for field in truth], axis=0)
                print(
                    f"{title:26}{name:14}{fit.converged.sum():>7}/{ISSUERS}{np.median(fit.steps):14.0f}"
                    f"{errors.max():13.0e}{milliseconds:14.2f}"
                )
                axes.loglog(fit.steps, np.maximum(errors, 1e-16), "o", label=name)
            axes.set(title=title, xlabel="steps")
        panels[0].set(ylabel="largest error in a parameter")
        panels[0].legend()


if __name__ == "__main__":
    run_script(main)
