"""Field descriptions: the one source of validation, book columns, calibration bounds and broadcasting rules."""

import dataclasses
import math
from typing import Any, Literal, TypeAlias

Numeric: TypeAlias = Any
"""A Python number, a sequence, or a NumPy or JAX array. Inside a row function it is always a JAX array."""

LONGEST_MATURITY = 1000.0


@dataclasses.dataclass(frozen=True)
class Domain:
    """An interval of finite numbers."""

    low: float = -math.inf
    high: float = math.inf
    open_low: bool = False
    open_high: bool = False

    def contains(self, value: Numeric) -> Numeric:
        """Elementwise membership, by operators alone so that NumPy, JAX and Polars values all work."""
        above = value > self.low if self.open_low or self.low == -math.inf else value >= self.low
        below = value < self.high if self.open_high or self.high == math.inf else value <= self.high
        return above & below

    @property
    def remedy(self) -> str:
        limits = []
        if self.low > -math.inf:
            limits.append(f"{'above' if self.open_low else 'at least'} {self.low:g}")
        if self.high < math.inf:
            limits.append(f"{'below' if self.open_high else 'at most'} {self.high:g}")
        return f"give a number that is {' and '.join(limits)}" if limits else "give a finite number"


REAL = Domain()
POSITIVE = Domain(0.0, open_low=True)
NON_NEGATIVE = Domain(0.0)
FRACTION = Domain(0.0, 1.0)
YEARS = Domain(0.0, LONGEST_MATURITY)


@dataclasses.dataclass(frozen=True)
class Spec:
    """What a field or an argument means and what it may hold."""

    meaning: str = ""
    unit: str = ""
    domain: Domain = REAL
    ndim: int = 0
    """Trailing axes that belong to one row: 1 for a curve, 2 for a matrix. Axes before them broadcast."""
    kind: Literal["number", "fixed", "index", "flag", "option", "part"] = "number"
    example: Any = None
    plausible: Domain | None = None
    """Values outside it are valid, but more likely a mistake of units."""
    choices: tuple[str, ...] = ()


def _field(spec: Spec, default: Any) -> Any:
    return dataclasses.field(default=default, metadata={"spec": spec})


def number(
    meaning: str,
    unit: str = "",
    domain: Domain = REAL,
    *,
    default: Any = dataclasses.MISSING,
    example: Any = None,
    plausible: Domain | None = None,
    ndim: int = 0,
) -> Any:
    """A continuous input: it has a Greek and can be calibrated."""
    return _field(Spec(meaning, unit, domain, ndim, "number", example, plausible), default)


def fixed(
    meaning: str,
    unit: str = "",
    domain: Domain = REAL,
    *,
    default: Any = dataclasses.MISSING,
    example: Any = None,
    ndim: int = 0,
) -> Any:
    """Floating-point data without a Greek, such as knots. It follows the precision of the other inputs."""
    return _field(Spec(meaning, unit, domain, ndim, "fixed", example), default)


def index(meaning: str, *, default: Any = dataclasses.MISSING, example: Any = None, ndim: int = 0) -> Any:
    """A whole number from 0 up, such as a state of a chain."""
    return _field(Spec(meaning, "", NON_NEGATIVE, ndim, "index", example), default)


def flag(meaning: str, *, default: Any = dataclasses.MISSING) -> Any:
    """True or false, row by row."""
    return _field(Spec(meaning, kind="flag"), default)


def option(
    meaning: str, choices: tuple[str, ...] = (), *, default: Any = dataclasses.MISSING, example: Any = None
) -> Any:
    """A hashable setting that all rows share. Each distinct value compiles its own program."""
    return _field(Spec(meaning, kind="option", example=example, choices=choices), default)


def part(meaning: str, *, default: Any = dataclasses.MISSING, example: Any = None) -> Any:
    """Another node, a tuple of nodes, or None."""
    return _field(Spec(meaning, kind="part", example=example), default)
