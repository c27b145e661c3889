import csv

import chex
import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import solve_ivp

import jaxcredit as jc
from jaxcredit.errors import NumericalError

FIELDS = ("hazard", "kappa", "theta", "sigma", "recovery", "jump_rate", "jump_mean")


def reference_rows(reference, instrument, recovery_type):
    with open(reference / "intensity.csv", newline="") as file:
        wanted = ("affine", instrument, recovery_type)
        rows = [
            row for row in csv.DictReader(file) if (row["model"], row["instrument"], row["recovery_type"]) == wanted
        ]
    numbers = rows[0].keys() - {"id", "model", "instrument", "recovery_type"}
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in numbers}


@pytest.mark.parametrize(
    ("instrument", "recovery_type", "with_greeks"),
    [
        ("cds", "par", True),
        ("zero", "market", False),
        ("zero", "treasury", False),
    ],
)
def test_reference_values(reference, instrument, recovery_type, with_greeks):
    rows = reference_rows(reference, instrument, recovery_type)
    model = jc.Affine(*(rows[name] for name in FIELDS), recovery_type)
    contract = jc.ZeroBond(rows["maturity"]) if instrument == "zero" else jc.CDS(rows["maturity"], rows["coupon"])
    rates = jc.FlatRate(rows["rate"])
    if not with_greeks:
        np.testing.assert_allclose(jc.price(contract, model, rates), rows["expected_price"], rtol=0, atol=1e-13)
        return
    greeks = jc.greeks(contract, model, rates)
    np.testing.assert_allclose(greeks.price, rows["expected_price"], rtol=0, atol=1e-13)
    for name, slopes in (vars(greeks.model) | vars(greeks.rates)).items():
        if name != "recovery_type":
            np.testing.assert_allclose(slopes, rows[f"expected_d_{name}"], rtol=1e-9, atol=1e-12, err_msg=name)


def test_without_jumps_survival_is_the_cox_ingersoll_ross_bond():
    times = np.array([0.0, 0.01, 1.0, 7.0, 40.0])
    expected = [ql.CoxIngersollRoss(0.02, 0.04, 0.6, 0.15).discountBond(0.0, t, 0.02) for t in times]
    np.testing.assert_allclose(jc.Affine(0.02, 0.6, 0.04, 0.15, 0.4).survival(times), expected, rtol=1e-13)


def extreme_rows(count):
    rng = np.random.default_rng(4)

    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), count)) * (rng.random(count) > 0.15)

    names = ("hazard", "kappa", "theta", "sigma", "jump_rate", "jump_mean")
    highs = (1000, 1000, 30, 30, 30, 30)
    return {name: spread(1e-4, high) for name, high in zip(names, highs, strict=True)}, spread(0.01, 100)


def test_the_fast_survival_agrees_with_the_general_transform():
    fields, times = extreme_rows(20_000)
    model = jc.Affine(**fields, recovery=0.4)
    probability = jc.default_probability(jc.ZeroBond(times), model, jc.FlatRate(0.0))
    logs = jax.jit(jax.vmap(lambda factor, t: factor.log_transform(t, -1.0)))(model.factor, times)
    np.testing.assert_allclose(probability, -np.expm1(logs), rtol=2e-13)


def protection_by_ode(rates, maturity, hazard, kappa, theta, sigma, jump_rate, jump_mean):
    def slopes(_, state, forward):
        log_discount, beta, slope_to_start, _ = state
        intensity = (
            hazard * slope_to_start - kappa * theta * beta - jump_rate * jump_mean * beta / (1 - jump_mean * beta)
        )
        return [
            -forward - intensity,
            -1 - kappa * beta + sigma**2 * beta**2 / 2,
            (sigma**2 * beta - kappa) * slope_to_start,
            intensity * np.exp(log_discount),
        ]

    state, bounds = [0, 0, 1, 0], np.minimum([0, *rates.times[:-1], np.inf], maturity)
    for start, end, forward in zip(bounds, bounds[1:], rates.forwards, strict=False):
        if end > start:
            state = solve_ivp(slopes, (start, end), state, "LSODA", args=(forward,), rtol=1e-13, atol=1e-22).y[:, -1]
    return state[-1]


def test_protection_is_accurate_over_the_whole_domain():
    fields, maturities = extreme_rows(25)
    rates = jc.PiecewiseRate([0.5, 3.0, 30.0], [0.08, -0.02, 0.03])
    got = jc.price(jc.DefaultableClaim(maturities, 0.0, 1.0), jc.Affine(**fields, recovery=0.4), rates)
    expected = [protection_by_ode(rates, *row) for row in zip(maturities, *fields.values(), strict=True)]
    np.testing.assert_allclose(got, expected, rtol=2e-10)


def test_an_integral_that_misses_its_accuracy_is_an_error():
    fields, maturities = extreme_rows(25)
    rates = jc.PiecewiseRate([0.5, 3.0, 30.0], [0.0, 0.0, 500.0])
    with pytest.raises(NumericalError, match="missed its accuracy"):
        jc.price(jc.DefaultableClaim(maturities, 0.0, 1.0), jc.Affine(**fields, recovery=0.4), rates)


def test_float32_stays_float32_and_keeps_five_digits():
    fields, times = extreme_rows(20_000)
    model = jc.Affine(**fields, recovery=0.4)
    single = jax.tree.map(np.float32, model).survival(np.float32(times))
    chex.assert_type(single, np.float32)
    probability = jc.default_probability(jc.ZeroBond(times), model, jc.FlatRate(0.0))
    np.testing.assert_allclose(single, 1 - np.asarray(probability), atol=3e-6)
