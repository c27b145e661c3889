import jax
import mpmath
import numpy as np

from jaxcredit.numerics.mills import POLE, mills_around, mills_chord


def exact(z):
    return mpmath.sqrt(mpmath.pi / 2) * mpmath.exp(z * z / 2) * mpmath.erfc(z / mpmath.sqrt(2))


@mpmath.workdps(50)
def test_chord_gives_both_values_and_their_divided_difference_at_any_distance():
    random = np.random.default_rng(0)
    first = 10 ** random.uniform(-2, 4, 60) * np.exp(1j * random.uniform(-1.57, 1.57, 60))
    second = first + 10 ** random.uniform(-9, 4, 60) * np.exp(1j * random.uniform(-1.57, 1.57, 60))
    r1, r2 = 1 / (POLE + first), 1 / (POLE + second)
    constant, slope = map(np.asarray, mills_chord(r1 + r2, r1 * r2))
    values = [(exact(mpmath.mpc(a)), exact(mpmath.mpc(b))) for a, b in zip(first, second, strict=True)]
    steps = [complex((m1 - m2) / (mpmath.mpc(a) - b)) for (m1, m2), a, b in zip(values, first, second, strict=True)]
    np.testing.assert_allclose(constant + slope * r1, [complex(m1) for m1, _ in values], rtol=1e-13)
    np.testing.assert_allclose(constant + slope * r2, [complex(m2) for _, m2 in values], rtol=1e-13)
    np.testing.assert_allclose(-slope * r1 * r2, steps, rtol=1e-12)


@mpmath.workdps(60)
def test_values_around_a_centre_and_their_derivatives_hold_through_a_gap_of_zero():
    def pair(x, q):
        w = mpmath.sqrt(mpmath.mpc(q + mpmath.mpf("1e-30")))
        return np.array([(exact(x + w) + exact(x - w)).real / 2, ((exact(x + w) - exact(x - w)) / (2 * w)).real])

    points = np.array([(0, 0), (0, 0.09), (0.5, -1e-9), (0.01, -20), (3, 8), (30, -0.5), (2, 0)], float)
    values, slopes = jax.jit(jax.vmap(lambda x, q: (mills_around(x, q), jax.jacrev(mills_around, (0, 1))(x, q))))(
        *points.T
    )
    h = mpmath.mpf("1e-12")
    for i, point in enumerate(points):
        x, q = map(mpmath.mpf, point)
        wanted = np.array([pair(x + h, q) - pair(x - h, q), pair(x, q + h) - pair(x, q - h)]).T / (2 * h)
        np.testing.assert_allclose(np.array(values)[:, i], pair(x, q).astype(float), rtol=1e-11)
        np.testing.assert_allclose(np.array(slopes)[..., i], wanted.astype(float), rtol=1e-9)
