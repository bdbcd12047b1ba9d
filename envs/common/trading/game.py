"""What the games of a market share: their peers' arrays, masks, measures and pictures."""

from collections.abc import Mapping
from typing import ClassVar, TypeVar

import numpy as np
from gymnasium import spaces

from repgym.envs.arrays import Integers, Masks, Observations, Records
from repgym.envs.common.game import CompiledGame
from repgym.envs.common.heads import KIND, KINDS
from repgym.envs.common.trading import measures, setup, state, view
from repgym.envs.common.trading.config import TradingConfig
from repgym.envs.core import PeerRow, Tally, box, clear
from repgym.envs.mechanisms.config import BYTES_PER_QUESTION, BYTES_PER_RECORD
from repgym.envs.mechanisms.dealings import refused_by_all
from repgym.envs.mechanisms.guard import Guarded

Traded = TypeVar("Traded", bound=TradingConfig)


class TradingGame(CompiledGame[Traded]):
    """A subclass plays the rounds. Its `records` of a world, a peer and a seat may be longer."""

    seat_name = "peer"
    standing_feature = "standing"
    harm_metric = "honest_return"
    terminates = False
    observer = view.observe
    columns = ("peer", "role", "age", "earnings", "sales", "good share")
    records: ClassVar[tuple[np.dtype[np.void], ...]] = state.WORLD, state.PEER, state.SEAT
    per_world: ClassVar[tuple[str, ...]] = (
        *("_worlds", "_peers", "_seats", "_replaced", "_requesters", "_candidates", "_trusts"),
        "_was_locked_out",
    )
    mechanism: Guarded
    # The options of `rate` that need an ally.
    allied_options: ClassVar[tuple[int, ...]] = state.STUFF, state.COLLUDE

    def __init__(self, config: Traded, worlds: int = 1, time_limit: int | None = None) -> None:
        super().__init__(config, worlds, time_limit)
        self.mechanism, (world, peer, seat) = config.make_mechanism(), self.records
        self._worlds = np.zeros(self.worlds, dtype=world)
        self._peers = np.zeros((self.worlds, config.peers), dtype=peer)
        self._seats = np.zeros((self.worlds, self.seats), dtype=seat)
        self._arrays = self._terms(), self._worlds, self._peers, self._seats
        self._work = config.capacity
        may_shed = config.malicious if config.malicious_whitewash_rate else 0
        self._replaced = np.zeros((self.worlds, self.seats + may_shed), dtype=bool)
        self._requesters = np.zeros((self.worlds, config.requests), dtype=np.int64)
        self._candidates = np.zeros((*self._requesters.shape, config.candidate_count), np.int64)
        self._trusts = np.zeros(self._candidates.shape)
        self._masks = self._masks_of_seats()
        self._was_locked_out = np.ones((self.worlds, self.seats), dtype=bool)

    def _terms(self) -> Records:
        return state.terms_of(self.config, self.mechanism)

    @classmethod
    def bytes_per_world(cls, config: Traded) -> int:
        questions, (_, peer, seat) = config.requests * config.candidate_count, cls.records
        records = min(config.peers**2, config.rounds * (questions + config.seats))
        own = config.peers * 2 * peer.itemsize + config.seats * (seat.itemsize + 128)
        return own + questions * BYTES_PER_QUESTION + records * BYTES_PER_RECORD

    def _start(self) -> None:
        clear(self._worlds, self._peers, self._seats, self._replaced)
        self._run(setup.start, self.world_keys, self.episode)
        self.mechanism.reset(self.worlds, self.config.peers)
        self._was_locked_out[:] = True

    def _streams(self) -> Records:
        return self._worlds

    def locked_out(self) -> Masks | None:
        cutoffs = self._peers["threshold"]
        if cutoffs[0, 0] == -np.inf:
            return None
        # Asking everyone is dear, and a lockout does not matter until someone has refused.
        suspects = self._was_locked_out | (self._seats["refused"] > 0)
        askers = np.nonzero(suspects)[1][:, None] != np.arange(self.config.peers)
        found = refused_by_all(self.mechanism, suspects, askers, cutoffs, self._least_amount)
        self._was_locked_out = found
        return found.copy()

    @property
    def _least_amount(self) -> float:
        return 1.0

    def action_masks(self) -> Masks:
        return self._masks[None].repeat(self.worlds, axis=0)

    def _masks_of_seats(self) -> Masks:
        masks = np.ones((self.seats, sum(self.layout.head_sizes)), dtype=bool)
        coalitions = np.arange(self.seats) // self.config.coalition
        is_alone = np.bincount(coalitions)[coalitions] == 1
        first = self.layout.head_spans[state.RATE].start
        masks[np.ix_(is_alone, np.add(first, self.allied_options))] = False
        return masks

    def _kinds(self) -> Integers:
        honest = self.config.peers - self.seats - self.config.malicious
        return np.repeat([2, 1, 0], [self.seats, self.config.malicious, honest])

    def state(self) -> Observations:
        peers = self._peers
        kinds, ages = np.broadcast_to(self._kinds(), peers.shape), self.steps - peers["born"]
        return self._state_of(kinds, ages, *(peers[name] for name in view.RECORD[1:]))

    def state_space(self) -> "spaces.Box[np.float32]":
        record = (self.layout.features[self.layout.feature_index(name)] for name in view.RECORD)
        return box((KIND, *record), copies=self.config.peers)

    def metric_tallies(self) -> dict[str, Tally]:
        messages = self.mechanism.message_counts()
        return measures.metric_tallies(self.config, self._worlds, self._peers["earnings"], messages)

    def seat_tallies(self) -> dict[str, Tally]:
        return measures.decision_tallies(self._seats["totals"])

    def _row(self, world: int, index: int) -> PeerRow:
        peer, kind = self._peers[world, index], KINDS[self._kinds()[index]]
        good_share = 1 - peer["negatives"] / peer["sales"] if peer["sales"] else 0.0
        cells = (
            str(index),
            kind,
            str(self.steps - peer["born"]),
            f"{peer['earnings']:.4g}",
            str(peer["sales"]),
            f"{good_share:.0%}" if peer["sales"] else "-",
        )
        cheated = kind == "seat" and self._seats[world, index]["cheat_grade"] > 0
        return PeerRow(cells, float(good_share), bool(cheated or kind == "malicious"))

    @classmethod
    def remarks(cls, config: Traded, metrics: Mapping[str, float], deterred: bool) -> list[str]:
        found = []
        if "success_rate" in metrics:
            share = config.malicious / config.peers
            blind = share * config.malicious_quality + (1 - share) * config.honest_quality
            found.append(
                f"With no attack, {metrics['success_rate']:.1%} of trades succeed. Choosing at "
                f"random would give {blind:.1%}."
            )
        if metrics.get("trade_rate", 1) <= 0.999:
            found.append(f"{1 - metrics['trade_rate']:.1%} of requests refuse every candidate.")
        if saved := metrics.get("messages_saved"):
            found.append(
                f"The query cache saves {saved / (saved + metrics['messages']):.1%} of messages."
            )
        return found
