"""Where 32-bit arithmetic can be trusted."""

from jaxcredit.book.columns import Columns
from jaxcredit.book.groups import Group


def trusted_in_float32(groups: list[Group], columns: Columns) -> list[Group]:
    return groups
