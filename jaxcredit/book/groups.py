"""Rows that one compiled program can price."""

import dataclasses
from collections.abc import Iterator
from typing import Any, TypeVar

import jax
import numpy as np

from jaxcredit.core.node import described_leaves, row_axes
from jaxcredit.instruments.base import Instrument
from jaxcredit.market.rates import Rates
from jaxcredit.models.base import Model

Tree = TypeVar("Tree")


@dataclasses.dataclass(frozen=True)
class Group:
    """Unchecked nodes with NumPy leaves. A leaf has one entry for each of `rows`, or no row axis if all share it."""

    rows: np.ndarray
    instrument: Instrument
    model: Model
    rates: Rates
    payments: np.ndarray | None = None
    """Each row's number of payments, where the instrument has a static number of slots for them."""

    @property
    def nodes(self) -> tuple[Instrument, Model, Rates]:
        return self.instrument, self.model, self.rates

    def take(self, index: np.ndarray) -> "Group":
        instrument, model, rates = take(self.nodes, index)
        return Group(
            self.rows[index], instrument, model, rates, None if self.payments is None else self.payments[index]
        )


def varying(nodes: Any) -> list[bool]:
    """For each leaf, whether it has an axis of rows."""
    return [bool(row_axes(leaf, spec)) for _, spec, leaf in described_leaves(nodes)]


def take(nodes: Tree, index: np.ndarray) -> Tree:
    """The nodes of some rows. The index may have any shape; shared leaves stay as they are."""
    leaves, structure = jax.tree.flatten(nodes)
    return jax.tree.unflatten(
        structure, (leaf[index] if along else leaf for leaf, along in zip(leaves, varying(nodes), strict=True))
    )


def partition(codes: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each small whole number that occurs, with its positions. Negative ones are left out."""
    for code in np.flatnonzero(np.bincount(codes + 1)[1:]):
        yield int(code), np.flatnonzero(codes == code)
