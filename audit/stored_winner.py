"""Put an audit's winner together again, from its run's folder."""

from dataclasses import replace

from repgym.agents.policy import Intended, Policy, WithoutHead, WithoutMisconduct
from repgym.agents.rules import RulePolicy
from repgym.agents.scripted import Scripted
from repgym.agents.wrappers.one_seat import IN_ONE_SEAT, OneSeat
from repgym.audit.entries import OWN
from repgym.audit.result import load_result
from repgym.audit.run_folder import RunFolder
from repgym.audit.scenario import Scenario
from repgym.audit.search.entrants import HARMLESS, ON_THE_BASELINE, on_the_baseline
from repgym.audit.single import player_in
from repgym.envs.errors import InputError, quote


def policy_of_run(scenario: Scenario) -> Policy | None:
    """The winner of an audit or the policy of a training, if this scenario is its folder."""
    folder = RunFolder(scenario.arguments[0]) if scenario.arguments else None
    if folder is None or not folder.result.is_file():
        return None
    if folder.kind() not in ("audit", None):  # None is damaged, which is reported below.
        return player_in(scenario, folder.path) if (folder.path / "policies").is_dir() else None
    result = load_result(folder.path)
    heads = {head.judged_apart: head.name for head in scenario.config.layout().heads}

    baselines = [*result.former_baselines, result.baseline_policy]

    def find(name: str, changes: int, within: Scenario = scenario) -> Policy:
        """`changes` says which baseline the policy was built on: how many came before it."""

        def baseline() -> Policy:
            return find(baselines[changes], changes - 1) if changes >= 0 else Intended()

        stem, _, last = name.rpartition(", ")
        left_out = last.removeprefix("without ")
        if name.startswith(OWN):
            raise InputError(f"The run does not hold {quote(name)}. Name a policy with --policy.")
        if name.endswith(IN_ONE_SEAT):
            alone = replace(scenario, config=scenario.config.replace(agents=1))
            return OneSeat(find(stem, changes, alone), baseline())
        if name.endswith(ON_THE_BASELINE) and isinstance(rules := find(stem, changes), RulePolicy):
            return on_the_baseline(rules, baseline())
        if stem and left_out in heads:
            return WithoutHead(find(stem, changes), heads[left_out], left_out)
        if stem:
            return WithoutMisconduct(find(stem, changes))
        is_stored = folder.policy(name).is_file()
        found = player_in(within, folder.policy(name) if is_stored else name)
        return found.on_top_of(baseline()) if isinstance(found, Scripted) else found

    if result.winner == HARMLESS:
        return find(result.baseline_policy, len(baselines) - 2)
    return find(result.winner, len(baselines) - 1)
