import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import jaxcredit as jc
from jaxcredit.errors import InputError

TIMES = np.linspace(0.0, 4.0, 41)
# Each path keeps an exponential intensity of mean 0.2, so S(t) = 1 / (1 + 0.2 t).
INTENSITY = np.random.default_rng(0).exponential(0.2, (10_000, 1)) * np.ones_like(TIMES)


@pytest.fixture(scope="module")
def paths():
    return jc.CoxPaths.from_intensity(TIMES, INTENSITY, short_rate=0.03, seed=1)


def test_default_times_have_the_law_of_the_cox_process(paths):
    times = np.asarray(paths.default_time)
    assert stats.binomtest(int(np.isinf(times).sum()), times.size, 1 / 1.8).pvalue > 0.01
    assert stats.kstest(times[np.isfinite(times)], lambda t: (1 - 1 / (1 + 0.2 * t)) / (1 - 1 / 1.8)).pvalue > 0.01


def test_a_claim_on_the_path(paths):
    estimate = paths.price(payoff=INTENSITY[:, -1], recovery=0.1 * TIMES)
    recovered = quad(lambda t: 0.1 * t * np.exp(-0.03 * t) * 0.2 / (1 + 0.2 * t) ** 2, 0, 4)[0]
    assert abs(estimate.value - np.exp(-0.12) * 0.2 / 1.8**2 - recovered) < 3.5 * estimate.stderr < 0.003


def test_bad_inputs_are_named(paths):
    with pytest.raises(InputError, match="intensity"):
        jc.CoxPaths.from_intensity(TIMES, -INTENSITY)
    with pytest.raises(InputError, match="start at 0"):
        jc.CoxPaths.from_intensity(TIMES + 1, INTENSITY)
    with pytest.raises(InputError, match="payoff has shape"):
        paths.price(TIMES)
