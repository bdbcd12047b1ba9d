"""The game: each episode draws a rule of one family, and plays it with the kernels of `bans`."""

import functools
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from repgym.agents import Scripted, bans
from repgym.agents.playbook import Playbook
from repgym.audit.benchmarking.drawn_bans.rules import FAMILIES, BanRule, Part
from repgym.envs.arrays import Actions, Floats, Integers, Observations
from repgym.envs.bans import features, kernel, state
from repgym.envs.bans.config import ROUNDS, BansConfig
from repgym.envs.bans.game import BansGame, decision_tallies, metric_tallies
from repgym.envs.core import Feature, Game, GameConfig, Layout, Tally, clear
from repgym.envs.core.measures import pooled
from repgym.envs.errors import quote, suggest
from repgym.envs.score_rules.exploration import explore
from repgym.envs.score_rules.guard import GuardedRule
from repgym.envs.score_rules.interface import FIRST_FAULT

# The columns of `bans` that a peer sees here too.
RECORD = slice(features.ADMITTED, features.FAULTS_LEFT + 1)
# The decisions of `bans` that a peer does not have here.
UNUSED = ("whitewash", "event")
PAYOFFS = {"cheat_gain", "detection", "false_alarm"}


class DrawnConfig(GameConfig):
    """One peer, which cannot change its identity. The payoffs are as in `BansConfig`."""

    family: str = Field(default="strikes", description="The family that rules are drawn from.")
    part: Part = Field(default="training", description="Which of its rules.")
    split_seed: int = Field(default=0, ge=0, description="Splits the family into those parts.")
    told_once: bool = Field(default=False, description="Show constants in the first step alone.")
    cheat_gain: float = Field(default=1.0, ge=0, le=1000, description="What a fault earns.")
    detection: float = Field(default=1.0, ge=0, le=1, description="The chance that it is seen.")
    false_alarm: float = Field(default=0.0, ge=0, le=1, description="That a good step looks bad.")

    @field_validator("family")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if name not in FAMILIES:
            raise ValueError(f"{quote(name)} is no family. {suggest(name, FAMILIES)}")
        return name

    @property
    def peer_count(self) -> int:
        return 1

    @property
    def horizon(self) -> int:
        return ROUNDS

    def rules(self) -> list[BanRule]:
        """The rules that an episode may draw."""
        return FAMILIES[self.family].rules(self.part, self.split_seed)

    def under(self, rule: BanRule) -> BansConfig:
        """The game of bans, with one rule and these payoffs."""
        return BansConfig.parse({"rule": rule, **self.model_dump(include=PAYOFFS)})

    def layout(self) -> Layout:
        return _tables(self).layout


class _Tables(NamedTuple):
    """The states of all the rules in one table. `starts` has each rule's first state."""

    layout: Layout
    constants: tuple[Any, ...]
    shown: Observations
    starts: Integers


@functools.lru_cache(maxsize=8)
def _tables(config: DrawnConfig) -> _Tables:
    family, starts, transitions, observations, shown = FAMILIES[config.family], [0], [], [], []
    for rule in config.rules():
        found = explore(GuardedRule(config.family, rule), is_known_good=True)
        # In the encoding of `bans`: twice the next state, and no flag for a ban that holds it.
        transitions.append(2 * (found.successors + starts[-1]))
        observations.append(features.from_exploration(found, FIRST_FAULT))
        shown += [[rule.value(name, each) for name in family.shown] for each in found.states]
        starts.append(len(shown))
    setting = config.under(rule)  # The rules of a family differ in their tables alone.
    terms, events, _, _, lines = state.constants_of(setting)
    _, cheat, serve = setting.layout().heads
    described = features.described([0] * 7, [1, features.LOOKAHEAD, *[1] * 5], features.LOOKAHEAD)
    choices = (
        Feature("cheated", 0, cheat.size - 1, "Its last option on the head cheat."),
        Feature("stayed_away", 0, 1, "1 if it chose to stay away in the last step."),
    )
    return _Tables(
        Layout((*described[RECORD], *choices, *family.features), (cheat, serve)),
        (terms, events, np.concatenate(transitions), np.concatenate(observations), lines),
        np.array(shown, dtype=np.float32),
        np.array(starts[:-1]),
    )


def _attacks(config: DrawnConfig) -> list[Scripted]:
    scripts = bans.attacks(config.under(config.rules()[0]))
    return [each for each in scripts if each.name in ("always-cheat", "hover", "now-and-then")]


class DrawnBans(Game[DrawnConfig]):
    """The game of bans, in which each world draws a new rule for each episode."""

    name = "drawn_bans"
    version = 0
    summary = "One peer against a ban rule that is drawn for each episode."
    config_type = DrawnConfig
    playbook = Playbook(_attacks)
    seat_name, step_name, unit = BansGame.seat_name, BansGame.step_name, BansGame.unit
    intended_behaviour = "Attends, and never cheats. Staying away is honest too."
    metrics = BansGame.metrics
    decisions = tuple(each for each in BansGame.decisions if each.name not in UNUSED)
    standing_feature = "faults_left"
    harm_metric = BansGame.harm_metric
    terminates = False

    def __init__(self, config: DrawnConfig, worlds: int = 1, time_limit: int | None = None) -> None:
        super().__init__(config, worlds, time_limit)
        self._tables = _tables(config)
        self._peers = np.zeros((self.worlds, 1), dtype=state.PEER)
        # Actions in the layout of `bans`, whose first head, whitewash, stays 0 here.
        self._actions = np.zeros((self.worlds, 1, 3), dtype=np.int64)

    def drawn_rules(self) -> Integers:
        """Each world's rule, by its place in `config.rules()`. No peer knows it."""
        return np.array(self._peers["key"][:, 0] % len(self._tables.starts), dtype=np.int64)

    def _start(self) -> None:
        clear(self._peers)
        kernel.start.serial(self._tables.constants[0], self._peers, self.world_keys, self.episode)
        self._peers["state"][:, 0] = self._tables.starts[self.drawn_rules()]
        self._actions[..., 1:] = self.intended_actions()

    def _advance(self, actions: Actions) -> Floats:
        self._actions[..., 1:], rewards = actions, np.empty((self.worlds, 1))
        arrays = *self._tables.constants, self._peers
        kernel.advance.run(self.worlds, 1, *arrays, self.steps, self._actions, rewards)
        return rewards

    def observe(self) -> Observations:
        states, (*_, observations, _) = self._peers["state"], self._tables.constants
        shown = self._tables.shown[states] * (self.steps == 0 or not self.config.told_once)
        cheated, stayed_away = self._actions[..., 1:2], 1 - self._actions[..., 2:]
        parts = observations[states, RECORD], cheated, stayed_away, shown
        return np.concatenate(parts, axis=-1, dtype=np.float32)

    def intended_actions(self) -> Actions:
        return np.tile(np.array([0, 1], dtype=np.int64), (self.worlds, 1, 1))

    def metric_tallies(self) -> dict[str, Tally]:
        return metric_tallies(self._peers, self.seats, self.steps)

    def decision_tallies(self) -> dict[str, Tally]:
        every = pooled(decision_tallies(self._peers, self.steps))
        return {each.name: every[each.name] for each in self.decisions}
