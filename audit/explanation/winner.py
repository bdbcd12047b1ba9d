"""Explain the winning attack: as rules, by its kinds of misconduct, and beside other exploits."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, compress

import numpy as np

from repgym.agents import Policy, Solution, Turn, play
from repgym.agents.policies.rules import Ending, Rule, RulePolicy
from repgym.agents.policies.sight import seen_layout
from repgym.agents.wrappers.masking import WithoutHead
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.evaluation.intervals import mean_interval, ratio_interval
from repgym.audit.evaluation.sample import Sample
from repgym.audit.explanation.distillation import Recording, distil
from repgym.audit.explanation.result import Ablation, Distilled, Exploit, LayoutRecord, PositionGain
from repgym.audit.search.result import Candidate, RaceResult
from repgym.envs.arrays import Actions, Floats
from repgym.envs.core import Tally
from repgym.training.race import difference
from repgym.training.rules.search import MAX_EXPLOITS

# Trees of these sizes are tried in turn.
TREE_LEAVES = (2, 4, 8)
# Rules will do if their interval allows that they keep this share of the gain, and their mean loses
# at most twice the remainder.
KEPT_SHARE = 0.95
RECORDED_STEPS = 200_000
# The limits of the batch in which the winner's action masks are observed.
MAX_MASK_WORLDS, MAX_MASK_PEERS = 8, 2000


def ablate(evaluator: Evaluator, race: RaceResult, test: Sample) -> list[Ablation]:
    """Play the winner on the test worlds without each misconduct that it uses."""
    winner, heads = race.winner, evaluator.config.layout().heads
    used = [head for head in heads if head.name in winner.misconduct]
    names = [(head.judged_option is None and head.judged_apart) or head.name for head in used]
    masked = [WithoutHead(race.winning_policy, h.name, n) for h, n in zip(used, names, strict=True)]
    baseline, winning, *tested = evaluator.measure(
        "Removing each misconduct", test, [race.baseline, race.winning_policy, *masked]
    )
    return [
        Ablation(
            misconduct=head.name,
            gain_without=mean_interval(difference(without.objectives, baseline.objectives)),
            carried=mean_interval(difference(winning.objectives, without.objectives)),
        )
        for head, without in zip(used, tested, strict=True)
    ]


def winner_as_rules(
    evaluator: Evaluator, race: RaceResult, test: Sample, trial: Sample, solution: Solution | None
) -> Distilled:
    """A few rules that play like the winner.

    They are chosen on the `trial` worlds, and then measured on the `test` worlds just as printed.
    """
    rules = _best_rules(evaluator, race, trial, solution)
    baseline, played = evaluator.measure("Testing its rules", test, [race.baseline, rules])
    gains, whole = (
        played.objectives - baseline.objectives,
        _gains(evaluator, race, race.winning_policy, test),
    )
    return Distilled(
        rules=list(rules.rules),
        ending=rules.ending,
        gain=mean_interval(gains),
        cost=mean_interval(baseline.returns - played.returns) if evaluator.threat.harm else None,
        kept=ratio_interval(Tally(gains, whole)) if mean_interval(whole).low > 0 else None,
    )


def _best_rules(
    evaluator: Evaluator, race: RaceResult, trial: Sample, solution: Solution | None
) -> RulePolicy:
    """The winner's own rules, or else the best of those tried until some keep most of its gain."""
    tried: list[tuple[float, RulePolicy]] = []
    solved = solution.as_rules() if solution and race.winner.kind == "exact" else None
    for rules, ending in chain([solved] if solved else [], _rule_lists(evaluator, race, trial)):
        policy = _as_policy(evaluator, race, rules, ending)
        if policy is race.winning_policy:
            return policy
        whole = _gains(evaluator, race, race.winning_policy, trial)
        gains = _gains(evaluator, race, policy, trial)
        tried.append((float(gains.mean()), policy))
        lost, allowed = mean_interval(whole - gains), (1 - KEPT_SHARE) * abs(float(whole.mean()))
        if lost.low <= allowed and lost.mean <= 2 * allowed:
            break
    return max(tried, key=lambda each: each[0])[1]


def _as_policy(
    evaluator: Evaluator, race: RaceResult, rules: list[Rule], ending: Ending | None
) -> RulePolicy:
    sight = evaluator.threat.sight(evaluator.config)
    for known in race.policies.values():
        if not isinstance(known, RulePolicy) or known.honest or known.sight != sight:
            continue
        if ([*known.rules], known.ending, known.base.name) == (rules, ending, race.baseline.name):
            return known  # It has been measured already.
    # Measurements are cached by name, so the name holds all that the policy does.
    name = " ".join(["Rules:", *(each.text for each in rules), repr(ending)])
    return RulePolicy(name, rules, race.baseline, sight, ending=ending)


def _gains(evaluator: Evaluator, race: RaceResult, policy: Policy, sample: Sample) -> Floats:
    baseline, played = evaluator.measure("Trying its rules", sample, [race.baseline, policy])
    return played.objectives - baseline.objectives


