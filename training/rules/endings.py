"""Endings: a cycle that pays for ever must not be judged by where the episode cuts it."""

from collections.abc import Iterator, Sequence

from repgym.agents.policies.rule_table import NumberedEnding, Strategy
from repgym.training.rules.archive import Elite


def endings(strategy: Strategy, horizon: int) -> Iterator[Strategy]:
    """Its rules with no ending, stopped early, or with one of their actions as their last."""
    early = [horizon - 2**power for power in range(max(0, horizon // 3).bit_length())]
    actions = {line[:2] for line in strategy.lines}
    found = [NumberedEnding(), *map(NumberedEnding, early)]
    found += [NumberedEnding(horizon - 1, *action) for action in sorted(actions)]
    return (Strategy(strategy.lines, each) for each in found)


def better_endings(standings: Sequence[Elite], leader: Elite, horizon: int) -> list[Strategy]:
    """Other endings, for the best of each family that only the aftermath keeps from the lead."""
    caught: dict[tuple[int, ...], Strategy] = {}
    for each in sorted(standings, key=lambda each: each.aftermath - each.gain):
        if each.gain - each.aftermath <= max(0.0, leader.gain):
            break
        if each.aftermath < 0:
            caught.setdefault(each.family, each.strategy)
    return [other for each in caught.values() for other in endings(each, horizon)]
