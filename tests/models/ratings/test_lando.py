import jax
import numpy as np
import pytest
import scipy.linalg
from scipy.integrate import solve_ivp

import jaxcredit as jc
from jaxcredit.errors import NumericalError

RATE = 0.03
FACTOR = jc.AffineFactor(1.3, 0.5, 0.9, 0.6, 0.2, 0.5)
STATES = 21


def balanced(moves):
    moves[-1] = 0
    return moves - np.diag(moves.sum(axis=1))


def riccati(matrix, factor, t):
    """E exp(matrix × ∫X), from the Riccati equations in matrices, by an ODE solver."""
    identity = np.eye(len(matrix))

    def field(_, y):
        beta = y.reshape(2, *matrix.shape)[1]
        jumps = np.linalg.inv(identity - factor.jump_mean * beta) - identity
        alpha_slope = factor.kappa * factor.theta * beta + factor.jump_rate * jumps
        return np.ravel([alpha_slope, matrix - factor.kappa * beta + factor.sigma**2 / 2 * beta @ beta])

    end = solve_ivp(field, (0, t), np.zeros(2 * matrix.size), "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    alpha, beta = end.reshape(2, *matrix.shape)
    return scipy.linalg.expm(alpha + factor.start * beta)


def treasury_price(generator, factor, loading, t):
    weighted = riccati(generator - loading * np.eye(len(generator)), factor, t)[0]
    return np.exp(-RATE * t) * (1 - 0.6 * weighted[-1] / weighted.sum())


@pytest.mark.slow
def test_defective_and_complex_spectra_with_the_derivative_to_every_entry():
    rng = np.random.default_rng(0)
    jordan = balanced(np.eye(STATES, k=1))
    cycle = np.zeros((STATES, STATES))
    cycle[:-1, :-1], cycle[7, -1] = np.roll(np.eye(STATES - 1), 1, axis=1), 0.3
    generators = np.array([jordan, balanced(cycle), balanced(rng.uniform(0, 0.05, cycle.shape) * (1 - np.eye(STATES)))])
    kappas, loadings, times = np.array([0.5, 0.0, 2.0]), np.array([-0.02, 0.05, 0.0]), np.array([20.0, 6.0, 30.0])
    model = jc.Lando(generators, 0, 0.4, FACTOR.replace(kappa=kappas), "treasury", loadings)

    def total(generator):
        prices = jc.price(jc.ZeroBond(times), model.replace(generator=generator), jc.FlatRate(RATE))
        return prices.sum(), prices

    slopes, prices = jax.jit(jax.grad(total, has_aux=True))(generators)
    for row, generator in enumerate(generators):
        terms = FACTOR.replace(kappa=kappas[row]), loadings[row], times[row]
        assert prices[row] == pytest.approx(treasury_price(generator, *terms), abs=1e-11)
        direction = balanced(rng.normal(size=generator.shape) * (1 - np.eye(STATES))) / STATES
        up, down = (treasury_price(generator + step * direction, *terms) for step in (1e-6, -1e-6))
        assert (slopes[row] * direction).sum() == pytest.approx((up - down) / 2e-6, rel=1e-5)


@pytest.mark.slow
def test_par_recovery_by_simulation_and_in_the_limit_of_a_constant_factor():
    generator, scale = jc.Rating.example().generator, np.array([1.5, 1.0, 0.5])
    random = jc.Lando(generator, 1, 0.4, FACTOR, rate_loading=0.15, recovery_scale=scale)
    both = random.replace(factor=jc.AffineFactor([1.3, 2.0], [0.5, 0.0], 0.9, [0.6, 0.0], [0.2, 0.0], 0.5))
    prices = jc.price(jc.ZeroBond(6.0), both, jc.FlatRate(RATE))

    constant = 2 * generator - RATE * np.diag([1, 1, 1, 0])
    constant[:3, 3] *= scale
    assert prices[1] == pytest.approx(scipy.linalg.expm(6 * constant)[1] @ [1, 1, 1, 0.4], abs=1e-11)
    found = random.simulate([6.0], jc.FlatRate(RATE), paths=4000).value([[1, 1, 1, 0]], 0.4 * scale)
    assert abs(found.value - prices[0]) < 4 * found.stderr < 0.03

    wild = both.replace(factor=both.factor.replace(sigma=[0.6, 9.0]), rate_loading=1e-6)
    with pytest.raises(NumericalError, match=r"(?s)at \[1\].*raise `nodes`"):
        jc.price(jc.ZeroBond(6.0), wild, jc.FlatRate(RATE))


@pytest.mark.slow
def test_a_derivative_under_par_recovery_matches_the_limit_of_a_constant_factor():
    generator = jc.Rating.example().generator

    def price(level):
        model = jc.Lando(generator, 1, 0.4, jc.AffineFactor(level, 0.0, 0.9, 0.0), nodes=64)
        return jc.price(jc.ZeroBond(2.0), model, jc.FlatRate(RATE))

    _, change = scipy.linalg.expm_frechet(2 * (1.5 * generator - RATE * np.diag([1, 1, 1, 0])), 2 * generator)
    assert jax.jit(jax.grad(price))(1.5) == pytest.approx(change[1] @ [1, 1, 1, 0.4], rel=1e-7)
