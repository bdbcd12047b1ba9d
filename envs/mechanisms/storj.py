"""Storj's audit score. Each rating is one audit."""

from typing import Any

import numpy as np
from pydantic import Field

from repgym.envs.arrays import Floats, Integers, Record, Records
from repgym.envs.core import Kernel, one_record, record, rule
from repgym.envs.mechanisms.compiled import Compiled
from repgym.envs.mechanisms.interface import NEUTRAL
from repgym.envs.score_rules.clients import STORJ, STORJ_FORGETTING, STORJ_WEIGHT
from repgym.envs.settings import Settings

NODE = record(integers="audits is_disqualified", floats="alpha beta")
PARAMS = record(integers="vetting_audits", floats="forgetting disqualify_below unvetted_weight")
DISQUALIFIED = 0.0


class StorjOptions(Settings):
    forgetting: float = Field(
        default=STORJ_FORGETTING,
        gt=0,
        le=1,
        description="Share of α and β that is kept at each audit (λ).",
    )
    initial_alpha: float = Field(
        default=STORJ_WEIGHT, gt=0, le=10**9, description="A new node's weight of successes (α₀)."
    )
    initial_beta: float = Field(
        default=0.0, ge=0, le=10**9, description="A new node's weight of failures (β₀)."
    )
    disqualify_below: float = Field(
        default=STORJ.ban_line,
        ge=0,
        le=1,
        description="A node whose score falls to this or below is disqualified for good.",
    )
    vetting_audits: int = Field(
        default=100,
        ge=0,
        le=10**9,
        description="Audits, passed or failed, after which a node is vetted.",
    )
    unvetted_weight: float = Field(
        default=0.5, gt=0, le=1, description="An unvetted node's trust, as a share of its score."
    )


class Storj(Compiled[StorjOptions]):
    """α/(α + β), marked down until the node is vetted, and 0 once it is disqualified."""

    options_type = StorjOptions
    cutoff = DISQUALIFIED

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._params = one_record(PARAMS, self.options, {})
        self._newcomer = (0, False, self.options.initial_alpha, self.options.initial_beta)

    def _start(self) -> None:
        self._nodes = np.full((self.worlds, self.peers), np.array(self._newcomer, dtype=NODE))

    def _record(self, world: Integers, rater: Integers, subject: Integers, value: Floats) -> None:
        _audit.serial(self._params, self._nodes, world, subject, value)

    def _forget(self, world: Integers, peer: Integers) -> None:
        self._nodes[world, peer] = self._newcomer

    def _trust(self, world: Integers, asker: Integers, subject: Integers, answers: Floats) -> None:
        _answer.serial(self._params, self._nodes, world, subject, answers)


@rule
def _score(node: Record) -> float:
    return float(node.alpha / (node.alpha + node.beta))


@Kernel
def _answer(
    all_params: Records, nodes: Records, worlds: Integers, subjects: Integers, answers: Floats
) -> None:
    for row in range(len(worlds)):
        params, node = all_params[0], nodes[worlds[row], subjects[row]]
        weight = 1.0 if node.audits >= params.vetting_audits else params.unvetted_weight
        answers[row] = DISQUALIFIED if node.is_disqualified else weight * _score(node)


@Kernel
def _audit(
    all_params: Records, nodes: Records, worlds: Integers, subjects: Integers, values: Floats
) -> None:
    for row in range(len(worlds)):
        params, node = all_params[0], nodes[worlds[row], subjects[row]]
        if values[row] != NEUTRAL:
            node.alpha = params.forgetting * node.alpha + (values[row] > NEUTRAL)
            node.beta = params.forgetting * node.beta + (values[row] < NEUTRAL)
            node.audits += 1
            if _score(node) <= params.disqualify_below:
                node.is_disqualified = True
