"""Lognormal jumps from the prices of three seniority classes, against a loop over SciPy's `least_squares`."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, special

import jaxcredit as jc
from experiments.benchmarks.race import Race, Runner

_ASSET, _DEBT, _SIGMA, _RATE, _MATURITY = 100.0, 70.0, 0.2, 0.04, 5.0
_CUTS = np.array([0.0, 0.45, 0.8, 1.0])
_GUESS = (0.1, -0.1, 0.1)
_FREE = ["jump_rate", "jump_mean", "jump_vol"]
_PEER_FITS = 150

# Thirty terms leave less than 1e-15 of the Poisson weight at the largest jump rate fitted.
_COUNTS = np.arange(30.0)[:, None]
_LOG_FACTORIALS = special.gammaln(_COUNTS + 1)
_STRIKES, _WIDTHS = _DEBT * _CUTS[1:], _DEBT * np.diff(_CUTS)
_DISCOUNT = np.exp(-_RATE * _MATURITY)


def class_prices(jump_rate: float, jump_mean: float, jump_vol: float) -> np.ndarray:
    """The three prices in NumPy, with all terms and strikes in one pass."""
    expected, growth = jump_rate * _MATURITY, jump_mean + jump_vol**2 / 2
    weights = np.exp(_COUNTS * np.log(expected) - expected - _LOG_FACTORIALS)
    forwards = _ASSET / _DISCOUNT * np.exp(_COUNTS * growth - expected * np.expm1(growth))
    deviations = np.sqrt(_SIGMA**2 * _MATURITY + _COUNTS * jump_vol**2)
    below = deviations / 2 - np.log(forwards / _STRIKES) / deviations
    puts = (weights * (_STRIKES * special.ndtr(below) - forwards * special.ndtr(below - deviations))).sum(axis=0)
    puts[1:] -= puts[:-1].copy()
    return _DISCOUNT * (1 - puts / _WIDTHS)


@np.errstate(all="ignore")  # Some of its trial steps reach a negative jump rate.
def _scipy_fit(prices: np.ndarray) -> np.ndarray:
    """By MINPACK, the fastest of SciPy's methods here. It takes no bounds, and the sign of a deviation is free."""
    rate, mean, deviation = optimize.least_squares(lambda x: (class_prices(*x) - prices) * 1e4, _GUESS, method="lm").x
    return np.array([rate, mean, abs(deviation)])


def jump_fits(scale: float) -> Race:
    count = max(1, round(1000 * scale))
    truth = np.tile([0.0, -0.4, 0.25], (count, 1))
    truth[:, 0] = np.random.default_rng(0).uniform(0.05, 0.8, count)
    prices = np.array([class_prices(*row) for row in truth])
    classes = jc.ZeroBond(_MATURITY, _CUTS[:-1], _CUTS[1:])
    guess, rates = jc.MertonJump(_ASSET, _DEBT, _SIGMA, *_GUESS), jc.FlatRate(_RATE)
    sample = prices[:_PEER_FITS]

    def ours() -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jc.JaxcreditWarning)  # Three prices never pin the jumps down.
            return jc.calibrate(classes, guess, rates, prices, free=_FREE)

    def error(fit: Any, theirs: np.ndarray) -> float:
        """The worst of both sides, each against the parameters that made the prices."""
        found = np.stack([fit.values[name] for name in _FREE], axis=1)
        return max(np.abs(found - truth).max(), np.abs(theirs - truth[: len(theirs)]).max())

    return Race(
        "Jump fits to three class prices",
        Runner("jaxcredit", ours, count),
        Runner("SciPy least_squares (MINPACK)", lambda: np.array([_scipy_fit(row) for row in sample]), len(sample)),
        error,
        tolerance=1e-6,
        speedup=30,
    )


RACES: list[Callable[[float], Race]] = [jump_fits]
