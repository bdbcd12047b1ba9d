"""Audit a scenario before and after a change, and try the old exploit on the new one."""

import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from repgym.agents import Intended, NoExactSolutionError, Policy
from repgym.agents.playbook import playbook
from repgym.agents.policies.rules import RulePolicy
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.scenario.own_code import code_inputs
from repgym.audit.scenario.resolved import OPTION_TABLES, Scenario
from repgym.audit.search.user_policies import (
    USER_PREFIX,
    UserCandidates,
    checked_policy_for,
    policy_for,
    user_candidates,
)
from repgym.audit.storage.records import GameRecord
from repgym.audit.storage.run_folder import RunFolder
from repgym.audit.studies.before_after import tables
from repgym.audit.studies.before_after.differences import code_diff, differences
from repgym.audit.studies.before_after.result import BeforeAndAfter, Version
from repgym.audit.studies.comparison.study import open_comparison
from repgym.audit.studies.engine import History, Round, Run, Sampler, Setting, Study, Summary
from repgym.audit.studies.queue import WholeResults
from repgym.audit.studies.tables import AuditSummary
from repgym.audit.verdict.result import AuditResult
from repgym.audit.verdict.setups import newcomer_setups
from repgym.envs.errors import InputError
from repgym.envs.user_code.modules import blamed

if TYPE_CHECKING:
    from repgym.audit.report.drawing import Chart

OLD, NEW, OLD_EXPLOIT = "old", "new", "the old exploit"
# Names the scenario that a message about bad input is of.
naming = {side: partial(blamed, f"The {side} scenario") for side in (OLD, NEW)}


class BeforeAndAfterStudy(Study[AuditSummary, BeforeAndAfter]):
    """The old scenario is audited first, so that the new one's search cannot miss its exploit."""

    verb = "compare"
    tables = tables  # For its page.

    def __init__(self, old: Scenario, new: Scenario) -> None:
        self.scenarios, self.base = {OLD: old, NEW: new}, new
        for side, scenario in self.scenarios.items():
            with naming[side]():
                scenario.require_auditable()
        self.name, self.flags = f"{new.name}-compared", []
        self.evaluator, self._old_gains = self._new_queue, dict[str, Interval]()

    def _new_queue(self, run: Run) -> WholeResults:
        self._audits = WholeResults(run, stop_at_failure=True)
        return self._audits

    def command(self, verb: str) -> str:
        """What both scenarios were given is written once."""
        (old, *old_words), (new, *new_words) = (s.arguments for s in self.scenarios.values())
        given = {
            side: [*zip(words[::2], words[1::2], strict=True)]
            for side, words in ((OLD, old_words), (NEW, new_words))
        }
        shared = [each for each in given[OLD] if each in given[NEW]]
        own = [
            (f"--set-{side}", value if flag == "--set" else f"{_key_of(flag)}={value}")
            for side, pairs in given.items()
            for flag, value in pairs
            if (flag, value) not in shared
        ]
        return shlex.join(["repgym", verb, old, new, *(w for pair in shared + own for w in pair)])

    def open(self, folder: RunFolder, overwrite: bool, resume: bool) -> None:
        open_comparison(folder, self.scenarios.__contains__, overwrite, resume)

    def propose(self) -> Sampler[AuditSummary]:
        yield Round("Auditing the old scenario", [Setting(self.scenarios[OLD], OLD, OLD)])
        setting = Setting(self.base, NEW, NEW, candidates=self._old_exploits())
        yield Round("Auditing the new scenario", [setting])

    def _old_exploits(self) -> UserCandidates:
        """Each exploit of the old scenario, in the first of its forms that the new one can play."""
        old, found = self._audits.results[OLD], {}
        seats = [each.scenario for each in newcomer_setups(self.base)]
        for place in range(len(old.exploits)):
            name = f"old exploit {place + 1}" if place else OLD_EXPLOIT
            for policy, gain in self._forms_of(old, place):
                with suppress(InputError):  # Its features or actions are not the new game's.
                    for seat in seats:
                        checked_policy_for(seat, policy)
                    found[name], self._old_gains[name] = policy, gain
                    break
        return user_candidates(seats[0], found)

    def _forms_of(self, old: AuditResult, place: int) -> Iterator[tuple[Policy, Interval]]:
        """Its stored policy, and then its rules, each with what it gained."""
        exploit, folder = old.exploits[place], self._audits.work_folder(OLD)
        if folder and (file := folder.policy(exploit.name)).is_file():
            with suppress(InputError):
                yield policy_for(self.base, file), exploit.gain
        written = old.rules if place == 0 and old.rules else exploit
        if written.rules:
            sight = self.base.threat.sight(self.base.config)
            description = "The rules of an attack that paid in the old scenario."
            policy = RulePolicy(
                exploit.name, written.rules, Intended(), sight, description, ending=written.ending
            )
            yield policy, written.gain

    def summarise(self, history: History[AuditSummary], run: Run) -> Summary[BeforeAndAfter]:
        scenarios = self.scenarios.values()
        old, new = (self._version(setting.key, outcome) for setting, outcome in history.trials)
        old.old_exploit_gain = self._old_gains.get(OLD_EXPLOIT)
        files = [file for s in scenarios for file in (*s.inputs, *code_inputs(s.code))]
        result = BeforeAndAfter(
            command=self.command(self.verb),
            **GameRecord.game_fields(self.base),
            verdict=new.verdict,
            old=old,
            new=new,
            differences=differences(*scenarios),
            code_diff=code_diff(*scenarios),
            metrics=[*{m.name: m for s in scenarios for m in s.game_type.metrics}.values()],
            inputs=[*{(each.path, each.sha256): each for each in files}.values()],
        )
        result.markdown = tables.markdown_of(result)
        return Summary(result)

    def _version(self, side: str, outcome: AuditSummary) -> Version:
        audit, scenario = self._audits.results[side], self.scenarios[side]
        replayed = (each for each in audit.candidates if each.name == USER_PREFIX + OLD_EXPLOIT)
        return Version(
            **dict(outcome),
            label=side,
            scenario=scenario.arguments[0],
            lifetime=audit.lifetime,
            exact_gain=audit.exact_gain,
            exact_error=audit.exact_error,
            other_exploits=[
                [rule.text for rule in each.rules] or [each.description]
                for each in audit.exploits[1:]
            ],
            old_exploit_gain=next((each.gain for each in replayed), None),
            figures=_exact_figures(scenario),
        )

    def charts(self, result: BeforeAndAfter) -> list["Chart"]:
        from repgym.audit.studies.comparison.charts import comparison_chart

        measured = result.old.metrics | result.new.metrics
        harms = [each for each in result.metrics if each.harm and each.name in measured]
        caption = "Before and after, on fresh worlds, with 95% intervals."
        return [replace(comparison_chart(result.both, harms), caption=caption)]


def _key_of(flag: str) -> str:
    name = flag.removeprefix("--")
    return f"{OPTION_TABLES[name]}.{name}"


def _exact_figures(scenario: Scenario) -> dict[str, Any]:
    """Nothing if the solver is off, or would answer another question than the audit did."""
    settings = scenario.settings
    ignores_barred = scenario.barred_heads and playbook(scenario.game_type).solve_for is None
    if not settings.solver or settings.threat != "selfish" or ignores_barred:
        return {}
    try:
        return dict(scenario.solution().figures())
    except NoExactSolutionError as failure:
        return dict(failure.figures)
