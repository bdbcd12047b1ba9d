"""A game whose residents have learned: a fixed policy plays all the peers but the seats."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from repgym.agents.playbook import Playbook, playbook
from repgym.agents.policies.base import Policy
from repgym.agents.wrappers.opponents import FixedOpponents
from repgym.envs.arrays import Floats, Integers, Keys, Observations
from repgym.envs.core import Game, GameConfig, Metric, Tally, Transition, tally
from repgym.envs.core.measures import pooled
from repgym.envs.core.wrapper import GameWrapper

SEAT_RETURN = Metric("seat_return", "Return of a seat")
RESIDENT_RETURN = Metric("adapted_return", "Return of an adapted resident", harm=True, good=True)
REMARK = (
    "All the other peers play a policy that was given, and not the game's own residents, honest or "
    "malicious. They do not learn from the attack."
)


class AmongResidents(FixedOpponents):
    """The base of the game classes that `among` makes. The seats keep their usual places."""

    plain: ClassVar[type[Game[Any]]]
    residents: ClassVar[Policy]

    def __init__(self, config: GameConfig, worlds: int = 1, time_limit: int | None = None) -> None:
        whole = self.plain(config.with_all_seated(), worlds, time_limit)
        super().__init__(_Earning(whole), self.residents, config.seats)
        self.config, self.layout = config, config.layout()

    @classmethod
    def versioned_name(cls) -> str:
        return cls.plain.versioned_name()

    @classmethod
    def require_room(cls, config: GameConfig, worlds: int) -> None:
        cls.plain.require_room(config.with_all_seated(), worlds)

    @classmethod
    def is_truncated(cls, config: GameConfig) -> bool:
        return cls.plain.is_truncated(config)

    def _seated(self) -> Integers:
        places = (self.config.first_seat + np.arange(self.seats)) % self.game.seats
        return np.tile(places, (self.worlds, 1))

    def metric_tallies(self) -> dict[str, Tally]:
        earned = np.roll(self.game.earned, -self.config.first_seat, axis=1)  # type: ignore[attr-defined]
        own, others = np.split(earned, [self.seats], axis=1)
        tallies = self.game.metric_tallies()
        return {each.name: tallies[each.name] for each in self.metrics[2:]} | {
            SEAT_RETURN.name: tally(own.sum(axis=1), self.seats),
            RESIDENT_RETURN.name: tally(others.sum(axis=1), others.shape[1]),
        }

    def seat_tallies(self) -> dict[str, Tally]:
        every = self.game.seat_tallies().items()
        return {name: Tally(*map(self._own, each)) for name, each in every}

    def decision_tallies(self) -> dict[str, Tally]:
        return pooled(self.seat_tallies())

    @classmethod
    def remarks(cls, config: GameConfig, metrics: Mapping[str, float], deterred: bool) -> list[str]:
        return [REMARK]

    @classmethod
    def attack_remarks(cls, config: GameConfig, metrics: Mapping[str, float]) -> list[str]:
        return []


class _Earning(GameWrapper):
    """Keeps what each seat has `earned` in the episode."""

    def reset_to(self, world_keys: Keys, episode: int = 0) -> Observations:
        self.earned: Floats = np.zeros((self.worlds, self.seats))
        return self.game.reset_to(world_keys, episode)

    def step(self, actions: Any) -> Transition:
        transition = self.game.step(actions)
        self.earned += transition.rewards
        return transition


def among(game_type: type[Game[Any]], residents: Policy) -> type[Game[Any]]:
    """The game's class, with those residents. It keeps the scripts, and has no solver."""
    declared = {name: getattr(game_type, name) for name in Game.__annotations__}
    # The game's own figures about seats would be about every peer.
    others = [each for each in game_type.metrics if not each.name.startswith("seat_")]
    declared |= {
        "plain": game_type,
        "residents": residents,
        "metrics": (RESIDENT_RETURN, SEAT_RETURN, *others),
        "harm_metric": RESIDENT_RETURN.name,
        "playbook": Playbook(playbook(game_type).attacks, playbook(game_type).honest_scripts),
    }
    return type(AmongResidents)(game_type.__name__, (AmongResidents,), declared)  # type: ignore[no-any-return,misc]


def plain_game(game_type: type[Game[Any]]) -> type[Game[Any]]:
    """The class with the game's own residents."""
    return game_type.plain if issubclass(game_type, AmongResidents) else game_type
