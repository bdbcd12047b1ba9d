"""The data that a scenario takes parameters from: a rating log, or an overlay."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from repgym.audit.scenario.keys import DataSettings
from repgym.envs.core import Game, GameConfig
from repgym.envs.core.config import Fit
from repgym.envs.core.overlays import OverlayConfig
from repgym.envs.data.graphs import as_overlay
from repgym.envs.data.log import RatingLog
from repgym.envs.errors import InputError

# A run keeps its overlay under this name, which also stands for a graph that had no file.
OVERLAY_FILE = "overlay.mtx"


class InputFile(BaseModel):
    """A data file that a scenario took parameters from.

    After a fit, `figures` has each matched metric's value in the log and in the game.
    """

    role: str
    path: str
    sha256: str
    summary: str
    parameters: list[str]
    notes: list[str]
    figures: dict[str, tuple[float, float]] = {}
    assumptions: list[str] = []
    warnings: list[str] = []


Measured = tuple[dict[str, Any], InputFile]


def measure(
    game_type: type[Game[Any]],
    data: DataSettings,
    given: Mapping[str, Any],
    live_graph: object = None,
    log: RatingLog | None = None,
) -> tuple[dict[str, Any], tuple[InputFile, ...]]:
    """The parameters that the data determine. A live graph is used in place of its file."""
    found: list[Measured] = []
    if data.graph is not None:
        found.append(_from_graph(game_type.config_type, data.graph, live_graph, data))
    if log is not None:
        found.append(_from_ratings(game_type.fit(log, given, data.fitted_under), log, data))
    elif data.fitted_under is not None:
        raise InputError("data.fitted_under is for a rating log. Give one with --ratings.")
    parameters = {key: value for measured, _ in found for key, value in measured.items()}
    return parameters, tuple(used for _, used in found)


def _from_graph(
    config_type: type[GameConfig], path: str, live_graph: object, data: DataSettings
) -> Measured:
    if not issubclass(config_type, OverlayConfig):
        raise InputError("This game is not played on an overlay. Leave out the graph.")
    overlay = as_overlay(path if live_graph is None else live_graph, data)
    measured = config_type.parameters_from_graph(overlay)
    return measured, InputFile(
        role="graph",
        path=overlay.path or path,
        sha256=overlay.sha256,
        summary=str(overlay),
        parameters=[key for key in measured if key != "graph"],
        notes=list(overlay.notes),
    )


def _from_ratings(fit: Fit, log: RatingLog, data: DataSettings) -> Measured:
    return fit.parameters, InputFile(
        role="ratings",
        path=str(data.ratings),
        sha256=log.sha256,
        summary=f"{len(log):,} ratings ({log.negative.sum():,} negative) among "
        f"{len(log.traders):,} traders",
        parameters=list(fit.parameters),
        notes=list(log.notes),
        figures=dict(fit.figures),
        assumptions=list(fit.assumptions),
        warnings=list(fit.warnings),
    )
