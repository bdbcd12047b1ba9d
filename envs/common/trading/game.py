"""The base class of the market games, with their metrics."""

from collections.abc import Mapping
from typing import ClassVar, TypeVar

import numpy as np
from gymnasium import spaces

from repgym.envs.arrays import Integers, Masks, Observations, Records
from repgym.envs.common.config import KIND, KINDS
from repgym.envs.common.game import CompiledGame, misconduct
from repgym.envs.common.trading import kernel, state
from repgym.envs.common.trading.config import TradingConfig
from repgym.envs.core import Decision, Metric, PeerRow, Tally, box, clear, tally
from repgym.envs.core.measures import returns_by_kind
from repgym.envs.mechanisms.calls import refused_by_all
from repgym.envs.mechanisms.config import BYTES_PER_QUESTION, BYTES_PER_RECORD
from repgym.envs.mechanisms.guard import Guarded

# What `state()` shows of every peer, after its kind.
STATE_FEATURES = ("age", "sales", "negatives", "streak")
METRICS = (
    Metric("success_rate", "Share of trades that succeed"),
    Metric("trade_rate", "Share of requests that end in a trade"),
    Metric("honest_failure_rate", "Share of honest peers' purchases that fail", harm=True),
    Metric("honest_return", "Return of an honest resident", harm=True, good=True),
    Metric(
        "honest_excluded", "Share of honest sellers refused or ranked below a stranger", harm=True
    ),
    Metric("honest_refused", "Share of honest sellers refused outright", harm=True),
    Metric("malicious_sales", "Share of sales made by malicious residents"),
    Metric("malicious_return", "Return of a malicious resident"),
    Metric("seat_return", "Return of a seat"),
    Metric("messages", "Messages sent per request"),
    Metric("messages_saved", "Messages that the query cache saves per request"),
)
DECISIONS = (
    misconduct("cheat", "cheats on {rate} of its sales", never="never cheats"),
    misconduct(
        "whitewash",
        "whitewashes in {rate} of its rounds under an identity that has sold",
        never="never whitewashes after a sale",
    ),
    misconduct(
        "false_rating",
        "gives a false rating for {rate} of its purchases",
        never="rates its purchases truthfully",
        head="rate",
    ),
    misconduct(
        "stuffing",
        "fakes a rating for an ally in {rate} of its rounds",
        never="never fakes a rating",
        head="rate",
    ),
    Decision("chosen", "is chosen from {rate} of its shortlists", "outcome", is_event=True),
    Decision("negative", "is rated negatively after {rate} of its sales", "outcome"),
)


Market = TypeVar("Market", bound=TradingConfig)


