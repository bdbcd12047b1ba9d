"""What a report should say about a setting of the whitewash game."""

from collections.abc import Mapping

from repgym.envs.whitewash.config import WhitewashConfig


def remarks(config: WhitewashConfig, metrics: Mapping[str, float]) -> list[str]:
    """`metrics` are the baseline's means."""
    found = [
        f"Under the {config.newcomer_policy} policy a newcomer is offered a reputation of "
        f"{metrics['initial_reputation']:.3g}. Joining costs an honest one "
        f"{metrics['newcomer_cost']:.3g}{_in_rounds(config, metrics['newcomer_cost'])}."
    ]
    if "whitewasher_payoff" in metrics and "honest_payoff" in metrics:
        found.append(
            f"In a round, {metrics['whitewash_rate']:.1%} of peers whitewash. A resident that does "
            f"earns {metrics['whitewasher_payoff']:.3g}, and one that never has "
            f"{metrics['honest_payoff']:.3g}."
        )
    if config.local_growth == "paper" and config.newcomer_policy == "adaptive":
        found.append(
            f"Nodes estimate whitewashing at {metrics['whitewash_level']:.1%}. Equation 22 expects "
            "growth wherever neighbours have more than the mean degree, and that hides "
            "whitewashers. local_growth=excess repairs it."
        )
    if config.given_overlay is not None and not config.asks_neighbours:
        found.append(
            "Your overlay shapes only the nodes' estimates, since peers ask the whole network for "
            "service. With service=neighbours they ask along its links."
        )
    if config.reputation_memory > 0:
        found.append(
            "Reputation has a memory, so a seat can spend its record as the episode ends. That is "
            "a free whitewash, and attacks that never whitewash profit from it too."
        )
    return found


def _in_rounds(config: WhitewashConfig, cost: float) -> str:
    earned = config.cooperation_payoff + config.service_bonus
    if config.followed_places or earned <= 0 or cost <= 0:
        return ""
    return f", which is what it earns in {cost / earned:.1f} rounds"
