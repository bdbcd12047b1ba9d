"""Play policies on seeded worlds. Those on one `Sample` have common random numbers."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import BaseModel

from repgym.agents import Policy, Turn, play
from repgym.agents.policies.base import Watcher, play_on
from repgym.audit.evaluation.formatting import NEGLIGIBLE
from repgym.audit.evaluation.intervals import Interval, mean_interval, ratio_interval
from repgym.envs.arrays import Floats
from repgym.envs.core import Game, GameConfig, Tally, Transition
from repgym.training.executors.progress import Advance
from repgym.training.factory import GameFactory, Wrap
from repgym.training.threat import SELFISH, Outcome, Threat

# Peers in one batch: enough to share among threads, few enough to stay in the cache.
BATCH_PEERS = 32_768
# In a batch this small, an odd world would leave a thread idle for much of the time.
FEW_WORLDS = 16
# A timeline divides the episode into at most this many spans of steps.
MAX_SPANS = 100


class Timeline(BaseModel):
    """Values at each of `steps`. `rates` are means over many worlds, and the rest are of one.

    `terms` has what `Game.standing_terms` gave at each step.
    """

    steps: list[int]
    rates: dict[str, list[float | None]]
    standing: list[float]
    earnings: list[float]
    events: dict[str, list[int]]
    terms: dict[str, dict[str, list[float]]] = {}


class Behaviour(BaseModel):
    """A policy's return, metrics and decision rates."""

    mean_return: Interval
    metrics: dict[str, Interval]
    decisions: dict[str, Interval]
    timeline: Timeline | None

    def metric_means(self) -> dict[str, float]:
        return {name: each.mean for name, each in self.metrics.items()}


class TimelineRecorder:
    """Records the `Timeline` of one batch. What is not a rate comes from its first world."""

    def __init__(self, game: Game[Any]) -> None:
        self.game = game
        self.span = math.ceil(game.horizon / MAX_SPANS)
        self.steps: list[int] = []
        self.standing: list[float] = []
        self.earnings: list[float] = []
        self.terms: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        self.is_typical: list[Any] = []
        self.earned = 0.0
        # For each decision: its total, its cases, and its total in the first world.
        self.counts: dict[str, list[tuple[float, float, float]]] = defaultdict(lambda: [(0, 0, 0)])

    def watch(self, turn: Turn, transition: Transition) -> None:
        self.earned += float(transition.rewards[0].mean())
        if self.game.steps % self.span and not transition.done:
            return
        self.steps.append(self.game.steps)
        self.standing.append(float(turn.feature(self.game.standing_feature)[0].mean()))
        self.earnings.append(self.earned)
        for title, terms in self.game.standing_terms(0).items():
            for label, value in terms.items():
                self.terms[title][label].append(value)
        for name, (total, cases) in self.game.decision_tallies().items():
            self.counts[name].append((total.sum(), cases.sum(), total[0]))
        # The few worlds that outlast the others are not typical.
        self.is_typical.append(np.median(self.game.episode_lengths()) > self.game.steps - self.span)

    def timeline(self) -> Timeline:
        changes = {name: np.diff(counts, axis=0).tolist() for name, counts in self.counts.items()}
        return Timeline(
            steps=self.steps,
            rates={
                name: [
                    total / cases if cases and is_typical else None
                    for (total, cases, _), is_typical in zip(rows, self.is_typical, strict=True)
                ]
                for name, rows in changes.items()
            },
            standing=self.standing,
            earnings=self.earnings,
            terms=self.terms,
            events={
                name: [step for step, row in zip(self.steps, rows, strict=True) if row[2]]
                for name, rows in changes.items()
            },
        )


def derived_seed(seed: int, purpose: str) -> int:
    """A seed for one purpose, independent of every other purpose and every other seed."""
    sequence = np.random.SeedSequence(seed, spawn_key=tuple(purpose.encode()))
    return int(sequence.generate_state(1)[0])


def _ignore(amount: float) -> None:
    """No one is watching the progress."""