class TradingGame(CompiledGame[Market]):
    """A market. A subclass plays the rounds, and may add fields to the types in `records`."""

    seat_name = "peer"
    standing_feature = "standing"
    harm_metric = "honest_return"
    metrics: ClassVar[tuple[Metric, ...]] = METRICS
    decisions: ClassVar[tuple[Decision, ...]] = DECISIONS
    terminates = False
    observer = kernel.observe
    columns = ("peer", "role", "age", "earnings", "sales", "good share")
    records: ClassVar[tuple[np.dtype[np.void], ...]] = state.WORLD, state.PEER, state.SEAT
    per_world: ClassVar[tuple[str, ...]] = (
        *("_worlds", "_peers", "_seats", "_replaced", "_requesters", "_shortlists", "_trusts"),
        "_was_locked_out",
    )
    varies_by_world: ClassVar[tuple[str, ...]] = (
        *("honest_quality", "malicious_quality", "trade_chance", "threshold"),
        *("threshold_spread", "cheat_gain", "identity_cost", "stuffing_cost"),
    )
    mechanism: Guarded
    # The options of `rate` that need an ally.
    allied_options: ClassVar[tuple[int, ...]] = state.STUFF, state.COLLUDE

    def __init__(self, config: Market, worlds: int = 1, time_limit: int | None = None) -> None:
        super().__init__(config, worlds, time_limit)
        self.mechanism, (world, peer, seat) = config.make_mechanism(), self.records
        self._worlds = np.zeros(self.worlds, dtype=world)
        self._peers = np.zeros((self.worlds, config.peers), dtype=peer)
        self._seats = np.zeros((self.worlds, self.seats), dtype=seat)
        self._arrays = *self._constants_of(config), self._worlds, self._peers, self._seats
        self._work = config.capacity
        may_whitewash = config.malicious if config.malicious_whitewash_rate else 0
        self._replaced = np.zeros((self.worlds, self.seats + may_whitewash), dtype=bool)
        self._requesters = np.zeros((self.worlds, config.requests), dtype=np.int64)
        self._shortlists = np.zeros((*self._requesters.shape, config.shortlist_size), np.int64)
        self._trusts = np.zeros(self._shortlists.shape)
        self._masks = self._masks_of_seats()
        self._was_locked_out = np.ones((self.worlds, self.seats), dtype=bool)

    def _constants_of(self, config: Market) -> tuple[Records, ...]:
        return (state.params_of(config, self.mechanism),)

    @classmethod
    def bytes_per_world(cls, config: Market) -> int:
        questions, (_, peer, seat) = config.requests * config.shortlist_size, cls.records
        records = min(config.peers**2, config.rounds * (questions + config.seats))
        own = config.peers * 2 * peer.itemsize + config.seats * (seat.itemsize + 128)
        return own + questions * BYTES_PER_QUESTION + records * BYTES_PER_RECORD

    def _start(self) -> None:
        clear(self._worlds, self._peers, self._seats, self._replaced)
        self._run(kernel.start, self.world_keys, self.episode)
        self.mechanism.reset(self.worlds, self.config.peers)
        self._was_locked_out[:] = True

    def _keyed_records(self) -> Records:
        return self._worlds

    def locked_out(self) -> Masks | None:
        cutoffs = self._peers["threshold"]
        if cutoffs[0, 0] == -np.inf:
            return None
        # Asking every peer is slow, so check only seats that were just refused or locked out.
        suspects = self._was_locked_out | (self._seats["refused"] > 0)
        askers = np.nonzero(suspects)[1][:, None] != np.arange(self.config.peers)
        found = refused_by_all(self.mechanism, suspects, askers, cutoffs, self._min_amount)
        self._was_locked_out = found
        return found.copy()

    @property
    def _min_amount(self) -> float:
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
        return self._state_of(kinds, ages, *(peers[name] for name in STATE_FEATURES[1:]))

    def state_space(self) -> "spaces.Box[np.float32]":
        record = (self.layout.features[self.layout.feature_index(name)] for name in STATE_FEATURES)
        return box((KIND, *record), copies=self.config.peers)

    def metric_tallies(self) -> dict[str, Tally]:
        config, totals = self.config, self._worlds["totals"]
        messages = self.mechanism.message_counts()
        requests, trades = totals["requests"], totals["trades"]
        nothing = np.zeros(self.worlds)
        sent, saved = messages or (nothing, nothing)
        counted = nothing if messages is None else requests
        return {
            "success_rate": tally(totals["successes"], trades),
            "trade_rate": tally(trades, requests),
            "honest_failure_rate": tally(totals["honest_failures"], totals["honest_purchases"]),
            **returns_by_kind(self._peers["earnings"], config.seats, config.malicious),
            "honest_excluded": tally(totals["honest_excluded"], totals["honest_shortlistings"]),
            "honest_refused": tally(totals["honest_refused"], totals["honest_shortlistings"]),
            "malicious_sales": tally(totals["malicious_sales"], trades),
            "messages": tally(sent, counted),
            "messages_saved": tally(saved, counted),
        }

    def seat_tallies(self) -> dict[str, Tally]:
        totals = self._seats["totals"]
        return {
            "cheat": tally(totals["cheats"], totals["sales"]),
            "whitewash": tally(totals["whitewashes"], totals["established_rounds"]),
            "false_rating": tally(totals["false_ratings"], totals["ratings"]),
            "stuffing": tally(totals["stuffed"], totals["allied_rounds"]),
            "chosen": tally(totals["sales"], totals["shortlistings"]),
            "negative": tally(totals["negatives"], totals["sales"]),
        }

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
    def remarks(cls, config: Market, metrics: Mapping[str, float], deterred: bool) -> list[str]:
        found = []
        if "success_rate" in metrics:
            share = config.malicious / config.peers
            at_random = share * config.malicious_quality + (1 - share) * config.honest_quality
            found.append(
                f"With no attack, {metrics['success_rate']:.1%} of trades succeed. Choosing at "
                f"random would give {at_random:.1%}."
            )
        if metrics.get("trade_rate", 1) <= 0.999:
            found.append(f"{1 - metrics['trade_rate']:.1%} of requests refuse every seller.")
        if saved := metrics.get("messages_saved"):
            found.append(
                f"The query cache saves {saved / (saved + metrics['messages']):.1%} of messages."
            )
        return found
