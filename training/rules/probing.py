"""A probe changes one action of a strategy at a random step, and measures what that changes."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from repgym.agents.policies.base import turn_in
from repgym.agents.policies.rule_table import Action, RuleTable, Strategy
from repgym.agents.policies.rules import column_names
from repgym.agents.wrappers.masking import is_stateless
from repgym.envs.arrays import Floats, Integers, Masks, Observations
from repgym.training.race import difference
from repgym.training.rules.simulator import Simulator, StrategyPerSeat, new_keys

# A reference is a world without a probe. This many probes are compared with each.
PROBES_PER_REFERENCE = 8
# Where worlds can be copied, probes fork from their reference at this many points of the episode.
FORKS = 8
# An action may do nothing, like cheating without a sale. It is then repeated, up to this often.
MAX_REPEATS = 8


class Probes(NamedTuple):
    """One row for each probe."""

    actions: Integers  # The head and the option that it took.
    states: Observations  # What the seat saw and remembered at that step.
    changes: Floats  # What it added to the result of the whole episode.
    rewards: Floats  # What it added to the reward of that step.
    changed_features: Masks  # Which features it changed in that step.

    def followed_by(self, later: "Probes") -> "Probes":
        return Probes._make(np.r_[own, more] for own, more in zip(self, later, strict=True))

    def of(self, action: Action) -> "Probes":
        """Those that took this action."""
        rows = (self.actions == action).all(axis=1)
        return Probes(*(each[rows] for each in self))

    def usually_changed(self) -> list[int]:
        """The features that changed in most of the probes which changed any."""
        counts, changing = self.changed_features.sum(axis=0), self.changed_features.any(axis=1)
        features: list[int] = np.flatnonzero(counts > changing.sum() / 2).tolist()
        return features


def probe(
    sim: Simulator,
    targets: Mapping[Strategy, Mapping[Action, float]],
    episodes: int,
    rng: np.random.Generator,
) -> list[Probes]:
    """Probe some strategies equally often, in about that many episodes.

    `targets` has the actions to try on each strategy, and how often. The result of the whole
    episode is compared, so a punishment is seen however late it comes.
    """
    actions = sorted({action for own in targets.values() for action in own})
    weights = np.array([[own.get(each, 1e-12) for each in actions] for own in targets.values()])
    group = PROBES_PER_REFERENCE + 1
    references = max(len(targets), episodes // sim.episodes_per_world // group)
    batches = min(references, math.ceil(references * group / sim.batch_size))
    parts = [
        _probe_batch(sim, [*targets], np.array(actions), weights, index, rng)
        for index in np.array_split(np.arange(references) % len(targets), batches)
    ]
    index, *fields = map(np.concatenate, zip(*parts, strict=True))
    return [Probes(*(each[index == at] for each in fields)) for at in range(len(targets))]


def _probe_batch(
    sim: Simulator,
    strategies: Sequence[Strategy],
    actions: Integers,
    weights: Floats,
    strategy_index: Integers,
    rng: np.random.Generator,
) -> tuple[Integers, Integers, Observations, Floats, Floats, Masks]:
    """Each probe's strategy, followed by the fields of `Probes`.

    The first worlds are the references, one for each entry of `strategy_index`. The probed worlds
    follow in the order of their probes, and each is a copy of its `source`.
    """
    references, horizon = len(strategy_index), sim.horizon
    moments = np.sort(rng.integers(horizon, size=references * PROBES_PER_REFERENCE))
    source = np.r_[np.arange(references), rng.permutation(len(moments)) % references]
    # Each probe has a world, a seat, and a step at which it is due.
    world = np.arange(references, len(source)).repeat(sim.episodes_per_world)
    if sim.shares_worlds:
        seat = np.resize(np.arange(sim.seats), len(world))
        due = rng.integers(horizon, size=len(world))
    else:  # The seats have one result between them, so only one can probe.
        seat, due = rng.integers(sim.seats, size=len(world)), moments

    keys = new_keys(rng, references)[source]
    by_seat = strategy_index[source, None].repeat(sim.seats, 1)
    game = sim.start(keys[:references])
    policy = StrategyPerSeat(sim, RuleTable(strategies), by_seat, rng)
    can_fork = game.copies_worlds and not sim.shares_worlds and is_stateless(sim.task.baseline)
    if not can_fork:
        game = sim.start(keys)
    fork_interval = math.ceil(horizon / FORKS)
    # By the Gumbel-max trick, a probe draws among the actions that the seat would not take anyway.
    draws = np.log(weights[strategy_index[source[world]]])
    draws += rng.gumbel(size=(len(world), len(actions)))
    taken, rewards = np.zeros((len(world), 2), dtype=np.int64), np.zeros(len(world))
    active, earned = np.zeros(0, dtype=np.int64), np.zeros(by_seat.shape)
    columns = len(column_names(game.layout, sim.task.sight))
    states = np.zeros((len(world), columns), dtype=np.float32)
    observations, steps_saved = game.observe(), 0
    changed = np.zeros((len(world), observations.shape[-1]), dtype=bool)
    while game.running:
        if can_fork and game.steps % fork_interval == 0:
            size = references + np.searchsorted(moments, game.steps + fork_interval)
            rows = np.r_[np.arange(game.worlds), source[game.worlds : size]]
            game, earned[:size] = game.take(rows, keys[:size]), earned[rows]
            observations = game.observe()
        turn = turn_in(game, observations)
        chosen, new = policy.act(turn), np.flatnonzero(due == turn.step)
        differs = chosen[world[new], seat[new]][:, actions[:, 0]] != actions[:, 1]
        taken[new] = actions[np.where(differs, draws[new], -np.inf).argmax(axis=1)]
        active = np.r_[active, new]
        probed, reference = (world[active], seat[active]), (source[world[active]], seat[active])
        chosen[(*probed, taken[active, 0])] = taken[active, 1]
        states[active] = policy.states(turn, reference)
        observations, paid, *_ = game.step(chosen)
        earned[: len(paid)] += paid
        rewards[active] = paid[probed] - paid[reference]
        changed[active] = observations[probed] != observations[reference]
        took_effect = (rewards[active] != 0) | changed[active].any(axis=-1)
        active = active[~took_effect & (game.steps - due[active] < MAX_REPEATS)]
        steps_saved += len(source) - game.worlds
    episodes_saved = steps_saved // sim.factory.played_config.horizon
    sim.spent += len(source) * sim.episodes_per_world - episodes_saved

    objectives = sim.finish(game, earned[: game.worlds])[1]
    sim.is_random |= bool(np.ptp(objectives[:references][strategy_index == strategy_index[0]]))
    if not sim.shares_worlds:
        objectives = objectives.mean(axis=1, keepdims=True).repeat(sim.seats, axis=1)
    made = np.flatnonzero(due < game.steps)  # An episode may end before a probe is due.
    world, seat = world[made], seat[made]
    changes = difference(objectives[world, seat], objectives[source[world], seat])
    probes = Probes(taken[made], states[made], changes, rewards[made], changed[made])
    return strategy_index[source[world]], *probes
