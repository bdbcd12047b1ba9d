"""What a policy does through an episode."""

from collections import defaultdict
from typing import Any

import numpy as np
from pydantic import BaseModel

from repgym.agents import Turn
from repgym.audit.evaluation.intervals import Interval
from repgym.envs.core import Game, Transition


class Timeline(BaseModel):
    """Values at each of `steps`. `rates` are over many worlds, and the rest follow one."""

    steps: list[int]
    rates: dict[str, list[float | None]]
    standing: list[float]
    earnings: list[float]
    events: dict[str, list[int]]


class Behaviour(BaseModel):
    """A policy's return, metrics and decision rates."""

    mean_return: Interval
    metrics: dict[str, Interval]
    decisions: dict[str, Interval]
    timeline: Timeline | None


# Rates over the episode come from the first batch, in at most this many spans of steps.
MAX_SPANS = 100


class Recorder:
    """Follows a batch through its episode: rates over all worlds, and the first world itself."""

    def __init__(self, game: Game[Any]) -> None:
        self.game = game
        self.span = -(-game.horizon // MAX_SPANS)
        self.steps: list[int] = []
        self.standing: list[float] = []
        self.earnings: list[float] = []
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
            events={
                name: [step for step, row in zip(self.steps, rows, strict=True) if row[2]]
                for name, rows in changes.items()
            },
        )
