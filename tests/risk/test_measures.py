import jax
import numpy as np
import pytest

import jaxcredit as jc

FLAT = jc.FlatRate(0.03)
STEP = 1e-6


def test_curve_risk_matches_bump_and_refit():
    date, spreads, recovery = "2024-04-25", np.array([0.03, 0.01, 0.02, 0.035]), 0.35
    tenors, cds = ["3Y", "6M", "1Y", "5Y"], jc.DatedCDS(date, "2026-12-20", 0.05)
    rates = jc.RateQuotes(date, "ois", ["5Y", "1Y"], [0.04, 0.05])

    def bumped(by):
        curve = jc.CDSCurve(tenors, spreads + by[:4], recovery + by[4], date)
        return jc.desk_risk(cds, curve, rates.replace(quotes=rates.quotes + by[5:]))

    risk = bumped(np.zeros(7))
    slopes = np.array([float(bumped(by).price) - float(bumped(-by).price) for by in STEP * np.eye(7)]) / (2 * STEP)
    found = [*risk.cs01_by_quote, risk.recovery01 / 100, *risk.ir01_by_quote, risk.cs01, risk.ir01]
    np.testing.assert_allclose(found, 1e-4 * np.r_[slopes, slopes[:4].sum(), slopes[5:].sum()], rtol=1e-7, atol=1e-14)
    assert risk.cs01_by_quote[3] == 0
    assert risk.jtd == pytest.approx(0.65 - float(risk.price), abs=1e-15)


def test_cs01_means_the_same_for_a_hazard_a_curve_and_their_quote():
    cds = jc.CDS(1.9, [0.01, 0.2])
    # Without interest the price is (s − c)(1 − e^(−hT)) / h, with h = s / (1 − R).
    annuity = -np.expm1(-0.19) / 0.1
    expected = annuity + (0.06 - np.array([0.01, 0.2])) * (1.9 * np.exp(-0.19) - annuity) / 0.1 / 0.6
    for model in (jc.Quoted(0.06, 0.4), jc.Hazard(0.1, 0.4), jc.PiecewiseHazard([1, 2], [0.1, 0.1], 0.4)):
        cs01 = jax.jit(lambda *terms: jc.desk_risk(*terms).cs01)(cds, model, jc.FlatRate(0.0))
        np.testing.assert_allclose(cs01, 1e-4 * expected, rtol=1e-12)


def test_a_bond_without_quotes_has_its_spread_duration():
    risk = jc.desk_risk(jc.ZeroBond(4.0), jc.Hazard(0.05, 0.3, "treasury"), FLAT)
    price = np.exp(-0.12) * (0.3 + 0.7 * np.exp(-0.2))
    expected = [
        price,
        -4e-4 * price,
        -4e-4 * price,
        0.01 * np.exp(-0.12) * -np.expm1(-0.2),
        0.3 * np.exp(-0.12) - price,
    ]
    np.testing.assert_allclose(risk[:5], expected, rtol=1e-13)


def test_risk_is_finite_at_the_corners():
    swap = jc.CDS([0.0, 1.9, 1.9, 1.9], 0.01)
    risk = jc.desk_risk(swap, jc.Hazard([0.1, 0.0, 0.1, 1e4], [0.4, 0.4, 1.0, 0.4]), FLAT)
    assert np.isfinite(risk).all()
    np.testing.assert_allclose(risk.cs01[::2], 0, atol=1e-15)
    assert risk.jtd[0] == 0
