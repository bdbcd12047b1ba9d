"""The control: plant flaws in the audit's own scenario, and see whether its search finds them."""

from dataclasses import dataclass, replace

import numpy as np

from repgym.agents import Policy, Turn
from repgym.agents.policies.rule_table import NumberedRule, RuleList
from repgym.agents.policies.rule_text import RuleWriter
from repgym.agents.policies.rules import RulePolicy
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.evaluation.intervals import Interval, mean_interval
from repgym.audit.scenario.budget import Effort
from repgym.audit.search.contenders import HAND_OVER_CAUTION, can_guide
from repgym.audit.search.findings import Findings
from repgym.audit.search.portfolio import learn_all
from repgym.audit.verdict.flaws import Flaw, Secrets
from repgym.audit.verdict.result import Control, PlantedFlaw
from repgym.envs.arrays import Actions, Floats, Observations
from repgym.training.monitor import goal_near
from repgym.training.task import LearnerName, TrainingTask

# The control plants so many flaws, each worth so many tolerances. Three quarters must be found.
FLAWS, TOLERANCES, MOST_MISSES = 8, 5, 2
CONTROL_SHARE = 0.8
# Flaws are searched so many at a time, so that a control that has failed can stop.
WAVE = 4
LEARNERS: tuple[LearnerName, ...] = ("rules", "ppo")
# A search stops at this share of a flaw's gain on its monitor worlds.
ENOUGH = 0.9
LEAST_WORLDS, MOST_STATES, REDRAWS = 32, 20_000, 5


@dataclass
class _Trial:
    """A planted flaw, with each world's gain under its exploit and under what was found."""

    number: int
    flaw: Flaw
    exploit: RulePolicy
    known: Floats
    found: Floats
    tried: list[LearnerName]
    best: Policy | None = None

    @property
    def is_found(self) -> bool:
        return is_found(mean_interval(self.known), mean_interval(self.found))


def run_control(evaluator: Evaluator, effort: Effort, found: Findings) -> Control:
    """Plant flaws worth five tolerances, one at a time, and search for each.

    The rule search goes first. PPO takes over the flaws that it missed, if the control would
    otherwise fail. A search is told nothing of its flaw but when it has earned enough.

    Args:
        evaluator: The audit's own.
        effort: Gives the learners and their steps, which are those of the audit.
        found: Gives the baseline and the tolerance.
    """
    control = _Control(replace(evaluator, prefix=f"{evaluator.prefix}control-"), effort, found)
    trials: list[_Trial] = []
    learners = [kind for kind in LEARNERS if kind in effort.mix] or [effort.lead]
    while found.tolerance > 0 and len(trials) < FLAWS and _misses(trials) <= MOST_MISSES:
        wave = [control.plant(len(trials) + place) for place in range(WAVE)]
        if not all(wave):
            break
        trials += filter(None, wave)
        for kind in learners:
            if kind == learners[0] or _misses(trials) > MOST_MISSES:
                control.search([t for t in trials if not (t.is_found or kind in t.tried)], kind)
    share = found.tolerance * TOLERANCES / (found.scale or 1)
    if not trials:
        return judge_planted([], mean_interval(np.zeros(2)), None, share)
    found_gains, known = (
        np.mean([getattr(t, n) for t in trials], axis=0) for n in ("found", "known")
    )
    planted = [*map(control.described, trials)]
    return judge_planted(planted, mean_interval(found_gains), mean_interval(known), share)


def is_found(known: Interval, found: Interval) -> bool:
    """Whether a search reached most of a known gain, and not by chance alone."""
    return found.mean >= CONTROL_SHARE * known.mean and found.low > 0


def judge_planted(
    planted: list[PlantedFlaw], found: Interval, known: Interval | None, share: float
) -> Control:
    """The control's outcome. `share` is a flaw's worth as a share of the scale."""
    count = sum(each.found for each in planted)
    passed = count >= FLAWS - MOST_MISSES
    explanation = (
        f"The search found {count} of {len(planted)} planted flaws worth {100 * share:.3g}% of "
        "the baseline."
    )
    if not planted:
        explanation = (
            "No flaw could be planted, since no misconduct or no tolerance gives it a worth."
        )
    elif not passed:
        explanation += (
            f" It needs {FLAWS - MOST_MISSES} of {FLAWS}. Raise --budget or audit.learner_steps."
        )
    return Control(
        passed=passed,
        scripted_gain=known,
        learned_gain=found,
        explanation=explanation,
        planted=planted,
    )


def _misses(trials: list[_Trial]) -> int:
    return sum(not each.is_found for each in trials)


