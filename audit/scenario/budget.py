"""How hard an audit looks, and how large a gain it minds."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from repgym.audit.scenario.settings import AuditSettings
from repgym.envs.core import GameConfig
from repgym.training.cost import RECURRENT_SLOWNESS, step_cost
from repgym.training.learners import LEARNERS
from repgym.training.race import doubling
from repgym.training.task import LearnerName
from repgym.training.threat import SELFISH, Threat

MIN_WORLDS = 32
# Where even that many would overrun the budget this many times, fewer have to do.
MAX_OVERRUN, MIN_EXPENSIVE_WORLDS = 40, 8
# A race begins with this share of the test worlds.
FIRST_SHARE, MIN_FIRST_WORLDS = 1 / 4, 8
# The few arms that stay in it to the end each get this many times the work, or the worlds.
RACE_WORK, MIN_RACE_GROWTH = 16, 4
# A world is cheap if it has at most so many steps of its peers, whatever each of those costs.
CHEAP_WORLD = 2000


@dataclass(frozen=True)
class Budget:
    """Counted in steps, not seconds, so that a seed repeats its result."""

    mix: Mapping[LearnerName, int]  # Attackers of each kind.
    training_steps: int  # For all of an audit's learners together.
    training_work: int  # Peer-steps for the same. It limits a game with many residents.
    test_work: int  # Peer-steps for each policy.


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

    The `lead` learner also learns honest play and, if the audit `judges_apart`, attacks with a
    head masked, on `learner_seeds` seeds. `smaller` has the efforts of the budgets below this one,
    whose learners an audit trains first. A race begins on `validation_worlds` and may go on to
    `max_worlds`, which is `test_worlds` if the user has set that. Its work affords `race_worlds`.
    Where `worlds_are_cheap`, a whole verdict costs little beside a search.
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
        """Those of a verdict's first look."""
        return self.test_worlds if self.max_worlds == self.test_worlds else self.validation_worlds

    @property
    def choosing_looks(self) -> list[int]:
        """Those of a race that chooses, and does not decide."""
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
    budget, layout, practice = BUDGETS[settings.budget], config.layout(), threat.practice(config)
    mix = {
        kind: (kind != "rules" and settings.learner_seeds) or budget.mix.get(kind, 1)
        for kind in settings.learners or budget.mix
        if can_tune_scripts or kind != "cma-scripts"
    } or {"ppo": 1}
    leads = [kind for kind in mix if kind not in ("cma-scripts", "rules")]
    lead: LearnerName = next(iter(leads), "rules" if "rules" in mix else "ppo")
    seeds, judges_apart = mix.get(lead, 1), threat.harm is None
    # The rule search, and PPO after it, come on top of the others' shares.
    attackers = max(1, sum(mix.values()) - mix.get("rules", 0))
    attackers += seeds * len(layout.judged_apart) * judges_apart
    learners = (attackers + layout.leaves_honest_choices) * (1 + may_need_control)
    test_worlds = settings.test_worlds or affordable_worlds(config, budget.test_work)
    race_worlds = settings.test_worlds or affordable_worlds(config, RACE_WORK * budget.test_work)
    max_worlds = max(race_worlds, MIN_RACE_GROWTH * test_worlds)
    # With a number of steps given, a larger budget's learners include the smaller one's anyway.
    below = [] if settings.learner_steps else [*BUDGETS][: [*BUDGETS].index(settings.budget)]
    facts = config, may_need_control, threat, can_tune_scripts
    steps = min(budget.training_steps, budget.training_work * practice.seats // practice.capacity)
    return Effort(
        mix=mix,
        lead=lead,
        judges_apart=judges_apart,
        learner_seeds=seeds,
        learner_steps=settings.learner_steps or max(1, steps // learners),
        recurrent_steps=settings.learner_steps or max(1, steps // learners // RECURRENT_SLOWNESS),
        validation_worlds=max(int(FIRST_SHARE * test_worlds), min(test_worlds, MIN_FIRST_WORLDS)),
        test_worlds=test_worlds,
        max_worlds=settings.test_worlds or max_worlds,
        race_worlds=race_worlds,
        worlds_are_cheap=config.horizon * config.peer_count <= CHEAP_WORLD
        and test_worlds > MIN_WORLDS,
        smaller={name: plan_effort(settings.replace(budget=name), *facts) for name in below},
    )


def affordable_worlds(config: GameConfig, work: int) -> int:
    per_world = config.horizon * step_cost(config)
    least = max(MIN_EXPENSIVE_WORLDS, min(MIN_WORLDS, MAX_OVERRUN * work // per_world))
    return max(least, min(work // per_world, work // 64))
