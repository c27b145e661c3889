"""`Node`, the frozen pytree that every instrument, model and curve is."""

import dataclasses
import weakref
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform

import jax
import numpy as np

from jaxcredit.core.fields import Numeric, Spec, fixed, flag, index, number, option, part
from jaxcredit.errors import InputError, complaint

_PROVEN: "weakref.WeakSet[Node]" = weakref.WeakSet()


class Rule(NamedTuple):
    """A condition on a field. `holds` has the rows' shape, followed by `ndim` axes that belong to one row."""

    field: str
    value: Numeric
    holds: Numeric
    remedy: str
    ndim: int = 0

    def enforce(self) -> None:
        """Raise for the first element that breaks the rule. Traced values cannot be seen, and pass."""
        if is_traced(self.holds) or is_traced(self.value):
            return
        holds = np.asarray(self.holds)
        if holds.all():
            return
        where = tuple(int(i) for i in np.argwhere(~holds)[0])
        value = np.asarray(self.value)
        shown = (np.broadcast_to(value, holds.shape) if value.ndim <= holds.ndim else value)[where]
        raise InputError(complaint(self.field + (str(list(where)) if where else ""), shown.tolist(), self.remedy))


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def known_value(value: Any) -> Any:
    """The value as a NumPy array where it is known while tracing, as it is under `grad` alone; otherwise None."""
    concrete = value.to_concrete_value() if is_traced(value) else value
    return None if concrete is None else np.asarray(concrete)


def domain_rule(name: str, value: Numeric, spec: Spec) -> Rule:
    return Rule(name, value, spec.domain.contains(value), spec.domain.remedy, spec.ndim)


def coerce(name: str, value: Any, spec: Spec) -> Any:
    """Turn what a user typed into a leaf. Python numbers stay weakly typed, so float32 arrays beside them stay so."""
    if spec.kind == "option":
        if spec.choices and not callable(value) and not (isinstance(value, str) and value in spec.choices):
            raise InputError(complaint(name, value, f"choose one of {', '.join(spec.choices)}"))
        return value
    if spec.kind == "part":
        return tuple(value) if isinstance(value, list) else value
    if value is None:
        return None
    array = value if isinstance(value, jax.Array) else _as_array(name, value)
    if array.ndim < spec.ndim:
        raise InputError(complaint(name, value, f"give {'a sequence' if spec.ndim == 1 else 'a matrix'}"))
    if spec.kind == "flag":
        return array.astype(bool)
    if spec.kind == "index":
        if not is_traced(array):
            Rule(name, array, np.asarray(array) % 1 == 0, "give a whole number").enforce()
        return array.astype(np.int32)
    if type(value) in (int, float):
        return float(value)
    return array if array.dtype.kind == "f" else array.astype(float)


def _as_array(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple) and any(is_traced(item) for item in jax.tree.leaves(value)):
        return jax.numpy.asarray(value)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(complaint(name, value, "give rows of equal length")) from None
    if array.dtype.kind not in "biuf":
        raise InputError(complaint(name, value, "give a number or an array of numbers"))
    return array


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(number, fixed, index, flag, option, part))
class _FrozenDataclass:
    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)


