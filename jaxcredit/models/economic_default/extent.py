"""Where the affine factor lives, and how steep the functions of it can be. The grids are laid out from this."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.models.affine.factor import AffineFactor


class Extent(NamedTuple):
    low: Array
    """The lowest mean of X."""
    high: Array
    """The highest."""
    diffusion: Array
    """The scale of the exponential tail that diffusion gives X."""
    tail: Array
    """The same with the jumps."""
    steepest: Array
    """The largest |w| for which exp(w X) matters."""


def extent(factor: AffineFactor, rate: Array, nodes: int) -> Extent:
    """For a factor in units of one period, and eigenvalues of the generator down to −`rate`.

    Without mean reversion there is no true bound. The cut-offs then grow with `nodes`, so that comparing two grids
    shows the error of cutting off too. The result does not depend on the grid, which therefore has no derivative.
    """
    factor, rate = jax.lax.stop_gradient((factor, rate))
    memory = 1 / jnp.maximum(factor.kappa, 4 / nodes**2)
    settled = jnp.where(factor.kappa > 0, factor.theta, factor.start)
    low = jnp.minimum(factor.start, settled)
    high = jnp.maximum(factor.start, settled) + factor.jump_rate * factor.jump_mean * memory
    diffusion = factor.sigma**2 * memory / 2
    # No chain of Riccati equations takes β below this root of their right-hand side.
    root = 2 * rate / (factor.kappa + jnp.sqrt(factor.kappa**2 + 2 * factor.sigma**2 * rate))
    steepest = jnp.minimum(root, nodes**2 / 4 / jnp.maximum(low, 1e-6 * high))
    return Extent(low, high, diffusion, diffusion + factor.jump_mean, steepest)
