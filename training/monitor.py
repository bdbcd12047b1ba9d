"""Check a learner as it trains: find its best policy, and log what it does."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TypeVar

import numpy as np

from repgym.agents import Policy
from repgym.agents.policies.episode import play_on
from repgym.agents.wrappers.masking import WithoutMisconductIn
from repgym.agents.wrappers.population import Population
from repgym.envs.arrays import Floats
from repgym.envs.core.measures import Tally, pooled
from repgym.training.event_log import EventLog
from repgym.training.executors.progress import Advance
from repgym.training.race import Race
from repgym.training.step_limit import OutOfStepsError
from repgym.training.task import CHECKS_SHARE, History, TrainingTask
from repgym.training.threat import Outcome

CHECKS = 12
# A learner with a goal is checked this many times as often, so that it can stop sooner.
GOAL_PACE = 3
# Peer-steps spent on checks, for each step of training.
CHECKING_WORK = 2
MAX_PEERS = 32_768
# A learner has levelled off if, after its first, this many checks agree to this share of the score.
LEVEL_CHECKS, LEVEL_SHARE = 3, 0.0005
ENOUGH_WORLDS, CONFIRMING_GROWTH = 64, 6

Chosen = TypeVar("Chosen", bound=Policy)


def _worlds(task: TrainingTask) -> int:
    peers = min(MAX_PEERS, CHECKING_WORK * task.steps // (CHECKS * task.config.horizon))
    worlds = max(2, peers // task.config.capacity)
    if task.step_limit is None:
        return worlds
    steps = (CHECKS + 2) * task.config.horizon * task.config.seats  # With the first and a baseline.
    return min(worlds, int(CHECKS_SHARE * task.step_limit / steps))


def goal_near(task: TrainingTask, best: Policy, share: float, slack: float = 0.0) -> float:
    """A `goal` for a learner whose best result is known. The learner gets only this number.

    Args:
        task: The learner's task.
        best: A policy that has that result.
        share: How much of its gain on the monitor worlds is enough.
        slack: What may be missing beyond that.
    """
    game, threat = task.game(_worlds(task)), task.threat
    honest, found = (threat.outcome(game, p, task.monitor_seed) for p in (task.baseline, best))
    level = threat.score(honest, honest)
    return level + share * max(0.0, threat.score(found, honest) - level) - slack


def member_tag(place: int) -> str:
    return f"policy-{place}"


def rates(prefix: str, tallies: Mapping[str, Tally]) -> dict[str, float]:
    every = tallies.items()
    return {
        prefix + name: float(t.sum() / cases.sum()) for name, (t, cases) in every if cases.any()
    }


class Monitor:
    """Plays a policy on the same worlds at every check."""

    def __init__(self, task: TrainingTask, advance: Advance) -> None:
        self.task, self._advance = task, advance
        self._pace = 1 if task.goal is None else GOAL_PACE
        self.game, self._can_check = task.game(max(1, _worlds(task))), _worlds(task) > 0
        self._last: Outcome | None = None
        self.baseline = self.outcome(task.baseline)
        self.history = History(seed=task.seed, monitor_worlds=self.game.worlds)
        self._log = None if task.logs is None else EventLog(task.logs)
        self._reported_steps = 0

    def best_policy(self, policy_at: Callable[[int], Chosen]) -> Chosen:
        """The policy of the best check or, if a race shows that to be noise, of the last."""
        task, scores = self.task, self.history.returns
        checks = max(range(len(scores)), key=lambda at: (scores[at], at)), len(scores) - 1
        is_level = scores[checks[0]] - scores[-1] <= LEVEL_SHARE * abs(scores[-1])
        if not task.confirms_best or is_level or self.game.worlds >= ENOUGH_WORLDS:
            return policy_at(checks[0])
        worlds = min(ENOUGH_WORLDS, CONFIRMING_GROWTH * self.game.worlds) // 2
        game, threat = task.factory(worlds, task.threat.needs_metrics), task.threat
        policies = [policy_at(checks[1]), policy_at(checks[0])]
        arms: list[Policy] = [*policies, task.baseline]

        def play(some: list[int], batch: int) -> list[Outcome]:
            return [threat.outcome(game, arms[at], task.monitor_seed + 1 + batch) for at in some]

        return policies[Race(play, looks=2).best([0, 1], threat, reference=2)[0]]

    def has_reached_goal(self, checks: int | None = None) -> bool:
        """Whether it has by the latest check, or by the first so many."""
        goal = self.task.goal
        return goal is not None and any(score >= goal for score in self.history.returns[:checks])

    def has_levelled_off(self, checks: int | None = None) -> bool:
        """The same, for a learner that stops when its checks agree, or when it is far behind."""
        if self._is_behind(self.history.returns[:checks]):
            return True
        latest = self.history.returns[1:checks][-LEVEL_CHECKS * self._pace :]
        if not self.task.stops_when_level or len(latest) < LEVEL_CHECKS * self._pace:
            return False
        # An attacker that has only lost by changing its start has fallen off the same cliff.
        start = self.task.start
        is_taking_over = not (start is None or start is self.task.baseline or self.task.honest)
        is_taking_over &= getattr(start, "rules", None) != []
        if is_taking_over and max(self.history.returns[1:checks]) <= self.history.returns[0]:
            return True
        return max(latest) - min(latest) <= LEVEL_SHARE * abs(max(latest))

    def _is_behind(self, scores: list[float]) -> bool:
        """Whether it would miss its rival even if its latest progress went on to the end."""
        if self.task.rival_gain is None or len(scores) < LEVEL_CHECKS * self._pace:
            return False
        progress = max(scores) - max(scores[: -self._pace])
        reach = max(scores) + progress * (CHECKS - (len(scores) - 1) / self._pace)
        return reach - self.task.threat.score(self.baseline, self.baseline) < self.task.rival_gain

    def is_done(self) -> bool:
        return self.has_reached_goal() or self.has_levelled_off()

    def outcome(self, policy: Policy) -> Outcome:
        """Without the steps to play it, it counts as level with the last policy."""
        if self._can_check:
            with suppress(OutOfStepsError):
                return self.task.threat.outcome(self.game, policy, self.task.monitor_seed)
        return self._last or Outcome(*np.zeros((3, self.game.worlds)))

    def is_due(self, steps: int) -> bool:
        done = self.history.steps
        return steps * CHECKS * self._pace >= len(done) * self.task.steps and steps not in done

    def check(
        self,
        policy: Policy,
        steps: int,
        more: Mapping[str, float] | None = None,
        is_unchanged: bool = False,
    ) -> Outcome:
        """`more` is logged too. A policy that `is_unchanged` since the last is not played again."""
        found = self._last if is_unchanged and self._last else self.outcome(policy)
        threat, self._last = self.task.threat, found
        self.history.steps.append(steps)
        self.history.returns.append(threat.score(found, self.baseline))
        scalars = {
            **(more or {}),
            "audit/return": float(found.returns.mean()),
            "audit/gain": float(found.aims.mean() - self.baseline.aims.mean()),
        }
        if self._log is not None:
            scalars |= rates("decisions/", self.game.decision_tallies())
            scalars |= rates("metrics/", self.game.metric_tallies())
            scalars |= self._of_members(policy) if isinstance(policy, Population) else {}
            self._log.write(steps, scalars)
        return found

    def _of_members(self, population: Population) -> dict[str, float]:
        game, scalars = self.game, {}

        def earned(policy: Policy) -> Floats:
            game.reset(self.task.monitor_seed)
            return play_on(game, policy)

        returns, tallies = earned(population), game.seat_tallies()
        for place in range(len(population.members)):
            seats, tag = population.seats_of(place, game.seats), member_tag(place)
            honest = earned(WithoutMisconductIn(population, seats))
            scalars[f"{tag}/return"] = float(returns[:, seats].mean())
            scalars[f"{tag}/misconduct_gain"] = float((returns - honest)[:, seats].mean())
            scalars |= rates(f"{tag}/decisions/", pooled(tallies, seats))
        return scalars

    def report(self, steps: int) -> None:
        steps = min(steps, self.task.steps)
        self._advance(steps - self._reported_steps)
        self._reported_steps = steps
