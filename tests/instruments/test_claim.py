import numpy as np
import pytest
from scipy.integrate import quad

import jaxcredit as jc
from jaxcredit.errors import InputError, UnsupportedError

TIMES, PROFILE = [1.0, 2.0, 2.0, 6.0], [1.0, 2.0, 0.5, 0.1]


def test_price_and_time_decay_against_quadrature():
    def paid(t):
        return 0.4 * np.interp(t, TIMES, PROFILE) * 0.1 * np.exp(-0.13 * t)

    maturities = np.array([0.0, 0.5, 1.5, 4.0, 9.0])
    claim = jc.DefaultableClaim(maturities, 3.0, 0.4, TIMES, PROFILE)
    greeks = jc.greeks(claim, jc.Hazard(0.1, 0.9), jc.FlatRate(0.03))
    promised = 3 * np.exp(-0.13 * maturities)
    recovered = [quad(paid, 0, end, points=[t for t in TIMES if t < end] or None)[0] for end in maturities]
    np.testing.assert_allclose(greeks.price, promised + recovered, rtol=1e-13)
    np.testing.assert_allclose(greeks.instrument.maturity, paid(maturities) - 0.13 * promised, rtol=1e-12)


def test_refusals():
    with pytest.raises(UnsupportedError, match="no default time"):
        jc.price(jc.DefaultableClaim(5.0), jc.Merton.example(), jc.FlatRate(0.03))
    with pytest.raises(InputError, match="times has 4 entries and profile 0"):
        jc.DefaultableClaim(5.0, times=TIMES)
