"""The double oracle: a defender and an attacker answer each other, until an audit confirms a fix.

1. The scenario itself is audited. What pays there joins the scripts in the pool of attacks.
2. The defender searches settings against the pool alone.
3. The best setting is attacked, starting from the pool. If something gains, it joins the pool, and
   the defender answers again.
4. If not, a whole audit from a new seed must confirm it, and no other threat may newly break it.
   Whatever breaks it joins the pool too.
"""

from collections import Counter
from collections.abc import Generator

from repgym.agents.policies.rules import RulePolicy
from repgym.audit.evaluation.formatting import counted, estimate, unused_name
from repgym.audit.evaluation.sample import derived_seed
from repgym.audit.scenario.resolved import Scenario
from repgym.audit.search.user_policies import UserCandidates
from repgym.audit.storage.study_folder import scenario_key
from repgym.audit.studies.engine import Round, Sampler, Setting, Trial
from repgym.audit.studies.tables import AuditSummary
from repgym.audit.studies.tuning.attacker import (
    NOT_AUDITED,
    Finding,
    ShortSearch,
    WholeAudits,
    rules_in,
    work_key,
)
from repgym.audit.studies.tuning.defender import Defender
from repgym.audit.studies.tuning.pool import Setups, Situation
from repgym.audit.studies.tuning.result import Attacker, ThreatCheck, TuningRound, changes_in_words
from repgym.audit.studies.tuning.screen import Gain, Screen
from repgym.audit.studies.tuning.standings import Contender, Standings
from repgym.audit.verdict.result import SAFE, severity
from repgym.envs.errors import InputError
from repgym.envs.files.stored import WriteError
from repgym.training.executors.progress import Labelled

# Each whole audit is another chance of a wrong all-clear, so a tuning confirms only so often.
MAX_CONFIRMATIONS, MAX_INCONCLUSIVE = 4, 2
# After this many lost rounds, the defender follows a loss with a more cautious setting. An attack
# on that one mostly pays against all the laxer ones too, which saves a round for each.
LOSSES_BEFORE_CAUTION = 2
# Where no setting is safe, an attack answers one if it raises the gain by this share.
ANSWERING_RISE = 0.1
# A gain above this share of the tolerance is a close call. The search is then repeated from its
# best attack, for as long as that adds this other share, up to so many times in all.
CLOSE_CALL, IMPROVEMENT, MAX_SEARCHES = 0.4, 0.05, 4
# If repeating it helps, better attacks are likely, so a fix may leave only this share.
WARY_LIMIT = 0.8
# An audit whose search fails its control is made once more, with this many times the steps.
MORE_STEPS = 3
# After an audit that cannot tell, a fix must leave the pool this share of the tolerance less.
TIGHTENING = 0.4

Steps = Generator[Round, list[Trial[AuditSummary]], Finding]


