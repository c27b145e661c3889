import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxcredit as jc
from jaxcredit.errors import InputError, JaxcreditWarning, NumericalError

FACTORS = [jc.AffineFactor(1.0, 0.3, 1.0, 0.7), jc.AffineFactor(0.5, 0.8, 1.2, 0.5, 0.4, 1.5)]
RATES = jc.PiecewiseRate([1.0, 4.0], [0.02, 0.05])
CURVE = jc.PiecewiseHazard([1.0, 3.0, 9.0], [0.08, 0.12, 0.15], 0.4)
# Rates rise with the intensity, ignore it, and fall with it.
MODEL = jc.MultiAffine(FACTORS, [0.03, 0.02], [[0.08, 0.05], [0.0, 0.0], [-0.05, -0.04]], 0.4, curve=CURVE)
PAR_ZERO = jc.DefaultableClaim(6.0, 1.0, 0.4)


@pytest.fixture(scope="module")
def paths():
    return MODEL.replace(rate_loadings=MODEL.rate_loadings[2]).simulate(6.0, RATES, paths=8000, steps=12)


def assert_within_noise(samples, expected):
    assert abs(samples.mean() - expected) < 3.5 * samples.std() / samples.size**0.5


@pytest.mark.slow
def test_simulation_confirms_wrong_way_prices(paths):
    prices = np.asarray(jc.price(PAR_ZERO, MODEL, RATES))
    estimate = paths.price(1.0, 0.4)
    assert abs(estimate.value - prices[2]) < 3.5 * estimate.stderr < prices[1] - prices[2]
    assert prices[0] > prices[1] > prices[2]
    # Without a rate loading, only the fitted survival curve is left.
    assert prices[1] == pytest.approx(float(jc.price(PAR_ZERO, CURVE, RATES)), rel=1e-12)


def test_simulated_paths_reproduce_both_curves(paths):
    assert_within_noise(np.exp(paths.log_discount)[:, -1], np.exp(-0.27))
    assert_within_noise(np.isinf(paths.default_time), np.exp(-0.77))


@pytest.mark.slow
def test_simulation_confirms_recovery_at_discrete_dates(paths):
    discounts, alive = np.exp(paths.log_discount)[..., ::4], np.exp(-np.asarray(paths.cumulative_hazard))[..., ::4]
    samples = discounts[..., -1] * alive[..., -1] - 0.4 * (discounts[..., 1:] * np.diff(alive)).sum(axis=-1)
    prices = jc.price(jc.ZeroBond(6.0), MODEL.replace(recovery_type=jc.DiscreteRecovery([2.0, 4.0])), RATES)
    assert_within_noise(samples, float(prices[2]))
    dates = np.array([0.0, 2.0, 4.0, 6.0])
    riskless, alive = (
        np.exp(-np.array([0.0, 0.07, 0.17, 0.27])),
        np.exp(-np.interp(dates, [0, 1, 3, 6], [0, 0.08, 0.32, 0.77])),
    )
    assert prices[1] == pytest.approx(riskless[-1] * alive[-1] - 0.4 * riskless[1:] @ np.diff(alive), rel=1e-12)


def log_transform_by_ode(factor, t, loading):
    """ln E exp(−loading ∫X)."""

    def slopes(_, state):
        beta, jump = state[1], factor.jump_mean * state[1]
        alpha_slope = factor.kappa * factor.theta * beta + factor.jump_rate * jump / (1 - jump)
        return [alpha_slope, factor.sigma**2 * beta**2 / 2 - factor.kappa * beta - loading]

    state = solve_ivp(slopes, (0, t), [0.0, 0.0], "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    return state[0] + state[1] * factor.start


def test_market_recovery_against_the_ode():
    model = jc.MultiAffine(FACTORS, [0.03, 0.02], [0.08, -0.04], 0.4, "market")
    expected = sum(
        log_transform_by_ode(factor, 6.0, rate + 0.6 * hazard) - log_transform_by_ode(factor, 6.0, rate)
        for factor, hazard, rate in zip(FACTORS, model.hazard_loadings, model.rate_loadings, strict=True)
    )
    assert jc.price(jc.ZeroBond(6.0), model, RATES) == pytest.approx(np.exp(expected - 0.27), rel=1e-11)


@pytest.mark.slow
def test_a_curve_that_turns_steep_late_is_integrated():
    steep = CURVE.replace(hazards=[0.08, 0.12, 300.0])
    price = jc.price(PAR_ZERO, MODEL.replace(curve=steep), RATES)[1]
    assert price == pytest.approx(float(jc.price(PAR_ZERO, steep, RATES)), rel=1e-11)


def test_an_exploding_short_rate_is_an_error():
    with pytest.raises(NumericalError, match="explode"):
        jc.price(PAR_ZERO, MODEL.replace(rate_loadings=10 * MODEL.rate_loadings), RATES)


def test_fitting_warns_of_a_negative_shift():
    fitted = jc.Affine(0.02, 0.5, 0.03, 0.1, 0.4).fitted_to(CURVE)
    assert fitted.shift(np.zeros(361))[0] == pytest.approx(0.06)
    with pytest.warns(JaxcreditWarning, match="shift is -0.02 at 0 years"):
        jc.Affine(0.1, 0.5, 0.03, 0.1, 0.4).fitted_to(CURVE)


def test_mismatched_loadings_are_refused():
    with pytest.raises(InputError, match="rate_loadings has 1 entries and factors 2"):
        jc.MultiAffine(FACTORS, [0.03, 0.02], [0.1], 0.4)
