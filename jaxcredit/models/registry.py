"""Finds the models, so that adding one takes a single file."""

import functools
import importlib
import pkgutil
from collections.abc import Iterator

from jaxcredit import models
from jaxcredit.models.base import Model


def _descendants(parent: type[Model]) -> Iterator[type[Model]]:
    for child in parent.__subclasses__():
        yield child
        yield from _descendants(child)


@functools.cache
def _import_all() -> None:
    for module in pkgutil.walk_packages(models.__path__, f"{models.__name__}."):
        importlib.import_module(module.name)


def all_models() -> list[type[Model]]:
    """Every public model that has fields, a user's own subclasses included."""
    _import_all()
    return [model for model in dict.fromkeys(_descendants(Model)) if model.specs and model.__name__[0] != "_"]


def book_models() -> dict[str, list[type[Model]]]:
    """The classes behind each name in a book's `model` column. Where there are several, a row's columns choose."""
    named: dict[str, list[type[Model]]] = {}
    for model in all_models():
        if vars(model).get("book_name"):
            named.setdefault(model.book_name, []).append(model)
    return named
