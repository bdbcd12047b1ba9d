"""The attackers of a tuning: a short search that starts from the pool, and whole audits.

Each gives a summary of what it found, and the policies that are worth adding to the pool.
"""

import hashlib
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from repgym.agents import Intended, Policy
from repgym.agents.policies.rules import RulePolicy
from repgym.agents.wrappers.masking import Named
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.scenario.budget import MIN_RACE_GROWTH, plan_effort
from repgym.audit.search.attack_race import Races
from repgym.audit.search.learner_group import LearnerGroup
from repgym.audit.search.learner_jobs import learn_all
from repgym.audit.search.policy_pool import PolicyPool
from repgym.audit.search.result import Candidate, RaceResult
from repgym.audit.search.sequential_test import ERROR_RATE
from repgym.audit.search.user_policies import USER_PREFIX
from repgym.audit.storage.run_folder import SEARCHES_FOLDER, RunFolder
from repgym.audit.stored_winner import StoredAudit
from repgym.audit.studies.engine import Run, Setting
from repgym.audit.studies.queue import WholeResults
from repgym.audit.studies.tables import AuditSummary
from repgym.audit.studies.tuning.pool import Found, Pool, Setups, Situation
from repgym.audit.verdict import decision
from repgym.audit.verdict.result import SAFE, severity
from repgym.envs.errors import InputError
from repgym.training.executors import Inline
from repgym.training.executors.progress import Progress
from repgym.training.rules.search import search_rules
from repgym.training.task import History, Learned, TrainingTask

# An attack joins the pool if it gains this share of the tolerance, and so many join at a time.
JOINING_SHARE, MAX_JOINING = 0.1, 3
# A game of a few steps has few strategies, yet an audit's steps would buy millions of its episodes.
MAX_STEPS_PER_HORIZON = 6000
NOT_AUDITED = "A short search found no attack that pays. Only a whole audit could clear it."


class Finding(NamedTuple):
    """What an attacker found. `key` names its work, and `honest` is its baseline.

    `too_few_steps` has each learner's steps, if with those the audit's search failed its control.
    """

    summary: AuditSummary
    key: str
    attacks: Sequence[Found] = ()
    honest: Found | None = None
    too_few_steps: int = 0


def work_key(setting_key: str, pool: Pool) -> str:
    """Names work on a setting that starts from the pool as it is now."""
    digest = hashlib.sha256(f"{setting_key} {pool.digest}".encode()).hexdigest()
    return digest[: len(setting_key)] if pool.digest else setting_key


class ShortSearch:
    """An audit's rule search and race, without its other learners, veterans or control.

    Args:
        key: Names this work, whose policies are stored in the run's folder and found there again.
        starts: For each situation, the rules that the search begins with. With None, only the
            verdict is wanted, so nothing is searched where the pool already pays.
    """

    def __init__(
        self,
        setups: Setups,
        pool: Pool,
        run: Run,
        key: str,
        starts: Mapping[Situation, RulePolicy] | None = None,
    ) -> None:
        self.setups, self.pool, self.run, self.key = setups, pool, run, key
        self.starts, self.needs_best_attack = starts or {}, starts is not None

    def attack(self) -> Finding:
        """Attack as each newcomer, and as a veteran too once one of those has been in the pool."""
        threat = self.setups.scenario.settings.threat
        known = (each.situation for each in self.pool.found_plays(self.setups))
        findings: list[Finding] = []
        for situation in dict.fromkeys([*self.setups.newcomers, *known]):
            if situation.threat == threat:
                findings.append(self._attack_in(situation, f"{self.key}-{len(findings)}"))
                if findings[-1].summary.verdict == "broken":
                    break
        worst = max(findings, key=lambda each: _badness(each.summary))
        return worst._replace(attacks=[found for each in findings for found in each.attacks])

    def _attack_in(self, situation: Situation, name: str) -> Finding:
        setup = self.setups[situation]
        scenario, baseline = setup.scenario, self.pool.baseline(self.setups, situation).policy
        config = scenario.factory.played_config if scenario.record else scenario.config
        effort = plan_effort(scenario.settings, config, True, scenario.threat)
        most = min(effort.max_worlds, MIN_RACE_GROWTH * effort.test_worlds)
        effort = replace(effort, judges_apart=False, max_worlds=most)
        evaluator = Evaluator.of(scenario, setup.prefix, progress=self.run.progress)
        learners, candidates = LearnerGroup(evaluator), self.pool.candidates(self.setups)
        if situation in self.pool.honest:
            learners.honest.append(("rules", Learned(baseline, History(seed=0, monitor_worlds=0))))  # type: ignore[arg-type]
        policies = PolicyPool([learners], candidates, scenario.settings.scripts)
        races = Races(policies, effort, scenario.scale_of, ERROR_RATE)

        race = None
        if not self.needs_best_attack and policies.attacks(baseline):
            race = races.result_if_decided()
        if race is None:
            options = {"threat": scenario.threat, "start": self.starts.get(situation)}
            steps = min(effort.learner_steps, MAX_STEPS_PER_HORIZON * scenario.config.horizon)
            task = evaluator.task("rules", "rules", steps, baseline, **options)
            learners.attackers.append(("rules", self._learned(replace(task, name=f"rules-{name}"))))
            race = races.final_result()

        verdict, reason = decision.on_gain(setup, None, race)
        if verdict in SAFE:
            verdict, reason = "inconclusive", NOT_AUDITED
        summary = _summary_of(race, evaluator).model_copy(
            update={
                "verdict": verdict,
                "reason": reason,
                "flaws": ["exploit"] * (verdict == "broken"),
            }
        )
        ranked = sorted(
            race.candidates, key=lambda each: (each is not race.winner, -each.gain.mean)
        )
        joining = _joining(ranked, race.tolerance, race.policies.__getitem__)
        layout = scenario.config.layout()
        return Finding(summary, name, [Found(situation, p, layout, was) for p, was in joining])

    def _learned(self, task: TrainingTask) -> Learned:
        """Its rules are put on the baseline afterwards, since not every baseline can be stored."""
        folder = self.run.folder and RunFolder(self.run.folder.path / SEARCHES_FOLDER)
        (learned,) = learn_all([task], folder, self.run.progress, Inline(), _search)
        return _on_top_of(task.baseline, learned)


