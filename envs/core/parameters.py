"""The values of a game's parameters, by the keys that users write."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from repgym.envs.arrays import Integers
from repgym.envs.core.config import GameConfig
from repgym.envs.core.game import Game


class Drawn(NamedTuple):
    """Parameters that differ among a batch's worlds.

    Attributes:
        values: For each key, its value in each setting, as objects.
        picks: Each world's setting.
    """

    values: Mapping[str, NDArray[Any]]
    picks: Integers


def value_of(config: GameConfig, key: str) -> Any:
    """The value of a key, or of a table's `PREFIX.KEY`, with "auto" worked out. None if none."""
    table, _, entry = key.removeprefix("game.").partition(".")
    if not entry:
        name = config.aliases.get(table, table)
        given = getattr(config, name, None)
        return config.automatic_values().get(name) if given is None else given
    return config.table_entry(table, entry).value if table in config.tables else None


def parameter_values(game: Game[Any], key: str) -> NDArray[Any]:
    """Each world's value of a key, as objects. A game whose worlds differ has them as `drawn`."""
    drawn = getattr(game, "drawn", None)
    if isinstance(drawn, Drawn) and key in drawn.values:
        return drawn.values[key].take(drawn.picks)
    values = np.empty(game.worlds, dtype=object)
    values.fill(value_of(game.config, key))
    return values
