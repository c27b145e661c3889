"""A short rate and a default intensity that load on the same affine factors (Bielecki and Rutkowski, §5)."""

import warnings
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.core.fields import NON_NEGATIVE, YEARS, Numeric, Spec, number, part
from jaxcredit.core.node import batch_shape, is_traced
from jaxcredit.core.rows import broadcasts
from jaxcredit.errors import InputError, JaxcreditWarning, complaint
from jaxcredit.market.rates import TIME, Rates
from jaxcredit.models.affine.factor import AffineFactor, FactorPaths
from jaxcredit.models.affine.legs import ROWS_PER_BLOCK, Forwards, integrate_default
from jaxcredit.models.cox import SEED, CoxPaths, check_count, with_default_times
from jaxcredit.models.default_time import DefaultLegs
from jaxcredit.models.hazard import StepHazard
from jaxcredit.models.recovery_rules import RecoveryRuleModel, recovery_field, recovery_type_field

# A fitted curve may turn steep at any knot, so panels also end where its −ln S passes these levels.
_CUMULATIVE_HAZARD_CUTS = (5.0, 11.0, 18.0, 27.0, 38.0)
_SHIFT_CHECKS = 361
# A factor moves in steps of this share of its own time scale, but in no more than so many for each recorded step.
_STEP_SHARE = 0.2
_MOST_SUBSTEPS = 100