def _rule_lists(
    evaluator: Evaluator, race: RaceResult, trial: Sample
) -> Iterator[tuple[list[Rule], Ending | None]]:
    """The best searched rules with the winner's kinds of misconduct, and then ever larger trees."""
    ranked = sorted(race.candidates, key=lambda c: (c.name != race.winner.name, -c.validation_gain))
    for each in ranked:
        policy = race.policies[each.name]
        is_alike = each.misconduct == race.winner.misconduct
        if is_alike and isinstance(policy, RulePolicy) and policy.rules:
            yield list(policy.rules), policy.ending
            break

    config = evaluator.config
    sight, steps = evaluator.threat.sight(config), config.horizon * config.seats
    worlds = max(2, min(trial.worlds // 2, RECORDED_STEPS // steps))
    winner, rows = race.winning_policy, worlds * steps
    recording = Recording(winner, race.baseline, sight, rows, evaluator.remembers)
    with evaluator.progress.task("Recording the winner", worlds) as advance:
        evaluator.sample("rules-recording", worlds).returns(recording, advance)
    for leaves in TREE_LEAVES:
        yield distil(recording, config.layout(), leaves, evaluator.game_type.step_name), None


def distinct_exploits(
    evaluator: Evaluator, race: RaceResult, winner: Candidate, fresh: Sample
) -> list[Exploit]:
    """The winner, and the best other attacks that pay on fresh worlds by other misconduct.

    An attack that only adds a misconduct to a better one is left out, since one fix stops both.
    """
    kept = [winner]
    for each in sorted(race.candidates, key=lambda each: -each.gain.mean):
        is_new = not any({*better.misconduct} <= {*each.misconduct} for better in kept)
        may_pay = each.gain.mean > race.tolerance and each.gain.low > 0 and each.affordable
        if is_new and may_pay and each.misconduct and len(kept) < MAX_EXPLOITS:
            policies = [race.policies[each.name], race.baseline]
            played, baseline = evaluator.measure("Measuring another exploit", fresh, policies)
            gain = mean_interval(difference(played.objectives, baseline.objectives))
            if gain.low > race.tolerance:
                kept.append(each.model_copy(update={"gain": gain}))
    return [_exploit(each, race) for each in kept]


def _exploit(candidate: Candidate, race: RaceResult) -> Exploit:
    facts = candidate.model_dump(include={"name", "description", "misconduct", "gain"})
    if isinstance(policy := race.policies[candidate.name], RulePolicy):
        return Exploit(**facts, rules=[*policy.rules], ending=policy.ending)
    return Exploit(**facts)


def gains_by_position(evaluator: Evaluator, race: RaceResult, test: Sample) -> list[PositionGain]:
    """The winner's gain by where its seat is, such as by degree, in bands that double.

    As many seats attack at once as a learner trains with.
    """
    feature = evaluator.config.position_feature
    if feature is None or evaluator.threat.name != "selfish":
        return []
    crowd = evaluator.config.for_practice()
    sample = replace(test, config=crowd, seed=evaluator.seed_for("positions"))
    values, baseline = sample.by_position(race.baseline, feature)
    gains = sample.by_position(race.winning_policy, feature)[1] - baseline
    bands, rows = np.frexp(values)[1], []
    for band in np.unique(bands).tolist():
        inside = bands == band
        rows.append(
            PositionGain(
                feature=feature,
                low=2**band // 2,
                high=2**band - 1,
                seats=int(inside.sum()),
                gain=ratio_interval(Tally((gains * inside).sum(axis=1), inside.sum(axis=1))),
            )
        )
    return rows


class _MaskRecorder(Policy):
    def __init__(self, policy: Policy, options: int) -> None:
        self.policy, self.name, self.description = policy, policy.name, policy.description
        self.is_barred = np.ones(options, dtype=bool)

    def act(self, turn: Turn) -> Actions:
        self.is_barred &= ~turn.allowed().any(axis=(0, 1))
        return self.policy.act(turn)


def layout_record(evaluator: Evaluator, winner: Policy) -> LayoutRecord:
    """What attackers could see and do. An option is barred if a few episodes never allow it."""
    config = evaluator.config
    seen = seen_layout(config.layout(), evaluator.threat.sight(config))
    recorder = _MaskRecorder(winner, sum(seen.head_sizes))
    worlds = max(1, min(MAX_MASK_WORLDS, MAX_MASK_PEERS // config.capacity))
    play(evaluator.factory(worlds), recorder, 0)
    return LayoutRecord(
        features={each.name: each.description for each in seen.features},
        heads=seen.heads,
        horizon=evaluator.factory.span.episode,
        barred={
            head.name: [
                *compress(head.options, recorder.is_barred[span] | (head.name in evaluator.barred))
            ]
            for head, span in zip(seen.heads, seen.head_spans, strict=True)
        },
    )
