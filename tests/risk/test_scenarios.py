import numpy as np
import pytest

import jaxcredit as jc

NO_INTEREST = jc.FlatRate(0.0)


def cds_price(spread, recovery, maturity=1.9, coupon=0.01):
    """Without interest."""
    hazard = np.maximum(spread, 1e-300) / (1 - recovery)
    return (spread - coupon) * -np.expm1(-hazard * maturity) / hazard


@pytest.mark.parametrize("model", [jc.Hazard(0.1, 0.4), jc.CDSCurve([1.9], [cds_price(0.06, 0.4)], 0.4, coupon=0.01)])
@pytest.mark.slow
def test_spread_shocks_mean_the_same_for_every_model(model):
    scenario = jc.Scenario({"spread": [0, 0.05, -0.5, 0, 0]}, {"spread": [1, 1, 1, 3, 1]}, [0, 0, 0, 0, 1])
    expected = [*cds_price(np.array([0.06, 0.11, 0.0, 0.18]), 0.4), 0.6]
    np.testing.assert_allclose(jc.revalue(jc.CDS(1.9, 0.01), model, NO_INTEREST, scenario), expected, rtol=1e-12)


def test_a_table_of_shocks_by_bonds():
    maturity, moves = np.array([1.0, 7.0]), np.array([[0.0], [0.01], [-0.02]])
    scenario = jc.Scenario({"rate": moves, "spread": 0.002}, {"hazard": 1 + 10 * moves})
    terms = jc.ZeroBond(maturity), jc.Hazard(0.05, 0.4, "market"), jc.FlatRate(0.03)
    expected = np.exp(-(0.03 + moves + 0.002 + 0.03 * (1 + 10 * moves)) * maturity)
    np.testing.assert_allclose(jc.revalue(*terms, scenario), expected, rtol=1e-14)
    with pytest.raises(jc.NumericalError, match="out of its range"):
        jc.revalue(*terms, jc.Scenario({"recovery": 0.7}))
    with pytest.raises(jc.InputError, match=r"name is 'sigma': .* spread, rate, maturity"):
        jc.revalue(*terms, jc.Scenario({"sigma": 0.1}))


def test_second_derivatives_hold_the_quote():
    found = jc.second_derivatives(jc.CDS(1.9, 0.01), jc.Quoted(0.06, 0.4), NO_INTEREST, ["spread", "recovery"])
    point, steps = np.array([0.06, 0.4]), 1e-4 * np.eye(2)
    expected = [
        [sum(i * j * cds_price(*(point + i * a + j * b)) for i in (1, -1) for j in (1, -1)) / 4e-8 for b in steps]
        for a in steps
    ]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