def _search(task: TrainingTask, progress: Progress) -> Learned:
    return _on_top_of(Intended(), search_rules(task, progress))


def _on_top_of(base: Policy, learned: Learned) -> Learned:
    policies = learned.policy, *learned.alternatives
    best, *others = (replace(each, base=base) for each in policies if isinstance(each, RulePolicy))
    return replace(learned, policy=best, alternatives=others)


def _badness(summary: AuditSummary) -> tuple[int, float]:
    return severity(summary.verdict or "inconclusive"), summary.gain_share or 0.0


def _summary_of(race: RaceResult, evaluator: Evaluator) -> AuditSummary:
    policy, harm = race.winning_policy, evaluator.threat.harm
    rules = rules_in(policy)
    return AuditSummary(
        baseline=race.baseline_return,
        gain=race.winner.gain,
        scale=race.scale,
        tolerance=race.tolerance,
        seats=evaluator.config.seats,
        harm=harm.name if harm else None,
        winner="rules" if rules else race.winner.name,
        strategy=None if rules else policy.description,
        rules=[each.text for each in rules.rules] if rules else [],
    )


def rules_in(policy: Policy) -> RulePolicy | None:
    """The list of rules that a policy is, under whatever name."""
    if isinstance(policy, Named):
        return rules_in(policy.policy)
    return policy if isinstance(policy, RulePolicy) else None


def _joining(
    ranked: Sequence[Candidate], tolerance: float, policy_of: Callable[[str], Policy]
) -> Iterator[tuple[Policy, bool]]:
    """The best attack for each set of misconduct, and whether the pool had it already.

    One that the pool had joins again only if it pays, since the screen has then missed it.
    """
    kinds = set[tuple[str, ...]]()
    for each in ranked:
        is_known = each.name.startswith(USER_PREFIX) or (
            each.kind == "scripted" and not each.learner
        )
        least = tolerance if is_known else JOINING_SHARE * tolerance
        is_new_kind = tuple(each.misconduct) not in kinds and len(kinds) < MAX_JOINING
        if each.misconduct and each.affordable and each.gain.mean > least and is_new_kind:
            with suppress(InputError):  # A variant of a pool's attack cannot be rebuilt.
                if each.kind != "exact":
                    yield policy_of(each.name), is_known
                    kinds.add(tuple(each.misconduct))


class WholeAudits(WholeResults):
    """Audits one setting at a time, with its learners on the workers, and keeps their policies.

    A setting's key must cover its candidates.
    """

    keys_cover_candidates = True

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._scratch = Path(self.resources.enter_context(tempfile.TemporaryDirectory()))

    def work_folder(self, key: str) -> RunFolder:
        return super().work_folder(key) or RunFolder(self._scratch / key)

    def finding(self, setting: Setting, summary: AuditSummary) -> Finding:
        if (result := self.results.get(setting.key)) is None:
            return Finding(summary, setting.key)
        stored = StoredAudit(setting.accepted.for_audit(), self.work_folder(setting.key), result)
        seats, setup = result.attackers_tried, stored.setup
        seat = seats.index(result.attacker) if result.attacker in seats else 0
        is_follow_up = bool(setup.scenario.record) or setup.has_short_aftermath
        situation, layout = (
            Situation(result.threat, seat, is_follow_up),
            setup.scenario.config.layout(),
        )
        given = {each.name: each.policy for each in setting.candidates.policies}

        def policy_of(name: str) -> Policy:
            return given.get(name) or stored.candidate(name)

        baseline: Policy = Intended()
        with suppress(InputError):
            baseline = stored.last_baseline()
        joining = [*_joining(result.ranked, result.tolerance, policy_of)]
        # Rules outlast a change of layout, which a network or an exact policy does not.
        has_rules = bool(joining and rules_in(joining[0][0]))
        if (told := result.rules) and not has_rules and told.gain.mean > result.tolerance:
            sight = setup.scenario.threat.sight(setup.scenario.config)
            rules = RulePolicy("rules", told.rules, baseline, sight, ending=told.ending)
            joining.append((rules, False))
        has_failed_control = result.control is not None and not result.control.passed
        return Finding(
            summary,
            setting.key,
            [Found(situation, policy, layout, is_known) for policy, is_known in joining],
            Found(situation, baseline, layout),
            too_few_steps=result.effort["learner_steps"] if has_failed_control else 0,
        )
