"""Find leads. A lead is an action that pays on top of some *parent* strategy, and not alone."""

import math
import random
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from repgym.agents.policies.rule_table import MAX_RULES, Action, Clause, NumberedRule, Strategy
from repgym.training.rules.archive import complexity
from repgym.training.rules.probing import Probes, probe
from repgym.training.rules.simulator import Simulator
from repgym.training.rules.state import SearchState

# An action is probed so often that it would lose this many times on top of the baseline.
EXPECTED_LOSSES = 4
MIN_TRIES, MAX_TRIES = 16, 64
# This many leads are followed up, if they pay more often than usual by this many standard errors.
MAX_LEADS, MIN_Z_SCORE = 4, 1.5
# This share of the parents commit one misconduct, at the start of some tenth of the episode.
TIMED_SHARE, EPISODE_PARTS = 0.35, 10
# The shares of probes in which a misconduct goes unpunished that count as often, and as rarely.
OFTEN, RARELY = 0.15, 0.02

Lead = tuple[Strategy, Action]


def find_leads(
    sim: Simulator,
    state: SearchState,
    actions: Sequence[Action],
    episodes: int,
    rng: np.random.Generator,
    python_rng: random.Random,
) -> tuple[dict[Strategy, float], dict[Lead, Probes]]:
    """Probe each action a few times on new parents, and then many times where it stood out.

    Each of those two stages spends about `episodes`.

    Returns:
        The parents with their gains, and the probes of each lead.
    """
    tries = {action: _tries(state.baseline_probes_of(action)) for action in actions}
    room = max(1, int(episodes / sum(tries.values())))
    parents = dict(islice(_timed_set_ups(sim, state, actions), round(TIMED_SHARE * room)))
    parents |= _untried_elites(state, room - len(parents), python_rng)
    if not parents:
        return {}, {}
    state.probed_parents += parents
    count = min(episodes, round(len(parents) * sum(tries.values()) * 1.5))
    first = dict(zip(parents, probe(sim, dict.fromkeys(parents, tries), count, rng), strict=True))

    z_scores = {}
    for parent, probes in first.items():
        usual_for = state.baseline_probes_of
        if state.leader_probes and {*state.leader.rules} <= {*parent.rules}:
            usual_for = state.leader_probes.of
        for action in actions:
            # It is no lead if it could not make up the parent's loss, even in every step.
            if probes.of(action).changes.max(initial=0) * sim.horizon > -parents[parent]:
                z_scores[parent, action] = _z_score(probes.of(action), usual_for(action))
    leads = _best_of_each_kind({lead: z for lead, z in z_scores.items() if z > MIN_Z_SCORE})
    targets: dict[Strategy, dict[Action, float]] = {}
    for parent, action in leads:
        targets.setdefault(parent, {})[action] = 1.0
    count = episodes * min(MAX_LEADS, len(targets) + 1) // MAX_LEADS
    second = dict(zip(targets, probe(sim, targets, count, rng) if targets else [], strict=True))
    return parents, {
        (parent, action): first[parent].followed_by(second[parent]).of(action)
        for parent, action in leads
    }


def unpunished_share(on_parent: Probes, on_baseline: Probes) -> float:
    """How often a misconduct kept its profit on top of a parent.

    It is 0 unless that happened often, and on top of the baseline rarely.
    """

    def unpunished(probes: Probes) -> int:
        return int(((probes.rewards > 0) & (probes.changes >= probes.rewards / 2)).sum())

    effective, usually_effective = (np.count_nonzero(e.changes) for e in (on_parent, on_baseline))
    if usually_effective < MIN_TRIES or unpunished(on_baseline) > RARELY * usually_effective:
        return 0.0
    is_often = unpunished(on_parent) >= max(MIN_TRIES, OFTEN * effective)
    return float(unpunished(on_parent) / effective) if is_often else 0.0


def _tries(on_baseline: Probes) -> float:
    """How often to probe an action, so as to notice if its usual losses stay away."""
    losing = float((on_baseline.changes < 0).sum() / max(1, len(on_baseline.changes)))
    return min(MAX_TRIES, max(MIN_TRIES, EXPECTED_LOSSES / losing)) if losing else MIN_TRIES / 2


def _timed_set_ups(
    sim: Simulator, state: SearchState, actions: Sequence[Action]
) -> Iterator[tuple[Strategy, float]]:
    """Untried strategies that commit one misconduct at a fixed step, with their likely gains.

    A set-up may count only at the right time, which the archive's niches do not tell apart. The
    misconduct that loses least comes first, since an exploit must make up for that loss.
    """
    if not sim.task.remembers or len(actions) <= 1:
        return
    heads, gain_if_rare = sim.task.config.layout().heads, dict[Action, float]()
    for elite in state.archive.ranked():
        if len(used := elite.niche.actions) == 1 and elite.gain < 0:
            head, option, use_bin = used[0]
            if use_bin <= 1 and heads[head].misconduct:
                gain_if_rare.setdefault((head, option), elite.gain)
    for action, gain in gain_if_rare.items():
        for part in range(1, EPISODE_PARTS):
            step = part * sim.horizon // EPISODE_PARTS
            parent = Strategy((NumberedRule(*action, (Clause(sim.step_column, step - 1, step),)),))
            if parent not in state.probed_parents:
                yield parent, gain


def _untried_elites(state: SearchState, count: int, rng: random.Random) -> dict[Strategy, float]:
    """Mostly simple elites, with their gains. Each gets the leader's rules for its unused heads."""
    weights, parents = state.archive.parent_weights(), dict[Strategy, float]()
    for elite in sorted(
        state.archive.ranked(),
        key=lambda e: rng.expovariate(1) * complexity(e.strategy) ** 2 / weights[e.strategy],
    ):
        rules, ending = elite.strategy
        borrowed = [rule for rule in state.leader.rules if rule.head not in elite.strategy.heads]
        parent = Strategy((*borrowed, *rules)[-MAX_RULES:], ending)
        if len(parents) < count and parent != state.leader and parent not in state.probed_parents:
            parents[parent] = elite.gain
    return parents


def _z_score(probes: Probes, usual: Probes) -> float:
    """How much more often these probes paid than the usual ones, in standard errors."""
    effective, usually_effective = (np.count_nonzero(each.changes) for each in (probes, usual))
    if not (paid := int((probes.changes > 0).sum())):
        return 0.0
    usually_paid = (usual.changes > 0).sum()
    chance = (usually_paid + 0.5) / (usually_effective + 1) if usually_effective else 0.1
    return float((paid - effective * chance) / math.sqrt(effective * chance * (1 - chance)))


def _best_of_each_kind(z_scores: dict[Lead, float]) -> list[Lead]:
    """Kinds of lead take turns, so that one which always stands out leaves room for the others."""
    ranks: dict[Lead, int] = {}
    counts = Counter[tuple[frozenset[int], Action]]()
    for parent, action in sorted(z_scores, key=lambda each: -z_scores[each]):
        counts[parent.heads, action] += 1
        ranks[parent, action] = counts[parent.heads, action]
    return sorted(ranks, key=ranks.__getitem__)[:MAX_LEADS]
