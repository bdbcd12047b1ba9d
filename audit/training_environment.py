"""The environment that a learner trains in, from a scenario."""

import copy
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from repgym.agents import Policy
from repgym.agents.catalog import as_policy, seeing, view_of
from repgym.agents.policies.supplied import is_model
from repgym.agents.policies.view import View
from repgym.agents.residents import plain_game
from repgym.audit.scenario.keys import sort_overrides
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.studies.variations import Dimension, dimensions, sobol_points
from repgym.envs.adapters.base import truth_value
from repgym.envs.common.variation import Variation, Varying, max_settings
from repgym.envs.core import Game, GameConfig, Layout, Lever
from repgym.envs.core.flat_actions import FlatActions
from repgym.envs.core.game import whole_number
from repgym.envs.core.wrapper import layers_of
from repgym.envs.errors import InputError, quote
from repgym.envs.settings import checked_mapping
from repgym.training.factory import GameFactory
from repgym.training.rewards import Rewards
from repgym.training.training_game import PaidAftermath, TrainingGame, observed_parameters

# The size of the batch in which a vandal's rewards are scaled, in worlds and in peers.
MAX_SCALING_WORLDS, MAX_SCALING_PEERS = 64, 4096
# With more corners than this, the ranges' ends are checked one parameter at a time.
MAX_CORNERS = 16
MAX_CHOICES = 1024


