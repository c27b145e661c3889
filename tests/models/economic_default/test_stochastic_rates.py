import jax
import numpy as np
import pytest
from scipy.linalg import expm

from experiments.benchmarks.economic_default import MODEL, enumerated
from jaxcredit.errors import NumericalError
from jaxcredit.models.affine.factor import AffineFactor
from jaxcredit.models.economic_default.model import EconomicDefault

GAPS = np.array([0.1, 1.0, 1.9])
FACTOR = AffineFactor(start=1.3, kappa=0.8, theta=0.9, sigma=0.8, jump_rate=0.35, jump_mean=0.4)
PAIR = np.array([[-0.7, 0.7], [0.6, -0.6]])
# Two healthy states that default at one rate: together they are the healthy state of PAIR.
SPLIT = np.array([[-2.7, 2.0, 0.7], [0.1, -0.8, 0.7], [0.5, 0.1, -0.6]])
CYCLE = np.array([[-2.0, 2.0, 0.0], [0.0, -2.0, 2.0], [1.0, 0.0, -1.0]])


def survival(generator, factor):
    return EconomicDefault(generator, 2.0, 0, factor).gap_survival(GAPS)


@pytest.mark.slow
def test_proposition_4_term_by_term():
    whole, part = enumerated(MODEL, 12, 180.0), enumerated(MODEL, 12, 170.0)
    ours = MODEL.economic_cdf(180.0 * np.arange(12) + 170)
    np.testing.assert_allclose(ours, np.cumsum(whole) - whole + part, rtol=0, atol=1e-12)


@pytest.mark.parametrize("generator", [PAIR, CYCLE])
@pytest.mark.parametrize("kappa", [0.0, 3.0])
@pytest.mark.slow
def test_a_constant_factor_gives_the_constant_rate_law(generator, kappa):
    rates = 1.5 * generator
    visits = np.linalg.inv(np.eye(len(rates) - 1) - expm(2 * rates)[:-1, :-1])[0]
    expected = [visits @ expm((2 - gap) * rates)[:-1, -1] * np.exp(rates[-1, -1] * gap) for gap in GAPS]
    # Jumps of no size, so that this shares its compiled program with the other tests.
    still = AffineFactor(1.5, kappa, 1.5, 0.0, jump_rate=0.1, jump_mean=1e-300)
    np.testing.assert_allclose(survival(generator, still), expected, rtol=0, atol=1e-10)


@pytest.mark.slow
def test_the_grid_of_levels_agrees_with_the_closed_form():
    rng = np.random.default_rng(0)
    for _ in range(8):
        speed, kappa, volatility, jump_mean = np.exp(rng.uniform(-2, [3, 4, 1.5, 1]))
        factor = AffineFactor(rng.uniform(0, 3), kappa, 1.0, volatility * kappa**0.5, 0.3 * kappa, jump_mean)
        np.testing.assert_allclose(survival(speed * SPLIT, factor), survival(speed * PAIR, factor), rtol=0, atol=1e-8)


@pytest.mark.usefixtures("optimised")
@pytest.mark.slow
def test_simulation_confirms_three_states():
    gaps = EconomicDefault(CYCLE, 2.0, 0, FACTOR).simulate(20_000, seed=2, steps=16).gap
    expected = np.asarray(survival(CYCLE, FACTOR))
    errors = np.mean(np.asarray(gaps)[:, None] > GAPS, axis=0) - expected
    assert np.all(np.abs(errors) < 4 * np.sqrt(expected * (1 - expected) / 20_000))


@pytest.mark.parametrize("generator", [PAIR, CYCLE])
@pytest.mark.slow
def test_derivatives_in_every_parameter(generator):
    model = EconomicDefault(generator, 2.0, 0, FACTOR)
    gradient = jax.grad(lambda moved: moved.gap_survival(1.0), allow_int=True)
    slopes = jax.jit(gradient)(model)

    def difference(change):
        return float(change(1e-5).gap_survival(GAPS)[1] - change(-1e-5).gap_survival(GAPS)[1]) / 2e-5

    for name, value in vars(FACTOR).items():
        bumped = difference(lambda h, name=name, value=value: model.replace(factor=FACTOR.replace(**{name: value + h})))
        assert getattr(slopes.factor, name) == pytest.approx(bumped, abs=1e-7)
    assert slopes.period == pytest.approx(difference(lambda h: model.replace(period=2 + h)), abs=1e-7)
    scaled = difference(lambda h: model.replace(generator=generator * (1 + h)))
    assert np.sum(slopes.generator * generator) == pytest.approx(scaled, abs=1e-7)


def test_too_small_a_grid_is_refused():
    with pytest.raises(NumericalError, match="raise `nodes`"):
        EconomicDefault(100 * CYCLE, 2.0, 0, FACTOR.replace(sigma=9.0), nodes=16).recorded_mean()


@pytest.mark.slow
def test_the_median_gap_inverts_the_law():
    median = float(EconomicDefault(PAIR, 2.0, 0, FACTOR).gap_quantile(0.5))
    assert EconomicDefault(PAIR, 2.0, 0, FACTOR).gap_survival(np.full(3, median))[0] == pytest.approx(0.5, abs=1e-12)
