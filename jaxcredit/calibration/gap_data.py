"""Observed gaps between economic and recorded default, and their likelihood."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.core.fields import NON_NEGATIVE, Numeric, Spec
from jaxcredit.core.node import Rule, coerce, domain_rule
from jaxcredit.errors import InputError, complaint
from jaxcredit.models.economic_default.model import EconomicDefault


class ExactGaps(NamedTuple):
    gaps: Numeric

    @property
    def size(self) -> float:
        return len(self.gaps)

    def log_terms(self, model: EconomicDefault) -> tuple[Array, Array]:
        """The log-likelihood of each observation, and how many firms share it."""
        densities = model.gap_density(self.gaps)
        return jnp.log(densities), jnp.ones_like(densities)


class BinnedGaps(NamedTuple):
    """`counts[i]` gaps in (edges[i], edges[i + 1]], or NaN where that bin was not observed."""

    edges: Numeric
    counts: Numeric

    @property
    def size(self) -> float:
        return float(np.nansum(self.counts))

    def shares(self, model: EconomicDefault) -> Array:
        """Each bin's probability, divided by that of all the observed bins."""
        probabilities = -jnp.diff(model.gap_survival(self.edges))
        return probabilities / jnp.where(jnp.isnan(self.counts), 0.0, probabilities).sum()

    def log_terms(self, model: EconomicDefault) -> tuple[Array, Array]:
        """Those of the paper's Appendix C, conditional on a gap falling in an observed bin."""
        used = self.counts > 0
        return jnp.log(jnp.where(used, self.shares(model), 1.0)), jnp.where(used, self.counts, 0.0)


Gaps = ExactGaps | BinnedGaps


def checked_gaps(period: float, gaps: Numeric = None, edges: Numeric = None, counts: Numeric = None) -> Gaps:
    """The observations in one of their two forms, or an `InputError`."""
    if gaps is not None and edges is None and counts is None:
        return ExactGaps(_times("gaps", gaps, period))
    if gaps is not None or edges is None or counts is None:
        raise InputError("give either gaps, one for each firm, or both the edges and the counts of bins")
    edges = _times("edges", edges, period)
    Rule("edges", edges, np.diff(edges, prepend=-1) > 0, "give edges that increase").enforce()
    counts = _sequence("counts", [np.nan if count is None else count for count in np.ravel(counts)])
    if len(counts) != len(edges) - 1:
        raise InputError(f"there are {len(edges)} edges and {len(counts)} counts: give one edge more than counts")
    whole = np.isnan(counts) | (np.isfinite(counts) & (counts >= 0) & (counts == np.round(counts)))
    Rule("counts", counts, whole, "give a whole number of firms, or NaN for a bin that was not observed").enforce()
    if np.count_nonzero(~np.isnan(counts)) < 2 or not np.nansum(counts):
        raise InputError(complaint("counts", counts.tolist(), "give at least two observed bins, and at least one firm"))
    return BinnedGaps(edges, counts)


def _sequence(name: str, values: Numeric) -> np.ndarray:
    array = np.asarray(coerce(name, values, Spec(ndim=1)), float)
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} has the shape {array.shape}: give one sequence that is not empty")
    return array


def _times(name: str, values: Numeric, period: float) -> np.ndarray:
    times = _sequence(name, values)
    domain_rule(name, times, Spec(domain=NON_NEGATIVE)).enforce()
    remedy = f"no gap is longer than the period, {period:g}; give both in the same unit"
    Rule(name, times, times <= period * (1 + 1e-12), remedy).enforce()
    return np.minimum(times, period)
