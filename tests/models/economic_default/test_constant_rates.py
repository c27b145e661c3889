import json

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from jaxcredit.errors import InputError, NumericalError, UnsupportedError
from jaxcredit.models.affine.factor import AffineFactor
from jaxcredit.models.economic_default.model import EconomicDefault

N = 180.0
# Usual, the paper's, never cured, very rare, and very fast.
ENTRY, CURE = np.array([[0.014, 0.013], [0.3631, 0.0238], [0.01, 0.0], [1e-13, 0.02], [50.0, 2.0]]).T[..., None]
TWO_STATES = EconomicDefault(np.stack([np.stack([-ENTRY, ENTRY], -1), np.stack([CURE, -CURE], -1)], -2), N)
TIMES = np.array([0.0, 0.01, 18.0, 90.0, 179.9, 180.0])
# A cycle has complex eigenvalues, and a ladder of equal rates a repeated one with a single eigenvector.
AWKWARD = 0.01 * np.array([[[-1, 1, 0], [0, -1, 1], [1, 0, -1]], [[-1, 1, 0], [0, -1, 1], [0, 0, 0]]])
THREE_STATES = EconomicDefault(AWKWARD[:, None], N, state=np.array([[1], [0]]))


def test_reference_values(reference):
    for case in json.loads((reference / "economic_default.json").read_text()):
        factor = case["factor"] and AffineFactor(**case["factor"])
        model = EconomicDefault(case["generator"], case["period"], case["state"], factor)
        np.testing.assert_allclose(model.gap_survival(case["t"]), case["gap_survival"], rtol=0, atol=1e-12)


def test_equations_5_to_7():
    total = ENTRY + CURE
    recorded = -ENTRY / total * np.expm1(-total * N)
    lasting = np.exp(3 * np.log1p(-recorded))
    within = -ENTRY / total * np.expm1(-total * TIMES) * np.exp(-CURE * (N - TIMES))
    before = -np.expm1(3 * np.log1p(-recorded))
    np.testing.assert_allclose(TWO_STATES.economic_cdf(3 * N + TIMES), before + lasting * within, rtol=1e-11)
    np.testing.assert_allclose(TWO_STATES.recorded_probability(4), lasting * recorded, rtol=1e-12)
    survival = np.exp(-CURE * TIMES) * np.expm1(-total * (N - TIMES)) / np.expm1(-total * N)
    np.testing.assert_allclose(TWO_STATES.gap_survival(TIMES), survival, rtol=1e-11)


def test_density_and_lemma_2():
    total = ENTRY + CURE
    density = (CURE * np.exp(-CURE * TIMES) + ENTRY * np.exp(ENTRY * TIMES - total * N)) / -np.expm1(-total * N)
    np.testing.assert_allclose(TWO_STATES.gap_density([*TIMES, 181]), np.pad(density, ((0, 0), (0, 1))), rtol=1e-10)
    falls_then_rises = (density[:, 1] < density[:, 0]) & (density[:, -1] > density[:, -2])
    assert TWO_STATES.is_u_shaped()[:, 0].tolist() == falls_then_rises.tolist() == [True, True, False, False, True]
    with pytest.raises(UnsupportedError, match="two states with constant rates"):
        THREE_STATES.is_u_shaped()


