"""A complex exponential without the C library's sine and cosine, which the CPU calls for one element at a time."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.numerics.polynomial import polynomial

_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(11)]
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]


@jax.custom_jvp
def complex_exp(z: Array) -> Array:
    """e^z, with a relative error of a few eps · (1 + |z|), as rounding z itself would cause."""
    turns = z.imag * (0.5 / math.pi)
    half = (turns - jnp.round(turns)) * math.pi
    # Where a phase has lost all its digits, a fused product may leave it out of range.
    half = jnp.clip(half, -2.0, 2.0)
    cosine, sine, size = polynomial(_COSINE, half * half), half * polynomial(_SINE, half * half), jnp.exp(z.real)
    return jax.lax.complex(size * (cosine * cosine - sine * sine), 2 * size * cosine * sine)


complex_exp.defjvps(lambda tangent, result, _: tangent * result)
