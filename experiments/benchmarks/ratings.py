"""Bonds of different maturities on an eight-state rating chain, against a loop over SciPy's matrix exponential."""

from collections.abc import Callable

import jax
import numpy as np
import scipy.linalg

import jaxcredit as jc
from experiments.benchmarks.race import Race, Runner

_RATE, _RECOVERY = 0.03, 0.4
_STATES = 8
_PEER_ROWS = 20_000


def _generator() -> np.ndarray:
    """Made up, but of the size of the agencies': most moves are by one grade, and the last grade lasts two years."""
    grades = np.arange(_STATES)
    distance = np.abs(grades[:, None] - grades[None, :])
    moves = np.where(distance > 0, 0.05 * 0.2 ** (distance - 1.0), 0.0) * 1.35 ** grades[:, None]
    moves[-1] = 0.0
    return moves - np.diag(moves.sum(axis=1))


def _race(scale: float, recovery_type: str, one_price: Callable[[np.ndarray, int, float], float]) -> Race:
    rows = round(100_000 * scale)
    rng = np.random.default_rng(0)
    generator, ratings, maturities = _generator(), rng.integers(0, _STATES - 1, rows), rng.uniform(0.25, 30, rows)
    inputs = jc.ZeroBond(maturities), jc.Rating(generator, ratings, _RECOVERY, recovery_type), jc.FlatRate(_RATE)
    on_device = jax.device_put(inputs)
    sample = list(zip(ratings[:_PEER_ROWS].tolist(), maturities[:_PEER_ROWS].tolist(), strict=True))
    return Race(
        f"Rating bonds, recovery of {recovery_type}",
        Runner("jaxcredit", lambda: jc.price(*on_device), rows),
        Runner("SciPy expm loop", lambda: np.array([one_price(generator, *bond) for bond in sample]), len(sample)),
        lambda ours, theirs: float(np.abs(np.asarray(ours)[: len(theirs)] - theirs).max()),
        tolerance=1e-12,
        speedup=50,
    )


def treasury(scale: float) -> Race:
    def one_price(generator: np.ndarray, rating: int, maturity: float) -> float:
        default = scipy.linalg.expm(generator * maturity)[rating, -1]
        return np.exp(-_RATE * maturity) * (1 - (1 - _RECOVERY) * default)

    return _race(scale, "treasury", one_price)


def par(scale: float) -> Race:
    # Discounting stops at default, so one exponential still gives the whole price.
    discounting = _RATE * np.diag(np.arange(_STATES) < _STATES - 1)
    payoff = np.append(np.ones(_STATES - 1), _RECOVERY)

    def one_price(generator: np.ndarray, rating: int, maturity: float) -> float:
        return scipy.linalg.expm((generator - discounting) * maturity)[rating] @ payoff

    return _race(scale, "par", one_price)


RACES: list[Callable[[float], Race]] = [treasury, par]
