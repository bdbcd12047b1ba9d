"""Race many lists of rules in few episodes, where each condition has a price."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from repgym.agents.policies.rule_table import NO_COLUMN, RuleList
from repgym.training.race import ROUNDING, Race
from repgym.training.rules.arena import Arena, Results

HEATS, FINALISTS, MAX_GROWTH = 5, 4, 8
# The baseline and the leader run in every heat, as these arms.
BASELINE, LEADER = 0, 1
# After so many episodes, lists with the same results differ in nothing that matters.
ENOUGH_EPISODES = 12
# What each condition must add, as a share of the leader's gain or else of the baseline's return.
PRICE_OF_GAIN, PRICE_OF_RETURN = 0.012, 0.0001


class RaceStanding(NamedTuple):
    """A list's mean gain over the baseline, and its `edge` over the leader with its `error`."""

    lines: RuleList
    gain: float
    edge: float
    error: float
    episodes: int


class Finish(NamedTuple):
    """`standings` are best first. `price` is what a condition costs, and `scale` the return."""

    winner: RaceStanding
    standings: list[RaceStanding]
    price: float
    scale: float


def complexity(lines: RuleList) -> float:
    """About the number of conditions that a reader has to take in."""
    clauses = [clause for line in lines for clause in line.clauses]
    extras = sum(
        bool(each.period)
        + bool(each.phase)
        + (each.other != NO_COLUMN)
        + (math.isfinite(each.above) and math.isfinite(each.at_most))
        for each in clauses
    )
    # Of two that act alike, the one over the game's own features is the easier to read.
    remoteness = sum(max(each.column, each.other) for each in clauses) / 1000
    return len(lines) / 2 + len(clauses) + extras / 4 + remoteness


def race(
    arena: Arena,
    leader: RuleList,
    entrants: Sequence[RuleList],
    episodes: int,
    rng: np.random.Generator,
    heats: int = HEATS,
) -> Finish:
    """Race the entrants against the leader and the baseline.

    Each heat plays all that are left on the same fresh worlds. It then drops those that acted
    alike, those that are clearly behind, and at least half of the rest.

    Args:
        arena: Where they play.
        leader: The best list so far. It wins unless another is clearly better, or simpler.
        entrants: Its challengers.
        episodes: About how many to spend.
        rng: Draws the worlds.
        heats: The most heats to run.
    """
    field = [(), leader, *sorted(set(entrants) - {(), leader}, key=lambda e: (complexity(e), e))]
    sizes = [*map(complexity, field)]

    def play(arms: list[int], heat: int) -> list[Results]:
        each = max(1, episodes // heats // len(arms))
        each = min(each, MAX_GROWTH * running.worlds(LEADER)) if heat else each
        return [*map(Results, *arena.play([field[arm] for arm in arms], each, rng))]

    running, rivals = Race(play, heats), [*range(LEADER + 1, len(field))]
    dropped: list[RaceStanding] = []
    for heat in range(heats):
        running.advance([BASELINE, LEADER, *rivals], heat)
        live = _distinct(running, rivals, sizes)
        standings = _standings(arena, running, field, live)
        scale = abs(float(running.results[BASELINE].aims.mean()))
        price = max(PRICE_OF_GAIN * standings[LEADER].gain, PRICE_OF_RETURN * scale)
        price = price or math.sqrt(ROUNDING) * max(abs(each.gain) for each in standings.values())
        merits = {arm: standings[arm].edge - price * sizes[arm] for arm in live}
        ahead = running.survivors(live, np.array([*merits.values()]), len(live), lead=0.0)
        rivals = [arm for arm in ahead if arm > LEADER]
        shrink = max(2.0, (len(rivals) / FINALISTS) ** (1 / max(1, heats - heat - 1)))
        rivals = rivals[: max(FINALISTS, round(len(rivals) / shrink))]
        ranked = sorted(live, key=lambda arm: -merits[arm])
        # Cheap episodes go on even so, for rare losses.
        is_won = arena.is_poor and len(ahead) == 1 and running.worlds(LEADER) >= ENOUGH_EPISODES
        if heat == heats - 1 or not rivals or is_won:
            break
        dropped = [standings[a] for a in ranked if a > LEADER and a not in rivals] + dropped

    def assured(arm: int) -> float:
        """A list that is more complex than the leader needs more evidence."""
        caution = min(2.0, max(0.0, bool(leader) + (sizes[arm] - sizes[LEADER]) / 2))
        return merits[arm] - caution * standings[arm].error

    winner = max([LEADER, BASELINE, *sorted(rivals)], key=assured)
    return Finish(standings[winner], [standings[arm] for arm in ranked] + dropped, price, scale)


def _standings(
    arena: Arena, running: Race, field: list[RuleList], arms: list[int]
) -> dict[int, RaceStanding]:
    """`arms` begin with the baseline and the leader."""
    results, count = [running.results[arm] for arm in arms], running.worlds(LEADER)
    scores = np.array([arena.task.threat.score(each, results[BASELINE]) for each in results])
    aims = np.stack([each.aims for each in results])
    errors = (aims - aims[LEADER]).std(axis=1) / math.sqrt(max(1, count - 1))
    columns = (scores - scores[BASELINE], scores - scores[LEADER], errors)
    rows = zip(arms, *(each.tolist() for each in columns), strict=True)
    return {
        arm: RaceStanding(field[arm], gain, edge, error, count) for arm, gain, edge, error in rows
    }


def _distinct(running: Race, rivals: list[int], sizes: list[float]) -> list[int]:
    """The baseline, the leader, and the simplest of each set of lists that have acted alike."""
    sign = "marks" if running.worlds(LEADER) < ENOUGH_EPISODES else "aims"
    simplest_last = sorted([BASELINE, LEADER, *sorted(rivals)], key=sizes.__getitem__)[::-1]
    simplest = {getattr(running.results[arm], sign).tobytes(): arm for arm in simplest_last}
    return sorted({BASELINE, LEADER, *simplest.values()})
