"""The result of a simulation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Estimate(NamedTuple):
    """A Monte Carlo mean and its standard error."""

    value: Array
    stderr: Array


def estimate(samples: Array) -> Estimate:
    """The mean of independent samples along the first axis."""
    return Estimate(jnp.mean(samples, axis=0), jnp.std(samples, axis=0, ddof=1) / samples.shape[0] ** 0.5)