class ArmsRace:
    """One tuning's rounds. `play` yields its whole audits to the engine.

    Attributes:
        rounds: The settings that were attacked, each with the answer.
        seeds: The seed of each trial's whole audit, by its number.
        audited: The scenario of that audit.
        checks: A trial's checks against the other threats, by its number.
    """

    def __init__(
        self,
        base: Scenario,
        defender: Defender,
        screen: Screen,
        audits: WholeAudits,
        keep: float,
        max_rounds: int,
    ) -> None:
        self.base, self.defender, self.audits, self.max_rounds = base, defender, audits, max_rounds
        self.pool, self.run = screen.pool, audits.run
        start = Setting(base, scenario_key(base), parameters=defender.start_parameters)
        self.standings = Standings(screen, start, keep, defender.distance)
        self.start = self.standings.start
        self.rounds: list[TuningRound] = []
        self.seeds: dict[int, int] = {}
        self.audited: dict[int, Scenario] = {}
        self.checks: dict[int, list[ThreatCheck]] = {}
        self._start_by_threat: dict[str, Finding] = {}
        self._reopened: set[Contender] = set()
        self._searched_pool: str | None = None
        self._searches = self._audits = 0
        self._losses, self._has_just_lost, self._has_failed_control = 0, False, False

    @property
    def best(self) -> Contender:
        """The confirmed fix or, failing that, the audited setting that is nearest to being one."""

        def rank(trial: Contender) -> tuple[bool, bool, bool, int, float]:
            audit = trial.audit or AuditSummary()
            is_unfit = audit.verdict is None or self.standings.shuts_out(trial)
            is_new_fix = trial.is_cleared and trial is not self.start
            badness = severity(audit.verdict or "broken"), max(0.0, audit.gain_share or 0.0)
            return not is_new_fix, not trial.is_cleared, is_unfit, *badness

        return min((each for each in self.standings.trials if each.audit), key=rank)

    def why_no_fix(self) -> str:
        """Why the race ended without a confirmed fix, in a sentence."""
        standings, tried = self.standings, self.standings.trials[1:]
        if self._has_failed_control:
            return "The audit's search failed its control, so it can clear nothing. Raise --budget."
        if not tried:
            return "The search has no other setting."
        if not any(map(standings.may_be_safe, tried)):
            kinds = Counter(map(self._fault_of, tried)).most_common()
            faults = ", and ".join(f"{count:,} {fault}" for fault, count in kinds)
            return f"Of {counted(len(tried), 'other setting')}, {faults}."
        if len(self.rounds) > self.max_rounds:
            return "Other settings withstand the pool, but no round is left. Raise --max-rounds."
        return (
            "Other settings withstand the pool, but audits have failed to clear several like them. "
            "Raise --budget, or search other keys."
        )

    def _fault_of(self, trial: Contender) -> str:
        if trial.screening.error:
            return "could not be played"
        if self.standings.shuts_out(trial):
            return "shut honest peers out"
        if trial.gain_share > self.standings.tolerance:
            return "let an attack gain more than the tolerance"
        return "could not be told from the tolerance"

    def play(self) -> Sampler[AuditSummary]:
        finding = yield from self._audit(self.start)
        if error := finding.summary.error:
            raise InputError(f"The scenario itself cannot be audited. {error}")
        is_over = False
        while not is_over and (target := self._next_target()):
            is_last = len(self.rounds) >= self.max_rounds
            if target.search or target.screening.is_exact or is_last:
                is_over = yield from self._confirm(target)
            else:
                self._attack(target)
            yield from self._reopen_cleared()
        while (best := self.best) is not self.start and best.number not in self.checks:
            yield from self._check_other_threats(best)

    def _reopen_cleared(self) -> Sampler[AuditSummary]:
        """Audit a cleared setting again if an attack that was found elsewhere pays against it."""
        for trial in self.standings.trials:
            if (
                trial.is_cleared
                and trial not in self._reopened
                and self.standings.is_refuted(trial)
            ):
                self._reopened.add(trial)
                yield from self._audit(trial)

    def _next_target(self) -> Contender | None:
        """The setting to attack or to confirm. None if nothing better is to be had."""
        standings, is_last = self.standings, len(self.rounds) >= self.max_rounds
        self._search_settings()
        best = standings.best()
        if self.start.is_cleared:
            seed = derived_seed(self.base.settings.seed, f"saving-{len(self.rounds)}")
            if best is self.start or not standings.saves(best, seed):
                return None
        attacked = [each for each in standings.trials if each.search]
        if not standings.may_be_safe(best):
            if any(each.is_cleared for each in attacked):  # Nothing is clearly safer than that.
                return None
            # A setting that has not been attacked only seems less exploitable.
            if attacked and (is_last or not self._has_just_lost):
                best = standings.least_exploitable([*attacked, self.start]) or best
            return None if best.audit else best
        fallback = standings.best_safe(attacked)
        if fallback and (is_last or fallback is best or standings.is_about_as_good(fallback, best)):
            return fallback
        is_creeping = self._has_just_lost and self._losses >= LOSSES_BEFORE_CAUTION
        return standings.halfway(best, fallback) if is_creeping else best

    def _search_settings(self) -> None:
        if self._searched_pool == self.pool.digest and not self._has_just_lost:
            return
        self._searched_pool = self.pool.digest
        title = f"Round {len(self.rounds)}: playing the pool against settings"
        with self.run.progress.task(title, 1) as advance:
            left = 1.0
            for settings in self.defender.propose(self.standings):
                self.standings.add(settings)
                advance(left / 8)  # The defender does not say how many are to come.
                left -= left / 8
            advance(left)

    def _attack(self, target: Contender) -> None:
        standings, was_safe = self.standings, self.standings.may_be_safe(target)
        for attempt in range(MAX_SEARCHES):
            before = max(0.0, target.gain_share)
            finding = self._short_search(target, target.setting.accepted, _best_rules(target))
            self._take_in(target, finding)
            has_withstood = standings.withstands_pool(target)
            if not (has_withstood and self._is_improved_close_call(target.screening.worst, before)):
                break
            if attempt:
                standings.tighten(WARY_LIMIT * standings.tolerance)
                has_withstood = standings.withstands_pool(target)
            if not has_withstood:
                break
        target.search, gain = finding.summary, finding.summary.gain_share or 0.0
        is_answered = not has_withstood if was_safe else gain > (1 + ANSWERING_RISE) * before
        self._record(target, finding.summary, "search", is_answered or gain > standings.tolerance)
        self._has_just_lost = is_answered
        self._losses += is_answered

    def _is_improved_close_call(self, gain: Gain, before: float) -> bool:
        tolerance, noise = self.standings.tolerance, gain.interval.high - gain.interval.mean
        rise = max(IMPROVEMENT * tolerance, noise / (gain.scale or 1))
        return gain.share > max(CLOSE_CALL * tolerance, before + rise)

    def _short_search(
        self,
        trial: Contender,
        scenario: Scenario,
        starts: dict[Situation, RulePolicy] | None = None,
    ) -> Finding:
        """Without `starts`, only its verdict is wanted."""
        self._searches += 1
        seed = derived_seed(self.base.settings.seed, f"search-{self._searches}")
        scenario = _reseeded(scenario, seed)
        label = f"Trial {trial.number}, against the threat {scenario.settings.threat}: "
        run = self.run._replace(progress=Labelled(self.run.progress, label))
        key = work_key(scenario_key(scenario), self.pool)
        search = ShortSearch(Setups(scenario), self.pool, run, key, starts)
        try:
            return search.attack()
        except InputError as failure:
            if isinstance(failure, WriteError):
                raise
            return Finding(AuditSummary(error=str(failure)), key)

    def _confirm(self, target: Contender) -> Generator[Round, list[Trial[AuditSummary]], bool]:
        """Audit it, and check the other threats. True if that ends the tuning."""
        standings, before = self.standings, max(0.0, target.gain_share)
        was_hopeful = standings.may_be_safe(target)
        finding = yield from self._audit(target)
        if finding.too_few_steps and self.base.settings.learner_steps is None:
            finding = yield from self._audit(target, MORE_STEPS * finding.too_few_steps)
        self._has_failed_control = bool(finding.too_few_steps)
        gain = _gain_of(finding.summary)
        if gain and not target.screening.is_exact and self._is_improved_close_call(gain, before):
            standings.tighten(WARY_LIMIT * standings.tolerance)
            target.is_doubted = gain.share > standings.limit
        if target.is_cleared and not target.is_doubted:
            yield from self._check_other_threats(target)
        verdicts = [t.audit.verdict for t in self.standings.trials[1:] if t.audit]
        is_open = finding.summary.verdict == "inconclusive"
        # A search that fails its control is too weak for this game, whatever the setting.
        is_futile = self._has_failed_control or verdicts.count("inconclusive") >= MAX_INCONCLUSIVE
        is_spent = len(verdicts) >= MAX_CONFIRMATIONS or len(self.rounds) > self.max_rounds
        self._has_just_lost = True
        self._losses += not is_open
        is_confirmed = target.is_cleared and not target.is_doubted
        return is_confirmed or is_futile or is_spent or not was_hopeful

    def _audit(self, trial: Contender, learner_steps: int = 0) -> Steps:
        """A whole audit, from a seed that nothing has used, with the pool among its candidates."""
        seed = derived_seed(self.base.settings.seed, f"confirmation-{self._audits}")
        scenario = _reseeded(trial.setting.accepted, seed)
        if learner_steps:
            scenario = scenario.varied({"audit.learner_steps": learner_steps})
        self._audits += 1
        self.seeds[trial.number], self.audited[trial.number] = seed, scenario
        finding = yield from self._whole_audit(trial, scenario)
        trial.audit = summary = finding.summary
        trial.is_spent = summary.verdict not in SAFE
        self._take_in(trial, finding)
        is_too_near = summary.verdict == "inconclusive" and not finding.too_few_steps
        if is_too_near and (share := summary.gain_share or 0.0) > 0:
            standings = self.standings
            standings.tighten(min(share, standings.limit) - TIGHTENING * standings.tolerance)
        has_paid = summary.gain and summary.gain.mean > (summary.tolerance or 0.0)
        self._record(trial, summary, "audit", bool(has_paid) and trial.is_spent)
        return finding

    def _whole_audit(self, trial: Contender, scenario: Scenario) -> Steps:
        threat = scenario.settings.threat
        against = f", against the threat {threat}" * (threat != self.base.settings.threat)
        return self.whole_audit(f"Trial {trial.number}, on a fresh seed{against}", scenario)

    def whole_audit(self, label: str, scenario: Scenario) -> Steps:
        """Audit a scenario, with the pool among its candidates."""
        setting = Setting(
            scenario,
            work_key(scenario_key(scenario), self.pool),
            label,
            candidates=UserCandidates(self.pool.candidates(Setups(scenario)), []),
        )
        ((_, summary),) = yield Round("Auditing", [setting])
        return self.audits.finding(setting, summary)

    def _check_other_threats(self, trial: Contender) -> Sampler[AuditSummary]:
        """A short search comes first. A whole audit follows only where it could stop a fix."""
        seed = self.seeds[trial.number]
        before, after = (
            _reseeded(each.setting.accepted, seed).under_each_threat()[0]
            for each in (self.start, trial)
        )
        checks = self.checks[trial.number] = []
        for threat in (t for t in before if t in after and t != self.base.settings.threat):
            old = self._start_by_threat.get(threat)
            old = old or self._short_search(self.start, before[threat])
            new = self._short_search(trial, after[threat])
            by: Attacker = "search"
            if trial.is_cleared and old.summary.verdict != "broken":
                if new.summary.verdict != "broken":
                    new, by = (yield from self._whole_audit(trial, after[threat])), "audit"
                if new.summary.verdict == "broken" and old.summary.reason == NOT_AUDITED:
                    old = yield from self._whole_audit(self.start, before[threat])
            self._start_by_threat[threat] = old
            checks.append(ThreatCheck(threat=threat, before=old.summary, after=new.summary))
            if trial.is_cleared and checks[-1].is_newly_broken:
                trial.is_spent = True
                self._take_in(trial, new)
                self._record(trial, new.summary, by, True, threat)

    def _take_in(self, trial: Contender, finding: Finding) -> None:
        """Add its attacks to the pool. The trial itself keeps the gain that was shown there."""
        summary = finding.summary
        if finding.honest:
            self.pool.add_honest(finding.honest, finding.key)
        for found in reversed(finding.attacks):  # The last to join is played first.
            if trial is self.start:  # The screen has yet to miss anything.
                found = found._replace(is_elusive=False)
            kind = "rules" if rules_in(found.policy) else found.policy.name
            taken = [each for each, _ in self.pool.attacks.values()]
            self.pool.add(found, unused_name(f"{kind} of trial {trial.number}", taken), finding.key)
        if summary.error:
            trial.screening.error = trial.screening.error or summary.error
        shown = _gain_of(summary)
        if shown and summary.verdict not in SAFE and shown.share > self.standings.tolerance:
            trial.screening.gains[finding.key] = shown

    def _record(
        self,
        trial: Contender,
        summary: AuditSummary,
        by: Attacker,
        is_answered: bool,
        threat: str = "",
    ) -> None:
        if self.rounds and self.rounds[-1].trial == trial.number:
            self.rounds.pop()  # What it has just withstood is part of the same round.
        attack = " ".join(summary.rules) or summary.strategy or summary.winner
        screening = trial.screening
        cost = None if screening.error else screening.cost_level(screening.screen.last_look)
        self.rounds.append(
            TuningRound(
                **dict(summary),
                number=len(self.rounds),
                trial=trial.number,
                parameters=trial.setting.parameters,
                attack=attack if is_answered else None,
                attacker=by,
                threat=threat or self.base.settings.threat,
                cost=cost,
                trials=len(self.standings.trials),
            )
        )
        gain = f"the best attack gains {estimate(summary.gain, True)}" if summary.gain else "failed"
        setting = changes_in_words(self.start.setting.parameters, trial.setting.parameters)
        self.run.progress.note(f"Round {len(self.rounds) - 1} ({setting}): {gain}.")


def _gain_of(summary: AuditSummary) -> Gain | None:
    if summary.gain is None:
        return None
    return Gain(summary.winner or "", summary.gain, summary.scale or 0.0)


def _best_rules(trial: Contender) -> dict[Situation, RulePolicy]:
    """In each situation, the pool's list of rules that does best against it."""
    gains = trial.screening.gains
    played = (each for each in trial.screening.plays() if each.key in gains)
    ranked = sorted(played, key=lambda each: gains[each.key].share)
    return {each.situation: rules for each in ranked if (rules := rules_in(each.policy))}


def _reseeded(scenario: Scenario, seed: int) -> Scenario:
    return scenario.varied({"audit.seed": seed})
