"""Swap legs where the hazard is constant on each piece, so that the integrals are exact (the ISDA standard model)."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcredit.market.premiums import Pieces
from jaxcredit.numerics.decay import decay_moments
from jaxcredit.numerics.roots import increasing_root


def piece_values(log_start: Array, hazard: Array, forward: Array, width: Array) -> tuple[Array, Array, Array]:
    """Values today of 1 at default in a piece, of the time elapsed in it at default, and of 1 at its end without.

    With B = P S at its start (`log_start` is ln B), length w and x = (hazard + forward) · w, these are
    B h w φ₁(x), B h w² φ₂(x) and B e^(−x).
    """
    decay, first, second = decay_moments((hazard + forward) * width, 2)
    start = jnp.exp(log_start)
    mass = start * hazard * width
    return mass * first, mass * width * second, start * decay


def step_legs(pieces: Pieces, hazards: Array, log_survivals: Array) -> tuple[Array, Array]:
    """The value of 1 at default and the clean risky PV01, from each piece's hazard and ln S at its start."""
    widths = jnp.diff(pieces.clipped_grid())
    unit, elapsed, surviving = piece_values(pieces.log_discounts + log_survivals, hazards, pieces.forwards, widths)
    premium = pieces.coupons * surviving + pieces.owed * unit + pieces.accrual_rate * elapsed
    return unit.sum(), premium.sum() - pieces.rebate


def flat_legs(pieces: Pieces, hazard: Array) -> tuple[Array, Array]:
    """`step_legs` for one hazard throughout."""
    return step_legs(pieces, hazard, -hazard * pieces.grid[:-1])


def _excess_spread(hazard: Array, inputs: Any) -> Array:
    pieces, target = inputs
    unit, annuity = flat_legs(pieces, hazard)
    return unit / annuity - target


def hazard_of_digital_spread(pieces: Pieces, spread: Array) -> Array:
    """The constant hazard at which a payment of 1 at default costs `spread` a year."""
    return increasing_root(_excess_spread, (pieces, spread), spread * pieces.accrual_rate, 0.0, jnp.inf)


def _excess_price(hazard: Array, inputs: Any) -> Array:
    pieces, price, coupon, loss = inputs
    unit, annuity = flat_legs(pieces, hazard)
    # As a spread, the excess is nearly linear in the hazard.
    return (loss * unit - price) / annuity - coupon


def hazard_of_price(pieces: Pieces, price: Array, coupon: Array, loss: Array) -> Array:
    """The constant hazard at which a CDS that pays `loss` at default has this clean price, or NaN if there is none."""
    zero = jnp.zeros_like(price)
    riskless_annuity = flat_legs(pieces, zero)[1]
    spread = coupon + price / riskless_annuity
    possible = spread >= -16 * jnp.finfo(price.dtype).eps * jnp.abs(coupon)
    guess = jnp.where(possible, jnp.maximum(spread, 0.0) / loss, jnp.nan)
    return increasing_root(_excess_price, (pieces, price, coupon, loss), guess, 0.0, jnp.inf)
