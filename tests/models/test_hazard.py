import jax
import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad

import jaxcredit as jc


def test_prices_and_greeks_match_the_reference(reference):
    book = pl.read_csv(reference / "intensity.csv", infer_schema_length=None).filter(pl.col("model") == "hazard")
    groups = book.partition_by("instrument", "recovery_type")
    assert len(groups) == 9
    for rows in groups:
        column = {name: rows[name].to_numpy() for name in rows.columns}
        terms = column["maturity"], column["coupon"], column["frequency"]
        build = {"zero": lambda maturity, *_: jc.ZeroBond(maturity), "bond": jc.Bond, "cds": jc.CDS}
        model = jc.Hazard(column["hazard"], column["recovery"], rows["recovery_type"][0])
        risk = jc.greeks(build[rows["instrument"][0]](*terms), model, jc.FlatRate(column["rate"]))
        found = {"price": risk.price, "d_rate": risk.rates.rate, "d_hazard": risk.model.hazard}
        for name, values in (found | {"d_recovery": risk.model.recovery}).items():
            np.testing.assert_allclose(values, column[f"expected_{name}"], rtol=0, atol=2e-14)


def test_a_zero_under_stepped_hazards_and_rates_matches_quadrature():
    model, rates = jc.PiecewiseHazard([1, 3, 7], [0.0, 0.4, 0.03], 0.3), jc.PiecewiseRate([2, 3, 9], [0.05, -0.4, 0.02])

    def risky(t):
        return np.exp(-np.interp(t, [0, 1, 2, 3, 20], [0, 0.05, 0.5, 0.5, 0.5 + 17 * 0.05]))

    def price(t):
        recovered = sum(
            h * quad(risky, a, min(b, t))[0] for a, b, h in [(1, 2, 0.4), (2, 3, 0.4), (3, 20, 0.03)] if a < t
        )
        return risky(t) + 0.3 * recovered

    maturities = [0.0, 0.5, 2.5, 3.0, 12.0]
    np.testing.assert_allclose(jc.price(jc.ZeroBond(maturities), model, rates), [*map(price, maturities)], rtol=1e-14)


def test_curvature_is_right_where_hazard_and_rate_cancel():
    def price(hazard):
        return jc.price(jc.ZeroBond(3.0), jc.Hazard(hazard, 0.4), jc.FlatRate(-0.02))

    # e^(−xT) + R h T (1 − xT/2 + x²T²/6), with x = h + r.
    assert jax.jit(jax.hessian(price))(0.02) == pytest.approx(9 - 0.4 * 9 + 0.4 * 0.02 * 9, rel=1e-14)


@pytest.mark.parametrize(
    ("times", "hazards", "message"),
    [([1, 2], [0.1], "one hazard for each"), ([2, 1], [0.1, 0.1], "increase"), ([1, 2], [0.1, -1], r"hazards\[1\]")],
)
def test_bad_curves_are_refused(times, hazards, message):
    with pytest.raises(jc.InputError, match=message):
        jc.PiecewiseHazard(times, hazards, 0.4)
