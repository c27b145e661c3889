"""A recovery that is any function p(t, value) of the bond's own value (Bielecki and Rutkowski, Corollary 3.2).

With deterministic r and λ the value before default solves V' = (r + λ) V − λ p(t, V), backward from maturity.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.errors import InputError, complaint
from jaxcredit.numerics.ode import solve_unit_interval, with_reverse_mode

RecoveryFunction = Callable[[Array, Array], Array]

# In years. The solver can miss a feature of p that lasts for less than about half of this.
_LONGEST_STEP = 1 / 12


class Recovered(NamedTuple):
    """Today's solution."""

    value: Array
    """Of the bond, recovery included."""
    discounted: Array
    """The value of the recovery."""
    expected: Array
    """The mean of the amount recovered, which is 0 without default."""


def amount_recovered(rule: RecoveryFunction, t: Array, value: Array) -> Array:
    """Call a user's function, and name the usual mistakes in one."""
    try:
        amount = jnp.asarray(rule(t, value), value.dtype)
    except (TypeError, jax.errors.JAXTypeError) as error:
        remedy = "give a function of (t, value) that JAX can trace, with jnp.minimum and jnp.where for min and if"
        raise InputError(complaint("recovery_type", rule, remedy)) from error
    if amount.shape:
        raise InputError(
            complaint("recovery_type", rule, f"give a function that returns one number, not {amount.shape}")
        )
    return amount


def solve_recovery(rule: RecoveryFunction, grid: Array, payments: Array, forwards: Array, hazards: Array) -> Recovered:
    """Each interval of the grid has one forward rate, one hazard, and a promised payment at its end."""

    def step_back(later: Recovered, interval: tuple[Array, ...]) -> tuple[Recovered, None]:
        start, end, payment, forward, hazard = interval
        length, value = end - start, later.value + payment
        inputs = jnp.stack([end, length, value, forward, hazard])
        discounted, expected = hazard * length * with_reverse_mode(functools.partial(_mean_amounts, rule), inputs)
        kept, survived = jnp.exp(-(forward + hazard) * length), jnp.exp(-hazard * length)
        return Recovered(
            kept * value + discounted, kept * later.discounted + discounted, survived * later.expected + expected
        ), None

    zero = jnp.zeros((), grid.dtype)
    intervals = (grid[:-1], grid[1:], payments, forwards, hazards)
    return jax.lax.scan(step_back, Recovered(zero, zero, zero), intervals, reverse=True)[0]


def _mean_amounts(rule: RecoveryFunction, inputs: Array) -> Array:
    """What one interval recovers, discounted and not, per unit of hazard × length: so it keeps its digits at 0."""
    end, length, last_value, forward, hazard = inputs
    exposure = hazard * length
    decays = jnp.stack([forward * length + exposure, exposure])

    def promised(u: Array) -> Array:
        return last_value * jnp.exp(-decays[0] * u)

    def slope(u: Array, amounts: Array) -> Array:
        return amount_recovered(rule, end - u * length, promised(u) + exposure * amounts[0]) - decays * amounts

    longest_step = 1 / jnp.maximum(length / _LONGEST_STEP + jnp.abs(decays[0]), 1.0)
    return solve_unit_interval(slope, jnp.zeros_like(decays), lambda u: promised(u) / (1 + exposure), longest_step)
