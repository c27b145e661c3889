import jax
import numpy as np
import pytest

from jaxcredit.errors import InputError
from jaxcredit.market.rates import PiecewiseRate

TIMES = np.array([5.0, 0.5, 2.0])
ZERO_RATES = np.array([0.03, -0.01, 0.02])


def test_curve_is_log_linear_through_its_points_and_keeps_its_last_forward():
    at = np.array([0.0, 0.25, 0.5, 1.25, 5.0, 8.0])
    expected = np.exp([0.0, 0.0025, 0.005, -0.0175, -0.15, -0.26])
    with_today = PiecewiseRate.from_discounts([0, *TIMES], [1, *np.exp(-ZERO_RATES * TIMES)])
    for curve in (with_today, PiecewiseRate.from_zero_rates(TIMES, ZERO_RATES)):
        np.testing.assert_allclose(curve.discount(at), expected, rtol=1e-15)


def test_several_curves_are_differentiable_in_their_points():
    def log_discounts(rates):
        return jax.numpy.log(PiecewiseRate.from_zero_rates(TIMES, rates).discount(2.0)).sum()

    slopes = jax.jit(jax.grad(log_discounts))(np.stack([ZERO_RATES, 2 * ZERO_RATES]))
    np.testing.assert_allclose(slopes, [[0, 0, -2]] * 2, atol=1e-15)


def test_float32_stays_float32():
    assert PiecewiseRate.from_zero_rates(TIMES, ZERO_RATES.astype(np.float32)).forwards.dtype == np.float32


@pytest.mark.parametrize(
    ("times", "discounts", "message"),
    [
        ([1, 2, 1], [0.9, 0.8, 0.9], r"times\[2\] is 1.0: give each time once"),
        ([1, 2], [0.9, 0.0], r"discounts\[1\] is 0.0"),
        ([0, 2], [0.9, 0.8], "give 1 at time 0"),
        ([-1, 2], [0.9, 0.8], r"times\[0\] is -1.0"),
        ([1, 2], [0.9], "give one for each time"),
        ([0], [1], "no point after today"),
    ],
)
def test_bad_points_are_refused(times, discounts, message):
    with pytest.raises(InputError, match=message):
        PiecewiseRate.from_discounts(times, discounts)
