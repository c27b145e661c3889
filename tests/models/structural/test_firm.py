import mpmath as mp
import numpy as np
import pytest

import jaxcredit as jc
from tests.models.structural import exact

FIELDS = (100.0, 70.0, 0.2, 0.3, -0.4, 0.25)
FIRM, RATES = jc.MertonJump(*FIELDS), jc.FlatRate(0.04)


@pytest.fixture(scope="module")
def assets_in_default():
    random = np.random.default_rng(1)
    jumps = random.poisson(1.5, 1_000_000)
    drift = (0.04 - 0.02 - 0.3 * np.expm1(-0.4 + 0.25**2 / 2)) * 5
    assets = 100 / 70 * np.exp(random.normal(drift - 0.4 * jumps, np.sqrt(0.2 + 0.25**2 * jumps)))
    return assets[assets < 1]


@pytest.mark.slow
def test_recovery_distribution_matches_simulation(assets_in_default):
    attach, detach = (np.asarray(edge) for edge in jc.seniority_classes([45, 35, 20]))
    law = FIRM.recovery_distribution(0.6, 5.0, RATES, attach, detach)
    recovered = np.clip((assets_in_default[:, None] - attach) / (detach - attach), 0, 1)
    error = 4 * 0.5 / np.sqrt(len(recovered))
    np.testing.assert_allclose(law.cdf, (recovered <= 0.6).mean(axis=0), atol=error)
    np.testing.assert_allclose(law.atom_at_zero, (recovered == 0).mean(axis=0), atol=error)
    np.testing.assert_allclose(law.atom_at_one, (recovered == 1).mean(axis=0), atol=error)
    np.testing.assert_allclose(law.density, (np.abs(recovered - 0.6) < 0.05).mean(axis=0) / 0.1, atol=4 * error)


def test_a_class_with_no_width_is_refused():
    with pytest.raises(jc.InputError, match=r"detach is 0\.2: .* above attach"):
        FIRM.recovery_distribution(0.5, 5.0, RATES, attach=0.5, detach=0.2)


def test_equity_keeps_its_digits_far_below_the_debt():
    with mp.workdps(80):
        puts = [exact.shortfall(1, 1.0, 0.04, asset, *FIELDS[1:])[1] for asset in (100, 1)]
        calls = [
            float(asset - 70 * mp.exp(-mp.mpf(0.04)) * (1 - put)) for asset, put in zip((100, 1), puts, strict=True)
        ]
    np.testing.assert_allclose(FIRM.replace(asset=[100.0, 1.0]).equity_value(1.0, RATES), calls, rtol=1e-11)


def test_equivalent_hazard_is_the_slope_of_the_log_solvency_probability():
    slope = mp.diff(lambda t: -mp.log(1 - exact.shortfall(1, t, 0.04, *FIELDS, terms=30)[0]), 2)
    assert FIRM.equivalent_hazard(2.0, RATES) == pytest.approx(float(slope), rel=1e-10)


def test_assets_come_back_from_equity_in_any_unit_and_at_any_gearing():
    random = np.random.default_rng(2)
    debt, sigma = 10 ** random.uniform(-3, 12, 300), 10 ** random.uniform(-2.5, 0.3, 300)
    maturity = 10 ** random.uniform(-1, 1.3, 300)
    deviation = sigma * np.sqrt(maturity)
    asset = debt * np.exp(-0.04 * maturity + deviation * (random.uniform(-5, 12, 300) + deviation / 2))
    equity, equity_vol = [], []
    with mp.workdps(40):
        for value, owed, s, vol in zip(asset, debt * np.exp(-0.04 * maturity), deviation, sigma, strict=True):
            upper = mp.log(mp.mpf(value) / owed) / s + s / 2
            call = value * mp.ncdf(upper) - owed * mp.ncdf(upper - s)
            equity.append(float(call))
            equity_vol.append(float(vol * value * mp.ncdf(upper) / call))
    firm = jc.MertonFromEquity(equity, equity_vol, debt).firm(maturity, RATES)
    assert min(equity / debt) < 1e-8
    np.testing.assert_allclose(firm.asset, asset, rtol=1e-8)
    np.testing.assert_allclose(firm.sigma, sigma, rtol=1e-8)
