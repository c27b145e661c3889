import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.errors import InputError, JaxcreditWarning

PATHS = 10_000


def fading(t, maturity, forward):
    return [0.04 * jnp.exp(-0.3 * (maturity - t)), 0.0]


def proportional(t, maturity, spread):
    return [0.15 * spread, 0.15 * spread]


def flat(t, maturity, spread):
    return [0.004, 0.01]


MODEL = jc.DefaultableHJM(jc.PiecewiseRate([2.0, 5.0], [0.02, 0.04]), jc.FlatRate(0.15), fading, proportional)
# The drift is not that of the drift condition, so the intensity is not the short spread.
DRIFTING = MODEL.replace(
    spread_volatility=flat, risky_drift=lambda t, maturity: 0.006, market_price_of_risk=[-0.2, 0.1]
)


def errors_in_stderr(samples, expected):
    return np.abs(samples.mean(axis=0) - expected) / (samples.std(axis=0) / PATHS**0.5 + 1e-12)


def test_the_drift_condition_in_closed_form():
    volatility = 0.04 * np.exp(-0.3 * 4.0)
    integrated = (0.04 - volatility) / 0.3
    risky, risky_integrated = np.array([volatility + 0.004, 0.01]), np.array([integrated + 0.016, 0.04])
    gamma = np.array([-0.2, 0.1])
    expected = volatility * (integrated - gamma[0]), risky @ (risky_integrated - gamma)
    np.testing.assert_allclose(DRIFTING.drifts(1.0, 5.0), expected, rtol=1e-12)
    intensity = 0.13 - 0.006 * 4 + risky_integrated @ (risky_integrated / 2 - gamma)
    assert DRIFTING.implied_intensity(1.0, 5.0) == pytest.approx(intensity, rel=1e-12)


def test_discounted_bonds_of_all_maturities_are_martingales():
    paths = MODEL.simulate(8.0, PATHS, steps=8)
    maturities = np.arange(1.0, 9.0)
    riskless, defaultable = map(np.asarray, paths.discounted_bonds())
    assert errors_in_stderr(riskless, np.exp(0.04 - 0.04 * maturities - 0.02 * (maturities < 2))).max() < 3.5
    assert errors_in_stderr(defaultable, np.exp(-0.15 * maturities)).max() < 3.5
    estimate = paths.cox.price()
    assert abs(estimate.value - np.exp(-1.2)) < 3.5 * estimate.stderr


def test_the_implied_intensity_frees_its_bond_from_arbitrage():
    with pytest.warns(JaxcreditWarning, match="intensity is negative"):
        paths = DRIFTING.replace(risky=jc.FlatRate(0.08)).simulate(8.0, PATHS, steps=8)
    estimate = paths.cox.price()
    assert abs(estimate.value - np.exp(-0.64)) < 3.5 * estimate.stderr


def test_bad_inputs_are_named():
    with pytest.raises(InputError, match="volatility has 2, spread_volatility has 1"):
        MODEL.replace(spread_volatility=lambda t, maturity, spread: 0.01)
    with pytest.raises(InputError, match=r"function of \(t, maturity, level\)"):
        MODEL.replace(volatility=0.01)
    with pytest.raises(InputError, match="not before t"):
        MODEL.drifts(2.0, 1.0)
