"""Intensity models against the same closed forms in NumPy."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxcredit as jc
from experiments.benchmarks.race import Race, Runner

_RATE, _RECOVERY, _FREQUENCY = 0.03, 0.4, 2


def _largest_gap(ours: Any, theirs: np.ndarray) -> float:
    return float(np.abs(np.asarray(ours) - theirs).max())


def _uniform_columns(rows: int, *ranges: tuple[float, float]) -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    return [rng.uniform(low, high, rows) for low, high in ranges]


def affine_survival(scale: float) -> Race:
    rows = round(1_000_000 * scale)
    ranges = (0.25, 30), (0.001, 0.2), (0.05, 2), (0.005, 0.1), (0.02, 0.4), (0, 0.5), (0.01, 0.3)
    t, hazard, kappa, theta, sigma, jump_rate, gamma = columns = _uniform_columns(rows, *ranges)
    times, *fields = map(jnp.asarray, columns)
    model = jc.Affine(fields[0], fields[1], fields[2], fields[3], _RECOVERY, fields[4], fields[5])

    def with_numpy() -> np.ndarray:
        variance = sigma * sigma
        h = np.sqrt(kappa * kappa + 2 * variance)
        span = -np.expm1(-h * t) / h
        excess = (kappa - h) / 2 * span
        diffusion = t / (kappa + h) + np.log1p(excess) / variance
        jumps = t / (kappa + h + 2 * gamma) + np.log1p(excess + gamma * span) / (variance - 2 * gamma * (kappa + gamma))
        return np.exp(-2 * (kappa * theta * diffusion + jump_rate * gamma * jumps) - hazard * span / (1 + excess))

    ours, peer = Runner("jaxcredit", lambda: model.survival(times), rows), Runner("NumPy", with_numpy, rows)
    # The tolerance is the peer's: it divides by σ² − 2γ(κ + γ), which comes close to 0 in some rows.
    return Race("Affine survival, with jumps", ours, peer, _largest_gap, tolerance=1e-9, speedup=2)


def hazard_zeros(scale: float) -> Race:
    rows = round(1_000_000 * scale)
    maturity, hazard = _uniform_columns(rows, (0.25, 30), (0.001, 0.2))
    inputs = jc.ZeroBond(jnp.asarray(maturity)), jc.Hazard(jnp.asarray(hazard), _RECOVERY), jc.FlatRate(_RATE)

    def with_numpy() -> np.ndarray:
        return _zero_with_par_recovery(maturity, hazard)

    ours, peer = Runner("jaxcredit", lambda: jc.price(*inputs), rows), Runner("NumPy", with_numpy, rows)
    return Race("Flat-hazard zeros, recovery of par", ours, peer, _largest_gap, tolerance=1e-13)


def hazard_bonds(scale: float) -> Race:
    rows = round(200_000 * scale)
    maturity, hazard, coupon = _uniform_columns(rows, (0.25, 15), (0.001, 0.2), (0, 0.08))
    bonds = jc.Bond(jnp.asarray(maturity), jnp.asarray(coupon), _FREQUENCY)
    inputs = bonds, jc.Hazard(jnp.asarray(hazard), _RECOVERY), jc.FlatRate(_RATE)

    def with_numpy() -> np.ndarray:
        total = _zero_with_par_recovery(maturity, hazard)
        amount, decay = coupon / _FREQUENCY, -(_RATE + hazard)
        for back in np.arange(0, maturity.max(), 1 / _FREQUENCY):
            t = maturity - back
            total += np.where(t > 4e-7 * maturity, amount * np.exp(decay * t), 0)
        return total

    ours, peer = Runner("jaxcredit", lambda: jc.price(*inputs), rows), Runner("NumPy", with_numpy, rows)
    return Race("Flat-hazard coupon bonds, coupon by coupon", ours, peer, _largest_gap, tolerance=1e-13)


def _zero_with_par_recovery(maturity: np.ndarray, hazard: np.ndarray) -> np.ndarray:
    risky = np.exp(-(_RATE + hazard) * maturity)
    return risky + _RECOVERY * hazard / (_RATE + hazard) * (1 - risky)


RACES: list[Callable[[float], Race]] = [affine_survival, hazard_zeros, hazard_bonds]