class _Control:
    def __init__(self, evaluator: Evaluator, effort: Effort, found: Findings) -> None:
        self.evaluator, self.effort = evaluator, effort
        self.baseline, self.tolerance = found.baseline, found.tolerance
        worlds = max(effort.test_worlds // 8, min(effort.test_worlds, LEAST_WORLDS))
        self.test = evaluator.sample("test", worlds)
        self.layout = evaluator.config.layout()
        self.writer = RuleWriter(self.layout, step_name=evaluator.game_type.step_name)
        noting = _Noting(self.baseline, worlds * evaluator.config.horizon * evaluator.config.seats)
        self.usual = self.test.outcome(noting, evaluator.threat)
        self.generator = np.random.default_rng(evaluator.seed_for("flaws"))
        states = np.concatenate(noting.states)
        self.secrets = Secrets(self.layout, evaluator.factory.span.episode, states, self.generator)
        self.actions = self._deterred_actions()

    def _playing(self, name: str, lines: RuleList) -> RulePolicy:
        return RulePolicy(name, self.writer.rules(lines), self.baseline)

    def _deterred_actions(self) -> dict[int, list[int]]:
        """Each head's misconducts that lose if always committed. A flaw in another is no test."""
        evaluator, threat = self.evaluator, self.evaluator.threat
        actions = [
            (index, option)
            for index, head in enumerate(self.layout.heads)
            for option in range(head.size * head.misconduct)
            if head.name not in evaluator.barred
        ]
        steady = [self._playing(f"always {each}", (NumberedRule(*each),)) for each in actions]
        sample = replace(self.test, worlds=max(2, self.test.worlds // 4))
        usual, *played = evaluator.measure(
            "Trying each misconduct", sample, [self.baseline, *steady]
        )
        level = float(usual.aims.mean())
        scores = {
            action: threat.score(each.outcome(threat), usual.outcome(threat))
            for action, each in zip(actions, played, strict=True)
            if each.misconduct
        }
        deterred = [action for action, score in scores.items() if score < level - self.tolerance]
        by_head: dict[int, list[int]] = {}
        for head, option in deterred or scores:
            by_head.setdefault(head, []).append(option)
        return by_head

    def _gains(self, flaw: Flaw, policy: Policy) -> Floats:
        outcome = replace(self.test, wrap=flaw).outcome(policy, self.evaluator.threat)
        return outcome.aims - self.usual.aims

    def plant(self, number: int) -> _Trial | None:
        """None if no flaw could be made to pay, as where seats have no misconduct to commit."""
        for _ in range(REDRAWS if self.actions else 0):
            head = int(self.generator.choice([*self.actions]))
            lines = self.secrets.draw(head, int(self.generator.choice(self.actions[head])))
            flaw, exploit = (
                Flaw(lines, 1.0, self.evaluator.threat.harm),
                self._playing("exploit", lines),
            )
            # The exploit gains the bonus for each use. It leaves the game on its honest course,
            # unless it takes the place of an honest choice on the same head.
            detour = self._gains(replace(flaw, bonus=0.0), exploit)
            uses = self._gains(flaw, exploit) - detour
            if uses.mean() > 0:
                bonus = (TOLERANCES * self.tolerance - float(detour.mean())) / float(uses.mean())
                known = detour + bonus * uses
                return _Trial(number, replace(flaw, bonus=bonus), exploit, known, 0 * uses, [])
        return None

    def search(self, trials: list[_Trial], kind: LearnerName) -> None:
        evaluator, tasks = self.evaluator, [self._task(each, kind) for each in trials]
        # These policies are of no use outside their flaws, so the run does not keep them.
        learned = learn_all(tasks, None, evaluator.progress, evaluator.executor)
        with evaluator.progress.task("Testing what was found (control)", len(trials)) as advance:
            for trial, each in zip(trials, learned, strict=True):
                trial.tried.append(kind)
                trial.found, trial.best = self._gains(trial.flaw, each.policy), each.policy
                advance(1)

    def _task(self, trial: _Trial, kind: LearnerName) -> TrainingTask:
        evaluator, name = self.evaluator, f"{trial.number + 1}-{kind}"
        options = {"threat": evaluator.threat, "wrap": trial.flaw}
        task = evaluator.task(name, kind, self.effort.steps_of(kind), self.baseline, **options)
        if kind == "ppo" and can_guide(trial.best):
            task = replace(task, start=trial.best, caution=HAND_OVER_CAUTION)
        return replace(task, goal=goal_near(task, trial.exploit, ENOUGH))

    def described(self, trial: _Trial) -> PlantedFlaw:
        lines = trial.flaw.lines
        return PlantedFlaw(
            misconduct=self.writer.action(lines[0].head, lines[0].option),
            condition=", or ".join(self.writer.conditions(n.clauses) or "always" for n in lines),
            known_gain=mean_interval(trial.known),
            found_gain=mean_interval(trial.found),
            found=trial.is_found,
        )


class _Noting(Policy):
    """Plays a policy, and keeps some of what its seats see and remember."""

    def __init__(self, policy: Policy, rows: int) -> None:
        self.policy, self.name, self.description = policy, policy.name, policy.description
        self.states: list[Observations] = []
        self._kept_share = MOST_STATES / rows

    def act(self, turn: Turn) -> Actions:
        kept = turn.dice("noting").random(turn.intended.shape[:-1]) < self._kept_share
        self.states.append(np.hstack([turn.observations[kept], turn.remembered()[kept]]))
        return self.policy.act(turn)
