"""A family of settings of one game, and what a seat is told of the one that it has drawn."""

import functools
import json
import math
from collections.abc import Mapping
from itertools import product
from typing import Any, Self, cast

import numpy as np
from pydantic import Field, model_validator

from repgym.audit.benchmarking.drawn_settings.hearing import Hearing
from repgym.envs.arrays import Floats, Integers, Keys, Observations
from repgym.envs.core import Feature, Game, GameConfig, compiled, substream, uniform
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.models.game import game_of
from repgym.envs.registry import game_type

Value = bool | int | float | str
MAX_SETTINGS = 256
# Keeps the draw of a setting apart from the random streams of the game itself.
OWN_STREAM = np.uint64(0x73657474696E6773)
# Observations have single precision, which keeps this many decimals of a parameter.
DECIMALS = 5


@functools.cache
def scheme_named(name: str) -> type[Game[Any]]:
    """A registered game, or the suite's own model."""
    return game_of(Hearing, name) if name == "hearing" else game_type(name)


class Family(GameConfig):
    """Every combination of the `drawn` values. It holds nothing of any other family."""

    scheme: str = Field(default="norms_v0", description="The game whose settings are drawn.")
    fixed: dict[str, Value] = Field(default={}, description="Parameters that all settings share.")
    drawn: dict[str, list[Value]] = Field(
        default={}, description="For each other parameter, the values that an episode may draw."
    )
    shown: dict[str, float | list[str]] = Field(
        default={},
        description="The parameters that seats observe: each with its highest value, or with the "
        "words that read as 0, 1 and so on.",
    )

    @model_validator(mode="before")
    @classmethod
    def _has_few_settings(cls, values: Any) -> Any:
        drawn = values.get("drawn") if isinstance(values, dict) else None
        if isinstance(drawn, Mapping):
            count = math.prod(len(own) for own in drawn.values() if isinstance(own, list | tuple))
            if not 0 < count <= MAX_SETTINGS:
                raise ValueError(f"drawn makes {count:,} settings. It must be 1 to {MAX_SETTINGS}.")
        return values

    @classmethod
    def unchecked(cls, key: str) -> Self:
        """The family that has this `key`. Checking it again would ask for what is being cached."""
        return cast(Self, cls.model_construct(**json.loads(key)))

    @property
    def key(self) -> str:
        """Stands for it in a cache, since tables cannot be hashed."""
        return self.model_dump_json()

    @property
    def scheme_type(self) -> type[Game[Any]]:
        return scheme_named(self.scheme)

    def draws(self) -> list[dict[str, Value]]:
        """What each setting has besides `fixed`."""
        return [dict(zip(self.drawn, each, strict=True)) for each in product(*self.drawn.values())]

    def under(self, changes: Mapping[str, Any]) -> GameConfig:
        """The scheme's parameters: `fixed`, with these changes. A key may be TABLE.KEY."""
        config_type = self.scheme_type.config_type
        values: dict[str, Any] = {"agents": self.agents}
        for key, value in {**self.fixed, **changes}.items():
            prefix, _, entry = key.partition(".")
            if entry and prefix in config_type.tables:
                values.setdefault(config_type.tables[prefix], {})[entry] = value
            else:
                values[key] = value
        return config_type.parse(values)

    def shown_features(self) -> tuple[Feature, ...]:
        fields, found = self.scheme_type.config_type.model_fields, []
        for name, own in self.shown.items():
            if name not in fields:
                raise InputError(f"{quote(name)} cannot be shown. {suggest(name, fields)}")
            high, words = (len(own) - 1, own) if isinstance(own, list) else (own, [])
            codes = "".join(f" {place} is {word}." for place, word in enumerate(words))
            meaning = fields[name].description or f"The parameter {name}."
            found.append(Feature(name, 0, high, meaning + codes))
        return tuple(found)

    def shown_values(self) -> Observations:
        """`[settings, shown parameters]`."""
        rows = []
        for setting in map(self.under, self.draws()):
            values = setting.automatic_values() | setting.model_dump(exclude_none=True)
            rows.append([_number(name, values[name], own) for name, own in self.shown.items()])
        return np.array(rows, dtype=np.float32)

    def read(self, shown_values: Observations) -> dict[str, Value]:
        """The parameters that one row of `shown_values` stands for."""
        return {
            name: own[int(value)] if isinstance(own, list) else _plain(value)
            for (name, own), value in zip(self.shown.items(), shown_values.tolist(), strict=True)
        }


def _number(name: str, value: Any, shown: float | list[str]) -> float:
    """A parameter's value as a seat observes it."""
    if isinstance(shown, list):
        if value in shown:
            return shown.index(value)
    elif isinstance(value, int | float) and 0 <= value <= shown:
        return value
    allowed = f"one of {', '.join(shown)}" if isinstance(shown, list) else f"from 0 to {shown:g}"
    raise InputError(f"{name} = {quote(value)} cannot be shown. It must be {allowed}.")


def _plain(value: float) -> Value:
    return int(value) if value.is_integer() else round(value, DECIMALS)


def draw_settings(keys: Keys, episode: int, settings: int) -> Integers:
    """Each world's setting, from its own key alone."""
    draws = np.empty(len(keys))
    _draw(keys ^ OWN_STREAM, episode, draws)
    return (settings * draws).astype(np.int64)


@compiled
def _draw(keys: Keys, episode: int, draws: Floats) -> None:
    for world in range(len(keys)):
        draws[world] = uniform(substream(keys[world], episode), 0)


def groups_of(labels: Integers) -> list[tuple[int, Integers]]:
    """Each label that occurs, with the places at which it does."""
    return [(label, np.flatnonzero(labels == label)) for label in np.unique(labels).tolist()]
