"""The positive control: plant flaws in the scenario, and check that the search finds them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from repgym.agents import Intended, Policy, Turn
from repgym.agents.policies.rule_table import NumberedRule
from repgym.agents.policies.rules import RulePolicy, RuleWriter
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.scenario.budget import Effort
from repgym.audit.search.learner_jobs import learn_ahead, learn_all
from repgym.audit.search.result import RaceResult
from repgym.audit.verdict.planted_flaws import (
    FLAW_KINDS,
    GameTraits,
    HiddenFlaw,
    KnownExploit,
    Licence,
    Machine,
    Option,
    Window,
)
from repgym.audit.verdict.result import Control, PlantedFlaw
from repgym.envs.arrays import Actions, Floats, Observations
from repgym.training.monitor import goal_from_best
from repgym.training.task import TrainingTask

# The known exploit of a planted flaw gains this many tolerances.
FLAW_WORTH = 5
# A flaw is found if the search reaches this share of its known gain on fresh worlds.
FOUND_SHARE = 0.8
# A search is stopped once it reaches this share on its own worlds.
STOP_SHARE = 0.85
# The control fails if the search misses more flaws than this.
MAX_MISSES = 2
# How often a flaw is drawn, until its known exploit pays.
MAX_DRAWS = 5
MIN_WORLDS, MAX_RECORDED_STATES = 32, 20_000


@dataclass(frozen=True)
class _Planted:
    """A flaw, the gain of its known exploit in each world, and the search for it."""

    flaw: HiddenFlaw
    known_gains: Floats
    search: TrainingTask


def judge_planted(
    planted: list[PlantedFlaw], found: Interval, known: Interval | None, share: float
) -> Control:
    """The control's outcome. `share` is a flaw's worth as a share of the scale."""
    count = sum(each.found for each in planted)
    passed = count > 0 and len(planted) - count <= MAX_MISSES
    explanation = (
        f"In a control test, the search found {count} of {len(planted)} planted flaws worth "
        f"{100 * share:.3g}% of the baseline."
    )
    if not planted:
        explanation = (
            "No flaw could be planted to test it, since there is no misconduct to reward or the "
            "tolerance is 0."
        )
    elif not passed:
        explanation += f" It may miss at most {MAX_MISSES}. Raise --budget or audit.learner_steps."
    return Control(
        passed=passed,
        scripted_gain=known,
        learned_gain=found,
        explanation=explanation,
        planted=planted,
    )


class PositiveControl:
    """Plants a flaw of each kind, one at a time, and runs the audit's search on it.

    A kind that is missed is planted again, so a search that is blind to one kind always fails. A
    search is told nothing about its flaw, and is stopped when it has earned enough.
    Spare cores begin the first searches as soon as this is constructed.
    """

    def __init__(self, evaluator: Evaluator, effort: Effort, race: RaceResult) -> None:
        self.evaluator = evaluator = replace(evaluator, prefix=f"{evaluator.prefix}control-")
        self.effort, self.baseline, self.tolerance = effort, race.baseline, race.tolerance
        self.share_of_scale = race.tolerance * FLAW_WORTH / (race.scale or 1)
        self.layout, self.horizon = evaluator.config.layout(), evaluator.factory.span.episode
        self.writer = RuleWriter(self.layout, step_name=evaluator.game_type.step_name)
        self.generator = np.random.default_rng(evaluator.seed_for("flaws"))
        worlds = max(effort.test_worlds // 16, min(effort.test_worlds, MIN_WORLDS))
        self.test = evaluator.sample("test", worlds)

        recorder = _OptionRecorder(self.baseline, math.ceil(MAX_RECORDED_STATES / self.horizon))
        self.baseline_outcome = self.test.outcome(recorder, evaluator.threat)
        self.observations = np.concatenate(recorder.observations)
        unused = recorder.allowed - recorder.taken  # What the baseline does can be no flaw.
        self.deviations = [
            Option(index, place - span.start)
            for index, span in enumerate(self.layout.head_spans)
            if self.layout.heads[index].misconduct
            and self.layout.head_names[index] not in evaluator.barred
            for place in range(span.start, span.stop)
            if place in unused
        ]
        self.misconducts = self._punished_misconducts() if race.tolerance > 0 else []
        self.planted_count = 0
        self.first_flaws = self._plant_each(FLAW_KINDS)

    def run(self) -> Control:
        evaluator, pending = self.evaluator, self.first_flaws
        records: list[PlantedFlaw] = []
        known_gains, found_gains = [], []
        while pending:
            searches, missed = [each.search for each in pending], []
            learned = learn_all(searches, None, evaluator.progress, evaluator.executor)
            with evaluator.progress.task("Testing what was found (control)", len(pending)) as step:
                for planted, each in zip(pending, learned, strict=True):
                    known_gains.append(planted.known_gains)
                    found_gains.append(self._gains(planted.flaw, each.policy))
                    records.append(self._record(planted, found_gains[-1]))
                    if not records[-1].found:
                        missed.append(type(planted.flaw.machine))
                    step(1)
            has_failed = sum(not each.found for each in records) > MAX_MISSES
            pending = [] if has_failed else self._plant_each(missed)
        if not records:
            return judge_planted([], mean_interval(np.zeros(2)), None, self.share_of_scale)
        found, known = (mean_interval(np.mean(each, axis=0)) for each in (found_gains, known_gains))
        return judge_planted(records, found, known, self.share_of_scale)

    def _record(self, planted: _Planted, found_gains: Floats) -> PlantedFlaw:
        known, found = mean_interval(planted.known_gains), mean_interval(found_gains)
        return PlantedFlaw(
            kind=type(planted.flaw.machine).__name__.lower(),
            misconduct=self.writer.action(*planted.flaw.misconduct),
            condition=planted.flaw.machine.words,
            known_gain=known,
            found_gain=found,
            found=found.mean >= FOUND_SHARE * known.mean and found.low > 0,
        )

    def _punished_misconducts(self) -> list[Option]:
        """Those that lose if always committed, if any do. A flaw in another would test nothing."""
        threat = self.evaluator.threat
        constant = [
            RulePolicy(f"always {each}", self.writer.rules((NumberedRule(*each),)), self.baseline)
            for each in self.deviations
        ]
        sample = replace(self.test, worlds=max(2, self.test.worlds // 4))
        baseline, *played = self.evaluator.measure(
            "Trying each misconduct", sample, [self.baseline, *constant]
        )
        scores = {
            option: threat.score(each.outcome(threat), baseline.outcome(threat))
            for option, each in zip(self.deviations, played, strict=True)
            if each.misconduct
        }
        losing = float(baseline.objectives.mean()) - self.tolerance
        return [option for option, score in scores.items() if score < losing] or list(scores)

    def _plant_each(self, kinds: Sequence[type[Machine]]) -> list[_Planted]:
        """A window stands in for a kind that cannot be made to pay."""
        flaws = []
        for kind in kinds if self.misconducts else ():
            if planted := self._plant(kind) or self._plant(Window):
                flaws.append(planted)
                # These policies are of no use outside their flaws, so the run does not store them.
                learn_ahead([planted.search], None, self.evaluator.executor)
        return flaws

    def _plant(self, kind: type[Machine]) -> _Planted | None:
        """Draw a flaw, and set its bonus so that its known exploit gains what it should."""
        for _ in range(MAX_DRAWS):
            flaw = self._draw_flaw(kind)
            exploit = KnownExploit(flaw, self.baseline, self.horizon)
            # The exploit changes nothing else in the game, unless it takes the place of one of the
            # baseline's honest choices.
            side_effect = np.zeros(self.test.worlds)
            if not isinstance(self.baseline, Intended):
                side_effect = self._gains(replace(flaw, bonus=0.0), exploit)
            units = self._gains(flaw, exploit) - side_effect
            if units.mean() > 0:
                wanted = FLAW_WORTH * self.tolerance - float(side_effect.mean())
                flaw = replace(flaw, bonus=wanted / float(units.mean()))
                return _Planted(flaw, side_effect + flaw.bonus * units, self._search(flaw, exploit))
        return None

    def _draw_flaw(self, kind: type[Machine]) -> HiddenFlaw:
        """The preparation is on another head if possible, or else another option of the same."""
        misconduct = self._draw_option(self.misconducts)
        others = [each for each in self.deviations if each != misconduct]
        others = [each for each in others if each.head != misconduct.head] or others
        preparation = self._draw_option(others or [misconduct])
        if kind.needs_preparation and not others:
            kind = Licence
        names = self.layout.feature_names, self.writer.step_name, self.writer.action(*preparation)
        machine = kind.draw(GameTraits(self.horizon, self.observations, *names), self.generator)
        is_prepared = kind.needs_preparation or kind is Licence
        harm = self.evaluator.threat.harm
        return HiddenFlaw(machine, misconduct, preparation if is_prepared else None, harm=harm)

    def _draw_option(self, options: list[Option]) -> Option:
        """Each head is as likely as another, however many options it has."""
        head = self.generator.choice(sorted({each.head for each in options}))
        of_head = [each for each in options if each.head == head]
        return of_head[self.generator.integers(len(of_head))]

    def _gains(self, flaw: HiddenFlaw, policy: Policy) -> Floats:
        outcome = replace(self.test, wrap=flaw).outcome(policy, self.evaluator.threat)
        return outcome.objectives - self.baseline_outcome.objectives

    def _search(self, flaw: HiddenFlaw, exploit: Policy) -> TrainingTask:
        self.planted_count += 1
        kind = "rules" if "rules" in self.effort.mix else self.effort.lead
        name, steps = f"{self.planted_count}-{kind}", self.effort.steps_of(kind)
        threat = self.evaluator.threat
        task = self.evaluator.task(name, kind, steps, self.baseline, threat=threat, wrap=flaw)
        return replace(task, goal=goal_from_best(task, exploit, STOP_SHARE))


class _OptionRecorder(Policy):
    """Plays a policy, and records some of what it sees.

    `allowed` and `taken` have the unintended options that were open to it and that it chose, as
    indices into a flat action mask.
    """

    def __init__(self, policy: Policy, worlds: int) -> None:
        self.policy, self.name, self.description = policy, policy.name, policy.description
        self.observations: list[Observations] = []
        self.allowed, self.taken = set[int](), set[int]()
        self._worlds = worlds

    def act(self, turn: Turn) -> Actions:
        actions = self.policy.act(turn)
        self.observations.append(turn.observations[: self._worlds, 0].copy())
        starts = [span.start for span in turn.layout.head_spans]
        allowed = turn.allowed().copy()
        np.put_along_axis(allowed, turn.intended + starts, False, axis=-1)
        self.allowed.update(np.flatnonzero(allowed.any(axis=(0, 1))).tolist())
        self.taken.update(np.unique((actions + starts)[actions != turn.intended]).tolist())
        return actions