class MultiAffine(RecoveryRuleModel):
    """With independent factors Xᵢ, the intensity is λ = ψ(t) + Σ lᵢ Xᵢ and the short rate is r = φ(t) + Σ ρᵢ Xᵢ.

    l is `hazard_loadings` and ρ is `rate_loadings`. The shift φ is whatever makes riskless zeros worth exactly what
    the `rates` argument of a pricer says, so ρ changes how rates move with default and leaves today's curve alone.
    With ρᵢ < 0, rates fall as default draws near. The shift ψ is 0, or with `curve` whatever reproduces its survival.
    """

    failure_hint: ClassVar[str] = (
        "a negative rate loading makes the factor's transform explode by this maturity, or else the integral over the "
        "default time missed its accuracy; bring the loading closer to 0, and check the units of the inputs"
    )
    rows_per_block: ClassVar[int | None] = ROWS_PER_BLOCK // 2

    factors: Any = part("independent instances of AffineFactor")
    hazard_loadings: Numeric = number("intensity per unit of each factor", "a year", NON_NEGATIVE, ndim=1)
    rate_loadings: Numeric = number("short rate per unit of each factor", "a year", ndim=1)
    recovery: Numeric = recovery_field()
    recovery_type: Any = recovery_type_field()
    curve: Any = part("a Hazard or PiecewiseHazard whose survival is reproduced; its recovery is unused", default=None)

    @classmethod
    def example(cls) -> Self:
        factors = (AffineFactor(1.0, 0.3, 1.0, 0.4), AffineFactor(1.0, 0.8, 1.2, 0.5, 0.2, 1.5))
        return cls(factors, (0.005, 0.015), (0.03, -0.005), 0.4)

    def check_shapes(self) -> None:
        listed = isinstance(self.factors, tuple) and all(isinstance(item, AffineFactor) for item in self.factors)
        if not listed or not self.factors:
            raise InputError(complaint("factors", self.factors, "give a list of at least one AffineFactor"))
        for name in ("hazard_loadings", "rate_loadings"):
            if (count := getattr(self, name).shape[-1]) != len(self.factors):
                raise InputError(f"{name} has {count} entries and factors {len(self.factors)}: give one for each")
        if self.curve is not None and not isinstance(self.curve, StepHazard):
            raise InputError(complaint("curve", self.curve, "give a Hazard or a PiecewiseHazard"))

    def fitted_to(self, curve: StepHazard, horizon: float = 30.0) -> Self:
        """This model, shifted so that its survival is that of `curve` at all times.

        Warns if the shift is negative before `horizon` years: the formulas still hold, but λ can then be negative.
        """
        fitted = self.replace(curve=curve)
        if not any(map(is_traced, jax.tree.leaves(fitted))):
            times = np.linspace(0, horizon, _SHIFT_CHECKS).reshape(-1, *(1 for _ in batch_shape(fitted)))
            shifts = np.asarray(fitted.shift(times))
            if shifts.min(initial=0) < -1e-10:
                when = times.ravel()[np.unravel_index(shifts.argmin(), shifts.shape)[0]]
                message = (
                    f"the shift is {shifts.min():.3g} at {when:.3g} years, so the intensity can turn negative: "
                    "lower the factors or their hazard loadings until they stay under the curve"
                )
                warnings.warn(message, JaxcreditWarning, stacklevel=2)
        return fitted

    @broadcasts(t=TIME)
    def shift(self, t: Numeric) -> Array:
        """ψ(t), the deterministic part of the intensity."""
        return self._shift(t, *self._transforms(t, self.hazard_loadings[None])[:, 0])[1]

    def knots(self) -> Array | None:
        return None if self.curve is None else self.curve.knots()

    def log_survival(self, t: Array) -> Array:
        if self.curve is not None:
            return self.curve.log_survival(t)
        return self._each_factor(lambda x, load: x.log_transform(t, -load, may_grow=False), self.hazard_loadings).sum(0)

    def risky_discount(self, t: Array, rates: Rates) -> Array:
        return jnp.exp(rates.log_discount(t) + self._forwards(t).log_ratio)

    def default_loss(self, t: Array, rates: Rates) -> Array:
        return -jnp.expm1(self._forwards(t).log_ratio)

    def log_market_ratio(self, t: Array, rates: Rates) -> Array:
        return self._forwards(t, 1 - self.recovery).log_ratio

    def default_legs(self, grid: Array, rates: Rates) -> DefaultLegs:
        cuts = None
        if self.curve is not None:
            levels = jnp.asarray(_CUMULATIVE_HAZARD_CUTS, grid.dtype)
            cuts = jnp.interp(levels, *jax.lax.stop_gradient((-self.curve.log_survival(grid), grid)))
        pace = self._each_factor(AffineFactor.pace, self.hazard_loadings + jnp.abs(self.rate_loadings)).sum()
        unit, elapsed = integrate_default(jax.vmap(self._forwards), grid, rates, pace, cuts)
        return DefaultLegs(unit, elapsed, self.recovery_now(rates, grid[-1]) * unit)

    def deferred_legs(self, grid: Array, rates: Rates) -> Array:
        """Proposition 3.2: the intensity counts up to the start of an interval, and the short rate up to its end."""
        starts, ends = grid[:-1], grid[1:]

        def log_gap(factor: AffineFactor, hazard_load: Array, rate_load: Array) -> Array:
            # Row 0 stops counting the intensity at the start, and row 1 goes on.
            alpha, beta = factor.alpha_beta(
                (ends - starts)[None, :], -jnp.stack([rate_load, rate_load + hazard_load])[:, None]
            )
            logs = alpha + factor.log_transform(starts[None, :], -rate_load - hazard_load, beta)
            return logs[1] - logs[0]

        gaps = self._each_factor(log_gap, self.hazard_loadings, self.rate_loadings).sum(0)
        if self.curve is not None:
            gaps -= jnp.diff(self._integrated_shift(grid))
        log_ratios = jax.vmap(self._forwards)(ends).log_ratio
        return -jnp.exp(rates.log_discount(ends) + log_ratios - gaps) * jnp.expm1(gaps)

    @broadcasts(static=("paths", "steps"), maturity=Spec(domain=YEARS), seed=SEED)
    def simulate(
        self, maturity: Numeric, rates: Rates, paths: int = 10_000, steps: int = 50, seed: Numeric = 0
    ) -> CoxPaths:
        """Factors, discount factors and default times, recorded after each of `steps` equal steps."""
        check_count("steps", steps)
        times = maturity * (jnp.arange(steps + 1, dtype=maturity.dtype) / steps)
        for_default, for_factors = jax.random.split(jax.random.key(seed))

        def sample(factor: AffineFactor, key: Array, load: Array) -> FactorPaths:
            own_step = _STEP_SHARE * jax.lax.rsqrt(factor.kappa**2 + 2 * load * factor.sigma**2)
            return factor.sample_paths(key, times, paths, jnp.maximum(own_step, times[1] / _MOST_SUBSTEPS))

        keys, loads = (
            jax.random.split(for_factors, len(self.factors)),
            self.hazard_loadings + jnp.abs(self.rate_loadings),
        )
        levels, integrals = self._each_factor(sample, keys, loads)

        def loaded(loadings: Array) -> Array:
            return jnp.sum(loadings[:, None, None] * integrals, axis=0)

        rate_logs = self._each_factor(lambda x, load: x.log_transform(times, -load), self.rate_loadings).sum(0)
        log_discount = (rates.log_discount(times) - rate_logs)[None, :] - loaded(self.rate_loadings)
        cumulative_hazard = self._integrated_shift(times)[None, :] + loaded(self.hazard_loadings)
        return with_default_times(for_default, times, cumulative_hazard, log_discount, jnp.moveaxis(levels, 0, -1))

    def _each_factor(self, function: Callable[..., Any], *loadings: Array) -> Any:
        """Map over the factors, so that the compiled program does not grow with their number."""
        return jax.vmap(function)(jax.tree.map(lambda *leaves: jnp.stack(leaves), *self.factors), *loadings)

    def _transforms(self, t: Array, loadings: Array) -> Array:
        """ln E exp(−u ∫X) and the mean of X_t under that weight, for each row u of `loadings` and each factor."""
        results = self._each_factor(lambda factor, loads: factor.log_transform_and_mean(t, -loads), loadings.T)
        return jnp.stack(results).swapaxes(1, 2)

    def _shift(self, t: Array, logs: Array, means: Array) -> tuple[Array, Array]:
        """∫ψ and ψ, from the transforms at the hazard loadings."""
        if self.curve is None:
            return jnp.zeros_like(t), jnp.zeros_like(t)
        return logs.sum() - self.curve.log_survival(t), self.curve.hazard_after(t) - (
            self.hazard_loadings * means
        ).sum()

    def _integrated_shift(self, times: Array) -> Array:
        return jax.vmap(lambda t: self._shift(t, *self._transforms(t, self.hazard_loadings[None])[:, 0])[0])(times)

    def _forwards(self, t: Array, share: Numeric = 1.0) -> Forwards:
        """At one time, where a claim loses `share` of its value at default."""
        hazard, rate = self.hazard_loadings, self.rate_loadings
        risky = share * hazard + rate
        logs, means = self._transforms(t, jnp.stack([risky, rate] if self.curve is None else [risky, rate, hazard]))
        integrated_shift, shift = self._shift(t, logs[-1], means[-1])
        return Forwards(
            (logs[0] - logs[1]).sum() - share * integrated_shift,
            (hazard * means[0]).sum() + shift,
            (risky * means[0] - rate * means[1]).sum() + share * shift,
        )
