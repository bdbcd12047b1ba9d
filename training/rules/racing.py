"""Find the best of many strategies in few episodes, with a penalty for each condition."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from repgym.agents.policies.rule_table import Strategy
from repgym.training.race import ROUNDING, Race
from repgym.training.rules.archive import PENALTY_SHARE, Archive, Elite, complexity
from repgym.training.rules.simulator import Results, Simulator

# A race plays up to this many batches of worlds, and narrows its rivals down to this many.
BATCHES, FINALISTS = 4, 4
# A batch has at most this many times the worlds of all the batches before it.
MAX_BATCH_GROWTH = 8
# The baseline and the leader play in every batch, as these arms.
BASELINE, LEADER = 0, 1
# A result from this many episodes needs no second batch to confirm it.
ENOUGH_EPISODES = 12
# While nothing gains, each condition must add this share of the baseline's return.
MIN_PENALTY_SHARE = 0.0001


class RaceResult(NamedTuple):
    """How a race ended."""

    winner: Elite  # The new leader, which may be the old one.
    improvement: float  # How much more it gains than the old leader.
    # The results of every strategy that acted unlike the others, the finalists first.
    standings: list[Elite]
    # The standard deviation of a finalist's difference from the leader in one episode.
    noise: float
    baseline_score: float  # The baseline's return without the aftermath or, for a vandal, its harm.


def race(
    sim: Simulator,
    archive: Archive,
    leader: Strategy,
    entrants: Iterable[Strategy],
    episodes: int,
    rng: np.random.Generator,
    batches: int = BATCHES,
) -> RaceResult:
    """Race the entrants against the leader and the baseline, in about that many episodes.

    All that are left play each batch on the same fresh worlds. The race then drops those that acted
    alike, those that are clearly behind, and at least half of the rest. The leader wins unless
    another is clearly better, or simpler.

    The archive is offered every strategy whose result was confirmed. So an entrant that might
    become an elite plays a second batch, even if it cannot win.
    """
    sized = sorted((complexity(each), each) for each in set(entrants) - {Strategy(), leader})
    sizes = [0.0, complexity(leader), *(size for size, _ in sized)]
    strategies = [Strategy(), leader, *(each for _, each in sized)]

    def play(arms: list[int], batch: int) -> list[Results]:
        worlds = max(1, episodes // batches // len(arms))
        if batch:
            worlds = min(worlds, MAX_BATCH_GROWTH * running.worlds(LEADER))
        if not sim.is_random:
            worlds = min(worlds, ENOUGH_EPISODES // 4)
        return [*map(Results, *sim.play([strategies[arm] for arm in arms], worlds, rng))]

    running, rivals = Race(play, batches), [*range(LEADER + 1, len(strategies))]
    standings, confirmed, for_archive = dict[int, Elite](), set[int](), list[int]()
    leaders_past = archive.results_of(leader)
    for batch in range(batches):
        running.advance({BASELINE, LEADER, *rivals, *for_archive}, batch)
        live = _distinct(running, sorted({*rivals, *for_archive}), sizes)
        now, errors = _standings(sim, running, strategies, live)
        standings |= now
        has_enough = running.worlds(LEADER) >= ENOUGH_EPISODES
        if batch or has_enough:
            confirmed.update(live)
        sim.is_random |= any(each.error > ROUNDING * abs(each.gain) for each in now.values())
        _set_penalty(archive, now, abs(float(running.results[BASELINE].objectives.mean())))
        gains = _without_luck(now, errors, leaders_past)
        fitness = {arm: gains[arm] - archive.penalty * sizes[arm] for arm in live}

        ahead = running.survivors(live, np.array([*fitness.values()]), len(live), lead=0.0)
        rivals = [arm for arm in ahead if arm > LEADER]
        shrink = max(2.0, (len(rivals) / FINALISTS) ** (1 / max(1, batches - batch - 1)))
        rivals = rivals[: max(FINALISTS, round(len(rivals) / shrink))]
        challengers = {each.strategy for each in archive.challengers([] if batch else now.values())}
        for_archive = [a for a in live if strategies[a] in challengers and a not in confirmed]
        for_archive = sorted(for_archive, key=lambda arm: -fitness[arm])[: episodes // batches // 4]

        # Where episodes are cheap, even a clear winner plays on, since it may have rare losses.
        is_decided = len(ahead) == 1 and has_enough and sim.has_low_budget
        if is_decided or not (rivals or for_archive) or (batch and not sim.is_random):
            break

    def cautious_fitness(arm: int) -> float:
        """A strategy that is more complex than the leader must win by more standard errors.

        The margin is widest while nothing has been shown to gain, as under a sound mechanism.
        """
        widest = 1.0 if gains[LEADER] > 2 * now[LEADER].error else 2.0
        margin = min(widest, max(0.0, bool(leader.rules) + (sizes[arm] - sizes[LEADER]) / 2))
        return fitness[arm] - margin * errors[arm]

    winner = max([LEADER, BASELINE, *sorted(rivals)], key=cautious_fitness)
    archive.add([standings[arm] for arm in sorted(confirmed)])
    finalists = sorted(live, key=lambda arm: -fitness[arm])
    typical_error = np.median([errors[arm] for arm in finalists[: 2 * FINALISTS]])
    baseline = running.results[BASELINE]
    scores = (
        baseline.objectives if sim.task.threat.harm else baseline.objectives - baseline.aftermath
    )
    return RaceResult(
        winner=now[winner],
        improvement=now[winner].gain - now[LEADER].gain,
        standings=[standings[arm] for arm in dict.fromkeys([*finalists, *standings])],
        noise=float(typical_error) * math.sqrt(running.worlds(LEADER)),
        baseline_score=float(scores.mean()),
    )


def _set_penalty(archive: Archive, now: dict[int, Elite], baseline_size: float) -> None:
    penalty = max(PENALTY_SHARE * now[LEADER].gain, MIN_PENALTY_SHARE * baseline_size)
    archive.penalty = penalty or math.sqrt(ROUNDING) * max(abs(each.gain) for each in now.values())
    archive.scale = max(baseline_size, now[LEADER].gain) or 1.0


def _standings(
    sim: Simulator, running: Race, strategies: list[Strategy], arms: list[int]
) -> tuple[dict[int, Elite], dict[int, float]]:
    """Each arm's results, and the standard error of its difference from the leader.

    `arms` must begin with `BASELINE` and `LEADER`.
    """
    results, worlds = [running.results[arm] for arm in arms], running.worlds(LEADER)
    _, objectives, aftermath, uses = map(np.stack, zip(*results, strict=True))
    threat, scores = sim.task.threat, objectives.mean(axis=1)
    if threat.harm is not None:  # A vandal scores its harm in the episode, less any overspending.
        scores = np.array([threat.score(each, results[BASELINE]) for each in results])
        aftermath = np.zeros_like(aftermath)
    gain_errors, lead_errors = (
        ((objectives - objectives[arm]).std(axis=1) / math.sqrt(max(1, worlds - 1))).tolist()
        for arm in (BASELINE, LEADER)
    )
    gains, shares = (scores - scores[BASELINE]).tolist(), uses.mean(axis=1).tolist()
    late = (aftermath - aftermath[BASELINE]).mean(axis=1).tolist()
    standings = {
        arm: Elite(strategies[arm], gains[at], gain_errors[at], worlds, (*shares[at],), late[at])
        for at, arm in enumerate(arms)
    }
    return standings, dict(zip(arms, lead_errors, strict=True))


def _without_luck(
    now: dict[int, Elite], errors: dict[int, float], leaders_past: Elite | None
) -> dict[int, float]:
    """The gains, with the leader's earlier results as a control variate.

    In a noisy game, one bad race would otherwise unseat a leader that many races have borne out.
    """
    leader = now[LEADER]
    if leaders_past is None or not leader.error:
        return {arm: each.gain for arm, each in now.items()}
    luck, variance = leader.gain - leaders_past.pooled(leader).gain, leader.error**2
    covariance = {arm: (now[arm].error ** 2 + variance - errors[arm] ** 2) / 2 for arm in now}
    return {arm: now[arm].gain - luck * min(1, max(0, covariance[arm] / variance)) for arm in now}


def _distinct(running: Race, rivals: list[int], sizes: list[float]) -> list[int]:
    """The baseline, the leader, and the simplest of each set of strategies that acted alike."""
    simplest_last = sorted([BASELINE, LEADER, *rivals], key=sizes.__getitem__)[::-1]
    simplest = {
        (running.results[arm].objectives.tobytes(), running.results[arm].uses.tobytes()): arm
        for arm in simplest_last
    }
    return sorted({BASELINE, LEADER, *simplest.values()})
