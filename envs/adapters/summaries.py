"""An ended episode's decisions and metrics, as infos carry them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from repgym.envs.core.game import Game
from repgym.envs.core.measures import Tally

Summary = dict[str, dict[str, float]]


def episode_summaries(game: Game[Any]) -> list[Summary]:
    """For each seat of each world: its own `decisions`, and the world's `metrics`.

    A figure with no cases is left out. A game that does not tell seats apart gives their mean.
    """
    metrics, own = _ratios(game.metric_tallies(), game.worlds), game.seat_tallies()
    sharing = 1 if own else game.seats
    decisions = _ratios(own or game.decision_tallies(), game.worlds * game.seats // sharing)
    return [
        {"decisions": decisions[row // sharing], "metrics": metrics[row // game.seats].copy()}
        for row in range(game.worlds * game.seats)
    ]


def _ratios(tallies: Mapping[str, Tally], rows: int) -> list[dict[str, float]]:
    table = np.array([*tallies.values()]).reshape(len(tallies), 2, rows).T.tolist()
    return [
        {name: total / count for name, total, count in zip(tallies, *row, strict=True) if count}
        for row in table
    ]


def vector_summaries(game: Game[Any]) -> dict[str, Any]:
    """The same figures for one seat in each world, in the format of Gymnasium's vector infos."""
    infos: dict[str, Any] = {}
    for key, tallies in (
        ("decisions", game.decision_tallies()),
        ("metrics", game.metric_tallies()),
    ):
        infos[key], infos[f"_{key}"] = {}, np.ones(game.worlds, bool)
        for name, (total, cases) in tallies.items():
            if cases.any():
                ratios = np.divide(total, cases, out=np.zeros(game.worlds), where=cases > 0)
                infos[key] |= {name: ratios, f"_{name}": cases > 0}
    return infos
