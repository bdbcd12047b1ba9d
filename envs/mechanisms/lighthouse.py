"""The peer score of Lighthouse, an Ethereum client. Each bad rating is one fault."""

from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from repgym.envs.arrays import Floats, Integers, Record, Records
from repgym.envs.core import Kernel, one_record, record, rule
from repgym.envs.mechanisms.compiled import Compiled
from repgym.envs.mechanisms.interface import NEUTRAL
from repgym.envs.score_rules.clients import LIGHTHOUSE
from repgym.envs.settings import Settings

# `score` is as it stands at `decays_from`, which a ban sets in the future.
PEER = record(integers="", floats="score decays_from kept_out_until")
PARAMS = record(
    integers="",
    floats="half_life disconnect_score disconnect_seconds ban_score ban_seconds minor_fault "
    "fault major_fault",
)
LOWEST_SCORE = int(LIGHTHOUSE.min_score or 0)


class LighthouseOptions(Settings):
    half_life: float = Field(
        default=LIGHTHOUSE.half_life or 0.0,
        gt=0,
        le=10**12,
        description="Seconds in which a score halves.",
    )
    disconnect_score: float = Field(
        default=-20.0,
        ge=LOWEST_SCORE,
        lt=0,
        description="A peer whose score falls to this is disconnected.",
    )
    disconnect_seconds: float = Field(
        default=0.0,
        ge=0,
        le=10**12,
        description="How long a disconnected peer is refused. The client uses 600 when it has "
        "enough peers.",
    )
    ban_score: float = Field(
        default=LIGHTHOUSE.ban_line,
        ge=LOWEST_SCORE,
        lt=0,
        description="A peer at or below this score is banned.",
    )
    ban_seconds: float = Field(
        default=LIGHTHOUSE.ban_seconds,
        ge=0,
        le=10**12,
        description="How long a ban stops the score's decay.",
    )
    minor_fault: float = Field(
        default=LIGHTHOUSE.penalties["minor"],
        ge=0,
        le=100,
        description="Cost of a rating from 1/3 to below 1/2.",
    )
    fault: float = Field(
        default=LIGHTHOUSE.penalties["middling"],
        ge=0,
        le=100,
        description="Cost of a rating from 1/6 to below 1/3.",
    )
    major_fault: float = Field(
        default=LIGHTHOUSE.penalties["major"],
        ge=0,
        le=100,
        description="Cost of a rating below 1/6.",
    )

    @model_validator(mode="after")
    def _disconnects_the_banned(self) -> Self:
        if self.ban_score > self.disconnect_score:
            raise ValueError(
                f"ban_score = {self.ban_score:g} must be at most disconnect_score = "
                f"{self.disconnect_score:g}, or a banned peer would stay connected."
            )
        return self


class Lighthouse(Compiled[LighthouseOptions]):
    """A score that starts at 0, falls with each fault, and decays back to 0 with time."""

    options_type = LighthouseOptions

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.cutoff = self.options.ban_score
        self._params = one_record(PARAMS, self.options, {})
        self._start()

    def _start(self) -> None:
        self._peers = np.zeros((self.worlds, self.peers), dtype=PEER)
        self._now = 0.0

    def _record(self, world: Integers, rater: Integers, subject: Integers, value: Floats) -> None:
        _report.serial(self._params, self._peers, self._now, world, subject, value)

    def _forget(self, world: Integers, peer: Integers) -> None:
        self._peers[world, peer] = (0.0, 0.0, 0.0)

    def _trust(self, world: Integers, asker: Integers, subject: Integers, answers: Floats) -> None:
        _answer.serial(self._params, self._peers, self._now, world, subject, answers)

    def pass_time(self, seconds: float) -> None:
        self._now += float(seconds)


@rule
def _score(params: Record, peer: Record, now: float) -> float:
    if peer.score == 0.0 or now <= peer.decays_from:
        return float(peer.score)
    return float(peer.score * 0.5 ** ((now - peer.decays_from) / params.half_life))


@rule
def _cost(params: Record, rating: float) -> float:
    """The three kinds of fault take equal thirds of the negative ratings."""
    if rating < 1 / 6:
        return float(params.major_fault)
    return float(params.fault if rating < 1 / 3 else params.minor_fault)


@Kernel
def _answer(
    all_params: Records,
    peers: Records,
    now: float,
    worlds: Integers,
    subjects: Integers,
    answers: Floats,
) -> None:
    for row in range(len(worlds)):
        params, peer = all_params[0], peers[worlds[row], subjects[row]]
        score = _score(params, peer, now)
        answers[row] = min(score, params.ban_score) if now < peer.kept_out_until else score


@Kernel
def _report(
    all_params: Records,
    peers: Records,
    now: float,
    worlds: Integers,
    subjects: Integers,
    values: Floats,
) -> None:
    for row in range(len(worlds)):
        params, peer = all_params[0], peers[worlds[row], subjects[row]]
        if values[row] < NEUTRAL:
            before = _score(params, peer, now)
            peer.score = max(before - _cost(params, values[row]), LOWEST_SCORE)
            peer.decays_from = max(peer.decays_from, now)
            if peer.score <= params.disconnect_score < before:
                peer.kept_out_until = now + params.disconnect_seconds
            if peer.score <= params.ban_score < before:
                peer.decays_from = now + params.ban_seconds
