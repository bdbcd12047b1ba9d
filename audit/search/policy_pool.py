"""Collect the policies that race: scripts, trained learners, the user's own, and exact ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from repgym.agents import Intended, Policy, WithoutMisconduct
from repgym.agents.playbook import playbook
from repgym.agents.policies.network import CompactPolicy, NetworkPolicy
from repgym.agents.policies.rule_table import NumberedRule
from repgym.agents.policies.rules import RulePolicy, RuleWriter
from repgym.agents.policies.supplied import ModelPolicy
from repgym.agents.policies.view import AsInTraining
from repgym.agents.wrappers.lineups import OneSeat
from repgym.agents.wrappers.masking import Named, barring
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.search.learner_group import LearnerGroup
from repgym.audit.search.result import Kind
from repgym.envs.core import Layout
from repgym.training.task import LearnerName

ON_THE_BASELINE = ", on the baseline"
HARMLESS = "harmless"
MAX_CONSTANT_ATTACKS_PER_HEAD = 4


class Arm(NamedTuple):
    """A policy in a race, and where it came from."""

    policy: Policy
    kind: Kind = "scripted"
    learner: LearnerName | None = None


def on_the_baseline(rules: RulePolicy, baseline: Policy) -> RulePolicy:
    """The same rules, on top of an honest policy that turned out better than their own base."""
    return replace(rules, name=rules.name + ON_THE_BASELINE, base=baseline)


def constant_attacks(
    layout: Layout, baseline: Policy, per_head: int = MAX_CONSTANT_ATTACKS_PER_HEAD
) -> list[RulePolicy]:
    """Attacks that take one option of misconduct in every step. Large heads give only a few."""
    writer, attacks = RuleWriter(layout), []
    for index, head in enumerate(layout.heads):
        if not head.misconduct:
            continue
        options = np.linspace(0, head.size - 1, per_head).round().astype(int)
        for option in np.unique(options).tolist():
            rules, name = writer.rules((NumberedRule(index, option),)), writer.action(index, option)
            attacks.append(RulePolicy(f"always {name}", rules, baseline, description=rules[0].text))
    return attacks


@dataclass
class PolicyPool:
    """The honest policies and the attacks of one race.

    Attributes:
        learners: Those of any weaker threat or younger attacker, and last those of this one.
        user_policies: The user's own candidates.
        with_scripts: Whether the game's scripted attacks take part.
        with_constant_attacks: Whether these stand in where there are no scripts, to back up a
            short search.
    """

    learners: Sequence[LearnerGroup]
    user_policies: Sequence[Named] = ()
    with_scripts: bool = True
    with_constant_attacks: bool = False

    @property
    def evaluator(self) -> Evaluator:
        return self.learners[-1].evaluator

    def honest_plays(self) -> list[Policy]:
        """The policies from which the baseline is chosen."""
        evaluator, own = self.evaluator, self.learners[-1]
        plays = [Intended(), *playbook(evaluator.game_type).honest_scripts(evaluator.config)]
        if own.solution and own.solution.honest_policy:
            plays.append(own.solution.honest_policy)
        plays += [each.policy for group in self.learners for _, each in group.honest]
        if evaluator.config.layout().leaves_honest_choices:
            # An attacker that merely bids better must not be credited with a gain.
            trained = [each.policy for group in self.learners for _, each in group.attackers]
            scripts = [each.policy for each in self._scripts(own, Intended())]
            plays += map(WithoutMisconduct, [*trained, *self.user_policies, *scripts])
        if evaluator.record:  # A veteran may honestly shed a ban that it did not deserve.
            plays += map(WithoutMisconduct, self._constant_attacks(Intended()))
        return plays

    def attacks(self, baseline: Policy) -> list[Arm]:
        """Every candidate. Those that are easiest to read come first, since they win a tie."""
        evaluator, own = self.evaluator, self.learners[-1]
        arms = self._scripts(own, baseline) or [*map(Arm, self._constant_attacks(baseline))]
        for group in reversed(self.learners):
            trained = _trained_attacks(group, baseline)
            arms += trained
            if group.evaluator.config.seats < evaluator.config.seats:
                # Allies can also let one of them make a selfish peer's attack.
                alone = [*self._scripts(group, baseline), *trained]
                if not evaluator.record:  # An exact policy is planned for a newcomer.
                    alone += _exact_attack(group)
                arms += [a._replace(policy=OneSeat(a.policy, baseline, group.seat)) for a in alone]
        arms += [Arm(barring(p, evaluator.barred), _kind_of(p.policy)) for p in self.user_policies]
        arms += _exact_attack(own)
        if evaluator.threat.harm:  # So that at least one candidate is within the vandal's limit.
            arms.append(Arm(Named(baseline, HARMLESS, "Plays as the baseline.")))
        return arms

    def _constant_attacks(self, baseline: Policy) -> list[RulePolicy]:
        if not self.with_constant_attacks:
            return []
        attacks = constant_attacks(self.evaluator.config.layout(), baseline)
        return [each for each in attacks if each.rules[0].head not in self.evaluator.barred]

    def _scripts(self, group: LearnerGroup, baseline: Policy) -> list[Arm]:
        if not self.with_scripts:
            return []
        scripts = playbook(group.evaluator.game_type).attacks(group.evaluator.config)
        return [Arm(barring(each.on_top_of(baseline), group.evaluator.barred)) for each in scripts]


def _trained_attacks(group: LearnerGroup, baseline: Policy) -> list[Arm]:
    arms = []
    for learner, learned in group.attackers:
        for policy in (learned.policy, *learned.alternatives):
            arms.append(Arm(policy, _kind_of(policy) if learner == "rules" else "learned", learner))
            if not (isinstance(policy, RulePolicy) and policy.rules):
                continue
            if policy.base.name != baseline.name:
                arms.append(Arm(on_the_baseline(policy, baseline), "searched", learner))
    return sorted(arms, key=lambda each: each.kind != "searched")


def _exact_attack(group: LearnerGroup) -> list[Arm]:
    return [Arm(group.solution.policy, "exact")] if group.solution else []


def _kind_of(policy: Policy) -> Kind:
    if isinstance(policy, AsInTraining):
        return _kind_of(policy.policy)
    if isinstance(policy, RulePolicy):
        return "searched"
    is_trained = isinstance(policy, ModelPolicy | NetworkPolicy | CompactPolicy)
    return "learned" if is_trained else "scripted"
