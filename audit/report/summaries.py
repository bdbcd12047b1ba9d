"""The parts of an audit's result in sentences, for the terminal and the report alike."""

from repgym.audit.evaluation.formatting import estimate
from repgym.audit.explanation.result import Ablation, Distilled
from repgym.audit.storage.records import GameFacts
from repgym.audit.verdict.result import AuditResult


def rules_summary(distilled: Distilled, measure: str) -> str:
    """How well the rules do. `measure` is "gain" or "harm"."""
    kept = distilled.kept
    share = f", which is {kept.mean:.0%} of the winner's" if kept else ""
    cost = f" They cost {estimate(distilled.cost)}." if distilled.cost else ""
    if not distilled.rules:
        return f"No small tree over the features keeps any of this {measure}."
    return f"Played as written, their {measure} is {estimate(distilled.gain, True)}{share}.{cost}"


def aftermath_summary(result: AuditResult, step_name: str) -> str:
    """What the gains include, and what stopping short would add. Nothing without an aftermath."""
    if not result.aftermath_steps:
        return ""
    steps = f"{result.aftermath_steps:,} {step_name}{'s' * (result.aftermath_steps != 1)}"
    counted = "Costs" if result.vandalism else "Gains"
    words = f"{counted} include an aftermath of {steps}, in which the seats play as intended."
    if (endgame := result.endgame_gain) is None or not endgame.low > 0:
        return words
    return (
        f"{words} If the episode simply stopped, the best attack would gain "
        f"{estimate(endgame)} more."
    )


def ablation_summary(ablation: Ablation, measure: str) -> str:
    return (
        f"With {ablation.misconduct} as intended, the {measure} is "
        f"{estimate(ablation.gain_without, True)}: it carries {estimate(ablation.carried, True)}."
    )


ATTACKERS = {
    "selfish": "",
    "coalition": "The attackers are a coalition of {seats:,} peers that share their reward.",
    "sybil": "The attacker owns {seats:,} identities, and knows what they all see.",
    "vandal": "The attacker is a vandal. It wants to harm honest peers, at a limited cost.",
}


def threat_in_words(result: AuditResult, game_type: GameFacts) -> str:
    """Nothing for a selfish peer."""
    words = ATTACKERS[result.threat].format(seats=result.seats)
    for metric in game_type.metrics:
        if result.vandalism and metric.name == result.vandalism.metric:
            change = "fall" if metric.good else "rise"
            words += f" Harm is the {change} in {metric.name}: {metric.description.lower()}."
    return words
