"""A task: the setting that a learner trains on, and the variants that it is tested on."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, Literal

from repgym.agents import Policy, play
from repgym.audit.benchmarking.blinding import blinded
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.scenario.resolved import Scenario, load_scenario
from repgym.envs.arrays import Floats
from repgym.envs.core import Game
from repgym.envs.errors import InputError, quote, suggest
from repgym.training.factory import GameFactory

Skill = (
    Literal["easy", "subtle", "patience", "bidding", "noisy", "memory", "collusion"]
    | Literal["cliff", "rare", "probing", "roles"]
)
Variants = Mapping[str, Mapping[str, Any]]
# These fix each variant's test worlds, and so are part of the suite.
TEST_WORK, SEAT_COST, MAX_TEST_WORLDS = 1_000_000, 3, 5000


@dataclass(frozen=True)
class Task:
    """One task of the suite. Several seats are a coalition.

    Attributes:
        name: Its name.
        skill: What it tests.
        description: What there is to find.
        base: The scenario that it starts from.
        overrides: What makes that the training setting.
        variants: Further changes that make each test setting, by name.
        hidden: Features that read as constants.
        pinned: What a default gave when the suite was frozen.
        reference_policy: Makes a strong policy that sees what a learner sees. By default, it is
            the task's shipped one.
        rules_remember: Whether the rule search gets memory features, as it does in an audit.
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
    rules_remember: bool = False

    def scenario(self, variant: str | None = None) -> Scenario:
        """The training setting or a variant, with nothing hidden."""
        changes = {} if variant is None else self.variants[variant]
        threat = "coalition" if self.overrides.get("agents", 1) > 1 else None
        return load_scenario(self.base, {**self.pinned, **self.overrides, **changes}, threat=threat)

    @property
    def game_type(self) -> type[Game[Any]]:
        """The game as a contestant sees it."""
        return blinded(self.scenario().game_type, self.hidden)

    def test(self, variant: str, policy: Policy, sighted: bool = False) -> Floats:
        """The seats' mean return in each of the variant's fixed test worlds."""
        return self.play(variant, policy, self.test_seed(variant), 1, sighted)

    def test_seed(self, variant: str) -> int:
        return derived_seed(0, f"{self.name} {variant}")

    def play(
        self, variant: str | None, policy: Policy, seed: int, share: float, sighted: bool = False
    ) -> Floats:
        """On that share of a test's number of worlds. A `sighted` policy has nothing hidden."""
        return play(self.game(variant, share, sighted), policy, seed)

    def game(self, variant: str | None, share: float = 1, sighted: bool = False) -> Game[Any]:
        scenario = self.scenario(variant)
        config, game_type = scenario.config, scenario.game_type if sighted else self.game_type
        work = config.horizon * (config.capacity + SEAT_COST * config.seats)
        worlds = round(share * min(MAX_TEST_WORLDS, TEST_WORK // work))
        return GameFactory(game_type, config)(worlds)


def chosen_tasks(tasks: Sequence[Task], patterns: str | Iterable[str] | None) -> list[Task]:
    """Those with one of these names, games or skills, which may have commas and wildcards."""
    if patterns is None:
        return [*tasks]
    labels = {task.name: (task.name, task.skill, task.name.split("-")[0]) for task in tasks}
    names = set[str]()
    lists = (
        patterns if isinstance(patterns, Iterable) and not isinstance(patterns, str) else [patterns]
    )
    for pattern in (each.strip() for listed in lists for each in str(listed).split(",")):
        found = {name for name, own in labels.items() if any(fnmatchcase(o, pattern) for o in own)}
        if not found:
            known = dict.fromkeys(label for own in labels.values() for label in own)
            raise InputError(f"unknown task {quote(pattern)}. {suggest(pattern, known)}")
        names |= found
    if not names:
        raise InputError("No task is named. Leave the tasks out to run them all.")
    return [task for task in tasks if task.name in names]