class Node(_FrozenDataclass):
    """A frozen dataclass that is a pytree. Subclasses declare their fields with the functions in `fields`.

    Concrete values are checked on construction. JAX rebuilds nodes around tracers, gradients and placeholders
    without the constructor, so those are never checked.
    """

    specs: ClassVar[dict[str, Spec]] = {}
    defaults: ClassVar[dict[str, Any]] = {}
    described_as: ClassVar[str] = ""
    """How to name this kind of node to a user who passed something else."""
    failure_hint: ClassVar[str] = ""
    """What to tell a user whose valid inputs gave no number."""
    rows_per_block: ClassVar[int | None] = None
    """Set where a row needs much working memory: larger batches then run block by block."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        fields = dataclasses.fields(cls)
        cls.specs = {field.name: field.metadata["spec"] for field in fields}
        cls.defaults = {field.name: field.default for field in fields if field.default is not dataclasses.MISSING}
        options = [name for name, spec in cls.specs.items() if spec.kind == "option"]
        children = [name for name in cls.specs if name not in options]
        keys = [jax.tree_util.GetAttrKey(name) for name in children]

        def flatten(node: Node) -> tuple[list[Any], tuple[Any, ...]]:
            return [getattr(node, name) for name in children], tuple(getattr(node, name) for name in options)

        def flatten_with_keys(node: Node) -> tuple[list[Any], tuple[Any, ...]]:
            values, settings = flatten(node)
            return list(zip(keys, values, strict=True)), settings

        def unflatten(settings: tuple[Any, ...], values: Any) -> Node:
            return cls.unchecked(**dict(zip(children + options, (*values, *settings), strict=True)))

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)

    def __post_init__(self) -> None:
        self._assign(**vars(self))

    def _assign(self, **values: Any) -> None:
        """Set and check the fields. A subclass with its own `__init__` ends with this."""
        values = self.defaults | values
        for name, spec in self.specs.items():
            if values[name] is None and spec.kind != "option" and self.defaults.get(name, ...) is not None:
                raise InputError(complaint(name, None, f"give a value ({spec.meaning})"))
            vars(self)[name] = coerce(name, values[name], spec)
        self.check()

    @classmethod
    def unchecked(cls, **values: Any) -> Self:
        """Build without converting or checking anything: for row functions, and for callers that use `all_rules`."""
        node = object.__new__(cls)
        vars(node).update(cls.defaults, **values)
        return node

    @classmethod
    def example(cls) -> Self:
        """A typical instance, from the fields' examples. Template books and the contract tests start from it."""
        return cls(**{name: spec.example for name, spec in cls.specs.items() if spec.example is not None})

    @classmethod
    def require(cls, name: str, value: Any) -> None:
        """Raise `InputError` unless the argument called `name` is of this kind."""
        if not isinstance(value, cls):
            raise InputError(complaint(name, value, f"give {vars(cls).get('described_as') or f'a {cls.__name__}'}"))

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed and checked."""
        for name in changes.keys() - self.specs.keys():
            raise InputError(f"{type(self).__name__} has no field {name!r}: choose from {', '.join(self.specs)}")
        node = self.unchecked()
        node._assign(**(vars(self) | changes))
        return node

    def check_shapes(self) -> None:
        """Override to raise `InputError` where trailing axes or options disagree. Shapes are known even when traced."""

    def rules(self) -> Iterator[Rule]:
        """Override to add conditions between fields. Use operators and `...` indexing: the values are any arrays."""
        yield from ()

    def all_rules(self) -> Iterator[Rule]:
        """Each field's domain, the rules of its parts, then its own rules."""
        for name, spec in self.specs.items():
            value = getattr(self, name)
            if spec.kind == "part":
                for node in nodes_in(value):
                    yield from node.all_rules()
            elif value is not None and spec.kind not in ("option", "flag"):
                yield domain_rule(name, value, spec)
        yield from self.rules()

    def check(self) -> None:
        """Raise `InputError` for the first concrete value that is not allowed."""
        self.check_shapes()
        batch_shape(self)
        # NumPy views, since JAX would compile a program for each comparison.
        host = jax.tree.map(lambda leaf: leaf if is_traced(leaf) else np.asarray(leaf), self)
        # A NumPy array can be written to afterwards.
        proven = all(isinstance(leaf, float | jax.Array) and not is_traced(leaf) for leaf in jax.tree.leaves(self))
        with np.errstate(all="ignore"):
            for rule in host.all_rules():
                rule.enforce()
                proven &= not is_traced(rule.holds) and not is_traced(rule.value)
        if proven:
            _PROVEN.add(self)

    def __repr__(self) -> str:
        shown = (f"{name}={brief(getattr(self, name))}" for name in self.specs)
        return f"{type(self).__name__}({', '.join(shown)})"


def brief(value: Any) -> str:
    """A short, readable form of a number or an array."""
    if isinstance(value, np.ndarray | np.generic | jax.Array) and not is_traced(value):
        text = np.array2string(np.asarray(value), precision=6, threshold=12, edgeitems=2, separator=", ")
        return " ".join(text.split())
    return repr(value)


def is_proven(value: Any) -> bool:
    """Whether this is a node that has passed every rule and cannot change, so that no kernel need test it again."""
    return _is_node(value) and value in _PROVEN


def _is_node(value: Any) -> bool:
    return isinstance(value, Node)


def nodes_in(tree: Any) -> list[Node]:
    """The outermost nodes of a pytree."""
    return [item for item in jax.tree.leaves(tree, is_leaf=_is_node) if _is_node(item)]


def described_leaves(tree: Any, name: str = "value", spec: Spec | None = None) -> Iterator[tuple[str, Spec, Any]]:
    """Name, description and value of each leaf, in JAX's order. `name` and `spec` serve leaves outside any node."""
    for item in jax.tree.leaves(tree, is_leaf=_is_node):
        if _is_node(item):
            for field, field_spec in item.specs.items():
                if field_spec.kind != "option":
                    yield from described_leaves(getattr(item, field), field, field_spec)
        else:
            yield name, spec or Spec(), item


def row_axes(leaf: Any, spec: Spec) -> tuple[int, ...]:
    """The leading axes of a leaf: those that count rows."""
    shape = np.shape(leaf)
    return shape[: len(shape) - spec.ndim]


def common_shape(leaves: list[tuple[str, Spec, Any]]) -> tuple[int, ...]:
    shapes = [(name, row_axes(leaf, spec)) for name, spec, leaf in leaves]
    try:
        return np.broadcast_shapes(*(shape for _, shape in shapes))
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes if shape)
        raise InputError(f"the shapes {listed} do not broadcast: give equal lengths, or add an axis") from None


def batch_shape(tree: Any) -> tuple[int, ...]:
    """The shape of the rows that a node, or several, describe."""
    return common_shape(list(described_leaves(tree)))
