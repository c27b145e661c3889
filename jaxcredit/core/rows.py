"""Turns a function of one row into a compiled function of any batch of rows."""

import contextlib
import dataclasses
import functools
import inspect
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.core.fields import Spec
from jaxcredit.core.node import (
    Node,
    Rule,
    coerce,
    common_shape,
    described_leaves,
    domain_rule,
    is_traced,
    nodes_in,
    row_axes,
)
from jaxcredit.errors import JaxcreditWarning, NumericalError

Params = ParamSpec("Params")
Result = TypeVar("Result")

# An accelerator needs far more rows in flight than fit in a CPU's cache.
_ACCELERATOR_BLOCK_FACTOR = 64


def map_rows(function: Callable[..., Any], *args: Any, specs: Sequence[Spec] = ()) -> Any:
    """Apply a function of one row to nodes and arrays that broadcast, in one floating-point type.

    A leaf is mapped only along the axes on which it varies, so work on shared inputs is done once. Nothing is
    checked or compiled here. `specs` describes the arguments that are bare arrays (default: one number a row).
    """
    described = [leaf for i, arg in enumerate(args) for leaf in described_leaves(arg, spec=specs[i] if specs else None)]
    shape = common_shape(described)
    dtype = jnp.result_type(float, *(leaf for _, spec, leaf in described if spec.kind == "number"))
    structure = jax.tree.structure(args)

    leaves, varies = [], []
    for _, spec, leaf in described:
        # A constant stays one, so that a model can see it while it is traced.
        with jax.ensure_compile_time_eval() if type(leaf) is float else contextlib.nullcontext():
            leaf = jnp.asarray(leaf, dtype if spec.kind in ("number", "fixed") else None)
        own = row_axes(leaf, spec)
        padded = (1,) * (len(shape) - len(own)) + own
        along = [size == full and axis >= len(shape) - len(own) for axis, (size, full) in _pairs(padded, shape)]
        kept = tuple(size for size, mapped in zip(padded, along, strict=True) if mapped)
        leaves.append(leaf if kept == own else leaf.reshape(kept + leaf.shape[len(own) :]))
        varies.append(along)

    def mapped(*row: Any) -> Any:
        return function(*jax.tree.unflatten(structure, row))

    for axis in reversed(range(len(shape))):
        mapped = jax.vmap(mapped, tuple(0 if along[axis] else None for along in varies))
    block = _block_size(args, shape)
    return _in_blocks(mapped, leaves, [along[0] for along in varies], shape[0], block) if block else mapped(*leaves)


def _pairs(left: tuple[int, ...], right: tuple[int, ...]) -> Any:
    return enumerate(zip(left, right, strict=True))


