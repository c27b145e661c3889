"""Two states and a factor: the closed form of Proposition 4, without its 2^i terms.

The row holds the Chebyshev coefficients of φ(w) = E[exp(w X); no record yet]. One period takes φ to
Σ_k m_k exp(α_k(w)) φ(β_k(w)), and each β_k maps an interval of w into itself, so the size never grows.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.models.affine.factor import AffineFactor
from jaxcredit.models.economic_default.extent import extent
from jaxcredit.numerics.chebyshev import chebyshev, polynomials
from jaxcredit.numerics.expm import matmul


class _Axis(NamedTuple):
    """w = −(exp(u · span) − 1) / scale for u in [0, 1]. The singularities of φ are then far away."""

    scale: Array
    span: Array

    def basis(self, w: Array, nodes: int) -> Array:
        return polynomials(jnp.minimum(jnp.log1p(-w * self.scale) / self.span, 1.0), nodes)


class TwoStatePeriod(NamedTuple):
    start: Array
    carry: Array
    recorded: Array
    factor: AffineFactor
    entry: Array
    cure: Array
    axis: _Axis

    @property
    def outflow(self) -> Array:
        return jnp.eye(len(self.carry), dtype=self.carry.dtype) - self.carry

    @jax.jit
    def defaulted_by(self, elapsed: Array, remaining: Array) -> Array:
        def earlier(w: Array, leg: tuple[Array, Array]) -> tuple[Array, Array]:
            alpha, beta = self.factor.alpha_beta(*leg, w, may_grow=False)
            return beta, alpha

        # Backwards in time: the stay in default, then the way there. As a loop, the closed form compiles once.
        rates = jnp.stack([jnp.full(2, -self.cure), _eigenvalues(self.entry, self.cure)])
        beta, alphas = jax.lax.scan(earlier, jnp.zeros_like(rates[0]), (jnp.stack([remaining, elapsed]), rates))
        terms = self.axis.basis(beta, len(self.start)) * jnp.exp(alphas.sum(axis=0))[None, :]
        return (terms[:, 0] - terms[:, 1]) * self.entry / (self.entry + self.cure)


def _eigenvalues(entry: Array, cure: Array) -> Array:
    return jnp.stack([jnp.zeros_like(entry), -entry - cure])


@functools.partial(jax.jit, static_argnames="nodes")
def two_state_period(generator: Array, factor: AffineFactor, nodes: int) -> TwoStatePeriod:
    """The generator and the factor are in units of one period."""
    entry, cure = generator[0, 1], generator[1, 0]
    reach = extent(factor, entry + cure, nodes)
    scale = jnp.maximum(reach.high, reach.tail)
    axis = _Axis(scale, jnp.log(2 + 1.1 * reach.steepest * scale))
    points, to_coefficients, _ = (jnp.asarray(array, generator.dtype) for array in chebyshev(nodes))
    w = -jnp.expm1(points * axis.span) / scale

    alpha, beta = factor.alpha_beta(1.0, _eigenvalues(entry, cure)[:, None], w[None, :], may_grow=False)
    terms = axis.basis(beta, nodes) * jnp.exp(alpha)[None]
    share = entry / (entry + cure)
    entering = share * (terms[:, 0] - terms[:, 1])
    start = matmul(jnp.exp(w * factor.start), to_coefficients)
    carry = matmul(terms[:, 0] - entering, to_coefficients)
    return TwoStatePeriod(start, carry, entering[:, 0], factor, entry, cure, axis)
