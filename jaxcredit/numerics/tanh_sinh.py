"""The tanh-sinh rule on [0, 1], for integrands with a singularity or a layer of any width at the ends."""

import functools

import numpy as np

_STEP = 1 / 24
# The outermost points are 1e-25 from the ends, so that 1/√x loses only 1e-12.
_REACH = 3.6


@functools.cache
def tanh_sinh() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, their distances from 1, and the weights."""
    t = _STEP * np.arange(-round(_REACH / _STEP), round(_REACH / _STEP) + 1)
    points = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    return points, points[::-1], _STEP * np.pi * np.cosh(t) * points * points[::-1]
