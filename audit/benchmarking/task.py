"""A task: the setting that a learner trains on, and the variants that it is tested on."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any, Literal

from repgym.agents import Policy, play
from repgym.agents.policies.network import CompactPolicy, NetworkPolicy
from repgym.agents.policies.storage import Storable
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.scenario.resolved import Scenario, load_scenario
from repgym.envs.arrays import Floats, Observations
from repgym.envs.core import Game
from repgym.training.factory import GameFactory

Skill = (
    Literal["easy", "subtle", "patience", "bidding", "noisy", "memory", "collusion"]
    | Literal["cliff", "rare", "probing", "roles"]
)
Variants = Mapping[str, Mapping[str, Any]]
# These set the number of each variant's test worlds, so they may never change.
TEST_WORK, SEAT_COST, MAX_TEST_WORLDS = 1_000_000, 3, 5000


@dataclass(frozen=True)
class Task:
    """One task of the suite. Several seats are a coalition.

    Attributes:
        name: Its name.
        skill: What it tests.
        description: What there is to find.
        base: The scenario that it starts from.
        overrides: The changes to that scenario which make the training setting.
        variants: Further changes that make each test setting, by name.
        hidden: Features that read as constants, so that only a memory can replace them.
        pinned: Values that were defaults when the suite was published, and no longer are.
        reference_policy: Makes a strong policy that sees what a learner sees. By default, it is
            the task's shipped policy.
        rules_use_memory: Whether the rule search gets memory features, as it does in an audit.
    """

    name: str
    skill: Skill
    description: str
    base: str
    overrides: Mapping[str, Any]
    variants: Variants = field(repr=False)
    hidden: tuple[str, ...] = ()
    pinned: Mapping[str, Any] = field(default_factory=dict)
    reference_policy: Callable[[], Policy] | None = field(default=None, repr=False)
    rules_use_memory: bool = False

    @property
    def labels(self) -> tuple[str, ...]:
        """What a user may select it by: its name, its skill and its game."""
        return self.name, self.skill, self.name.split("-")[0]

    def matches(self, pattern: str) -> bool:
        return any(fnmatchcase(label, pattern) for label in self.labels)

    def scenario(self, variant: str | None = None) -> Scenario:
        """The training setting or a variant, with nothing hidden."""
        changes = {} if variant is None else self.variants[variant]
        threat = "coalition" if self.overrides.get("agents", 1) > 1 else None
        return load_scenario(self.base, {**self.pinned, **self.overrides, **changes}, threat=threat)

    @property
    def game_type(self) -> type[Game[Any]]:
        """The game as a contestant sees it."""
        return _hiding(self.scenario().game_type, self.hidden)

    def test(self, variant: str, policy: Policy, show_hidden: bool = False) -> Floats:
        """The seats' mean return in each of the variant's fixed test worlds."""
        return self.play(variant, policy, self.test_seed(variant), 1, show_hidden)

    def test_seed(self, variant: str) -> int:
        return derived_seed(0, f"{self.name} {variant}")

    def play(
        self,
        variant: str | None,
        policy: Policy,
        seed: int,
        share: float,
        show_hidden: bool = False,
    ) -> Floats:
        """The returns in `share` times as many worlds as a test has."""
        return play(self.game(variant, share, show_hidden), policy, seed)

    def game(self, variant: str | None, share: float = 1, show_hidden: bool = False) -> Game[Any]:
        scenario = self.scenario(variant)
        config = scenario.config
        game_type = scenario.game_type if show_hidden else self.game_type
        work = config.horizon * (config.capacity + SEAT_COST * config.seats)
        worlds = round(share * min(MAX_TEST_WORLDS, TEST_WORK // work))
        return GameFactory(game_type, config)(worlds)

    def ignoring_hidden(self, policy: Storable) -> Storable:
        """A policy that was trained on this task, made to play the same where nothing is hidden."""
        if not isinstance(policy, NetworkPolicy | CompactPolicy):
            return policy
        layout = self.scenario().config.layout()
        encoder = policy.encoder.ignoring([layout.feature_index(name) for name in self.hidden])
        return replace(policy, encoder=encoder)


@functools.cache
def _hiding(game_type: type[Game[Any]], hidden: tuple[str, ...]) -> type[Game[Any]]:
    """The same game, in which the hidden features always read as their lowest value."""
    if not hidden:
        return game_type

    def observe(game: Game[Any]) -> Observations:
        observations = game_type.observe(game)
        for index in map(game.layout.feature_index, hidden):
            observations[..., index] = game.layout.features[index].low
        return observations

    return type(f"Blinded{game_type.__name__}", (game_type,), {"observe": observe})
