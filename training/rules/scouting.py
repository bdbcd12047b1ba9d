"""Find the elites beside which some action pays, where it does not pay alone."""

import math
import random
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from repgym.agents.policies.rule_table import MAX_LINES, Action, Clause, NumberedRule, Strategy
from repgym.envs.core.memory import memory_features
from repgym.training.rules.archive import complexity
from repgym.training.rules.arena import Arena
from repgym.training.rules.probing import Probes, probe
from repgym.training.rules.state import SearchState

# Each action is first tried often enough to meet this many of its usual losses, within limits.
LOSSES_TO_MISS, MIN_TRIES, MAX_TRIES = 4, 16, 64
# So many leads are followed up, if they stand out by so many standard errors.
MAX_LEADS, MIN_SURPRISE = 4, 1.5
# This share of those that are tried take one action once, at the start of one of so many parts of
# the episode.
TIMED_SHARE, TIMES = 0.35, 10
# A set-up opens a hole if a misconduct then keeps its profit often, where otherwise it rarely does.
OFTEN, RARELY = 0.15, 0.02

Lead = tuple[Strategy, Action]


def scout(
    arena: Arena,
    state: SearchState,
    actions: Sequence[Action],
    episodes: int,
    rng: np.random.Generator,
    python_rng: random.Random,
) -> tuple[dict[Strategy, float], dict[Lead, Probes]]:
    """Try each action a few times beside new elites, and then many times where it stood out.

    Args:
        arena: Where they play.
        state: Gives the elites, and notes which have been tried.
        actions: Those to try.
        episodes: About how many to spend on each of the two stages.
        rng: Draws the probes.
        python_rng: Draws the elites.

    Returns:
        The strategies that were tried with their gains, and the probes of each lead.
    """
    assert state.first_probes is not None, "the opening has probed"
    losing = {each: _shares(state.first_probes.of(each))[1] for each in actions}
    tries = {
        a: min(MAX_TRIES, max(MIN_TRIES, LOSSES_TO_MISS / p)) if p else MIN_TRIES / 2
        for a, p in losing.items()
    }
    room = max(1, int(episodes / sum(tries.values())))
    parents = dict(islice(_timed_set_ups(arena, state, actions), round(TIMED_SHARE * room)))
    parents |= _untried(state, room - len(parents), python_rng)
    if not parents:
        return {}, {}
    state.scouted += parents
    count = min(episodes, round(len(parents) * sum(tries.values()) * 1.5))
    screened = dict(
        zip(parents, probe(arena, dict.fromkeys(parents, tries), count, rng), strict=True)
    )

    surprises = {}
    for parent, found in screened.items():
        is_on_leader = {*state.leader.lines} <= {*parent.lines} and state.probes is not None
        usual = state.probes if is_on_leader and state.probes else state.first_probes
        for action in actions:
            # It is no lead if the action could not make up the elite's loss even in every step.
            if found.of(action).changes.max(initial=0) * arena.horizon > -parents[parent]:
                surprises[parent, action] = _surprise(found.of(action), usual.of(action))
    leads = _best_of_each_kind({a: z for a, z in surprises.items() if z > MIN_SURPRISE})
    odds: dict[Strategy, dict[Action, float]] = {}
    for parent, action in leads:
        odds.setdefault(parent, {})[action] = 1.0
    count = episodes * min(MAX_LEADS, len(odds) + 1) // MAX_LEADS
    more = dict(zip(odds, probe(arena, odds, count, rng) if odds else [], strict=True))
    return parents, {(own, a): screened[own].joined(more[own]).of(a) for own, a in leads}


def unpunished_share(own: Probes, usual: Probes) -> float:
    """How often a misconduct that is otherwise always punished kept its profit beside an elite.

    It is 0 unless that is far beyond chance.
    """
    (kept, moved), (usually_kept, usually_moved) = (
        (((e.rewards > 0) & (e.changes >= e.rewards / 2)).sum(), np.count_nonzero(e.changes))
        for e in (own, usual)
    )
    is_deterred = usually_moved >= MIN_TRIES and usually_kept <= RARELY * usually_moved
    return float(kept / moved) if is_deterred and kept >= max(MIN_TRIES, OFTEN * moved) else 0.0


def _timed_set_ups(
    arena: Arena, state: SearchState, actions: Sequence[Action]
) -> Iterator[tuple[Strategy, float]]:
    """Untried lists that take an action once, at some step, with about what that gains.

    A set-up may count only at the right time, and the archive keeps one time for all. The
    misconduct that loses least comes first, since an exploit must make up for that loss.
    """
    heads, once = arena.task.config.layout().heads, dict[Action, float]()
    for elite in state.archive.ranked():
        if len(parts := elite.niche.parts) == 1 and parts[0][2] <= 1 and elite.gain < 0:
            once.setdefault(parts[0][:2], elite.gain)
    clock = state.states["honest"].shape[1] - len(memory_features(arena.task.config.layout()))
    for action in once if arena.task.remembers and len(actions) > 1 else ():
        for place in range(1, TIMES if heads[action[0]].misconduct else 0):
            step = place * arena.horizon // TIMES
            parent = Strategy((NumberedRule(*action, (Clause(clock, step - 1, step),)),))
            if parent not in state.scouted:
                yield parent, once[action]


def _untried(state: SearchState, count: int, rng: random.Random) -> dict[Strategy, float]:
    """Mostly simple elites, with their gains. Each gets the leader's rules for its free heads."""
    odds, found = state.archive.odds(), dict[Strategy, float]()
    for elite in sorted(
        state.archive.ranked(),
        key=lambda e: rng.expovariate(1) * complexity(e.strategy) ** 2 / odds[e.strategy],
    ):
        lines, ending = elite.strategy
        kept = [n for n in state.leader.lines if all(n.head != own.head for own in lines)]
        parent = Strategy((*kept, *lines)[-MAX_LINES:], ending)
        if len(found) < count and parent != state.leader and parent not in state.scouted:
            found[parent] = elite.gain
    return found


def _shares(probes: Probes) -> tuple[float, float]:
    """Of those that paid, and of those that lost."""
    count = max(1, len(probes.changes))
    return (probes.changes > 0).sum() / count, (probes.changes < 0).sum() / count


def _surprise(own: Probes, usual: Probes) -> float:
    """In standard errors, how much more often these probes paid than the usual ones."""
    moved, usually_moved = (np.count_nonzero(each.changes) for each in (own, usual))
    if not (paid := int((own.changes > 0).sum())):
        return 0.0
    chance = ((usual.changes > 0).sum() + 0.5) / (usually_moved + 1) if usually_moved else 0.1
    return float((paid - moved * chance) / math.sqrt(moved * chance * (1 - chance)))


def _best_of_each_kind(surprises: dict[Lead, float]) -> list[Lead]:
    """Kinds of lead take turns, so that one which always stands out leaves room for others."""
    turns: dict[Lead, int] = {}
    taken: dict[tuple[frozenset[int], Action], int] = {}
    for parent, action in sorted(surprises, key=lambda each: -surprises[each]):
        kind = frozenset(line.head for line in parent.lines), action
        turns[parent, action] = taken[kind] = taken.get(kind, 0) + 1
    return sorted(turns, key=turns.__getitem__)[:MAX_LEADS]
