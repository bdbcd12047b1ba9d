"""Reference policies that read the drawn parameters off their observations, and solve the game."""

import functools
from itertools import product

import numpy as np

from repgym.agents import Policy, Turn
from repgym.agents.playbook import playbook
from repgym.audit.benchmarking.drawn_settings.defence import DefenceConfig
from repgym.audit.benchmarking.drawn_settings.family import MAX_SETTINGS, Family, Value, groups_of
from repgym.audit.benchmarking.drawn_settings.game import SettingsConfig
from repgym.envs.arrays import Actions, Integers
from repgym.envs.core import Layout


def _settings_seen(family: Family, turn: Turn) -> list[tuple[dict[str, Value], Integers]]:
    """The parameters that the first seats observe, each with the worlds in which they do."""
    shown = np.stack([turn.feature(name)[:, 0] for name in family.shown], axis=-1)
    distinct, places = np.unique(shown, axis=0, return_inverse=True)
    return [(family.read(distinct[place]), worlds) for place, worlds in groups_of(places.ravel())]


@functools.lru_cache(maxsize=MAX_SETTINGS)
def _solved(key: str, parameters: tuple[tuple[str, Value], ...]) -> tuple[Layout, Policy]:
    family = SettingsConfig.unchecked(key)
    setting = family.under(dict(parameters))
    return setting.layout(), playbook(family.scheme_type).solve(setting).policy


class BestResponder(Policy):
    """Plays the exact best response to the setting that it observes."""

    name = "exact"
    description = "Solves the setting that it observes."

    def __init__(self, family: SettingsConfig) -> None:
        self.family = family
        self._plans: list[tuple[Integers, Layout, Policy]] = []

    def act(self, turn: Turn) -> Actions:
        if turn.step == 0:
            self._plans = [
                (worlds, *_solved(self.family.key, tuple(parameters.items())))
                for parameters, worlds in _settings_seen(self.family, turn)
            ]
        actions = turn.intended.copy()
        for worlds, layout, plan in self._plans:
            seen = turn.observations[worlds, :, : len(layout.features)]
            actions[worlds] = plan.act(Turn(layout, seen, turn.intended[worlds], turn.step))
        return actions


class BestDesigner(Policy):
    """Tries every design on the market that it observes."""

    name = "exact"
    description = "Tries every design on the market that it observes."

    def __init__(self, family: DefenceConfig) -> None:
        self.family = family

    def act(self, turn: Turn) -> Actions:
        designs = [*product(*map(range, turn.layout.head_sizes))]
        actions = turn.intended.copy()
        for market, worlds in _settings_seen(self.family, turn):
            outcomes = np.array([self.family.outcome(market, each) for each in designs])
            actions[worlds] = designs[self.family.reward(outcomes).argmax()]
        return actions
