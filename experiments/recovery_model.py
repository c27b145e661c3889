"""One firm's path through default and bankruptcy, as management and the market see it, and the comparative statics.

All inputs are made up.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxcredit as jc
from experiments.support import figure, run_script

MATURITY = 6.0
REPORTS = np.arange(0, MATURITY, 0.25)
RATES = jc.FlatRate(0.03)
STATES = ("strong", "weak", "default")
_STEPS_A_YEAR = 80


class History(NamedTuple):
    """A path on a grid that holds every report and every change of state."""

    times: np.ndarray
    assets: np.ndarray
    states: np.ndarray
    changes: np.ndarray
    bankrupt: np.ndarray


def draw_history(firm: Any, random: np.random.Generator) -> History:
    changes, visited = [0.0], [0]
    while visited[-1] < len(STATES) - 1:
        exits = np.maximum(firm.generator[visited[-1]], 0)
        changes.append(changes[-1] + random.exponential(1 / exits.sum()))
        visited.append(random.choice(len(STATES), p=exits / exits.sum()))
    times = np.union1d(np.arange(MATURITY * _STEPS_A_YEAR + 1) / _STEPS_A_YEAR, np.minimum(changes, MATURITY))
    states = np.array(visited)[np.searchsorted(changes, times, side="right") - 1]

    variances = firm.sigma[states[:-1]] ** 2 * np.diff(times)
    moves = random.normal(firm.mu[states[:-1]] * np.diff(times) - variances / 2, np.sqrt(variances))
    jumps = np.where(np.diff(states) != 0, np.log(firm.jump_on_entry[states[1:]]), 0)
    distance = np.log(firm.asset / firm.barrier) + np.append(0, np.cumsum(moves + jumps))
    in_default = states == len(STATES) - 1
    bridge = np.exp(-2 * np.maximum(distance[:-1] * distance[1:], 0) / variances)
    crossed = np.append(False, in_default[:-1] & (random.random(len(moves)) < bridge))
    bankrupt = np.logical_or.accumulate(crossed | in_default & (distance <= 0))
    return History(times, firm.barrier * np.exp(distance), states, np.array(changes), bankrupt)


def telling_history(firm: Any) -> History:
    """The first seeded path that is downgraded, is below the barrier for a while, defaults, and fails a year later."""
    for seed in range(100_000):
        path = draw_history(firm, np.random.default_rng(seed))
        in_default = path.states == len(STATES) - 1
        scared = (path.assets[~in_default] < firm.barrier).any()
        lingers = (in_default & ~path.bankrupt).sum() > _STEPS_A_YEAR
        if len(path.changes) > 2 and scared and lingers and path.bankrupt[-_STEPS_A_YEAR // 2]:
            return path
    raise RuntimeError("no path shows every stage; change the firm")


def plot_path(out: Path) -> None:
    generator = [[-0.4, 0.35, 0.05], [0.1, -0.5, 0.4], [0, 0, 0]]
    firm = jc.GuoJarrowZengChain(
        100.0, 60.0, generator, [0.05, 0.01, -0.04], [0.2, 0.3, 0.35], 0.3, 0.8, jump_on_entry=[1.1, 0.9, 0.85]
    )
    path = telling_history(firm)
    last_change = path.changes[np.searchsorted(path.changes, path.times, side="right") - 1]
    market_lag = jc.reporting_lag(path.times, REPORTS, last_change)
    lag = np.stack([np.zeros_like(market_lag), market_lag])
    seen = path.assets[np.searchsorted(path.times, path.times - lag - 1e-9)]
    # Bankruptcy is public and final, and the model reads it from assets below the barrier.
    views = firm.replace(asset=np.where(path.bankrupt, firm.barrier / 2, seen), state=path.states, lag=lag)
    prices, intensities = jc.price(jc.ZeroBond(MATURITY - path.times), views, RATES), views.intensities()

    default, bankruptcy = path.changes[-1], path.times[path.bankrupt][0]
    print(f"Default at {default:.2f} years, bankruptcy at {bankruptcy:.2f}.")
    print(f"The two investors' prices differ by up to {np.abs(prices[0] - prices[1]).max():.4f}.")
    with figure(out / "recovery_path.png", 4, sharex=True, figsize=(8, 9), height_ratios=(3, 1, 3, 3)) as axes:
        for row, investor in enumerate(("management", "market")):
            axes[0].plot(path.times, seen[row], lw=1, label=f"as known to {investor}")
            axes[2].plot(path.times, intensities.bankruptcy[row], lw=1, label=f"bankruptcy, {investor}")
            axes[3].plot(path.times, prices[row], lw=1, label=investor)
        axes[0].axhline(firm.barrier, color="black", lw=0.8, ls="--", label="barrier")
        axes[1].step(path.times, path.states, where="post", color="black", lw=1)
        axes[1].set(yticks=range(len(STATES)), yticklabels=STATES, ylim=(2.4, -0.4))
        axes[2].plot(path.times, intensities.default[0], color="black", lw=0.8, ls="--", label="default, both")
        axes[2].set_yscale("symlog", linthresh=0.5)
        axes[2].set_ylim(bottom=-0.02)
        for axis, label in zip(axes, ("assets", "state", "intensity, a year", "price of the zero"), strict=True):
            axis.set_ylabel(label)
            axis.axvspan(default, bankruptcy, color="0.93")
            axis.axvspan(bankruptcy, MATURITY, color="0.83")
        for axis in axes[[0, 2, 3]]:
            axis.legend(fontsize=8)
        axes[0].set_title("A made-up firm. Light grey: in default. Dark grey: bankrupt")
        axes[3].set(xlabel="years", xlim=(0, MATURITY))


def report(claim: str, values: Any, sign: int) -> None:
    """`values` holds the measure before and after one input is raised, firm by firm."""
    change = sign * np.asarray(values[1] - values[0])
    held, failed = int((change > 1e-9).sum()), int((change < -1e-9).sum())
    print(f"  {claim:<72} holds for {held:>4}, fails for {failed:>4}")


def check_comparative_statics(out: Path) -> None:
    random, rows = np.random.default_rng(0), 1000
    ranges = {"asset": (40, 150), "hazard": (0.01, 0.3), "mu": (-0.02, 0.08), "sigma": (0.1, 0.5)}
    ranges |= {"mu_default": (-0.1, 0.02), "sigma_default": (0.1, 0.6), "lag": (0.02, 0.25), "maturity": (0.5, 10)}
    drawn = {name: random.uniform(*limits, rows) for name, limits in ranges.items()}

    def raised(name: str, **changes: Any) -> tuple[Any, Any]:
        fields = {key: np.stack([value, value + 0.01 * (key == name)]) for key, value in (drawn | changes).items()}
        fields["defaulted"] = fields.get("defaulted", np.zeros((2, rows))) > 0.5
        return fields.pop("maturity"), jc.GuoJarrowZeng(barrier=60.0, recovery=0.3, recovery_solvent=0.8, **fields)

    def intensity(name: str, **changes: Any) -> Any:
        return raised(name, **changes)[1].intensities().bankruptcy

    def premium(name: str, **changes: Any) -> Any:
        maturity, firms = raised(name, **changes)
        return firms.against_traditional(maturity, jc.FlatRate(0.0)).difference

    solvent, in_default = {"asset": 60 + drawn["asset"] / 4}, {"defaulted": np.ones(rows)}
    print(f"The paper's comparative statics on {rows} random firms (the rest show no change):")
    report("§3.2 the market's bankruptcy intensity falls with the drift", intensity("mu"), -1)
    report("§3.2 it falls with the assets", intensity("asset"), -1)
    report("§3.2 it rises with the volatility", intensity("sigma"), 1)
    report("     for firms last seen above the barrier", intensity("sigma", **solvent), 1)
    states = [intensity("", **solvent)[0], intensity("", **solvent, **in_default)[0]]
    report("§3.2 it rises on default", states, 1)
    report("§3.2 it is below management's", [intensity("", lag=np.zeros(rows))[0], intensity("")[0]], -1)
    report("§4.3 the excess over the traditional price rises with the assets", premium("asset"), 1)
    report("§4.3 it rises with the drift in default", premium("mu_default"), 1)
    report("§4.3 it falls with the volatility in default", premium("sigma_default"), -1)
    report("§4.3 after default, it falls with the maturity", premium("maturity", **in_default), -1)

    assets, levels = np.linspace(30, 200, 171), np.linspace(0.25, 0.85, 121)
    firm = jc.GuoJarrowZeng.example().replace(default_jump=0.85, lag=0.25, hazard=0.1)
    with figure(out / "recovery_statics.png", 1, 2) as (left, right):
        for sigma in (0.15, 0.35, 0.55):
            firms = firm.replace(sigma_default=sigma)
            left.plot(assets, firms.replace(asset=assets).against_traditional(5.0, RATES).difference, label=sigma)
            right.plot(levels, firms.recovery_distribution(5.0, levels), label=sigma)
        left.set(xlabel="assets (barrier 60)", ylabel="price less traditional price", title="Five-year zero")
        right.set(xlabel="recovery at default (R = 0.3, K = 0.8)", ylabel="distribution function")
        left.legend(title="volatility in default")


def main(out: Path, data: Path | None = None) -> None:
    print("All inputs are made up.")
    plot_path(out)
    check_comparative_statics(out)


if __name__ == "__main__":
    run_script(main)
