import numpy as np
import pytest

import jaxcredit as jc

RATES = jc.FlatRate(0.04)
TIMES = np.array([1.0, 2.0, 4.0])
# Zeros under a hazard of 3% with a recovery of 40% of treasury.
RATIOS = 0.4 + 0.6 * np.exp(-0.03 * TIMES)
PRICES = RATIOS * np.exp(-0.04 * TIMES)


def test_forward_spreads_of_a_constant_hazard():
    model = jc.Hazard(0.03, 0.4, "treasury")
    instant, discrete = jc.forward_spread(jc.ZeroBond(TIMES), model, RATES, period=[[0.0], [1.0]])
    np.testing.assert_allclose(instant, 0.03 * (1 - 0.4 / RATIOS), rtol=1e-12)
    np.testing.assert_allclose(discrete, np.log(RATIOS / (0.4 + 0.6 * np.exp(-0.03 * (TIMES + 1)))), rtol=1e-12)


def test_prices_give_back_probabilities_and_hazards():
    np.testing.assert_allclose(jc.implied_default_probability(PRICES, TIMES, RATES, 0.4), -np.expm1(-0.03 * TIMES))
    np.testing.assert_allclose(jc.implied_hazard_curve(PRICES, TIMES, RATES, 0.4).hazards, 0.03)
    np.testing.assert_allclose(jc.implied_hazard_rate(0.03 * (1 - 0.4 / RATIOS), PRICES, TIMES, RATES, 0.4), 0.03)


def test_impossible_prices_are_named():
    with pytest.raises(jc.InputError, match=r"price\[1\] is 0\.99: .* riskless"):
        jc.implied_default_probability([0.9, 0.99, 0.8], TIMES, RATES, 0.4)
    with pytest.raises(jc.InputError, match=r"times\[1\] is 2\.0: .* less likely"):
        jc.implied_hazard_curve([0.8, 0.9, 0.7], TIMES, RATES, 0.4)


@pytest.mark.slow
def test_a_structural_model_is_a_reduced_form_model():
    bonds, firms = jc.ZeroBond(TIMES, 0.45, 0.8), jc.Merton([[100.0], [120.0]], 70.0, 0.3)
    curve = jc.equivalent_hazard_curve(bonds, firms, RATES)
    np.testing.assert_allclose(jc.price(bonds, curve, RATES), jc.price(bonds, firms, RATES), rtol=1e-13)
