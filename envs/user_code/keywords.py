"""The keywords of a user's class or function that can be set from a scenario."""

import inspect
import numbers
import re
import types
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, SupportsFloat, Union, get_args, get_origin

import numpy as np

PLAIN = (bool, int, float, str)


def parameters_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The parameters that can be given by name. String annotations are evaluated if possible."""
    try:
        found = inspect.signature(function)
    except (TypeError, ValueError):
        return {}
    with suppress(Exception):  # An annotation may name what only a type checker imports.
        found = inspect.signature(function, eval_str=True)
    return {
        name: each
        for name, each in found.parameters.items()
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    }


def plain(value: Any) -> Any:
    """The value as Python's own bool, int, float or str, or None if it is none of those."""
    value = value.item() if isinstance(value, np.generic) else value
    return value if type(value) in PLAIN else None


def declared_type(value: Any, parameter: inspect.Parameter | None) -> type | None:
    """The type of a keyword that has this plain value.

    People write `1` for `1.0`, so a whole number says nothing by itself. Its keyword's annotation
    or default decides, and otherwise the answer is None.
    """
    if type(value) is not int:
        return type(value)
    if parameter is None:
        return None
    kinds = _kinds_in(parameter.annotation)
    if type(plain(parameter.default)) is float:
        return float
    for kind in (float, int, bool):
        if kind in kinds and (kind is not bool or value in (0, 1)):
            return kind
    return None


def _kinds_in(annotation: Any) -> set[type]:
    origin = get_origin(annotation)
    if isinstance(annotation, str):
        words = re.findall(r"[a-z]+", annotation)
        return {kind for kind in (bool, int, float) if kind.__name__ in words}
    if origin is Annotated:
        return _kinds_in(get_args(annotation)[0])
    if origin in (Union, types.UnionType):
        return {kind for each in get_args(annotation) for kind in _kinds_in(each)}
    for inner in ("__supertype__", "__value__"):  # A NewType, or an alias.
        if hasattr(annotation, inner):
            return _kinds_in(getattr(annotation, inner))
    if annotation in (bool, SupportsFloat):
        return {bool if annotation is bool else float}
    if isinstance(annotation, type) and issubclass(annotation, numbers.Number):
        return {int if issubclass(annotation, numbers.Integral) else float}
    return set()
