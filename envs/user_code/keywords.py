"""The keywords of a user's class or function that can be set from a scenario."""

import inspect
import math
import numbers
import re
import types
from collections.abc import Callable, Container, Mapping
from contextlib import suppress
from typing import Annotated, Any, SupportsFloat, TypeVar, Union, cast, get_args, get_origin

import numpy as np
from pydantic import AfterValidator, Field, create_model

from repgym.envs.settings import Settings

PLAIN = (bool, int, float, str)

Made = TypeVar("Made", bound=Settings)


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


def plain_defaults(function: Callable[..., Any]) -> dict[str, Any]:
    """The public keywords whose default is a number, a text or a truth value, with that default."""
    return {
        keyword: plain(each.default)
        for keyword, each in parameters_of(function).items()
        if plain(each.default) is not None and not keyword.startswith("_")
    }


def with_keywords(
    base: type[Made],
    function: Callable[..., Any],
    defaults: Mapping[str, Any],
    owner: str,
    whole: str | None = None,
) -> type[Made]:
    """A subclass of some settings, with a field for each of these keywords of a function.

    A keyword whose name is taken is stored as `env_NAME`, and the subclass's `keywords` has the
    keyword of each field. `owner` names the function in descriptions. `whole` is a whole number.
    """
    # These keys mean something in every scenario. The other names that are taken can be aliases.
    own_keys = {*base.model_fields, "ppo", "supplied"}
    taken = {*own_keys, *dir(base), *base.__class_vars__, "name", "game", "graph"}
    signature, fields, keywords = parameters_of(function), dict[str, Any](), dict[str, str]()
    for keyword, value in defaults.items():
        kind = int if keyword == whole else declared_type(value, signature.get(keyword))
        name = _field_name(keyword, taken, {*defaults, *fields})
        which = "A keyword" if name == keyword else f"The keyword {keyword}"
        fields[name], keywords[name] = _field(kind, value, f"{which} of {owner}."), keyword
    made: Any = create_model(base.__name__, __base__=base, **fields)
    made.keywords = keywords
    made.aliases = {own: key for key, own in keywords.items() if own != key and own not in own_keys}
    return cast(type[Made], made)


def _field_name(keyword: str, taken: Container[str], used: Container[str]) -> str:
    if keyword not in taken and not keyword.startswith(("_", "model_")):
        return keyword
    name = f"env_{keyword}"
    while name in used:
        name = f"env_{name}"
    return name


def _field(kind: type | None, value: Any, description: str) -> tuple[Any, Any]:
    """A number of no declared type reaches the model as an int if it is whole, or as a float."""
    if kind is None:
        either = Annotated[int | float, AfterValidator(_whole_if_it_can_be)]
        return either, Field(default=value, description=description)
    # A model may have infinity for "no limit".
    is_unlimited = kind is float and not math.isfinite(value)
    limits: dict[str, Any] = {"allow_inf_nan": True} if is_unlimited else {}
    return kind, Field(default=kind(value), description=description, **limits)


def _whole_if_it_can_be(value: float) -> float:
    return int(value) if value == int(value) else value
