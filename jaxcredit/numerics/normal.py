"""The standard normal law, accurate in both tails."""

import math

import jax
import jax.numpy as jnp
from jax import Array


def normal_pdf(x: Array) -> Array:
    """φ(x)."""
    return jnp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


def normal_cdf(x: Array) -> Array:
    """Φ(x), to full relative precision until it underflows."""
    return 0.5 * jax.lax.erfc(-x / math.sqrt(2))


def mills_ratio(x: Array) -> Array:
    """Φ(−x) / φ(x) for x ≥ 0. It never underflows."""
    near, far = jnp.where(x < 8, x, 8.0), jnp.where(x < 8, 8.0, x)
    fraction = far
    for k in range(20, 0, -1):
        fraction = far + k / fraction
    return jnp.where(x < 8, normal_cdf(-near) / normal_pdf(near), 1 / fraction)


def log_normal_cdf(x: Array) -> Array:
    """ln Φ(x), for any x."""
    left, right = jnp.where(x < 0, -x, 0.0), jnp.where(x < 0, 0.0, x)
    lower = jnp.log(mills_ratio(left)) - 0.5 * left * left - 0.5 * math.log(2 * math.pi)
    return jnp.where(x < 0, lower, jnp.log1p(-normal_cdf(-right)))
