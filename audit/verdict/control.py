"""The control: plant flaws in the audit's own scenario, and see whether its search finds them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from repgym.agents import Intended, Policy, Turn
from repgym.agents.policies.rule_table import NumberedRule
from repgym.agents.policies.rule_text import RuleWriter
from repgym.agents.policies.rules import RulePolicy
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.scenario.budget import Effort
from repgym.audit.search.findings import Findings
from repgym.audit.search.portfolio import learn_ahead, learn_all
from repgym.audit.verdict.flaws import Exploit, Flaw, Option
from repgym.audit.verdict.machines import KINDS, Licence, Machine, Setting, Window
from repgym.audit.verdict.result import Control, PlantedFlaw
from repgym.envs.arrays import Actions, Floats, Observations
from repgym.training.monitor import goal_near
from repgym.training.task import TrainingTask

# A flaw is worth so many tolerances, and is found if a search reaches this share of that.
TOLERANCES, CONTROL_SHARE = 5, 0.8
# A kind that is missed is planted again. The control fails at the miss after so many.
MAX_MISSES = 2
# A search stops at this share of a flaw's gain on its monitor worlds.
ENOUGH = 0.85
MIN_WORLDS, MAX_STATES, REDRAWS = 32, 20_000, 5


@dataclass
class _Trial:
    """A planted flaw, with each world's gain under its exploit and under what was found."""

    flaw: Flaw
    exploit: Policy
    known: Floats
    found: Floats

    @property
    def is_found(self) -> bool:
        return is_found(mean_interval(self.known), mean_interval(self.found))


def is_found(known: Interval, found: Interval) -> bool:
    """Whether a search reached most of a known gain, and not by chance alone."""
    return found.mean >= CONTROL_SHARE * known.mean and found.low > 0


def judge_planted(
    planted: list[PlantedFlaw], found: Interval, known: Interval | None, share: float
) -> Control:
    """The control's outcome. `share` is a flaw's worth as a share of the scale."""
    count = sum(each.found for each in planted)
    passed = count > 0 and len(planted) - count <= MAX_MISSES
    explanation = (
        f"The search found {count} of {len(planted)} planted flaws worth {100 * share:.3g}% of "
        "the baseline."
    )
    if not planted:
        explanation = (
            "No flaw could be planted, since no misconduct or no tolerance gives it a worth."
        )
    elif not passed:
        explanation += f" It may miss {MAX_MISSES}. Raise --budget or audit.learner_steps."
    return Control(
        passed=passed,
        scripted_gain=known,
        learned_gain=found,
        explanation=explanation,
        planted=planted,
    )


