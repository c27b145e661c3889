"""How many payments a contract has, and the fixed number of slots that a compiled program keeps for them."""

import numpy as np

from jaxcredit.core.fields import Numeric

DEFAULT_PAYMENTS = 256
"""The slots kept where a traced maturity hides how many are needed."""
MOST_PAYMENTS = 4096
_FEWEST_SLOTS = 8
# Above float32's rounding and that of a maturity typed to seven digits; a minute in five years.
_ROUNDING = 4e-7


def payments_left(maturity: Numeric, frequency: Numeric) -> Numeric:
    """How many of T, T − 1/frequency, … are above 0. Rounding in a whole number of periods adds none."""
    periods = maturity * frequency * (1 - _ROUNDING)
    return (np if isinstance(periods, float) else periods.__array_namespace__()).ceil(periods)


def slots_for(counts: Numeric) -> np.ndarray:
    """The power of two that holds each count, so that few programs are compiled. Bad counts get a valid size."""
    held = np.clip(np.nan_to_num(np.asarray(counts, float)), _FEWEST_SLOTS, MOST_PAYMENTS)
    return 2 ** np.ceil(np.log2(held)).astype(int)


def bucket(counts: Numeric) -> int:
    """The slots that hold the largest count."""
    return int(slots_for(np.max(np.nan_to_num(np.asarray(counts, float)), initial=0)))
