"""Polynomials, evaluated for speed."""

from collections.abc import Sequence
from typing import Any

from jax import Array


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Σ coefficients[k] · x^k by Estrin's scheme, whose short chains keep a processor busier than Horner's does."""
    terms: list[Any] = list(coefficients)
    while len(terms) > 1:
        paired = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = paired + terms[2 * len(paired) :], x * x
    return terms[0]
