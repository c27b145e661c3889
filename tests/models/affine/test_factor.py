import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jaxcredit.errors import InputError, NumericalError
from jaxcredit.models.affine.factor import AffineFactor

NAMES = ("kappa", "theta", "sigma", "jump_rate", "jump_mean")


def row_alpha_beta(t, R, w, *fields):
    return jnp.stack(AffineFactor.unchecked(start=1.0, **dict(zip(NAMES, fields, strict=True))).alpha_beta(t, R, w))


alpha_beta = jax.jit(jax.vmap(row_alpha_beta))


def solve_ode(t, R, w, kappa, theta, sigma, jump_rate, gamma):
    """α and β of all cases as one system, each on its own clock."""

    def slopes(_, state):
        beta = state[len(t) :]
        alpha_slope = kappa * theta * beta + jump_rate * gamma * beta / (1 - gamma * beta)
        return np.concatenate([t * alpha_slope, t * (R - kappa * beta + sigma**2 * beta**2 / 2)])

    solved = solve_ivp(slopes, (0, 1), np.concatenate([0 * w, w]), "DOP853", [1], rtol=3e-14, atol=1e-15)
    assert solved.success
    return solved.y.reshape(2, -1).T


def random_cases(rng, count):
    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    def or_vanishing(values):
        return values * rng.choice([1, 1e-6, 0], count, p=[0.8, 0.1, 0.1])

    t, R, w = spread(0.05, 30), -or_vanishing(spread(0.01, 5)), -or_vanishing(spread(0.01, 20))
    kappa, sigma, gamma = or_vanishing(spread(0.01, 5)), or_vanishing(spread(0.02, 5)), or_vanishing(spread(0.01, 4))
    return [t, R, w, kappa, spread(0.01, 1), sigma, spread(0.05, 2), gamma]


def assert_solves_the_ode(cases):
    np.testing.assert_allclose(alpha_beta(*cases), solve_ode(*cases), rtol=1e-10, atol=1e-12)


def test_real_coefficients_solve_the_ode():
    assert_solves_the_ode(random_cases(np.random.default_rng(1), 600))


def test_growing_and_oscillating_coefficients_solve_the_ode():
    rng = np.random.default_rng(2)
    cases = random_cases(rng, 600)
    cases[1], cases[2] = -cases[1], cases[2] * rng.choice([-0.1, 1], 600)
    # Stay a little short of an explosion, which no solver integrates to ten digits.
    kept = np.isfinite(alpha_beta(1.05 * cases[0], *cases[1:])).all(axis=1)
    oscillating = cases[3] ** 2 < 2 * cases[1] * cases[5] ** 2
    assert (kept & oscillating).sum() > 100
    cases[0] = np.where(kept, cases[0], 0.0)
    cases[2] = np.where(kept, cases[2], 0.0)
    assert_solves_the_ode(cases)


def test_complex_coefficients_follow_the_continuous_branch():
    rng = np.random.default_rng(3)
    cases = random_cases(rng, 600)
    for i in (1, 2):
        cases[i] = cases[i] * np.exp(1j * np.clip(rng.uniform(-2, 2, 600), -np.pi / 2, np.pi / 2))
    # Off the real axis and from a real start, R may lie right of 0 too.
    cases[1][:100], cases[2][:100] = (
        np.abs(cases[1][:100]) * np.exp(1j * rng.uniform(0.5, 1.5, 100)),
        cases[2][:100].real,
    )
    assert_solves_the_ode(cases)


def test_a_huge_volatility_over_a_long_time_reaches_the_steady_state():
    factor = AffineFactor(start=1.0, kappa=1.0, theta=1.0, sigma=9.0, jump_rate=0.2, jump_mean=3.6)
    case = [np.array([value]) for value in (180.0, -0.5, -2.0, 1.0, 1.0, 9.0, 0.2, 3.6)]
    np.testing.assert_allclose(factor.coefficients(180.0, -0.5, -2.0), solve_ode(*case)[0], rtol=1e-11)


