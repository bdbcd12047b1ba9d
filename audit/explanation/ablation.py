"""What carries the winner's gain: its few rules, and each kind of misconduct."""

from collections.abc import Iterator
from itertools import islice

from repgym.agents.policies.rules import Ending, Rule, RulePolicy
from repgym.agents.wrappers.masking import WithoutHead
from repgym.audit.evaluation.evaluator import Evaluator
from repgym.audit.evaluation.intervals import mean_interval, ratio_interval
from repgym.audit.evaluation.sample import Sample
from repgym.audit.explanation.distillation import Recording, distil
from repgym.audit.explanation.result import Ablation, Distilled
from repgym.audit.search.findings import Findings
from repgym.envs.arrays import Floats
from repgym.envs.core import Tally
from repgym.training.race import difference

# Trees grow through these sizes until their rules may keep this share of the gain, and lose at
# most twice the rest.
LEAVES = (2, 4, 8)
ENOUGH = 0.95
RECORDED_STEPS = 200_000

Reading = tuple[list[Rule], Ending | None]


def ablate(evaluator: Evaluator, found: Findings, test: Sample) -> list[Ablation]:
    """Play the winner on the test worlds without each misconduct that it uses."""
    winner, heads = found.winner, evaluator.config.layout().heads
    used = [head for head in heads if head.name in winner.misconduct]
    names = [(head.judged_option is None and head.judged_apart) or head.name for head in used]
    masked = [
        WithoutHead(found.winning_policy, h.name, n) for h, n in zip(used, names, strict=True)
    ]
    baseline, winning, *tested = evaluator.measure(
        "Masking each misconduct", test, [found.baseline, found.winning_policy, *masked]
    )
    return [
        Ablation(
            misconduct=head.name,
            gain_without=mean_interval(difference(without.aims, baseline.aims)),
            carried=mean_interval(difference(winning.aims, without.aims)),
        )
        for head, without in zip(used, tested, strict=True)
    ]


def winner_as_rules(
    evaluator: Evaluator, found: Findings, test: Sample, trial: Sample
) -> Distilled:
    """A searched winner's own rules, or else the first that keep most of its gain in a trial.

    Either way they are then tested like any candidate, just as they are printed.
    """
    sight = evaluator.threat.sight(evaluator.config)

    def as_policy(rules: list[Rule], ending: Ending | None) -> RulePolicy:
        for own in found.policies.values():
            if not isinstance(own, RulePolicy) or own.honest or own.sight != sight:
                continue
            if ([*own.rules], own.ending, own.base.name) == (rules, ending, found.baseline.name):
                return own  # It has been measured already.
        # Measurements are kept by name, so the name holds all that the policy does.
        name = " ".join(["Rules:", *(each.text for each in rules), repr(ending)])
        return RulePolicy(name, rules, found.baseline, sight, ending=ending)

    tried: list[tuple[float, Reading]] = []
    for reading in _readings(evaluator, found, trial):
        if as_policy(*reading) is found.winning_policy:
            tried = [(0.0, reading)]
            break
        wanted = _winners_gains(evaluator, found, trial)
        baseline, played = evaluator.measure(
            "Trying its rules", trial, [found.baseline, as_policy(*reading)]
        )
        gains, spare = played.aims - baseline.aims, (1 - ENOUGH) * abs(float(wanted.mean()))
        tried.append((float(gains.mean()), reading))
        lost = mean_interval(wanted - gains)
        if lost.low <= spare and lost.mean <= 2 * spare:
            break
    _, reading = max(tried, key=lambda each: each[0])
    baseline, played = evaluator.measure(
        "Testing its rules", test, [found.baseline, as_policy(*reading)]
    )
    gains, whole = played.aims - baseline.aims, _winners_gains(evaluator, found, test)
    is_vandal = evaluator.threat.harm is not None
    return Distilled(
        rules=reading[0],
        ending=reading[1],
        gain=mean_interval(gains),
        cost=mean_interval(baseline.returns - played.returns) if is_vandal else None,
        kept=ratio_interval(Tally(gains, whole)) if mean_interval(whole).low > 0 else None,
    )


def _winners_gains(evaluator: Evaluator, found: Findings, test: Sample) -> Floats:
    policies = [found.baseline, found.winning_policy]
    baseline, played = evaluator.measure("Testing the winner", test, policies)
    return played.aims - baseline.aims


def _readings(evaluator: Evaluator, found: Findings, trial: Sample) -> Iterator[Reading]:
    """Searched rules that do the winner's kinds of misconduct, then trees of growing size."""
    ranked = sorted(
        found.candidates, key=lambda c: (c.name != found.winner.name, -c.validation_gain)
    )
    alike = (found.policies[c.name] for c in ranked if c.misconduct == found.winner.misconduct)
    searched = (each for each in alike if isinstance(each, RulePolicy) and each.rules)
    yield from (([*each.rules], each.ending) for each in islice(searched, 1))

    config = evaluator.config
    sight, steps = evaluator.threat.sight(config), config.horizon * config.seats
    worlds = max(2, min(trial.worlds // 2, RECORDED_STEPS // steps))
    winner, rows = found.winning_policy, worlds * steps
    recording = Recording(winner, found.baseline, sight, rows, evaluator.remembers)
    with evaluator.progress.task("Recording the winner", worlds) as advance:
        evaluator.sample("rules-recording", worlds).returns(recording, advance)
    for leaves in LEAVES:
        yield distil(recording, config.layout(), leaves, evaluator.game_type.step_name), None
