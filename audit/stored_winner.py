"""Rebuild an audit's winner and its baseline from the names and policies in its folder."""

from dataclasses import replace

from repgym.agents import Intended, Policy, Scripted, WithoutMisconduct
from repgym.agents.catalog import EXACT
from repgym.agents.policies.rules import RulePolicy
from repgym.agents.wrappers.lineups import IN_ONE_SEAT, IN_SEAT, OneSeat
from repgym.agents.wrappers.masking import WithoutHead, barring
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.search.policy_pool import (
    HARMLESS,
    ON_THE_BASELINE,
    constant_attacks,
    on_the_baseline,
)
from repgym.audit.search.user_policies import USER_PREFIX, policy_for
from repgym.audit.storage.run_folder import RunFolder
from repgym.audit.verdict.result import AuditResult, load_result
from repgym.audit.verdict.setups import (
    AttackerSetup,
    follow_up_setup,
    newcomer_setups,
    with_longer_life,
)
from repgym.envs.errors import InputError, quote


def policy_of_run(scenario: Scenario) -> tuple[Scenario, Policy | None]:
    """If the scenario was loaded from a run's folder, that audit's winner or that run's policy.

    The scenario that is returned has the seat and the lifetime with which the winner won.
    """
    folder = RunFolder(scenario.arguments[0]) if scenario.arguments else None
    if folder is None or not folder.result.is_file():
        return scenario, None
    if folder.kind() not in ("audit", None):  # None means damaged, which is reported below.
        has_policies = (folder.path / "policies").is_dir()
        return scenario, policy_for(scenario, folder.path) if has_policies else None
    run = StoredAudit(scenario, folder, load_result(folder.path))
    return run.setup.scenario, run.candidate(run.result.winner)


def baseline_of_run(scenario: Scenario) -> Policy:
    """The baseline of the audit from whose folder the scenario was loaded."""
    folder = RunFolder(scenario.arguments[0])
    return StoredAudit(scenario, folder, load_result(folder.path)).last_baseline()


def _setup_of(scenario: Scenario, result: AuditResult) -> AttackerSetup:
    """The attacker's seat and lifetime on which the stored verdict rests."""
    setup = next((c for c in newcomer_setups(scenario) if c.attacker == result.attacker), None)
    if setup is None or result.layout is None:
        return AttackerSetup(scenario)
    added = result.layout.horizon - setup.lifetime
    if result.exact_gain is not None and added > 0:
        return with_longer_life(setup, added) or setup
    is_late = setup.scenario.factory.span.aftermath > result.aftermath_steps
    return (follow_up_setup(setup) if result.record_steps or is_late else None) or setup


class StoredAudit:
    """An audit may replace its baseline several times. `base` is the index of the one meant."""

    def __init__(self, scenario: Scenario, folder: RunFolder, result: AuditResult) -> None:
        self.folder, self.result = folder, result
        self.setup = _setup_of(scenario, result)

    def candidate(self, name: str) -> Policy:
        # It may have been built on the baseline before the last.
        base = len(self.result.former_baselines) - (self.result.attack_base is not None)
        return self.baseline(base) if name == HARMLESS else self.find(name, base)

    def last_baseline(self) -> Policy:
        return self.baseline(len(self.result.former_baselines))

    def baseline(self, base: int) -> Policy:
        names = [*self.result.former_baselines, self.result.baseline_policy]
        return self.find(names[base], base - 1) if base >= 0 else Intended()

    def find(self, name: str, base: int, seat: int | None = None) -> Policy:
        """The candidate of that name. Each suffix after a comma stands for a wrapper."""
        scenario = self.setup.scenario
        layout = scenario.config.layout()
        if name.startswith(USER_PREFIX):
            raise InputError(f"The run does not hold {quote(name)}. Name a policy with --policy.")
        steady = [each.name for each in constant_attacks(layout, Intended())]
        if name in steady:
            return constant_attacks(layout, self.baseline(base))[steady.index(name)]
        stem, _, last = name.rpartition(", ")
        if stem and (last == IN_ONE_SEAT or last.startswith(IN_SEAT)):
            seat = 0 if last == IN_ONE_SEAT else int(last.removeprefix(IN_SEAT))
            return OneSeat(self.find(stem, base, seat), self.baseline(base), seat)
        if stem:
            inner, left_out = self.find(stem, base, seat), last.removeprefix("without ")
            if name.endswith(ON_THE_BASELINE) and isinstance(inner, RulePolicy):
                return on_the_baseline(inner, self.baseline(base))
            for head in layout.heads:
                if head.judged_apart == left_out:
                    return WithoutHead(inner, head.name, left_out)
            return WithoutMisconduct(inner)
        if seat is not None:  # A script's numbers may depend on how many seats play it.
            selfish = replace(scenario, settings=scenario.settings.replace(threat="selfish"))
            scenario = newcomer_setups(selfish)[seat].scenario
        # With hidden state, the solver's policies may race although it gave no exact gain.
        if name in (EXACT, f"{EXACT}-honest") or (
            name.partition("-")[0] == EXACT and self.result.exact_gain is not None
        ):
            solution = scenario.solution(self.setup.is_of_veteran)
            return (solution.honest_policy if name != EXACT else None) or solution.policy
        stored = self.folder.policy(name)
        found = policy_for(scenario, stored if stored.is_file() else name)
        if isinstance(found, Scripted):
            return barring(found.on_top_of(self.baseline(base)), scenario.barred_heads)
        return found
