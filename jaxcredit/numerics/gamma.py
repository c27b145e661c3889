"""Logarithms of the Gamma function, by Stirling's series further to the right.

From JAX 0.12 `lgamma` calls into a library, and the command line cannot keep a program that does so on disk.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxcredit.numerics.logarithm import log
from jaxcredit.numerics.polynomial import polynomial

_SHIFT = 10
_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


def _correction(z: Array) -> Array:
    return polynomial(_SERIES, z**-2) / z


def log_gamma(x: Array) -> Array:
    """ln Γ(x) for x > 0, to the rounding of 10 + |ln Γ(x)|."""
    near = x < _SHIFT
    small, far = jnp.where(near, x, 1.0), jnp.where(near, x + _SHIFT, x)
    recurrence = jnp.where(near, math.prod(small + step for step in range(_SHIFT)), 1.0)
    return (far - 0.5) * log(far) - far + 0.5 * math.log(2 * math.pi) + _correction(far) - log(recurrence)


def log_gamma_ratio(z: Array, gap: Array) -> Array:
    """ln Γ(z) − ln Γ(z + gap) for Re z > 0, up to a multiple of 2πi."""
    steps = jnp.arange(_SHIFT, dtype=gap.dtype).reshape(-1, *(1,) * z.ndim)
    recurrence = jnp.log1p(gap / (z[None] + steps)).sum(axis=0)
    near, far = z + _SHIFT, z + _SHIFT + gap
    series = _correction(near) - _correction(far)
    return recurrence + series + gap * (1 - jnp.log(far)) - (near - 0.5) * jnp.log1p(gap / near)