def proposition_2(generator, state):
    """The economic default time's distribution function and the gap's survival function, term by term."""
    carry = expm(generator * N)[:-1, :-1]
    rows = np.array([np.linalg.matrix_power(carry, i)[state] for i in range(200)])

    def within(t):
        return rows @ expm(generator * t)[:-1, -1] * np.exp(generator[-1, -1] * (N - t))

    return lambda t: within(N)[: int(t // N)].sum() + within(t % N)[int(t // N)], lambda t: within(N - t).sum()


@pytest.mark.parametrize("row", [0, 1])
@pytest.mark.slow
def test_complex_and_repeated_eigenvalues(row):
    cdf, survival = proposition_2(AWKWARD[row], 1 - row)
    levels = np.array([0.0, 0.01, 0.5, 0.999])
    gaps, times = THREE_STATES.gap_quantile(levels)[row], np.asarray(THREE_STATES.economic_quantile(levels)[row])
    np.testing.assert_allclose([1 - survival(float(gap)) for gap in gaps], levels, atol=1e-12)
    np.testing.assert_allclose([cdf(t) for t in times], levels, atol=1e-12)
    slopes = [(cdf(t + 1e-4) - cdf(t - 1e-4)) / 2e-4 for t in times[1:]]
    np.testing.assert_allclose(THREE_STATES.economic_density(times[1:])[row], slopes, rtol=1e-6)

    by_date = np.array([cdf(i * N) for i in range(200)])
    np.testing.assert_allclose(THREE_STATES.recorded_cdf([179.0, 360.0, 1e12])[row], [0, by_date[2], 1], atol=1e-13)
    np.testing.assert_array_equal(
        THREE_STATES.recorded_quantile([0, by_date[2], by_date[2] + 1e-6, 0.999])[row],
        N * np.array([1, 2, 3, np.searchsorted(by_date, 0.999)]),
    )
    recorded, gap = N * (1 - by_date).sum(), quad(survival, 0, N)[0]
    means = [mean()[row, 0] for mean in (THREE_STATES.recorded_mean, THREE_STATES.gap_mean, THREE_STATES.economic_mean)]
    np.testing.assert_allclose(means, [recorded, gap, recorded - gap], rtol=1e-11)


@pytest.mark.slow
def test_simulation_confirms_the_laws():
    draws = EconomicDefault(AWKWARD[0], N, 1).simulate(40_000, seed=1)
    cdf, survival = proposition_2(AWKWARD[0], 1)
    shares = np.mean([draws.gap > 30, draws.gap > 120, draws.economic <= 400, draws.recorded <= 360], axis=1)
    np.testing.assert_allclose(shares, [survival(30), survival(120), cdf(400), cdf(360)], atol=4 * 0.5 / 200)


def test_derivatives_match_finite_differences():
    def exact(x):
        generator = x[:9].reshape(3, 3) * (1 - np.eye(3))
        return proposition_2(generator - np.diag(generator.sum(axis=1)), 0)[0](x[9])

    point = np.append(AWKWARD[0], 500.0)
    slopes = jax.jit(jax.grad(lambda x: EconomicDefault(x[:9].reshape(3, 3), N).economic_cdf(x[9])))(point)
    steps = np.append(np.full(9, 1e-8), 1e-3)
    bumped = np.array([exact(point + step) - exact(point - step) for step in np.diag(steps)]) / (2 * steps)
    np.testing.assert_allclose(slopes, bumped, rtol=1e-6)


def test_float32_stays_float32():
    survival = EconomicDefault(AWKWARD[0].astype(np.float32), N).gap_survival(30.0)
    assert survival.dtype == np.float32
    assert survival == pytest.approx(proposition_2(AWKWARD[0], 0)[1](30.0), abs=1e-5)


def test_rates_beyond_all_reason_are_refused():
    with pytest.raises(NumericalError, match="share a unit of time"):
        EconomicDefault([[-1e12, 1e12], [1.0, -1.0]], 180.0).gap_survival([1.0, 2.0, 3.0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"generator": [[0.9, 0.1], [0.2, 0.8]]}, "rather than probabilities"),
        ({"generator": [[-1, 0, 1], [0, 0, 0], [1, 0, -1]]}, r"generator\[1\] .* reached from every state"),
        ({"state": 1}, "state is 1"),
        ({"period": 0}, "period is 0"),
        ({"factor": AffineFactor(1.0, 0.0, 1.0, 0.5)}, "would stay at 0"),
        ({"factor": AffineFactor.example(), "nodes": 5}, "nodes is 5"),
    ],
)
def test_bad_models_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        EconomicDefault.example().replace(**changes)
