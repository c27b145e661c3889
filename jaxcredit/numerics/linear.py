"""LAPACK's solver and eigensolver, safe under `vmap`.

On the CPU, jaxlib deals a batch of matrices out to its thread pool and waits. Once every thread of the pool is such a
waiting call, which two can achieve, the program hangs for good. So the CPU gets its matrices one at a time.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import lu_factor, lu_solve


def _one_at_a_time(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function whose first argument is the matrix. Many right-hand sides of one matrix stay together."""
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def _(size: int, batched: Any, *inputs: Any) -> tuple[Any, Any]:
        together = jax.vmap(function, jax.tree.map(lambda has_rows: 0 if has_rows else None, tuple(batched)))

        def in_turn(*inputs: Any) -> Any:
            def row(i: Array) -> Any:
                return wrapped(*jax.tree.map(lambda x, has_rows: x[i] if has_rows else x, inputs, tuple(batched)))

            return jax.lax.map(row, jnp.arange(size))

        if any(jax.tree.leaves(batched[0])) and size:
            results = jax.lax.platform_dependent(*inputs, cpu=in_turn, default=together)
        else:
            results = _one_at_a_time(together)(*inputs)
        return results, jax.tree.map(lambda _: True, results)

    return wrapped


def solve(matrix: Array, right: Array) -> Array:
    """matrix⁻¹ · right, for a vector or the columns of a matrix."""
    factors = _one_at_a_time(lambda held: lu_factor(held))(jax.lax.stop_gradient(matrix))

    def substitution(transposed: int) -> Callable[[Any, Array], Array]:
        return lambda _, known: _one_at_a_time(lambda lu, b: lu_solve(lu, b, transposed))(factors, known)

    def times_matrix(x: Array) -> Array:
        return jnp.matmul(matrix, x, precision="highest")

    return jax.lax.custom_linear_solve(times_matrix, right, substitution(0), substitution(1))


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of a symmetric matrix, held constant under differentiation."""
    return _one_at_a_time(lambda held: tuple(jnp.linalg.eigh(held)))(jax.lax.stop_gradient(matrix))
