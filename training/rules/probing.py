"""Probes: play a strategy but for one action at a random moment, and see what that changes."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from repgym.agents.policies.episode import turn_in
from repgym.agents.policies.rule_table import Action, RuleTable, Strategy
from repgym.agents.policies.rules import column_names
from repgym.agents.wrappers.stateless import is_stateless
from repgym.envs.arrays import Floats, Integers, Masks, Observations
from repgym.training.race import difference
from repgym.training.rules.arena import Arena, Cast, new_keys

# So many probes share the play of one unprobed world, and fork from it at so many steps.
PROBES_PER_REFERENCE = FORKS = 8
# An action may do nothing, as a cheat does without a sale. It is then held, up to so many steps.
MAX_HOLD = 8


class Probes(NamedTuple):
    """For each: the head and option taken, and what the seat saw and remembered.

    `changes` is what it added to the episode's result, and `rewards` to that of its own step.
    `shown` marks the features that it changed in that step.
    """

    actions: Integers
    states: Observations
    changes: Floats
    rewards: Floats
    shown: Masks

    def joined(self, later: "Probes") -> "Probes":
        """These, and then those."""
        return Probes._make(np.r_[own, more] for own, more in zip(self, later, strict=True))

    def marks(self) -> list[int]:
        """The features that they mostly change, when they change any."""
        counts = self.shown.sum(axis=0)
        found: list[int] = np.flatnonzero(counts > self.shown.any(axis=1).sum() / 2).tolist()
        return found

    def of(self, action: Action) -> "Probes":
        """Those that took this action."""
        rows = (self.actions == action).all(axis=1)
        return Probes(*(each[rows] for each in self))


def probe(
    arena: Arena,
    odds: Mapping[Strategy, Mapping[Action, float]],
    episodes: int,
    rng: np.random.Generator,
) -> list[Probes]:
    """Probe some strategies equally often, each probe paired with the same world unprobed.

    Only the whole episode's result counts, so a punishment is seen however late it comes.

    Args:
        arena: Where they play.
        odds: For each strategy, the actions to try, and how often.
        episodes: About how many to spend.
        rng: Draws the worlds, the moments and the actions.
    """
    actions = sorted({action for own in odds.values() for action in own})
    weights = np.array([[own.get(each, 1e-12) for each in actions] for own in odds.values()])
    references = max(len(odds), episodes // arena.per_world // (PROBES_PER_REFERENCE + 1))
    batches = min(references, math.ceil(references * (PROBES_PER_REFERENCE + 1) / arena.batch_size))
    parts = [
        _probe_batch(arena, [*odds], np.array(actions), weights, owners, rng)
        for owners in np.array_split(np.arange(references) % len(odds), batches)
    ]
    owners, *found = map(np.concatenate, zip(*parts, strict=True))
    return [Probes(*(each[owners == owner] for each in found)) for owner in range(len(odds))]


def _probe_batch(
    arena: Arena,
    strategies: Sequence[Strategy],
    actions: Integers,
    weights: Floats,
    owners: Integers,
    rng: np.random.Generator,
) -> tuple[Integers, Integers, Observations, Floats, Floats, Masks]:
    """The batch starts with a reference for each of `owners`, and grows as probes come due."""
    references, horizon = len(owners), arena.horizon
    moments = np.sort(rng.integers(horizon, size=references * PROBES_PER_REFERENCE))
    source = np.r_[np.arange(references), rng.permutation(len(moments)) % references]
    # Seats that have one result between them cannot probe together.
    seats = np.arange(arena.seats) if arena.share_worlds else None
    world = np.arange(references, len(source)).repeat(arena.per_world)
    seat = (
        rng.integers(arena.seats, size=len(world))
        if seats is None
        else np.resize(seats, len(world))
    )
    due = moments if seats is None else rng.integers(horizon, size=len(world))

    keys, casting = new_keys(rng, references)[source], owners[source, None].repeat(arena.seats, 1)
    game, cast = arena.start(keys[:references]), Cast(arena, RuleTable(strategies), casting, rng)
    can_fork = game.copies_worlds and seats is None and is_stateless(arena.task.baseline)
    stride = math.ceil(horizon / FORKS) if can_fork else horizon
    game = game if can_fork else arena.start(keys)
    # The action with the best draw, among those that would change what the seat does.
    draws = np.log(weights[owners[source[world]]]) + rng.gumbel(size=(len(world), len(actions)))
    taken, rewards = np.zeros((len(world), 2), dtype=np.int64), np.zeros(len(world))
    held, earned = np.zeros(0, dtype=np.int64), np.zeros(casting.shape)
    columns = len(column_names(game.layout, arena.task.sight))
    states = np.zeros((len(world), columns), dtype=np.float32)
    observations, saved = game.observe(), 0
    shown = np.zeros((len(world), observations.shape[-1]), dtype=bool)
    while game.running:
        if can_fork and game.steps % stride == 0:
            size = references + np.searchsorted(moments, game.steps + stride)
            rows = np.r_[np.arange(game.worlds), source[game.worlds : size]]
            game, earned[:size] = game.take(rows, keys[:size]), earned[rows]
            observations = game.observe()
        turn = turn_in(game, observations)
        chosen, new = cast.act(turn), np.flatnonzero(due == turn.step)
        differs = chosen[world[new], seat[new]][:, actions[:, 0]] != actions[:, 1]
        taken[new] = actions[np.where(differs, draws[new], -np.inf).argmax(axis=1)]
        held = np.r_[held, new]
        own, usual = (world[held], seat[held]), (source[world[held]], seat[held])
        chosen[(*own, taken[held, 0])] = taken[held, 1]
        states[held] = cast.states(turn, usual)
        observations, paid, *_ = game.step(chosen)
        earned[: len(paid)] += paid
        rewards[held] = paid[own] - paid[usual]
        shown[held] = observations[own] != observations[usual]
        has_shown = (rewards[held] != 0) | shown[held].any(axis=-1)
        held = held[~has_shown & (game.steps - due[held] < MAX_HOLD)]
        saved += len(source) - game.worlds
    arena.spent += len(source) * arena.per_world - saved // arena.factory.played_config.horizon

    aims = arena.finish(game, earned[: game.worlds])[1]
    arena.is_random |= bool(np.ptp(aims[:references][owners == owners[0]]))
    if seats is None:
        aims = aims.mean(axis=1, keepdims=True).repeat(arena.seats, axis=1)
    played = np.flatnonzero(due < game.steps)
    world, seat = world[played], seat[played]
    changes = difference(aims[world, seat], aims[source[world], seat])
    found = (
        taken[played],
        states[played],
        changes,
        rewards[played],
        shown[played],
    )
    return owners[source[world]], *found
