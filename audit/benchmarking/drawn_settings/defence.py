"""The game of the track Defence: see a market, set its mechanism, and meet the best attack."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from repgym.agents.playbook import playbook
from repgym.audit.benchmarking.drawn_settings.family import Family, Value, draw_settings
from repgym.envs.arrays import Actions, Floats, Observations
from repgym.envs.core import Game, Head, Layout, Metric, Tally, tally

HONEST_RETURN = Metric("honest_return", "Return of an honest peer", harm=True, good=True)
ATTACK_GAIN = Metric("attack_gain", "Gain of the best attack", harm=True)
# Enough for every design in every market of the suite.
MAX_REMEMBERED_DESIGNS = 50_000


class Outcome(NamedTuple):
    """What a design leads to."""

    honest_return: float
    attack_gain: float


class DefenceConfig(Family):
    """Each setting is a market. In `fixed`, the levers have the values of the standing design."""

    choices: dict[str, list[Value]] = Field(
        default={}, description="The levers that the designer sets, each with its options."
    )
    damage: float = Field(
        default=2.0, ge=0, description="What honest peers lose for each unit that an attack gains."
    )

    @model_validator(mode="after")
    def _has_a_standing_design(self) -> Self:
        for name, own in self.choices.items():
            if self.fixed.get(name) not in own:
                raise ValueError(f"fixed must give {name} one of its options.")
        return self

    @property
    def peer_count(self) -> int:
        return 1

    @property
    def horizon(self) -> int:
        return 1

    def layout(self) -> Layout:
        heads = (
            Head(name, tuple(f"set {name} to {value}" for value in own))
            for name, own in self.choices.items()
        )
        return Layout(self.shown_features(), tuple(heads))

    def standing_design(self) -> list[int]:
        """The option of each lever that leaves the mechanism as it is."""
        return [own.index(self.fixed[name]) for name, own in self.choices.items()]

    def outcome(self, market: dict[str, Value], design: Sequence[int]) -> Outcome:
        """Attack one design in one market, by the scheme's exact solver."""
        chosen = zip(self.choices.items(), design, strict=True)
        levers = {name: own[option] for (name, own), option in chosen}
        parameters = tuple(sorted({**self.fixed, **market, **levers}.items()))
        honest_return, attack_gain = _attacked(self.scheme, parameters)
        # First identities are free in the games, which would make any price harmless.
        return Outcome(honest_return - float(levers.get("identity_cost", 0)), attack_gain)

    def reward(self, outcomes: Floats) -> Floats:
        """The designer's payoff for each of `outcomes`, whose last axis is an `Outcome`."""
        return outcomes[..., 0] - self.damage * outcomes[..., 1]


@functools.lru_cache(maxsize=MAX_REMEMBERED_DESIGNS)
def _attacked(scheme: str, parameters: tuple[tuple[str, Value], ...]) -> Outcome:
    family = DefenceConfig.model_construct(scheme=scheme, agents=1)
    solution = playbook(family.scheme_type).solve(family.under(dict(parameters)))
    return Outcome(solution.optimal_return - solution.gain, solution.gain)


@functools.lru_cache(maxsize=16)
def _shown_values(key: str) -> Observations:
    return DefenceConfig.unchecked(key).shown_values()


class Defence(Game[DefenceConfig]):
    """An episode is one step, in which a designer sets each lever of a market's mechanism.

    Its reward is what an honest peer then earns, less the damage that the best attack does.
    """

    name = "defence"
    version = 0
    summary = "A designer fits a mechanism to a market, and an exact solver attacks it."
    config_type = DefenceConfig
    seat_name, step_name = "designer", "design"
    intended_behaviour = "Leaves the mechanism as it stands."
    metrics = (HONEST_RETURN, ATTACK_GAIN)
    decisions = ()
    standing_feature = ""
    harm_metric = HONEST_RETURN.name
    terminates = True

    def __init__(
        self, config: DefenceConfig, worlds: int = 1, time_limit: int | None = None
    ) -> None:
        super().__init__(config, worlds, time_limit)
        self._markets, self._shown = config.draws(), _shown_values(config.key)
        self._drawn = np.zeros(self.worlds, dtype=np.int64)
        self._outcomes = np.zeros((self.worlds, len(Outcome._fields)))

    def _start(self) -> None:
        self._drawn = draw_settings(self.world_keys, self.episode, len(self._markets))
        self._outcomes = np.zeros_like(self._outcomes)

    def _advance(self, actions: Actions) -> Floats:
        cases = np.column_stack([self._drawn, actions[:, 0]])
        distinct, places = np.unique(cases, axis=0, return_inverse=True)
        found = [self.config.outcome(self._markets[row[0]], row[1:]) for row in distinct.tolist()]
        self._outcomes = np.array(found)[places.ravel()]
        return self.config.reward(self._outcomes)[:, None]

    def observe(self) -> Observations:
        return self._shown[self._drawn, None]

    def intended_actions(self) -> Actions:
        return np.tile(np.array(self.config.standing_design()), (self.worlds, 1, 1))

    def metric_tallies(self) -> dict[str, Tally]:
        columns = zip(Outcome._fields, self._outcomes.T, strict=True)
        return {name: tally(values, 1) for name, values in columns}

    def decision_tallies(self) -> dict[str, Tally]:
        return {}
