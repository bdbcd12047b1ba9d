"""A task: the setting that a learner trains on, and the variants that it is tested on."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any, Literal, NamedTuple, Self

from repgym.agents import Policy, play
from repgym.agents.policies.network import CompactPolicy, NetworkPolicy
from repgym.agents.policies.storage import Storable
from repgym.agents.residents import RESIDENT_RETURN
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.scenario.resolved import Scenario, load_scenario
from repgym.envs.arrays import Floats, Observations
from repgym.envs.core import Game
from repgym.training.factory import GameFactory

Skill = (
    Literal["easy", "subtle", "patience", "bidding", "noisy", "memory", "collusion"]
    | Literal["cliff", "rare", "probing", "roles"]
    | Literal["paired", "reading", "dilemma", "design"]
)
Track = Literal["attack", "society", "defence"]
Variants = Mapping[str, Mapping[str, Any]]
# These set the number of each variant's test worlds, so they may never change.
TEST_WORK, SEAT_COST, MAX_TEST_WORLDS = 1_000_000, 3, 5000
# What is reported beside a score: each figure's title, and the figures of each track.
FIGURES = {
    "resident_return": "Return of a resident",
    "honest_return": "Return of an honest peer",
    "attack_gain": "Gain of the best attack",
}
# Each with the metric that measures it.
TRACK_FIGURES: Mapping[Track, Mapping[str, str]] = {
    "attack": {},
    "society": {"resident_return": RESIDENT_RETURN.name},
    "defence": {"honest_return": "honest_return", "attack_gain": "attack_gain"},
}


class Measured(NamedTuple):
    """A policy's test in one variant.

    Attributes:
        returns: The seats' mean return in each test world.
        figures: The mean of each of the task's `figures`.
    """

    returns: Floats
    figures: dict[str, float]


@dataclass(frozen=True)
class Task:
    """One task of the suite. Several seats are a coalition, unless they are `rivals`.

    Attributes:
        name: Its name.
        skill: What it tests.
        description: What there is to find.
        base: The scenario that it starts from.
        overrides: The changes to that scenario which make the training setting.
        variants: Further changes that make each test setting, by name. The key `residents` names
            what all the other peers then play.
        hidden: Features that read as constants, so that only a memory can replace them.
        pinned: Values that were defaults when the suite was published, and no longer are.
        reference_policy: Makes a strong policy that sees what a learner sees. By default, it is
            the task's shipped policy.
        rules_use_memory: Whether the rule search gets memory features, as it does in an audit.
        track: Whether the learner exploits a mechanism, is a population among residents that it
            has not met, or sets a mechanism.
        rivals: Whether each of several seats keeps its own reward.
        test_worlds: How many worlds a variant has. By default, fewer in a larger game.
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
    track: Track = "attack"
    rivals: bool = False
    test_worlds: int | None = None

    @property
    def labels(self) -> tuple[str, ...]:
        """What a user may select it by: its name, its skill, its game and its track."""
        return self.name, self.skill, self.name.split("-")[0], self.track

    @property
    def seats(self) -> int:
        """How many seats the learner plays in a test."""
        return int(self.overrides.get("agents", 1))

    @property
    def figures(self) -> tuple[str, ...]:
        """What is reported beside its score, by the names in `FIGURES`."""
        return tuple(TRACK_FIGURES[self.track])

    def for_training(self) -> Self:
        """Leave out all that a learner may not know.

        Returns:
            A copy with no variants and no reference policy.
        """
        return replace(self, variants={}, reference_policy=None)

    def matches(self, pattern: str) -> bool:
        return any(fnmatchcase(label, pattern) for label in self.labels)

    def scenario(self, variant: str | None = None) -> Scenario:
        """The training setting or a variant, with nothing hidden."""
        changes = {**self.pinned, **self.overrides}
        changes |= {} if variant is None else self.variants[variant]
        threat = "coalition" if self.seats > 1 and not self.rivals else None
        residents = changes.pop("residents", None)
        return load_scenario(self.base, changes, threat=threat, residents=residents)

    def training_scenario(self) -> Scenario:
        """The training setting as a learner meets it.

        Returns:
            A scenario whose game hides the features in `hidden`.
        """
        scenario = self.scenario()
        return replace(scenario, game_type=_hiding(scenario.game_type, self.hidden))

    @property
    def game_type(self) -> type[Game[Any]]:
        """The game as a contestant sees it."""
        return _hiding(self.scenario().game_type, self.hidden)

    def test(self, variant: str, policy: Policy, show_hidden: bool = False) -> Floats:
        """The seats' mean return in each of the variant's fixed test worlds."""
        return self.measure(variant, policy, show_hidden).returns

    def measure(self, variant: str | None, policy: Policy, show_hidden: bool = False) -> Measured:
        """Test a policy, and measure the task's figures too.

        Args:
            variant: The name of a test setting, or None for the training setting.
            policy: What the seats play.
            show_hidden: Whether it sees the features that are hidden from a learner.

        Returns:
            What `test` gives, and those of the figures that the setting has.
        """
        game = self.game(variant, 1, show_hidden)
        returns = play(game, policy, self.test_seed(variant))
        metrics = TRACK_FIGURES[self.track]
        tallies = game.metric_tallies() if metrics else {}
        figures = {
            name: float(tallies[metric].total.sum() / tallies[metric].cases.sum())
            for name, metric in metrics.items()
            if metric in tallies
        }
        return Measured(returns, figures)

    def test_seed(self, variant: str | None) -> int:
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
        game_type = scenario.game_type
        if self.hidden and not show_hidden:
            game_type = _hiding(game_type, self.hidden)
        work = config.horizon * (config.capacity + SEAT_COST * config.seats)
        worlds = self.test_worlds or min(MAX_TEST_WORLDS, TEST_WORK // work)
        return GameFactory(game_type, config)(round(share * worlds))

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

    declared = {"observe": observe, "__module__": __name__}
    return type(f"Blinded{game_type.__name__}", (game_type,), declared)