def test_explosion_is_an_error_from_its_exact_time_on():
    # With κ = 0 and σ² = 2, β = tan t, which is finite again after π/2. With σ = 0, β = t meets 1/γ at t = 2.
    diffusion, jumps = AffineFactor(1.0, 0.0, 1.0, 2**0.5, 1e-300, 1e-300), AffineFactor(1.0, 0.0, 1.0, 0.0, 0.3, 0.5)
    assert diffusion.coefficients(1.57, 1.0, 0.0)[1] == pytest.approx(np.tan(1.57), rel=1e-11)
    assert jumps.coefficients(1.99, 1.0, 0.0)[0] == pytest.approx(0.3 * (-1.99 - 2 * np.log(0.005)), rel=1e-12)
    for factor, t in [(diffusion, 1.571), (diffusion, 3.3), (diffusion, 6.5), (diffusion, 500.0), (jumps, 2.001)]:
        with pytest.raises(NumericalError, match="explodes"):
            factor.coefficients(t, 1.0, 0.0)
    without_jumps = (np.full(600, value) for value in (3.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.5))
    np.testing.assert_allclose(alpha_beta(*without_jumps)[0], [0.0, 3.0])


def precise_log_transform(t, R, w, kappa, theta, sigma, jump_rate, gamma):
    """The textbook form, which needs many digits near its removable singularities."""
    a, h = sigma**2 / 2, mpmath.sqrt(kappa**2 - 2 * R * sigma**2)
    low, high = (kappa - h) / (2 * a), (kappa + h) / (2 * a)
    g, decay = (w - low) / (w - high), mpmath.exp(-h * t)
    beta = (low - high * g * decay) / (1 - g * decay)
    area = low * t - mpmath.log((1 - g * decay) / (1 - g)) / a
    c, d = 1 - gamma * low, g * (1 - gamma * high)
    jump_area = t / c + (1 / c - g / d) / h * mpmath.log((c - d * decay) / (c - d)) - t
    return mpmath.re(kappa * theta * area + jump_rate * jump_area + beta)


@pytest.mark.slow
def test_slopes_and_curvature_keep_their_digits_at_the_corners():
    cases = np.array(
        [
            (5.0, -1.0, 0.0, 0.0, 0.03, 0.0, 0.1, 0.05),
            (5.0, -1.0, 0.0, 1e-6, 0.03, 1e-6, 0.1, 0.9),
            (5.0, -1.0, -0.3, 0.5, 0.03, 0.2, 0.0, 0.0),
            (0.0, -1.0, -0.3, 0.5, 0.03, 0.2, 0.1, 0.2),
            (5.0, 0.0, 0.0, 0.5, 0.03, 0.2, 0.1, 0.2),
            (5.0, 0.5, 0.0, 0.5, 0.03, 0.5, 0.1, 0.2),  # h = 0
            (5.0, -1.0, 0.0, 0.25, 0.03, 1.0, 0.1, 0.5935),  # the jumps' equation is almost linear
            (2.0, 1.0, 0.0, 1.0, 0.03, 0.0, 0.1, 1.0),  # β tends to 1/γ
            (180.0, -1.0, 0.0, 1.0, 0.5, 9.0, 0.2, 3.6),
        ]
    )
    direction = np.linspace(0.5, 1.2, 8)

    def along(shift, case):
        return row_alpha_beta(*(case + shift * direction)).sum()

    def slope(shift, case):
        return jax.jvp(lambda at: along(at, case), (shift,), (1.0,))[1]

    got = jax.jit(jax.vmap(lambda case: jax.jvp(lambda at: slope(at, case), (0.0,), (1.0,))))(cases)
    with mpmath.workdps(200):
        for case, *derivatives in zip(cases, *got, strict=True):
            step = mpmath.mpf("1e-20")
            shifted = ([mpmath.mpf(x) + n * step * d for x, d in zip(case, direction, strict=True)] for n in (1, 2, 3))
            first, second, third = (precise_log_transform(*point) for point in shifted)
            expected = [float((third - first) / (2 * step)), float((third - 2 * second + first) / step**2)]
            np.testing.assert_allclose(derivatives, expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(("kappa", "sigma"), [(1.0, 0.6), (0.0, 0.0), (1.0, 9.0)])
@pytest.mark.slow
def test_simulation_confirms_the_transform(kappa, sigma):
    factor = AffineFactor(1.0, kappa, 1.0, sigma, 0.5, 0.8)
    level, integral = map(np.asarray, factor.simulate([0.0, 0.4, 1.0], paths=10_000, step=0.03))
    assert (level[:, 0] == 1).all()
    assert (level >= 0).all()
    samples = np.exp(-0.7 * integral[:, -1] - 0.2 * level[:, -1])
    assert abs(samples.mean() - np.exp(np.sum(factor.coefficients(1.0, -0.7, -0.2)))) < 3.5 * samples.std() / 100


def test_bad_parameters_are_named():
    with pytest.raises(InputError, match=r"kappa is -1\.0"):
        AffineFactor(1.0, -1.0, 1.0, 0.5)
