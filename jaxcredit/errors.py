"""The errors and warnings that the package raises."""


class JaxcreditError(Exception):
    """Base of every error that is about the user's input rather than a bug."""


class InputError(JaxcreditError, ValueError):
    """A value, a file or a combination of inputs that cannot be used."""


class UnsupportedError(InputError):
    """A model was asked for something that has no meaning under it."""


class NumericalError(JaxcreditError, ArithmeticError):
    """Valid inputs for which no trustworthy number could be computed."""


class JaxcreditWarning(UserWarning):
    """A result was computed, but there is reason to doubt it."""


def complaint(field: str, value: object, remedy: str) -> str:
    """The one wording of a bad value, in exceptions and in a book's `status` column."""
    return f"{field} is {value!r}: {remedy}"
