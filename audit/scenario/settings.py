"""The `[audit]` table of a scenario, and the threat that it describes."""

from typing import Any, Literal, Self, get_args

from pydantic import Field

from repgym.agents import Intended, play
from repgym.envs.core import Game, GameConfig, Metric
from repgym.envs.core.game import whole_number
from repgym.envs.errors import InputError, quote, suggest
from repgym.envs.settings import Settings
from repgym.training.factory import GameFactory
from repgym.training.learners import LEARNERS
from repgym.training.task import LearnerName
from repgym.training.threat import Threat, ThreatName

MAX_WORLDS = 10_000_000
AUDIT_AFTERMATH, MAX_AFTERMATH = 0.5, 100


class AuditSettings(Settings):
    """The `[audit]` table of a scenario."""

    budget: Literal["quick", "standard", "thorough"] = Field(
        default="quick", description="Sets the learners, their steps, and the test worlds."
    )
    seed: int = Field(default=0, ge=0, lt=2**63, description="Every other seed derives from it.")
    tolerance: float = Field(
        default=0.01,
        ge=0,
        le=100,
        description="The gain that does not count, as a share of the scale.",
    )
    scale: float | None = Field(
        default=None,
        gt=0,
        description="What the tolerance is a share of. Automatic: the size of the baseline's "
        "return.",
    )
    threat: ThreatName = Field(
        default="selfish",
        description="Who attacks: a selfish peer, a coalition that shares its reward, one owner of "
        "many identities (sybil), or a vandal that wants to harm honest peers.",
    )
    harm: str | None = Field(
        default=None,
        description="The metric that a vandal is judged on, and that a sweep or a tuning takes for "
        "the cost to honest peers. Automatic: the game's own choice.",
    )
    cost_limit: float = Field(
        default=0.25, ge=0, le=10**6, description="What a vandal may lose, as a share of the scale."
    )
    harm_scale: float | None = Field(
        default=None,
        gt=0,
        description="What a vandal's tolerance is a share of. Automatic: the size of its metric "
        "under the baseline.",
    )
    solver: bool = Field(default=True, description="Use the exact solver where there is one.")
    scripts: bool = Field(default=True, description="Try the game's scripted attacks.")
    misconduct: tuple[str, ...] | None = Field(
        default=None,
        min_length=1,
        description="The only heads on which attackers may commit misconduct, such as cheat. "
        "Automatic: all.",
    )
    aftermath: float | None = Field(
        default=None,
        ge=0,
        le=MAX_AFTERMATH,
        description="How long each episode goes on with the seats playing as intended, as a share "
        f"of its length. What that costs counts in the gain. Automatic: {AUDIT_AFTERMATH}.",
    )
    lifetime: int | None = Field(
        default=None,
        ge=1,
        le=10**12,
        description="The most steps that a peer lasts, for a system whose peers do not grow old. "
        "Automatic: 16 episodes for a solver, and 11 for a search.",
    )
    honest_limit: float = Field(
        default=0.1,
        ge=0,
        le=1,
        description="The share of an episode that an honest peer may be locked out for.",
    )
    memory: bool | None = Field(
        default=None,
        description="Give searches and learners memory features. Automatic: in an audit, and for "
        "the learner rules.",
    )
    learners: tuple[LearnerName, ...] | None = Field(
        default=None,
        min_length=1,
        max_length=len(LEARNERS),
        description="The kinds of attacker to train. Automatic: by the budget.",
    )
    learner_seeds: int | None = Field(
        default=None,
        ge=1,
        le=100,
        description="How many attackers of each kind to train, except for rules. "
        "Automatic: by the budget.",
    )
    learner_steps: int | None = Field(
        default=None,
        ge=1,
        le=10**11,
        description="Training steps for each learner, counted over its seats. Automatic: an equal "
        "share of the budget.",
    )
    test_worlds: int | None = Field(
        default=None,
        ge=2,
        le=MAX_WORLDS,
        description="Base the verdict on one batch of this many worlds. Automatic: doubling "
        "batches, as far as the budget and the game's size allow.",
    )

    @property
    def aftermath_share(self) -> float:
        return AUDIT_AFTERMATH if self.aftermath is None else self.aftermath

    def for_audit(self) -> Self:
        """With what is automatic in an audit written out, so that a stored run repeats."""
        return self.replace(aftermath=self.aftermath_share, memory=self.memory is not False)


def checked_seed(seed: int) -> int:
    return AuditSettings.parse({"seed": seed}).seed


def checked_count(name: str, count: int, most: int) -> int:
    if whole_number(name, count, least=1) > most:
        raise InputError(f"{name} = {count:,} is past the limit of {most:,}.")
    return int(count)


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
