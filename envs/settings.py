"""Validated, frozen settings whose errors name the key, its value and what is allowed."""

import types
import typing
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic.fields import FieldInfo

from repgym.envs.errors import InputError, quote, suggest

AUTOMATIC = "auto"
BOUND_WORDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
TYPE_WORDS = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}


class Settings(BaseModel):
    """One definition of each key feeds validation, `repgym show` and the docs' tables.

    Attributes:
        aliases: Other names for keys, each with the key that it stands for.
        tables: The keys that hold tables, by the prefix with which PREFIX.KEY sets an entry.
        key_hint: What to add to the message about an unknown key.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    aliases: ClassVar[Mapping[str, str]] = {}
    tables: ClassVar[Mapping[str, str]] = {}
    key_hint: ClassVar[str] = ""

    @field_validator("*", mode="before")
    @classmethod
    def _convert_input(cls, value: Any, info: ValidationInfo) -> Any:
        field = cls.model_fields[str(info.field_name)]
        kind, optional = _without_none(field.annotation)
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        if isinstance(value, bool) and kind is not bool:
            raise ValueError("true and false are not numbers")
        if optional and value == AUTOMATIC:
            return None
        if get_origin(kind) is tuple and isinstance(value, str):
            return [part.strip() for part in value.split(",")]
        if get_origin(kind) is tuple and isinstance(value, int | float):
            return [value]
        return value

    @classmethod
    def canonical(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """Replace each alias by the key that it stands for.

        Args:
            values: Keys or aliases, and their values.

        Returns:
            The same values, by key.

        Raises:
            InputError: If both a key and its alias are given.
        """
        for alias, key in cls.aliases.items():
            if alias in values and key in values:
                raise InputError(f'"{alias}" is another name for "{key}". Give only one of them.')
        return {cls.aliases.get(key, key): value for key, value in values.items()}

    @classmethod
    def parse(cls, values: Mapping[str, Any], where: str = "") -> Self:
        """Validate a user's values.

        Args:
            values: By key or alias.
            where: Where they were given, for messages, such as " in [game]".

        Returns:
            The frozen settings.

        Raises:
            InputError: If a key is unknown or missing, or a value is not allowed.
        """
        values = cls.canonical(checked_mapping("settings", values))
        try:
            return cls.model_validate(values)
        except ValidationError as failure:
            problem = failure.errors()[0]
        if not problem["loc"]:
            raise InputError(problem["msg"].removeprefix("Value error, "))
        key = str(problem["loc"][0])
        if key not in cls.model_fields:
            hint = f"{suggest(key, cls.model_fields)} {cls.key_hint}".rstrip()
            raise InputError(f"unknown key {quote(key)}{where}. {hint}")
        allowed = allowed_values(cls.model_fields[key])
        if key not in values:
            raise InputError(f'"{key}" is missing{where}. It must be {allowed}.')
        message = f"{key} = {quote(values[key])}{where} is not allowed. It must be {allowed}."
        hint = suggest(values[key], _choices(cls.model_fields[key]))
        raise InputError(f"{message} {hint}" if hint.endswith("?") else message)

    def replace(self, **changes: Any) -> Self:
        """Change some keys.

        Args:
            **changes: Their new values.

        Returns:
            A validated copy.

        Raises:
            InputError: If a key is unknown, or a value is not allowed.
        """
        return self.parse({**dict(self), **self.canonical(changes)})


def checked_mapping(what: str, given: object) -> dict[str, Any]:
    """A caller's dict of names and values. None stands for an empty one."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise InputError(f"{what} = {quote(given)} must be a dict whose keys are names.")
    return dict(given)


def allowed_values(field: FieldInfo) -> str:
    """What a key accepts, in words."""
    kind, optional = _without_none(field.annotation)
    words = _describe(kind, field.metadata)
    return f'{words}, or "{AUTOMATIC}"' if optional else words


def _choices(field: FieldInfo) -> list[str]:
    kind, _ = _without_none(field.annotation)
    return [str(choice) for choice in get_args(kind)] if get_origin(kind) is Literal else []


def _without_none(annotation: Any) -> tuple[Any, bool]:
    is_union = get_origin(annotation) in (types.UnionType, typing.Union)
    if is_union and type(None) in get_args(annotation):
        return next(kind for kind in get_args(annotation) if kind is not type(None)), True
    return annotation, False


def _describe(kind: Any, constraints: list[Any]) -> str:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _describe(arguments[0], arguments[1].metadata)
    if origin is Literal:
        return "one of " + ", ".join(quote(choice) for choice in arguments)
    if origin is types.UnionType and {*arguments} == {int, float}:
        return _describe(float, constraints)
    if origin is types.UnionType:
        return ", or ".join(_describe(kind, constraints) for kind in arguments)
    if origin is dict and arguments[1] is str:
        return "a table of names, by those keys"
    if origin is dict:
        others = "" if arguments[1] is float else ", text, true or false"
        return f"a table of numbers{others}"
    if origin is tuple and arguments[-1] is Ellipsis:
        longest = [rule.max_length for rule in constraints if hasattr(rule, "max_length")]
        size = f" of up to {longest[0]:,} items" if longest else ""
        return f"a list{size}, each {_describe(arguments[0], [])}"
    if origin is tuple:
        return "[" + "; ".join(_describe(part, []) for part in arguments) + "]"
    bounds = [
        f"{words} {getattr(rule, name):,}"
        for name, words in BOUND_WORDS.items()
        for rule in constraints
        if hasattr(rule, name)
    ]
    return " ".join([TYPE_WORDS[kind], " and ".join(bounds)]).strip()
