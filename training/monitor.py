"""Check a learner as it trains: find its best policy, stop it early, and log what it does."""

import io
import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from repgym.agents import Policy
from repgym.agents.policies.base import play_on
from repgym.agents.wrappers.lineups import Population
from repgym.agents.wrappers.masking import WithoutMisconductIn
from repgym.envs.arrays import Floats
from repgym.envs.core.measures import Tally, pooled
from repgym.envs.files.stored import WriteError
from repgym.training.executors.progress import Advance
from repgym.training.factory import OutOfStepsError
from repgym.training.race import Race
from repgym.training.task import CHECKS_SHARE, History, TrainingTask
from repgym.training.threat import Outcome


class EventLog:
    """A new event file in `folder`, which TensorBoard joins to any earlier ones there.

    TensorBoard's own writer uses a thread, where the caller would never see a full disk.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / f"events.out.tfevents.{time.time_ns()}.{os.getpid()}"
        self._append(file_version="brain.Event:2")

    def write(self, step: int, scalars: Mapping[str, float]) -> None:
        values = [{"tag": tag, "simple_value": value} for tag, value in scalars.items()]
        self._append(step=step, summary={"value": values})

    def write_text(self, step: int, tag: str, lines: Sequence[str]) -> None:
        """Write the lines as a block of code, since TensorBoard reads text as Markdown."""
        text = "\n".join(f"    {part}" for line in lines for part in line.splitlines())
        tensor = {"dtype": "DT_STRING", "string_val": [text.encode()]}
        value = {"tag": tag, "tensor": tensor, "metadata": {"plugin_data": {"plugin_name": "text"}}}
        self._append(step=step, summary={"value": [value]})

    def _append(self, **content: Any) -> None:
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.summary.writer.record_writer import RecordWriter

        record = io.BytesIO()
        RecordWriter(record).write(Event(wall_time=time.time(), **content).SerializeToString())
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as stream:
                stream.write(record.getvalue())
        except OSError as failure:
            raise WriteError.of(self.path, failure) from None


CHECKS = 12
# A learner with a goal is checked this many times as often, so that it can stop sooner.
GOAL_CHECK_RATE = 3
# The work that goes to checks for each step of training, and the most peers in all their worlds.
CHECKING_WORK, MAX_PEERS = 2, 32_768
# A learner has levelled off if this many checks in a row agree to within this share of the score.
LEVEL_CHECKS, LEVEL_SHARE = 3, 0.0005
# A best check on fewer worlds than this is confirmed on up to this many times as many.
ENOUGH_WORLDS, CONFIRMING_GROWTH = 64, 6

Chosen = TypeVar("Chosen", bound=Policy)


def _monitor_worlds(task: TrainingTask) -> int:
    """How many worlds each check plays. It is 0 if the task's `step_limit` allows none."""
    peers = min(MAX_PEERS, CHECKING_WORK * task.steps // (CHECKS * task.config.horizon))
    worlds = max(2, peers // task.config.capacity)
    if task.step_limit is None:
        return worlds
    episodes = CHECKS + 2  # The baseline and the untrained policy play too.
    steps = episodes * task.config.horizon * task.config.seats
    return min(worlds, int(CHECKS_SHARE * task.step_limit / steps))


def goal_from_best(task: TrainingTask, best: Policy, share: float, slack: float = 0.0) -> float:
    """The `goal` that is `share` of a known best policy's gain on the monitor worlds, less `slack`.

    The learner is given only this number, and never the policy.
    """
    game, threat = task.game(_monitor_worlds(task)), task.threat
    honest, found = (threat.outcome(game, p, task.monitor_seed) for p in (task.baseline, best))
    level = threat.score(honest, honest)
    return level + share * max(0.0, threat.score(found, honest) - level) - slack


def member_tag(index: int) -> str:
    """The prefix of a population's member in TensorBoard."""
    return f"policy-{index}"


def _rates(prefix: str, tallies: Mapping[str, Tally]) -> dict[str, float]:
    return {
        prefix + name: float(total.sum() / cases.sum())
        for name, (total, cases) in tallies.items()
        if cases.any()
    }


class Monitor:
    """Checks a learner by playing its policy on the same worlds each time."""

    def __init__(self, task: TrainingTask, advance: Advance) -> None:
        self.task, self._advance = task, advance
        self._check_rate = 1 if task.goal is None else GOAL_CHECK_RATE
        worlds = _monitor_worlds(task)
        self.game, self._can_check = task.game(max(1, worlds)), worlds > 0
        self._last: Outcome | None = None
        self.baseline = self.outcome(task.baseline)
        self.history = History(seed=task.seed, monitor_worlds=self.game.worlds)
        self._log = None if task.logs is None else EventLog(task.logs)
        self._reported_steps = 0

    @property
    def best_check(self) -> int:
        """The latest of the checks with the highest score."""
        scores = self.history.returns
        return max(range(len(scores)), key=lambda check: (scores[check], check))

    def best_policy(self, policy_at: Callable[[int], Chosen]) -> Chosen:
        """The policy of the best check or, if a race shows that to be noise, of the last."""
        task, threat, scores = self.task, self.task.threat, self.history.returns
        best = self.best_check
        is_level = scores[best] - scores[-1] <= LEVEL_SHARE * abs(scores[-1])
        if not task.confirms_best or is_level or self.game.worlds >= ENOUGH_WORLDS:
            return policy_at(best)
        worlds = min(ENOUGH_WORLDS, CONFIRMING_GROWTH * self.game.worlds) // 2
        game = task.factory(worlds, threat.needs_metrics)
        policies = [policy_at(len(scores) - 1), policy_at(best)]
        players: list[Policy] = [*policies, task.baseline]

        def play(arms: list[int], batch: int) -> list[Outcome]:
            seed = task.monitor_seed + 1 + batch
            return [threat.outcome(game, players[arm], seed) for arm in arms]

        return policies[Race(play, looks=2).best([0, 1], threat, reference=2)[0]]

    def is_done(self) -> bool:
        return self.has_reached_goal() or self.has_stalled()

    def has_reached_goal(self, checks: int | None = None) -> bool:
        """Judged by the first `checks` checks, or by all."""
        goal = self.task.goal
        return goal is not None and any(score >= goal for score in self.history.returns[:checks])

    def has_stalled(self, checks: int | None = None) -> bool:
        """Whether it is far behind its rival or has levelled off, by the first `checks` or all."""
        scores, window = self.history.returns[:checks], LEVEL_CHECKS * self._check_rate
        if self._is_behind(scores):
            return True
        if not self.task.stops_when_level or len(scores) <= window:
            return False
        # If every change to its starting attack has lost, further changes will lose too.
        if self._starts_from_attack() and max(scores[1:]) <= scores[0]:
            return True
        latest = scores[-window:]
        return max(latest) - min(latest) <= LEVEL_SHARE * abs(max(latest))

    def _starts_from_attack(self) -> bool:
        start = self.task.start
        if start is None or start is self.task.baseline or self.task.honest:
            return False
        return getattr(start, "rules", None) != []

    def _is_behind(self, scores: list[float]) -> bool:
        """Whether it would miss its rival's gain even if its latest progress went on to the end."""
        rival_gain, rate = self.task.rival_gain, self._check_rate
        if rival_gain is None or len(scores) < LEVEL_CHECKS * rate:
            return False
        progress = max(scores) - max(scores[:-rate])
        final_score = max(scores) + progress * (CHECKS - (len(scores) - 1) / rate)
        return final_score - self.task.threat.score(self.baseline, self.baseline) < rival_gain

    def outcome(self, policy: Policy) -> Outcome:
        """Play a policy. If the step limit forbids that, repeat the last check's outcome."""
        if self._can_check:
            with suppress(OutOfStepsError):
                return self.task.threat.outcome(self.game, policy, self.task.monitor_seed)
        return self._last or Outcome(*np.zeros((3, self.game.worlds)))

    def is_due(self, steps: int) -> bool:
        done = self.history.steps
        is_time = steps * CHECKS * self._check_rate >= len(done) * self.task.steps
        return is_time and steps not in done

    def check(
        self,
        policy: Policy,
        steps: int,
        losses: Mapping[str, float] | None = None,
        is_unchanged: bool = False,
    ) -> Outcome:
        """Score and log a policy. One that `is_unchanged` since the last check is not replayed."""
        outcome = self._last if is_unchanged and self._last else self.outcome(policy)
        self._last = outcome
        self.history.steps.append(steps)
        self.history.returns.append(self.task.threat.score(outcome, self.baseline))
        if self.task.on_check is not None:
            self.task.on_check(policy, self.history.returns[-1], self._scalars(outcome, losses))
        if self._log is not None:
            scalars = self._scalars(outcome, losses)
            if isinstance(policy, Population):
                scalars |= self._members_scalars(policy)
            self._log.write(steps, scalars)
        return outcome

    def _scalars(self, outcome: Outcome, losses: Mapping[str, float] | None) -> dict[str, float]:
        if not self._can_check:
            return {**(losses or {})}
        return {
            **(losses or {}),
            "audit/return": float(outcome.returns.mean()),
            "audit/gain": float(outcome.objectives.mean() - self.baseline.objectives.mean()),
            **_rates("decisions/", self.game.decision_tallies()),
            **_rates("metrics/", self.game.metric_tallies()),
        }

    def _members_scalars(self, population: Population) -> dict[str, float]:
        game, scalars = self.game, {}

        def earned(policy: Policy) -> Floats:
            game.reset(self.task.monitor_seed)
            return play_on(game, policy)

        returns, tallies = earned(population), game.seat_tallies()
        for index in range(len(population.members)):
            seats, tag = population.seats_of(index, game.seats), member_tag(index)
            honest = earned(WithoutMisconductIn(population, seats))
            scalars[f"{tag}/return"] = float(returns[:, seats].mean())
            scalars[f"{tag}/misconduct_gain"] = float((returns - honest)[:, seats].mean())
            scalars |= _rates(f"{tag}/decisions/", pooled(tallies, seats))
        return scalars

    def report(self, steps: int) -> None:
        """Tell the caller's `Progress` how far training is."""
        steps = min(steps, self.task.steps)
        self._advance(steps - self._reported_steps)
        self._reported_steps = steps
