"""Inputs for the contract tests, derived from each model's field descriptions."""

import jax
import numpy as np

import jaxcredit as jc
from jaxcredit.core.node import described_leaves

RATE = 0.03
# Fields that put a firm deep in distress, or cancel the rate.
EXTREMES = {"asset": 1e-2, "equity": 0.5, "hazard": 30.0, "quote": 2.0}


def dense(nodes):
    """The nodes with NumPy leaves, so that every case has the same types and shares one compiled program."""
    return jax.tree.map(np.asarray, nodes)


def cases(instrument, model):
    """Named (instrument, model, rates) triples: the example, and its corners."""
    rates = jc.FlatRate(RATE)
    found = {"example": (instrument, model, rates), "no interest": (instrument, model, jc.FlatRate(0.0))}
    if isinstance(instrument, jc.ZeroBond):
        found["maturity 0"] = instrument.replace(maturity=0.0), model, rates
        found["junior"] = instrument.replace(attach=0.8), model, rates
    if np.ndim(getattr(model, "hazard", [])) == 0:
        found["hazard + rate = 0"] = instrument, model, jc.FlatRate(-model.hazard)
    for name, spec in model.specs.items():
        if spec.kind != "number" or getattr(model, name) is None:
            continue
        corners = [EXTREMES[name]] if name in EXTREMES else []
        if spec.domain.contains(0.0):
            corners.append(0.0)
        for corner in corners:
            try:
                changed = model.replace(**{name: np.full(np.shape(getattr(model, name)), corner)})
            except jc.InputError:
                continue
            found[f"{name} {corner}"] = instrument, changed, rates
    return {name: dense(nodes) for name, nodes in found.items()}


def directions(nodes):
    """For each continuous leaf: its position, its name, and a small step that stays inside its domain."""
    random = np.random.default_rng(0)
    for position, (name, spec, leaf) in enumerate(described_leaves(nodes)):
        if spec.kind != "number":
            continue
        size = np.where(leaf == 0, 0.1 if spec.ndim < 2 else 0.0, np.abs(leaf))
        step = 2e-5 * size * random.uniform(0.5, 1.0, np.shape(leaf))
        yield position, name, np.where(spec.domain.contains(leaf + 3 * step), step, -step)


def moved(nodes, position, step):
    leaves, structure = jax.tree.flatten(nodes)
    leaves[position] = np.asarray(leaves[position] + step)
    return jax.tree.unflatten(structure, leaves)


def stacked(rows, size):
    """The rows as one batch, repeated up to `size`."""
    return jax.tree.map(lambda *leaves: np.stack(leaves)[np.arange(size) % len(rows)], *rows)
