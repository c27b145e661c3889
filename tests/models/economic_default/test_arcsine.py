import numpy as np
import pytest
from scipy.stats import norm

from jaxcredit.errors import NumericalError
from jaxcredit.models.economic_default.arcsine import ArcsineDefault

SIGMA, PERIOD = 0.4, 0.25
GAPS = PERIOD * np.array([0.01, 0.3, 0.9])


def model(distance, fall):
    """From the distance to the debt and the downward drift, in deviations of one period."""
    deviation = SIGMA * PERIOD**0.5
    return ArcsineDefault(np.exp(distance * deviation), 1.0, SIGMA, PERIOD, SIGMA**2 / 2 - fall * deviation / PERIOD)


def simulated_gaps(distance, fall, paths=200_000):
    rng = np.random.default_rng(0)
    alive, gaps = np.full(paths, distance), []
    for _ in range(400):
        moved = alive - fall + rng.standard_normal(len(alive))
        below = moved < 0
        # Run backwards, a Brownian bridge first meets 0 at a time whose odds are inverse Gaussian.
        odds = rng.wald(-moved[below] / alive[below], moved[below] ** 2)
        gaps.append(odds / (1 + odds))
        alive = moved[~below & (moved < distance + 12 / abs(fall))]
    return PERIOD * np.concatenate(gaps)


@pytest.mark.parametrize(("distance", "fall"), [(2.0, 0.3), (1e-3, 1.0), (0.5, -0.4), (20.0, 2.0)])
@pytest.mark.slow
def test_simulation_confirms_the_law(distance, fall):
    gaps, firm = simulated_gaps(distance, fall), model(distance, fall)
    allowed = 4 * 0.5 / len(gaps) ** 0.5
    np.testing.assert_allclose(firm.gap_survival(GAPS), np.mean(gaps[:, None] > GAPS, axis=0), atol=allowed)
    assert firm.gap_mean() == pytest.approx(gaps.mean(), abs=allowed * PERIOD)
    np.testing.assert_allclose(firm.gap_quantile(1 - np.asarray(firm.gap_survival(GAPS))), GAPS, rtol=1e-9)


def test_far_from_the_debt_the_law_settles_and_the_density_is_its_slope():
    near, far = model(30.0, 0.0), model(79.0, 0.0)
    np.testing.assert_allclose(near.gap_survival(GAPS), far.gap_survival(GAPS), atol=1e-10)
    slopes = (near.gap_survival(GAPS - 1e-7) - near.gap_survival(GAPS + 1e-7)) / 2e-7
    np.testing.assert_allclose(near.gap_density(GAPS), slopes, rtol=1e-7)


def test_from_the_debt_with_a_strong_drift_one_period_decides():
    share, fall = GAPS / PERIOD, 4.0 - 1e-9
    a = fall * np.sqrt(share)
    tilt = np.exp(-(fall**2) / 2) * (1 + a * norm.cdf(a) / norm.pdf(a)) / 2
    first_period = tilt / (np.pi * np.sqrt(share * (1 - share))) / PERIOD
    np.testing.assert_allclose(model(0.0, fall).gap_density(GAPS), first_period, atol=2e-4 / PERIOD)


def test_beyond_the_grid_there_is_no_number():
    with pytest.raises(NumericalError, match="at most 80"):
        model(100.0, 0.1).gap_survival(GAPS)
