import re

import jax
import numpy as np
import pytest

from jaxcredit.numerics.linear import eigh, solve

RANDOM = np.random.default_rng(0)
MATRICES = RANDOM.normal(size=(3, 5, 4, 4)) + 1j * RANDOM.normal(size=(3, 5, 4, 4))
VECTORS = RANDOM.normal(size=(5, 4)) + 0j


def test_batches_of_matrices_and_of_vectors_match_numpy():
    both = jax.jit(jax.vmap(jax.vmap(solve), (0, None)))
    expected = np.linalg.solve(MATRICES, VECTORS[None, ..., None])[..., 0]
    np.testing.assert_allclose(both(MATRICES, VECTORS), expected, rtol=1e-11)
    vectors_inside = jax.jit(jax.vmap(jax.vmap(solve, (None, 0)), (0, None)))
    np.testing.assert_allclose(vectors_inside(MATRICES[:, 0], VECTORS)[:, 0], expected[:, 0], rtol=1e-11)


def test_the_gradient_of_a_batch_matches_a_difference():
    def total(solver, shift):
        return solver(MATRICES[0] + shift * MATRICES[1], VECTORS[..., None]).sum().real

    difference = (total(np.linalg.solve, 1e-6) - total(np.linalg.solve, -1e-6)) / 2e-6
    assert jax.jit(jax.grad(lambda shift: total(jax.vmap(solve), shift)))(0.0) == pytest.approx(difference, rel=1e-6)


def test_lapack_is_never_given_a_batch():
    def everything(matrices):
        return jax.vmap(jax.vmap(jax.jacrev(lambda matrix: solve(matrix, eigh(matrix)[0]))))(matrices)

    text = jax.jit(everything).trace(MATRICES.real).lower(lowering_platforms=("cpu",)).as_text()
    operands = re.findall(r"custom_call @lapack.* : \(tensor<([^>]*)>", text)
    assert set(operands) == {"4x4xf64"}