@dataclass(frozen=True, eq=False)
class TrainingEnvironment:
    """Makes batches in which a user's learner sees, and is paid, what an audit's would be.

    Attributes:
        scenario: Whose game, threat and aftermath it has.
        config: The game's parameters, with the seats to train.
        view: What the seats see and may do.
        variation: The settings that episodes draw from, if they vary.
        adds_aftermath: Whether the last reward includes the aftermath.
    """

    scenario: Scenario
    config: GameConfig
    view: View
    variation: Variation | None = None
    adds_aftermath: bool = False

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        *,
        practice_seats: bool = False,
        memory: bool | None = None,
        vary: Mapping[str, Lever] | None = None,
        observe_parameters: bool = False,
        flat_actions: bool = False,
        add_aftermath: bool = False,
        hidden: tuple[str, ...] = (),
    ) -> Self:
        """The arguments are those of `make_vec_env`. An automatic aftermath counts as none.

        `hidden` names the features that the scenario's game hides, so that a model stays blind to
        them in any other.

        Raises:
            InputError: If one is not allowed.
        """
        threat, config = scenario.threat, scenario.config
        if threat.harm is not None:
            scenario.require_auditable()
        if truth_value("practice_seats", practice_seats):
            config = threat.training_config(config)
        remembers = scenario.settings.memory if memory is None else truth_value("memory", memory)
        view = View(
            sight=threat.sight(scenario.config),
            hidden=hidden,
            barred=scenario.barred_heads,
            flat_actions=truth_value("flat_actions", flat_actions),
        )
        view.layout(config.layout())  # Refuse too many flat actions before any costly work.
        vary = checked_mapping("vary", vary)
        variation = _variation(replace(scenario, config=config), vary) if vary else None
        if remembers:
            view = view.model_copy(update={"memory_steps": (variation or config).horizon})
        if truth_value("observe_parameters", observe_parameters):
            if variation is None:
                raise InputError("observe_parameters shows what vary draws. Give vary too.")
            view = view.model_copy(update={"parameters": observed_parameters(variation)})
        return cls(scenario, config, view, variation, truth_value("add_aftermath", add_aftermath))

    @property
    def seats(self) -> int:
        """How many seats each world has."""
        return self.config.seats

    @property
    def layout(self) -> Layout:
        """The features and the heads that the learner meets."""
        return self.view.layout(self._plain_layout)

    @property
    def _plain_layout(self) -> Layout:
        return self.config.layout() if self.variation is None else self.variation.layout

    def game(self, worlds: int, time_limit: int | None = None) -> Game[Any]:
        """Make a batch.

        Args:
            worlds: How many independent copies.
            time_limit: The step at which to truncate an episode, if before its horizon.

        Raises:
            InputError: If an argument is not allowed, or memory is short.
        """
        if time_limit is not None and self.adds_aftermath:
            raise InputError(
                "add_aftermath plays on after a whole episode, so it takes no time limit. Shorten "
                "the episode with the game's own parameter."
            )
        game = self._batch(worlds)
        if time_limit is not None:
            *_, plain = layers_of(game)
            plain.time_limit = whole_number("The time limit", time_limit, least=1)
        threat, view = self.scenario.threat, self.view.model_copy(update={"flat_actions": False})
        if view != View() or threat.harm is not None or self.variation is not None:
            vandal = None if threat.harm is None else copy.copy(self._vandal_rewards)
            game = TrainingGame(game, view, threat.name != "selfish", vandal)
        return FlatActions(game) if self.view.flat_actions else game

    def _batch(self, worlds: int) -> Game[Any]:
        build = _Builder(self.scenario.factory, self.adds_aftermath)
        if self.variation is None:
            game, configs = build(self.config, worlds), [self.config]
        else:
            game, configs = Varying(build, self.variation, worlds), [*self.variation.configs]
        if game.worlds > 1:
            for config in {getattr(each, "own_code", None): each for each in configs}.values():
                config.require_separate_worlds()
        return game

    @cached_property
    def _vandal_rewards(self) -> Rewards:
        """Scaled on worlds of their own, so that they depend on neither the batch nor its seed."""
        worlds = max(1, min(MAX_SCALING_WORLDS, MAX_SCALING_PEERS // self.config.capacity))
        return Rewards(self.scenario.threat, self._batch(worlds), seed=0)

    def policy(self, learned: object, seed: int = 0) -> Policy:
        """What was learned here, as a policy for the plain game.

        Args:
            learned: A function, a model or a `Policy` of the user's own class, which is shown
                what it trained on. Or a name, a file or one of our own policies, which needs none
                of that.
            seed: For the policy `random`.

        Raises:
            InputError: If it is none of those, or does not fit.
        """
        layout, view = self._plain_layout, self.view
        if isinstance(learned, Policy):
            is_supplied = not type(learned).__module__.startswith("repgym.")
        else:
            is_supplied = callable(learned) or is_model(learned)
        if not is_supplied:
            return as_policy(self.scenario.game_type, self.scenario.config, learned, seed)
        return seeing(view_of(learned, layout, view), learned, layout)


@dataclass(frozen=True)
class _Builder:
    """Makes a batch of one setting. Unlike a closure, it can be pickled with an environment."""

    factory: GameFactory
    adds_aftermath: bool

    def __call__(self, config: GameConfig, worlds: int) -> Game[Any]:
        factory = replace(self.factory, config=config)
        if self.adds_aftermath:
            return PaidAftermath(factory(worlds).game)
        # An aftermath that no one plays matters only if it takes steps from the episode.
        if factory.span.is_cut_from_episode:
            return factory(worlds).game
        return factory.game_type(config, worlds)


def _variation(scenario: Scenario, vary: Mapping[str, Lever]) -> Variation:
    """All the combinations if there are few, and otherwise an even sample of them."""
    config, given = scenario.config, dict(scenario.config)

    def changes_of(values: Iterable[tuple[str, Any]]) -> dict[str, Any]:
        return sort_overrides(dict(values), type(config), given)["game"]

    for key, lever in vary.items():
        if not changes_of([(key, 0)]):
            raise InputError(f"vary takes the game's parameters, and {quote(key)} is none.")
        if isinstance(lever, Sized) and len(lever) > MAX_CHOICES:
            raise InputError(f"vary takes at most {MAX_CHOICES:,} choices of {key}. Give a range.")
    space, game_type = dimensions(scenario, vary, {}), plain_game(scenario.game_type)
    ends = [changes_of(zip(vary, row, strict=True)) for row in _ends(space)]
    fields = changes_of((key, 0) for key in vary)
    count = min(max_settings(game_type, config.replace(**each), fields) for each in ends or [{}])
    drawn = [changes_of(zip(vary, row, strict=True)) for row in _settings(space, count)]
    return Variation.of(game_type, config, [*vary], drawn, ends)


def _settings(space: list[Dimension], count: int) -> Iterable[Sequence[Any]]:
    choices = [_choices(each) for each in space]
    limit = count if any(each.is_range for each in space) else MAX_CHOICES
    if all(choices) and math.prod(map(len, choices)) <= limit:
        return itertools.product(*choices)
    # A power of two spreads evenly, and twice as many points as choices leave none out.
    listed = max((len(each.values) for each in space if not each.is_range), default=1)
    count = max(1 << (count.bit_length() - 1), 2 << (listed - 1).bit_length())
    points = sobol_points(len(space), count, seed=0)
    return (
        [each.at(share).value for each, share in zip(space, point, strict=True)] for point in points
    )


def _choices(dimension: Dimension) -> Sequence[Any]:
    """Every value that it takes, or none for a range with fractions."""
    if not dimension.is_range:
        return dimension.values
    low, high = dimension.values
    return range(int(low), int(high) + 1) if dimension.is_whole else ()


def _ends(space: list[Dimension]) -> Iterable[Sequence[Any]]:
    """The corners of the ranges, with every choice. If they are many, one parameter at a time."""
    every = [each.values for each in space]
    if math.prod(map(len, every)) <= MAX_CORNERS:
        return itertools.product(*every)
    middle = [each.at(0.5).value for each in space]
    return (
        [*middle[:place], value, *middle[place + 1 :]]
        for place, each in enumerate(space)
        if each.is_range
        for value in each.values
    )
