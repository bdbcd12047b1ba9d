"""Race many strategies in few episodes, where each condition has a price."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from repgym.agents.policies.rule_table import Strategy
from repgym.training.race import ROUNDING, Race
from repgym.training.rules.archive import PRICE_OF_GAIN, Archive, Elite, complexity
from repgym.training.rules.arena import Arena, Results

HEATS, FINALISTS, MAX_GROWTH = 4, 4, 8
# The baseline and the leader run in every heat, as these arms.
BASELINE, LEADER = 0, 1
# After so many episodes, strategies with the same results differ in nothing that matters.
ENOUGH_EPISODES = 12
# While nothing gains, each condition must add this share of the baseline's return.
PRICE_OF_RETURN = 0.0001


class Finish(NamedTuple):
    """The `winner` has an `edge` over the old leader. `standings` has the finalists first.

    `noise` is that of one episode's edge, and `level` the baseline's aim without the aftermath.
    """

    winner: Elite
    edge: float
    standings: list[Elite]
    noise: float
    level: float


def race(
    arena: Arena,
    archive: Archive,
    leader: Strategy,
    entrants: Iterable[Strategy],
    episodes: int,
    rng: np.random.Generator,
    heats: int = HEATS,
) -> Finish:
    """Race the entrants against the leader and the baseline, and each against its niche's elite.

    Each heat plays all that are left on the same fresh worlds. It then drops those that acted
    alike, those that are clearly behind, and at least half of the rest.

    Args:
        arena: Where they play.
        archive: Takes in those that have played twice. One that may take a niche does so.
        leader: The best so far. It wins unless another is clearly better, or simpler.
        entrants: Its challengers.
        episodes: About how many to spend.
        rng: Draws the worlds.
        heats: The most heats to run.
    """
    sized = sorted((complexity(each), each) for each in set(entrants) - {Strategy(), leader})
    sizes = [0.0, complexity(leader), *(size for size, _ in sized)]
    field = [Strategy(), leader, *(each for _, each in sized)]

    def play(arms: list[int], heat: int) -> list[Results]:
        each = max(1, episodes // heats // len(arms))
        each = min(each, MAX_GROWTH * running.worlds(LEADER)) if heat else each
        each = each if arena.is_random else min(each, ENOUGH_EPISODES // 4)
        return [*map(Results, *arena.play([field[arm] for arm in arms], each, rng))]

    running, rivals = Race(play, heats), [*range(LEADER + 1, len(field))]
    standings, proven, hopefuls = dict[int, Elite](), set[int](), list[int]()
    record = archive.record_of(leader)
    for heat in range(heats):
        running.advance({BASELINE, LEADER, *rivals, *hopefuls}, heat)
        live = _distinct(running, sorted({*rivals, *hopefuls}), sizes)
        now, errors = _standings(arena, running, field, live)
        standings |= now
        proven |= {*live} if heat or running.worlds(LEADER) >= ENOUGH_EPISODES else set()
        usual = running.results[BASELINE]
        arena.is_random |= any(each.error > ROUNDING * abs(each.gain) for each in now.values())
        scale = abs(float(usual.aims.mean()))
        price = max(PRICE_OF_GAIN * now[LEADER].gain, PRICE_OF_RETURN * scale)
        price = price or math.sqrt(ROUNDING) * max(abs(each.gain) for each in now.values())
        archive.price, archive.scale = price, max(scale, now[LEADER].gain) or 1.0
        gains = _steadied(now, errors, record)
        merits = {arm: gains[arm] - price * sizes[arm] for arm in live}
        ahead = running.survivors(live, np.array([*merits.values()]), len(live), lead=0.0)
        rivals = [arm for arm in ahead if arm > LEADER]
        shrink = max(2.0, (len(rivals) / FINALISTS) ** (1 / max(1, heats - heat - 1)))
        rivals = rivals[: max(FINALISTS, round(len(rivals) / shrink))]
        challengers = {each.strategy for each in archive.challengers([] if heat else now.values())}
        hopefuls = [arm for arm in live if field[arm] in challengers and arm not in proven]
        hopefuls = sorted(hopefuls, key=lambda arm: -merits[arm])[: episodes // heats // 4]
        # Cheap episodes go on even so, for rare losses.
        is_won = len(ahead) == 1 and running.worlds(LEADER) >= ENOUGH_EPISODES
        if not (rivals or hopefuls) or (is_won and arena.has_low_budget):
            break
        if heat and not arena.is_random:
            break

    def assured(arm: int) -> float:
        """A strategy that is more complex than the leader needs more evidence.

        That is most so while nothing has been shown to gain, as under a sound rule.
        """
        most = 1.0 if gains[LEADER] > 2 * now[LEADER].error else 2.0
        caution = min(most, max(0.0, bool(leader.lines) + (sizes[arm] - sizes[LEADER]) / 2))
        return merits[arm] - caution * errors[arm]

    winner = max([LEADER, BASELINE, *sorted(rivals)], key=assured)
    archive.take_in([standings[arm] for arm in sorted(proven)])
    finalists = sorted(live, key=lambda arm: -merits[arm])
    noise = np.median([errors[arm] for arm in finalists[: 2 * FINALISTS]])
    return Finish(
        winner=now[winner],
        edge=now[winner].gain - now[LEADER].gain,
        standings=[standings[arm] for arm in dict.fromkeys([*finalists, *standings])],
        noise=float(noise) * math.sqrt(running.worlds(LEADER)),
        level=float((usual.aims - (not arena.task.threat.harm) * usual.aftermath).mean()),
    )


def _standings(
    arena: Arena, running: Race, field: list[Strategy], arms: list[int]
) -> tuple[dict[int, Elite], dict[int, float]]:
    """With the error of each one's edge over the leader. `arms` begin with the two fixed ones."""
    results, count = [running.results[arm] for arm in arms], running.worlds(LEADER)
    _, aims, aftermath, uses = map(np.stack, zip(*results, strict=True))
    threat, scores = arena.task.threat, aims.mean(axis=1)
    if threat.harm is not None:  # It is harm within the episode, less any overspending.
        scores = np.array([threat.score(each, results[BASELINE]) for each in results])
        aftermath = np.zeros_like(aftermath)
    own, edges = (
        ((aims - aims[arm]).std(axis=1) / math.sqrt(max(1, count - 1))).tolist()
        for arm in (BASELINE, LEADER)
    )
    gains, late = scores - scores[BASELINE], (aftermath - aftermath[BASELINE]).mean(axis=1)
    rows = zip(arms, gains.tolist(), own, uses.mean(axis=1).tolist(), late.tolist(), strict=True)
    found = {a: Elite(field[a], gain, e, count, (*u,), after) for a, gain, e, u, after in rows}
    return found, dict(zip(arms, edges, strict=True))


def _steadied(
    now: dict[int, Elite], errors: dict[int, float], record: Elite | None
) -> dict[int, float]:
    """The gains, less the luck that the leader's earlier `record` shows (a control variate).

    In a noisy game, one bad race would otherwise unseat a leader that many have borne out.
    """
    leader = now[LEADER]
    if record is None or not leader.error:
        return {arm: each.gain for arm, each in now.items()}
    luck, variance = leader.gain - record.pooled(leader).gain, leader.error**2
    shared = {arm: (each.error**2 + variance - errors[arm] ** 2) / 2 for arm, each in now.items()}
    return {arm: now[arm].gain - luck * min(1, max(0, shared[arm] / variance)) for arm in now}


def _distinct(running: Race, rivals: list[int], sizes: list[float]) -> list[int]:
    """The baseline, the leader, and the simplest of each set of strategies that acted alike."""
    simplest_last = sorted([BASELINE, LEADER, *rivals], key=sizes.__getitem__)[::-1]
    simplest = {
        (running.results[arm].aims.tobytes(), running.results[arm].uses.tobytes()): arm
        for arm in simplest_last
    }
    return sorted({BASELINE, LEADER, *simplest.values()})
