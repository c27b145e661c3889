"""A logarithm that vectorises. On the CPU, JAX 0.10 calls the C library for each element."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.numerics.polynomial import polynomial

_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ONE_BITS = 1023 << 52
_TWO_TO_52_BITS = (1023 + 52) << 52


@jax.custom_jvp
def log(x: Array) -> Array:
    """ln x for real x, within two units of the last place."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    # x = 2^power · mantissa, with the mantissa between √½ and √2.
    bits = jax.lax.bitcast_convert_type(x, jnp.int64) + (_ONE_BITS - _ROOT_HALF_BITS)
    mantissa = jax.lax.bitcast_convert_type((bits & ((1 << 52) - 1)) + _ROOT_HALF_BITS, x.dtype)
    exponent_bits = jax.lax.shift_right_logical(bits, jnp.int64(52)) | _TWO_TO_52_BITS
    power = jax.lax.bitcast_convert_type(exponent_bits, x.dtype) - (2.0**52 + 1023)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = polynomial([2 / odd for odd in range(1, 22, 2)], ratio * ratio)
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, jnp.inf, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), power * math.log(2) + ratio * series, special)


log.defjvps(lambda tangent, _, x: tangent / x)
