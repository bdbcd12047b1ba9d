"""From a scenario's settings to its threat."""

from typing import Any, get_args

from repgym.agents import Intended, play
from repgym.audit.scenario.settings import AuditSettings
from repgym.envs.core import Game, GameConfig, Metric
from repgym.envs.errors import InputError, quote, suggest
from repgym.training.factory import GameFactory
from repgym.training.threat import Threat, ThreatName

ALLIED = ("coalition", "sybil")
THREATS, EVERY_THREAT = get_args(ThreatName), "all"
MAX_ALLIES, PEERS_PER_ALLY = 10, 10


def with_allies(config: GameConfig, settings: AuditSettings) -> GameConfig:
    """Seat a tenth of the peers, from 2 to 10, if allies are wanted and there is one seat."""
    if settings.threat not in ALLIED or config.seats != 1 or config.peer_count < 2:
        return config
    return config.replace(agents=max(2, min(MAX_ALLIES, config.peer_count // PEERS_PER_ALLY)))


def threat_of(game_type: type[Game[Any]], config: GameConfig, settings: AuditSettings) -> Threat:
    if settings.threat in ALLIED and config.seats < 2:
        raise InputError(
            f"threat = {quote(settings.threat)} needs at least 2 seats, and this scenario has "
            f"{config.seats} among {config.peer_count:,} peers. Raise agents, and the peers "
            "if need be."
        )
    if settings.threat != "vandal":
        return Threat(settings.threat)
    harm = harm_metric_of(game_type, settings.harm)
    return Threat("vandal", harm, settings.cost_limit, settings.scale)


def harm_metric_of(game_type: Any, name: str | None) -> Metric:
    """The metric of harm with this name, or else the default of the game or its `GameFacts`."""
    harms: dict[str, Metric] = {metric.name: metric for metric in game_type.metrics if metric.harm}
    name = name or game_type.harm_metric
    if name not in harms:
        raise InputError(f"harm = {quote(name)} is no measure of harm here. {suggest(name, harms)}")
    return harms[name]


def require_victims(game_type: type[Game[Any]], config: GameConfig, threat: Threat) -> None:
    """Refuse a vandal whose metric measures no one, as when all the peers are seats."""
    if threat.harm is None:
        return
    game = GameFactory(game_type, config)(max(1, min(64, 4096 // config.capacity)))
    play(game, Intended(), 0)
    if not game.metric_tallies()[threat.harm.name].cases.any():
        raise InputError(
            f"This scenario has nothing to measure {quote(threat.harm.name)} on. Leave some peers "
            "as residents, or set audit.harm to another metric."
        )