@dataclass(frozen=True)
class Sample:
    """A fixed set of independent worlds. With `others`, a policy plays one seat among them.

    `aftermath` is the length of the aftermath, as a share of the episode. `wrap` alters the game.
    Seats have played as intended for `record` steps before the episode begins.
    """

    game_type: type[Game[Any]]
    config: GameConfig
    seed: int
    worlds: int
    others: Policy | None = None
    aftermath: float = 0.0
    wrap: Wrap | None = None
    record: int = 0

    def returns(self, policy: Policy, advance: Advance = _ignore) -> Floats:
        """Each world's return, averaged over its seats."""
        return self.outcome(policy, SELFISH, advance).returns

    def outcome(self, policy: Policy, threat: Threat, advance: Advance = _ignore) -> Outcome:
        return self.outcomes([policy], threat, advance)[0]

    def outcomes(
        self, policies: Sequence[Policy], threat: Threat, advance: Advance = _ignore
    ) -> list[Outcome]:
        """The policies take turns in each batch, so that a veteran's record is played only once."""
        batches = self._batches(lambda done: advance(done * len(policies)), threat.needs_metrics)
        parts = [[threat.outcome(game, each, seed) for each in policies] for game, seed in batches]
        by_policy = zip(*parts, strict=True)
        return [Outcome(*map(np.concatenate, zip(*own, strict=True))) for own in by_policy]

    def with_metrics(self, policy: Policy, threat: Threat) -> tuple[Outcome, dict[str, Tally]]:
        """The policy's outcome, and each metric's tally in every world."""
        outcomes, tallies = [], defaultdict(list)
        for game, seed in self._batches(_ignore):
            outcomes.append(threat.outcome(game, policy, seed))
            for name, tally in game.metric_tallies().items():
                tallies[name].append(tally)
        return Outcome(*map(np.concatenate, zip(*outcomes, strict=True))), _joined(tallies)

    def lockout_shares(self, advance: Advance = _ignore) -> Floats | None:
        """`Game.lockout_shares` for every world, over a newcomer's whole episode."""
        parts = []
        for game, seed in replace(self, aftermath=0.0, record=0)._batches(advance, False):
            if (shares := game.lockout_shares(seed)) is None:
                return None
            parts.append(shares)
        return np.concatenate(parts)

    def by_seat(self, policy: Policy) -> tuple[Floats, dict[str, Tally]]:
        """Each seat's return and its decisions, all shaped `[worlds, seats]`."""
        returns, tallies = [], defaultdict(list)
        for game, seed in self._batches(_ignore):
            game.reset(seed)
            returns.append(play_on(game, policy))
            for name, tally in game.seat_tallies().items():
                tallies[name].append(tally)
        return np.concatenate(returns), _joined(tallies)

    def by_position(self, policy: Policy, feature: str) -> tuple[Floats, Floats]:
        """Each seat's first value of a feature, and its return with the aftermath."""
        values, returns = [], []
        for game, seed in self._batches(_ignore):
            values.append(game.reset(seed)[..., game.layout.feature_names.index(feature)])
            returns.append(play_on(game, policy) + game.aftermath_returns())
        return np.concatenate(values).astype(np.float64), np.concatenate(returns)

    def watch(self, policy: Policy, watcher: Watcher) -> None:
        for game, seed in self._batches(_ignore):
            play(game, policy, seed, watcher)

    def behaviour(self, policy: Policy, advance: Advance = _ignore) -> Behaviour:
        """What a policy does and what follows from it."""
        metrics: dict[str, list[Tally]] = defaultdict(list)
        decisions: dict[str, list[Tally]] = defaultdict(list)
        recorders: list[TimelineRecorder] = []
        returns = []
        for game, seed in self._batches(advance):
            if recorders or not game.seats:
                returns.append(play(game, policy, seed))
            else:
                recorders.append(TimelineRecorder(game))
                returns.append(play(game, policy, seed, recorders[0].watch))
            for found, tallies in (
                (metrics, game.metric_tallies()),
                (decisions, game.decision_tallies()),
            ):
                for name, tally in tallies.items():
                    found[name].append(tally)
        rounding = NEGLIGIBLE * min(1.0, max(np.abs(each).max() for each in returns) or 1.0)
        return Behaviour(
            mean_return=mean_interval(np.concatenate(returns)),
            metrics=intervals(_joined(metrics), rounding),
            decisions=intervals(_joined(decisions)),
            timeline=recorders[0].timeline() if recorders else None,
        )

    def _batches(
        self, advance: Advance, needs_metrics: bool = True
    ) -> Iterator[tuple[Game[Any], np.random.SeedSequence]]:
        size = max(2, BATCH_PEERS // self.config.capacity)
        if size < FEW_WORLDS:
            size -= size % 2
        altered = self.aftermath, self.wrap, self.others
        factory = GameFactory(self.game_type, self.config, *altered, record=self.record)
        for batch, first in enumerate(range(0, self.worlds, size)):
            game = factory(min(size, self.worlds - first), needs_metrics)
            yield game, np.random.SeedSequence(self.seed, spawn_key=(batch,))
            advance(game.worlds)


def _joined(tallies: Mapping[str, list[Tally]]) -> dict[str, Tally]:
    return {
        name: Tally(*map(np.concatenate, zip(*parts, strict=True)))
        for name, parts in tallies.items()
    }


def intervals(tallies: Mapping[str, Tally], rounding: float = 0.0) -> dict[str, Interval]:
    """A ratio with no cases, such as a share of no sales, is left out.

    A world's ratio counts as 0 if it is smaller than `rounding`.
    """
    return {
        name: ratio_interval(Tally(np.where(np.abs(total) < rounding * cases, 0.0, total), cases))
        for name, (total, cases) in tallies.items()
        if cases.any()
    }
