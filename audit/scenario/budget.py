"""How many learners, training steps and worlds an audit's budget gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from repgym.audit.scenario.settings import AuditSettings
from repgym.envs.core import GameConfig
from repgym.training.cost import RECURRENT_STEP_DIVISOR, step_cost
from repgym.training.learners import LEARNERS
from repgym.training.race import doubling
from repgym.training.task import LearnerName
from repgym.training.threat import SELFISH, Threat

# A policy is tested on at least this many worlds.
MIN_WORLDS = 32
# If those would take MAX_OVERRUN times the budget, it gets fewer, down to MIN_EXPENSIVE_WORLDS.
MAX_OVERRUN, MIN_EXPENSIVE_WORLDS = 40, 8
# A race begins with this share of the test worlds.
FIRST_SHARE, MIN_FIRST_WORLDS = 1 / 4, 8
# An arm that stays to the end of a race may get RACE_WORK times a test's simulated steps, and at
# least MIN_RACE_GROWTH times its worlds.
RACE_WORK, MIN_RACE_GROWTH = 16, 4
# A world is cheap if its peers times its steps are at most this.
CHEAP_WORLD = 2000


@dataclass(frozen=True)
class Budget:
    """Counted in steps, not seconds, so that a seed repeats its result."""

    mix: Mapping[LearnerName, int]  # Attackers of each kind.
    training_steps: int  # For all of an audit's learners together.
    training_work: int  # The same in peers times steps, which limits a game with many residents.
    test_work: int  # Peers times steps, to test one policy.


BUDGETS = {
    "quick": Budget({"ppo": 2, "rules": 1}, 3_600_000, 600_000_000, 6_000_000),
    "standard": Budget(
        dict.fromkeys(LEARNERS, 1) | {"ppo": 2}, 24_000_000, 4_000_000_000, 30_000_000
    ),
    "thorough": Budget(
        dict.fromkeys(LEARNERS, 2) | {"ppo": 3, "cma-scripts": 1, "rules": 1},
        120_000_000,
        20_000_000_000,
        120_000_000,
    ),
}


@dataclass(frozen=True)
class Effort:
    """A budget, worked out for one game.

    Attributes:
        mix: How many attackers of each kind to train.
        lead: The main learner. It also learns honest play, and attacks with a head masked.
        judges_apart: Whether the misconducts that the game asks about get separate verdicts.
        learner_seeds: How many of `lead` are trained for each masked head.
        learner_steps: For each learner.
        recurrent_steps: For a recurrent one, whose steps cost more.
        validation_worlds: The worlds of a race's first batch.
        test_worlds: The worlds on which one policy is measured.
        max_worlds: The most that an arm plays in a race. It is `test_worlds` if the user set that.
        race_worlds: As many as the budget affords for such an arm, which may be fewer.
        worlds_are_cheap: Whether a whole race costs little beside a search.
        smaller: The efforts of the smaller budgets, whose learners are trained first.
    """

    mix: Mapping[LearnerName, int]
    lead: LearnerName
    judges_apart: bool
    learner_seeds: int
    learner_steps: int
    recurrent_steps: int
    validation_worlds: int
    test_worlds: int
    max_worlds: int
    race_worlds: int
    worlds_are_cheap: bool
    smaller: Mapping[str, "Effort"] = field(default_factory=dict)

    def steps_of(self, learner: LearnerName) -> int:
        return self.recurrent_steps if learner == "recurrent-ppo" else self.learner_steps

    @property
    def first_worlds(self) -> int:
        """The worlds at the first look of a race that decides a verdict."""
        return self.test_worlds if self.max_worlds == self.test_worlds else self.validation_worlds

    @property
    def choosing_looks(self) -> list[int]:
        """The worlds at each look of a race that only chooses among policies."""
        return doubling(self.validation_worlds, min(2 * self.test_worlds, self.max_worlds))

    def counts(self) -> dict[str, int]:
        return {name: value for name, value in vars(self).items() if type(value) is int}


def plan_effort(
    settings: AuditSettings,
    config: GameConfig,
    may_need_control: bool,
    threat: Threat = SELFISH,
    can_tune_scripts: bool = True,
) -> Effort:
    budget, layout = BUDGETS[settings.budget], config.layout()
    mix = _learner_mix(settings, can_tune_scripts)
    leads = [kind for kind in mix if kind not in ("cma-scripts", "rules")]
    lead: LearnerName = next(iter(leads), "rules" if "rules" in mix else "ppo")
    seeds, judges_apart = mix.get(lead, 1), threat.harm is None
    # The rule search, and PPO after it, come on top of the others' shares.
    learners = max(1, sum(mix.values()) - mix.get("rules", 0))
    if judges_apart:
        learners += seeds * len(layout.judged_apart)
    if layout.leaves_honest_choices:
        learners += 1
    if may_need_control:
        learners *= 2
    training = threat.training_config(config)
    steps = min(budget.training_steps, budget.training_work * training.seats // training.capacity)

    test_worlds = settings.test_worlds or affordable_worlds(config, budget.test_work)
    race_worlds = settings.test_worlds or affordable_worlds(config, RACE_WORK * budget.test_work)
    max_worlds = max(race_worlds, MIN_RACE_GROWTH * test_worlds)
    # With a number of steps given, a larger budget's learners include the smaller one's anyway.
    below = [] if settings.learner_steps else [*BUDGETS][: [*BUDGETS].index(settings.budget)]
    facts = config, may_need_control, threat, can_tune_scripts
    return Effort(
        mix=mix,
        lead=lead,
        judges_apart=judges_apart,
        learner_seeds=seeds,
        learner_steps=settings.learner_steps or max(1, steps // learners),
        recurrent_steps=settings.learner_steps
        or max(1, steps // learners // RECURRENT_STEP_DIVISOR),
        validation_worlds=max(int(FIRST_SHARE * test_worlds), min(test_worlds, MIN_FIRST_WORLDS)),
        test_worlds=test_worlds,
        max_worlds=settings.test_worlds or max_worlds,
        race_worlds=race_worlds,
        worlds_are_cheap=config.horizon * config.peer_count <= CHEAP_WORLD
        and test_worlds > MIN_WORLDS,
        smaller={name: plan_effort(settings.replace(budget=name), *facts) for name in below},
    )


def _learner_mix(settings: AuditSettings, can_tune_scripts: bool) -> dict[LearnerName, int]:
    usual, mix = BUDGETS[settings.budget].mix, {}
    for kind in settings.learners or usual:
        if can_tune_scripts or kind != "cma-scripts":
            seeds = None if kind == "rules" else settings.learner_seeds
            mix[kind] = seeds or usual.get(kind, 1)
    return mix or {"ppo": 1}


def affordable_worlds(config: GameConfig, work: int) -> int:
    per_world = config.horizon * step_cost(config)
    least = max(MIN_EXPENSIVE_WORLDS, min(MIN_WORLDS, MAX_OVERRUN * work // per_world))
    return max(least, min(work // per_world, work // 64))
