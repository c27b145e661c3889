import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import jaxcredit as jc
from jaxcredit.errors import InputError, JaxcreditWarning

# A can reach default through B, so no generator gives it a default probability of 0.
MATRIX = jc.TransitionMatrix.from_table("AB", "ABD", [[90, 10, 0], [10, 70, 20]])


def test_the_best_fit_is_scipys_and_beats_the_diagonal_adjustment():
    def misses(x):
        generator = [[-x[0] - x[1], x[0], x[1]], [x[2], -x[2] - x[3], x[3]], [0, 0, 0]]
        return (scipy.linalg.expm(generator) - MATRIX.probabilities).ravel()

    peer = scipy.optimize.least_squares(misses, np.full(4, 0.1), bounds=(0, np.inf), gtol=1e-14, xtol=1e-14, ftol=1e-14)
    best = jc.fit_generator(MATRIX)
    np.testing.assert_allclose(best.generator[[0, 0, 1, 1], [1, 2, 0, 2]], peer.x, atol=1e-7)
    assert best.distance < MATRIX.generator().distance


def test_weights_keep_the_default_probabilities():
    weighted = jc.fit_generator(MATRIX, weights=np.tile([1, 1, 3], (3, 1)))
    assert np.abs(weighted.change[:, -1]).max() < np.abs(jc.fit_generator(MATRIX).change[:, -1]).max()
    with pytest.raises(InputError, match="shape of weights"):
        jc.fit_generator(MATRIX, weights=[1, 1, 3])


def test_a_matrix_without_a_logarithm_gets_a_generator_and_a_warning():
    swapping = jc.TransitionMatrix.from_table("AB", "ABD", [[0.3, 0.6, 0.1], [0.6, 0.3, 0.1]])
    with pytest.warns(JaxcreditWarning, match="fits it badly"):
        best = jc.fit_generator(swapping)
    # The nearest that a chain comes is to mix the two ratings completely.
    assert best.moved == pytest.approx(0.15, abs=1e-3)
