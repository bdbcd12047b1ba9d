"""The parts of an audit's result in sentences, for the terminal and the report alike."""

from repgym.agents.policies.rules import Ending
from repgym.audit.evaluation.formatting import counted, estimate
from repgym.audit.explanation.result import Ablation, Distilled
from repgym.audit.storage.records import GameFacts
from repgym.audit.verdict.result import AuditResult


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
            f"The attack {each.name} misbehaves in its “{'” and “'.join(each.misconduct)}” "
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