def _block_size(args: Any, shape: tuple[int, ...]) -> int | None:
    """How much of the first axis to run at once, or None for all of it."""
    limits = [node.rows_per_block for node in nodes_in(args) if node.rows_per_block]
    if not limits or not shape or 0 in shape:
        return None
    rows = min(limits) * (1 if jax.default_backend() == "cpu" else _ACCELERATOR_BLOCK_FACTOR)
    blocks = math.ceil(shape[0] / max(1, rows // math.prod(shape[1:])))
    return math.ceil(shape[0] / blocks) if blocks > 1 else None


def _in_blocks(function: Callable[..., Any], leaves: list[Any], varies: list[bool], rows: int, block: int) -> Any:
    """Pad with copies of the last row, so that one loop body serves every block."""

    def split(leaf: jax.Array) -> jax.Array:
        padding = [(0, -rows % block)] + [(0, 0)] * (leaf.ndim - 1)
        return jnp.pad(leaf, padding, mode="edge").reshape(-1, block, *leaf.shape[1:])

    def run(parts: list[Any]) -> Any:
        return function(*(leaf if piece is None else piece for leaf, piece in zip(leaves, parts, strict=True)))

    results = jax.lax.map(run, [split(leaf) if along else None for leaf, along in zip(leaves, varies, strict=True)])
    return jax.tree.map(lambda result: result.reshape(-1, *result.shape[2:])[:rows], results)


def is_valid(*nodes: Node) -> jax.Array:
    """Whether one row obeys every rule of its nodes."""
    checks = (jnp.all(rule.holds) for node in nodes for rule in node.all_rules())
    return functools.reduce(jnp.logical_and, checks, jnp.asarray(True))


def nan_unless(valid: jax.Array, results: Result) -> Result:
    """Spoil the results of a bad row. A product rather than a choice, so that its derivatives are NaN as well."""

    # 1 or 0/0. XLA stores a quotient, where it would repeat the comparisons for every result.
    factor = valid.astype(jnp.float32) / valid.astype(jnp.float32)

    def spoil(result: jax.Array) -> jax.Array:
        return result * factor.astype(result.dtype) if jnp.issubdtype(result.dtype, jnp.inexact) else result

    return jax.tree.map(spoil, results)


def broadcasts(
    *, static: Sequence[str] = (), rules: Sequence[Callable[..., Rule]] = (), **specs: Spec
) -> Callable[[Callable[Params, Result]], Callable[Params, Result]]:
    """Make a function or method of one row public: it broadcasts, is compiled, and never returns a silent NaN.

    Bad concrete input raises `InputError`, and a NaN from good input raises `NumericalError`. Under a caller's own
    transformation nothing can be raised, so a bad row is NaN. The function of one row stays at `__wrapped__`.

    Args:
        static: Arguments that are hashable settings rather than data.
        rules: Conditions between bare arguments: functions whose parameters are named after them.
        specs: Descriptions of the arguments that are bare arrays, by name (default: any one number a row).
    """

    def decorate(function: Callable[Params, Result]) -> Callable[Params, Result]:
        signature = inspect.signature(function)
        names = [name for name in signature.parameters if name not in static]
        arg_specs = [specs.get(name, Spec()) for name in names]

        hints = {name: signature.parameters[name].annotation for name in names}
        node_types = {name: hint for name, hint in hints.items() if isinstance(hint, type) and issubclass(hint, Node)}

        def bare_rules(values: Sequence[Any]) -> list[Rule]:
            described = zip(names, values, arg_specs, strict=True)
            domains = [domain_rule(name, value, spec) for name, value, spec in described if _is_bare(value)]
            named = dict(zip(names, values, strict=True))
            return domains + [rule(*(named[name] for name in inspect.signature(rule).parameters)) for rule in rules]

        def batched(settings: tuple[Any, ...], *values: Any) -> Result:
            values = jax.tree.map(_thawed, values, is_leaf=lambda leaf: isinstance(leaf, _Constant))

            def row(*row_values: Any) -> Result:
                call: Callable[..., Result] = function
                results = call(**dict(zip((*names, *static), (*row_values, *settings), strict=True)))
                checks = (jnp.all(rule.holds) for rule in bare_rules(row_values))
                return nan_unless(functools.reduce(jnp.logical_and, checks, is_valid(*nodes_in(row_values))), results)

            return map_rows(row, *values, specs=arg_specs)

        batched.__name__ = function.__name__
        compiled = jax.jit(batched, static_argnums=0)

        @functools.wraps(function)
        def public(*args: Params.args, **kwargs: Params.kwargs) -> Result:
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            for name, expected in node_types.items():
                expected.require(name, bound.arguments[name])
            given = (bound.arguments[name] for name in names)
            values = [
                value if nodes_in(value) else coerce(name, value, spec)
                for name, value, spec in zip(names, given, arg_specs, strict=True)
            ]
            for rule in bare_rules([v if is_traced(v) or not _is_bare(v) else np.asarray(v) for v in values]):
                rule.enforce()
            warn_of_unintended_float32(values)
            results = compiled(tuple(bound.arguments[name] for name in static), *map(_defaults_frozen, values))
            _refuse_nan(function.__name__, results, nodes_in(values))
            return results

        return public

    return decorate


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Constant:
    value: float


def _defaults_frozen(value: Any) -> Any:
    """Make constants of the numbers left at their defaults, so that the compiler can drop the work they rule out."""
    if not isinstance(value, Node):
        return value
    fields = {name: getattr(value, name) for name in value.specs}
    for name, field in fields.items():
        if type(field) is float and value.specs[name].kind == "number" and field == value.defaults.get(name):
            fields[name] = _Constant(field)
    return value.unchecked(**fields)


def _thawed(leaf: Any) -> Any:
    return leaf.value if isinstance(leaf, _Constant) else leaf


def _is_bare(value: Any) -> bool:
    return value is not None and not nodes_in(value)


def warn_of_unintended_float32(values: Any) -> None:
    if jax.dtypes.canonicalize_dtype(float) == np.float64:
        return
    if not any(getattr(leaf, "dtype", None) == np.float32 for leaf in jax.tree.leaves(values)):
        message = (
            "JAX is in 32-bit mode, so results carry about 6 digits: call "
            'jax.config.update("jax_enable_x64", True) first, or pass float32 arrays if that is what you want'
        )
        warnings.warn(message, JaxcreditWarning, stacklevel=3)


def _refuse_nan(name: str, results: Any, nodes: list[Node]) -> None:
    for result in jax.tree.leaves(results):
        if is_traced(result) or not result.is_fully_addressable or not result.size:
            continue
        on_host = all(device.platform == "cpu" for device in result.devices())
        # The largest element is NaN if any is, and finding it allocates nothing.
        if np.isnan(np.asarray(result).max()) if on_host else jnp.isnan(result).any():
            for node in nodes:
                node.check()
            where = np.argwhere(np.isnan(result))[0].tolist()
            hints = "; ".join(node.failure_hint for node in nodes if node.failure_hint)
            raise NumericalError(
                f"{name} could not be computed{f' at {where}' if where else ''} for "
                f"{', '.join(map(repr, nodes)) or 'these inputs'}: {hints or 'check the inputs and their units'}"
            )
