"""Risk premia as a table holds them: one line for each rating and period. NumPy only."""

from collections.abc import Sequence

import numpy as np

from jaxcredit.core.fields import NON_NEGATIVE, POSITIVE, Numeric, Spec
from jaxcredit.core.node import domain_rule
from jaxcredit.errors import InputError
from jaxcredit.models.ratings.matrix import TransitionMatrix


def premia_from_table(
    matrix: TransitionMatrix, ratings: Sequence[str], until: Numeric, premium: Numeric
) -> dict[str, np.ndarray]:
    """The fields `premia` and `times` of a `Rating`. Each line's premium holds for its rating up to `until` years."""
    until, premium = np.asarray(until, float), np.asarray(premium, float)
    if not len(until):
        raise InputError("the premia have no lines: give one for each rating and period")
    domain_rule("until", until, Spec(domain=POSITIVE)).enforce()
    domain_rule("premium", premium, Spec(domain=NON_NEGATIVE)).enforce()
    times, periods = np.unique(until, return_inverse=True)
    cells = periods, matrix.index(list(ratings))
    lines, premia = np.zeros((2, len(times), len(matrix.labels) - 1))
    np.add.at(lines, cells, 1)
    for period, rating in np.argwhere(lines != 1):
        raise InputError(
            f"the premia have {lines[period, rating]:.0f} lines for {matrix.labels[rating]} until {times[period]:g}: "
            "give one for each rating of the transitions and each period"
        )
    premia[cells] = premium
    return {"premia": premia, "times": times}
