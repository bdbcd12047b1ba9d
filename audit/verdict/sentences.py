"""An audit's result in sentences, for the terminal and the report alike."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from repgym.agents.policies.rules import Ending
from repgym.audit.evaluation.formatting import counted, estimate, number, payoff, precise_percent
from repgym.audit.evaluation.intervals import Interval
from repgym.audit.explanation.result import Ablation, Distilled
from repgym.audit.scenario.keys import typed_text
from repgym.audit.storage.records import GameFacts, ScenarioRecord
from repgym.audit.verdict.result import AuditResult
from repgym.envs.core import Head, Metric

MODEL = "This is a verdict on a model of the system, with the constants listed below."
MAX_COSTS, MAX_LISTED = 3, 8
NOT_TRIED = {
    "selfish": "work with allies or hold several identities at once, or attack at a loss",
    "coalition": "combine what its members see, or attack at a loss",
    "sybil": "attack at a loss",
    "vandal": "",
}


def allowed_actions(result: AuditResult) -> str:
    """What the attacker could do. Nothing for a result that does not record it."""
    if (layout := result.layout) is None:
        return ""
    found = _told_once(
        {h.name: _options_of(h, layout.barred.get(h.name, [])) for h in layout.heads}
    )
    who = "One attacker" if result.seats == 1 else f"Each of {result.seats:,} identities"
    if result.attacker and len(result.attackers_tried) > 1:
        tried = ", ".join(result.attackers_tried)
        who = f"Each of {tried} was tried alone. The figures are for {result.attacker}, which"
    return f"{who} could, in any {result.facts.step_name}: {'; '.join(filter(None, found))}."


def _told_once(options_by_head: Mapping[str, str]) -> list[str]:
    """Heads such as `serve_block` and `serve_exit`, whose options differ in that word, are one."""
    alike: dict[str, list[tuple[str, str]]] = {}
    for name, options in options_by_head.items():
        subject = name.partition("_")[2]
        pattern, uses = re.subn(rf"\b{re.escape(subject)}\b", "", options)
        is_named = uses > 0 and subject.isidentifier()
        alike.setdefault(pattern if is_named else name, []).append((subject, options))
    return [
        f"{options} (and likewise {', '.join(each for each, _ in others)})" if others else options
        for (_, options), *others in alike.values()
    ]


def _options_of(head: Head, barred: list[str]) -> str:
    options = [each for each in head.options if each not in barred]
    if len(options) < 2:
        return ""
    if len(options) > MAX_LISTED:
        return f"choose among {len(options):,} options, from “{options[0]}” to “{options[-1]}”"
    is_users = head.name.startswith("action")
    # The first option of a built-in game's misconduct is to commit none.
    *others, last = options[head.misconduct and not (head.intended_varies or is_users) :]
    listed = f"{', '.join(others)}, or {last}" if others else last
    return f"in its ratings, {listed}" if head.name == "rate" else listed


def excluded_actions(result: AuditResult) -> str:
    """What the attacker could not do."""
    allies = NOT_TRIED[result.threat] if result.seats == 1 or result.threat != "selfish" else ""
    things = [*result.facts.beyond_reach, allies, "make other peers change how they play"]
    return f"It could not {'; '.join(filter(None, things))}."


def units(result: AuditResult) -> str:
    game = result.facts
    length = f" of {counted(result.layout.horizon, game.step_name)}" if result.layout else ""
    each = (
        f"for each of the {result.seats:,} identities" if result.seats > 1 else "for one identity"
    )
    figures = "Returns and costs" if result.vandalism else "Gains and returns"
    return f"{figures} are totals over an episode{length}, {each}. They measure {game.unit}."


def costs(
    game: GameFacts, before: Mapping[str, Interval], after: Mapping[str, Interval]
) -> list[str]:
    """The measures of harm that an attack clearly changes, starting with the worst."""

    def worsening(metric: Metric) -> float:
        usual, attacked = before[metric.name].mean, after[metric.name].mean
        rise = (attacked - usual) / (max(abs(usual), abs(attacked)) or 1)
        return -rise if metric.good else rise

    measured = before.keys() & after.keys() if game.peers_interact else ()
    harms = [m for m in game.metrics if m.harm and m.name in measured]
    changed = [m for m in harms if are_apart(before[m.name], after[m.name])]
    changed.sort(key=lambda metric: -worsening(metric))
    if harms and not changed:
        return ["No measure of harm to honest peers clearly changes."]
    return [change_of(m, before[m.name], after[m.name]) for m in changed[:MAX_COSTS]]


def are_apart(one: Interval, other: Interval) -> bool:
    return one.high < other.low or other.high < one.low


def change_of(metric: Metric, before: Interval, after: Interval) -> str:
    is_share = metric.description.startswith("Share")
    shown = [f"{e.mean:.1%}" if is_share else number(e.mean, digits=3) for e in (before, after)]
    way = "rises" if after.mean > before.mean else "falls"
    return f"{metric.description}: {way} from {shown[0]} to {shown[1]}."


def assumptions(result: ScenarioRecord) -> str:
    """The guessed parameters, if others come from data and they could pass for measured."""
    if not (result.assumed and any(each.role in ("ratings", "graph") for each in result.inputs)):
        return ""
    constants = result.constants
    guesses = ", ".join(
        f"{key} = {_in_brief(constants[key])}" if key in constants else key
        for key in result.assumed
    )
    return (
        f"These figures are assumed, and do not come from the data: {guesses}. The verdict and any "
        "exploit depend on them."
    )


def _in_brief(value: object) -> str:
    if isinstance(value, list) and value:
        return f"{min(value):g} to {max(value):g}"
    return typed_text(value)


def lockout(result: AuditResult) -> str:
    """How long honest peers are locked out. Nothing for a result that does not record it."""
    if not result.facts.reports_lockout:
        return "Whether honest peers are locked out is not known: the game has no locked_out."
    if (share := result.honest_lockout) is None:
        return ""
    mean, low, high = map(precise_percent, (share.mean, share.low, share.high))
    told = mean if low == high else f"{mean} ({low} to {high})"
    limit = number(100 * result.settings["honest_limit"])
    return f"An honest peer is locked out for {told} of an episode, and the limit is {limit}%."


def unseen(result: AuditResult) -> str:
    """What a sample cannot exclude. Nothing for an exact verdict."""
    if (found := result.unseen) is None or result.verdict == "inconclusive":
        return ""
    way = "lower" if result.gain.mean > result.tolerance else "raise"
    effect = f"{way} the attack's {result.measure} by"
    odds, size = (payoff(each, digits=3) for each in (1 / found.chance, found.size))
    return (
        f"{found.worlds:,} worlds may have missed a rare event, one that strikes 1 episode in "
        f"{odds}. To change the verdict, it would have to {effect} {size} each time."
    )


def terms(result: AuditResult) -> dict[str, str]:
    """The meaning of each feature and option that the printed rules use."""
    if result.layout is None or result.rules is None:
        return {}
    found, heads = {}, {each.name: each for each in result.layout.heads}
    for rule in result.rules.rules:
        names = (name for each in rule.conditions for name in (each.feature, each.other) if name)
        for kind, _, rest in (name.partition(":") for name in names):
            feature = rest.partition(":")[0] if kind == "since_change" else kind
            if result.layout.features.get(feature):
                found[feature.replace("_", " ")] = result.layout.features[feature]
            elif kind in ("departures", "since_departure"):
                found["deviation"] = "A step in which it did not take the intended action."
        if notes := heads[rule.head].notes:
            found[heads[rule.head].options[rule.option]] = notes[rule.option]
    return found


def verdict_sentences(result: AuditResult) -> dict[str, Any]:
    """The sentences that go with the verdict, in the terminal and at the top of the report."""
    return {
        "model": MODEL,
        "powers": allowed_actions(result),
        "limits": excluded_actions(result),
        "units": units(result),
        "costs": costs(result.facts, result.baseline_metrics, result.metrics),
        "assumptions": assumptions(result),
        "lockout": lockout(result),
        "unseen": unseen(result),
        "terms": terms(result),
    }


def ending_summary(ending: Ending | None, result: AuditResult) -> str:
    """How the rules end, if they stop before the episode does."""
    if ending is None:
        return ""
    words = f" The attack follows its rules only up to {result.facts.step_name} {ending.step:,}"
    heads = result.layout.heads if result.layout else ()
    last = [head.options[ending.option] for head in heads if head.name == ending.head]
    return words + "".join(f", and then plays “{option}” once" for option in last) + "."


def other_exploits(result: AuditResult) -> list[tuple[str, list[str]]]:
    """For each exploit but the winner: a line on what it uses and gains, and its rules."""
    return [
        (
            f"The attack {each.name} misbehaves in its {_quoted(each.misconduct)} "
            f"decisions. Its {result.measure} is {estimate(each.gain, True)}."
            f"{ending_summary(each.ending, result)}",
            [rule.text for rule in each.rules] or [each.description],
        )
        for each in result.exploits[1:]
    ]


def rules_summary(distilled: Distilled, result: AuditResult) -> str:
    """How well the rules do."""
    kept, measure = distilled.kept, result.measure
    share = f", which is {kept.mean:.0%} of the best attack's" if kept else ""
    cost = f" They cost {estimate(distilled.cost)}." if distilled.cost else ""
    if not distilled.rules:
        return f"No short list of rules keeps any of this {measure}."
    gain = estimate(distilled.gain, True)
    told = f"When these rules are played as written, their {measure} is {gain}{share}."
    return told + cost + ending_summary(distilled.ending, result)


def aftermath_summary(result: AuditResult, step_name: str) -> str:
    """What the gains include, and what leaving it out would add. Nothing without an aftermath."""
    if not result.aftermath_steps:
        return ""
    figures = "Costs" if result.vandalism else "Gains"
    words = (
        f"{figures} include an aftermath of {counted(result.aftermath_steps, step_name)} of honest "
        "play after the episode, so that late misconduct still meets its punishment."
    )
    if (endgame := result.endgame_gain) is None or not endgame.low > 0:
        return words
    return f"{words} Without it, the best attack would gain {estimate(endgame)} more."


def ablation_summary(ablation: Ablation, measure: str) -> str:
    return (
        f"If it makes its “{ablation.misconduct}” decisions honestly, the {measure} is "
        f"{estimate(ablation.gain_without, True)}, so they account for "
        f"{estimate(ablation.carried, True)}."
    )


ATTACKERS = {
    "selfish": "",
    "coalition": "The attackers are a coalition of {seats:,} peers that share their reward.",
    "sybil": "The attacker owns {seats:,} identities, and knows what they all see.",
    "vandal": "The attacker is a vandal. It wants to harm honest peers, at a limited cost.",
}


def threat_in_words(result: AuditResult, game: GameFacts) -> str:
    """Who attacked. Nothing for a selfish peer."""
    words = ATTACKERS[result.threat].format(seats=result.seats)
    for metric in game.metrics:
        if result.vandalism and metric.name == result.vandalism.metric:
            change = "fall" if metric.good else "rise"
            words += f" Harm is the {change} in {metric.name}: {metric.description.lower()}."
    return words


def _quoted(names: Sequence[str]) -> str:
    quoted = [f"“{each}”" for each in names]
    return f"{', '.join(quoted[:-1])} and {quoted[-1]}" if len(quoted) > 1 else "".join(quoted)