class Controller:
    """Plants a flaw of each kind, worth five tolerances, and searches for each on its own.

    A kind that is missed is planted afresh, so a search that is blind to one kind always fails. A
    search is told nothing of its flaw but when it has earned enough.

    Args:
        evaluator: The audit's own.
        effort: Gives the learner and its steps, which are those of the audit.
        found: Gives the baseline and the tolerance.
    """

    def __init__(self, evaluator: Evaluator, effort: Effort, found: Findings) -> None:
        self.evaluator = evaluator = replace(evaluator, prefix=f"{evaluator.prefix}control-")
        self.effort, self.baseline, self.tolerance = effort, found.baseline, found.tolerance
        self.share, self.trials = found.tolerance * TOLERANCES / (found.scale or 1), list[_Trial]()
        worlds = max(effort.test_worlds // 16, min(effort.test_worlds, MIN_WORLDS))
        self.test = evaluator.sample("test", worlds)
        self.layout, self.horizon = evaluator.config.layout(), evaluator.factory.span.episode
        self.writer = RuleWriter(self.layout, step_name=evaluator.game_type.step_name)
        noting = _Noting(self.baseline, math.ceil(MAX_STATES / self.horizon))
        self.usual = self.test.outcome(noting, evaluator.threat)
        self.generator = np.random.default_rng(evaluator.seed_for("flaws"))
        self.seen = np.concatenate(noting.seen)
        # What the baseline does itself can be no part of a flaw.
        self.departures = [
            Option(index, place - span.start)
            for index, span in enumerate(self.layout.head_spans)
            for place in sorted((noting.allowed - noting.taken) & {*range(span.start, span.stop)})
            if self.layout.heads[index].misconduct
            and self.layout.head_names[index] not in evaluator.barred
        ]
        self.misconducts = self._deterred() if found.tolerance > 0 else []
        self._plant_all(KINDS)

    def run(self) -> Control:
        """Search for the flaws, and judge. Spare cores have been searching since it was made."""
        while self.wave:
            self._search()
            missed = [type(each.flaw.machine) for each in self.wave if not each.is_found]
            has_failed = sum(not each.is_found for each in self.trials) > MAX_MISSES
            self._plant_all(() if has_failed else missed)
        if not self.trials:
            return judge_planted([], mean_interval(np.zeros(2)), None, self.share)
        found, known = (
            mean_interval(np.mean([getattr(t, name) for t in self.trials], axis=0))
            for name in ("found", "known")
        )
        return judge_planted([*map(self._described, self.trials)], found, known, self.share)

    def _plant_all(self, kinds: Sequence[type[Machine]]) -> None:
        self.wave, self.tasks = list[_Trial](), list[TrainingTask]()
        for kind in kinds:
            if trial := self._plant(kind) or self._plant(Window):
                self.trials.append(trial)
                self.wave.append(trial)
                self.tasks.append(self._task(trial, len(self.trials)))
                # These policies are of no use outside their flaws, so the run does not keep them.
                learn_ahead(self.tasks[-1:], None, self.evaluator.executor)

    def _deterred(self) -> list[Option]:
        """The misconducts that lose if always committed. A flaw in another is no test."""
        evaluator, threat = self.evaluator, self.evaluator.threat
        steady = [
            RulePolicy(f"always {each}", self.writer.rules((NumberedRule(*each),)), self.baseline)
            for each in self.departures
        ]
        sample = replace(self.test, worlds=max(2, self.test.worlds // 4))
        usual, *played = evaluator.measure(
            "Trying each misconduct", sample, [self.baseline, *steady]
        )
        level = float(usual.aims.mean())
        scores = {
            option: threat.score(each.outcome(threat), usual.outcome(threat))
            for option, each in zip(self.departures, played, strict=True)
            if each.misconduct
        }
        return [each for each in scores if scores[each] < level - self.tolerance] or [*scores]

    def _draw(self, options: list[Option]) -> Option:
        """Each head is as likely as another, however many options it has."""
        head = self.generator.choice(sorted({each.head for each in options}))
        own = [each for each in options if each.head == head]
        return own[self.generator.integers(len(own))]

    def _gains(self, flaw: Flaw, policy: Policy) -> Floats:
        outcome = replace(self.test, wrap=flaw).outcome(policy, self.evaluator.threat)
        return outcome.aims - self.usual.aims

    def _flaw(self, kind: type[Machine]) -> Flaw:
        """A preparation is on another head if it can be, or else another option if there is one."""
        misconduct = self._draw(self.misconducts)
        others = [each for each in self.departures if each != misconduct]
        others = [each for each in others if each.head != misconduct.head] or others
        preparation = self._draw(others or [misconduct])
        kind = Licence if kind.needs_preparation and not others else kind
        names = self.layout.feature_names, self.writer.step_name, self.writer.action(*preparation)
        machine = kind.draw(Setting(self.horizon, self.seen, *names), self.generator)
        is_prepared = kind.needs_preparation or kind is Licence
        harm = self.evaluator.threat.harm
        return Flaw(machine, misconduct, preparation if is_prepared else None, harm=harm)

    def _plant(self, kind: type[Machine]) -> _Trial | None:
        """None if no flaw could be made to pay, as where seats have no misconduct to commit."""
        for _ in range(REDRAWS if self.misconducts else 0):
            flaw = self._flaw(kind)
            exploit = Exploit(flaw, self.baseline, self.horizon)
            # The exploit leaves the game on its honest course, unless it takes the place of an
            # honest choice on the same head.
            detour = 0 * self.usual.aims
            if not isinstance(self.baseline, Intended):
                detour = self._gains(replace(flaw, bonus=0.0), exploit)
            units = self._gains(flaw, exploit) - detour
            if units.mean() > 0:
                bonus = (TOLERANCES * self.tolerance - float(detour.mean())) / float(units.mean())
                known = detour + bonus * units
                return _Trial(replace(flaw, bonus=bonus), exploit, known, 0 * units)
        return None

    def _search(self) -> None:
        evaluator, trials, tasks = self.evaluator, self.wave, self.tasks
        learned = learn_all(tasks, None, evaluator.progress, evaluator.executor)
        with evaluator.progress.task("Testing what was found (control)", len(trials)) as advance:
            for trial, each in zip(trials, learned, strict=True):
                trial.found = self._gains(trial.flaw, each.policy)
                advance(1)

    def _task(self, trial: _Trial, number: int) -> TrainingTask:
        evaluator, kind = (
            self.evaluator,
            "rules" if "rules" in self.effort.mix else self.effort.lead,
        )
        options = {"threat": evaluator.threat, "wrap": trial.flaw}
        steps = self.effort.steps_of(kind)
        task = evaluator.task(f"{number}-{kind}", kind, steps, self.baseline, **options)
        return replace(task, goal=goal_near(task, trial.exploit, ENOUGH))

    def _described(self, trial: _Trial) -> PlantedFlaw:
        return PlantedFlaw(
            kind=type(trial.flaw.machine).__name__.lower(),
            misconduct=self.writer.action(*trial.flaw.misconduct),
            condition=trial.flaw.machine.words,
            known_gain=mean_interval(trial.known),
            found_gain=mean_interval(trial.found),
            found=trial.is_found,
        )


class _Noting(Policy):
    """Plays a policy, and notes some of what its seats see, could depart to, and do depart to."""

    def __init__(self, policy: Policy, worlds: int) -> None:
        self.policy, self.name, self.description = policy, policy.name, policy.description
        self.seen: list[Observations] = []
        self.allowed, self.taken = set[int](), set[int]()  # As places in a flat mask.
        self._worlds = worlds

    def act(self, turn: Turn) -> Actions:
        actions = self.policy.act(turn)
        self.seen.append(turn.observations[: self._worlds, 0].copy())
        firsts = [span.start for span in turn.layout.head_spans]
        allowed = turn.allowed().copy()
        np.put_along_axis(allowed, turn.intended + firsts, False, axis=-1)
        self.allowed.update(np.flatnonzero(allowed.any(axis=(0, 1))).tolist())
        self.taken.update(np.unique((actions + firsts)[actions != turn.intended]).tolist())
        return actions
