"""The honest plays and the attacks that an audit measures, from all of its sources."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from repgym.agents import Intended, Policy, WithoutMisconduct
from repgym.agents.playbook import playbook
from repgym.agents.policies.compact import CompactPolicy
from repgym.agents.policies.network import NetworkPolicy
from repgym.agents.policies.rule_table import NumberedRule
from repgym.agents.policies.rule_text import RuleWriter
from repgym.agents.policies.rules import RulePolicy
from repgym.agents.policies.supplied import ModelPolicy
from repgym.agents.wrappers.lineups import OneSeat
from repgym.agents.wrappers.masking import Named, barring
from repgym.audit.search.candidates import Kind
from repgym.audit.search.contenders import Contenders
from repgym.envs.core import Layout
from repgym.training.task import LearnerName

ON_THE_BASELINE = ", on the baseline"
HARMLESS = "harmless"
MAX_STEADY_OPTIONS = 4


class Entrant(NamedTuple):
    """An attack, and the learner that made it."""

    policy: Policy
    kind: Kind
    learner: LearnerName | None = None


def on_the_baseline(rules: RulePolicy, baseline: Policy) -> RulePolicy:
    """The same rules, on top of an honest play that turned out better than their own base."""
    return replace(rules, name=rules.name + ON_THE_BASELINE, base=baseline)


def steady_attacks(layout: Layout, baseline: Policy) -> list[RulePolicy]:
    """Each option of misconduct in every step, or a few of them from the first to the last."""
    writer, found = RuleWriter(layout), []
    for index, head in enumerate(layout.heads):
        options = np.linspace(0, head.size - 1, MAX_STEADY_OPTIONS).round().astype(int).tolist()
        for option in sorted({*options}) if head.misconduct else ():
            rules, name = writer.rules((NumberedRule(index, option),)), writer.action(index, option)
            found.append(RulePolicy(f"always {name}", rules, baseline, description=rules[0].text))
    return found


@dataclass
class Entrants:
    """`trained` has the learners of the audit's own threat last, after those of weaker ones.

    `with_steady` enters each misconduct in every step if there are no scripts, for a short search.
    """

    trained: Sequence[Contenders]
    supplied: Sequence[Named] = ()
    with_scripts: bool = True
    with_steady: bool = False

    def honest_plays(self) -> list[Policy]:
        """The contenders for the baseline."""
        evaluator = self.trained[-1].evaluator
        plays: list[Policy] = [
            Intended(),
            *playbook(evaluator.game_type).honest_scripts(evaluator.config),
        ]
        if (solution := self.trained[-1].solution) and solution.honest_policy:
            plays.append(solution.honest_policy)
        plays += [each.policy for stage in self.trained for _, each in stage.honest]
        if evaluator.config.layout().leaves_honest_choices:
            # An attacker that merely bids better must not be credited with a gain.
            rivals = [each.policy for stage in self.trained for _, each in stage.attackers]
            scripts = [each.policy for each in self._scripts(self.trained[-1], Intended())]
            plays += map(WithoutMisconduct, [*rivals, *self.supplied, *scripts])
        if evaluator.record:  # These depart only to shed a ban that they did not deserve.
            plays += map(WithoutMisconduct, self._steady(Intended()))
        return plays

    def attacks(self, baseline: Policy) -> list[Entrant]:
        """Every candidate, with those that are easiest to read first, since they win a tie."""
        own = self.trained[-1]
        found = self._scripts(own, baseline)
        found = found or [Entrant(each, "scripted") for each in self._steady(baseline)]
        for stage in reversed(self.trained):
            learned = _learned(stage, baseline)
            found += learned
            if stage.evaluator.config.seats < own.evaluator.config.seats:
                alone = [*self._scripts(stage, baseline), *learned]
                alone += [] if own.evaluator.record else _exact(stage)  # It plans for a newcomer.
                found += [e._replace(policy=OneSeat(e.policy, baseline, stage.seat)) for e in alone]
        found += [
            Entrant(barring(each, own.evaluator.barred), _kind_of(each.policy))
            for each in self.supplied
        ]
        found += _exact(own)
        if own.evaluator.threat.harm:  # So that one candidate at least is within the limit.
            found.append(Entrant(Named(baseline, HARMLESS, "Plays as the baseline."), "scripted"))
        return found

    def _steady(self, baseline: Policy) -> list[RulePolicy]:
        evaluator = self.trained[-1].evaluator
        every = steady_attacks(evaluator.config.layout(), baseline) if self.with_steady else []
        return [each for each in every if each.rules[0].head not in evaluator.barred]

    def _scripts(self, stage: Contenders, baseline: Policy) -> list[Entrant]:
        attacks = playbook(stage.evaluator.game_type).attacks(stage.evaluator.config)
        scripts = (barring(each.on_top_of(baseline), stage.evaluator.barred) for each in attacks)
        return [Entrant(each, "scripted") for each in scripts if self.with_scripts]


def _learned(stage: Contenders, baseline: Policy) -> list[Entrant]:
    found = []
    for learner, policy in (
        (kind, policy)
        for kind, each in stage.attackers
        for policy in (each.policy, *each.alternatives)
    ):
        found.append(
            Entrant(policy, _kind_of(policy) if learner == "rules" else "learned", learner)
        )
        if isinstance(policy, RulePolicy) and policy.rules and policy.base.name != baseline.name:
            found.append(Entrant(on_the_baseline(policy, baseline), "searched", learner))
    return sorted(found, key=lambda each: each.kind != "searched")


def _exact(stage: Contenders) -> list[Entrant]:
    return [Entrant(stage.solution.policy, "exact")] if stage.solution else []


def _kind_of(policy: Policy) -> Kind:
    if isinstance(policy, RulePolicy):
        return "searched"
    is_trained = isinstance(policy, ModelPolicy | NetworkPolicy | CompactPolicy)
    return "learned" if is_trained else "scripted"
