"""The marketplace: its declarations, and its arrays handed to the kernels and the mechanism."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Observations, Records
from repgym.envs.common.trading import state as market
from repgym.envs.common.trading.game import TradingGame
from repgym.envs.core import Preset, Tally, clear
from repgym.envs.core.config import Fit
from repgym.envs.data.log import RatingLog
from repgym.envs.marketplace import kernel, measures, state
from repgym.envs.marketplace.config import MarketplaceConfig
from repgym.envs.marketplace.fit import fit_residents
from repgym.envs.mechanisms import dealings


class MarketplaceGame(TradingGame[MarketplaceConfig]):
    """See `repgym.envs.marketplace_v0`."""

    name = "marketplace"
    version = 0
    summary = "Buyers take the seller with the best score, for trades of different amounts."
    config_type = MarketplaceConfig
    presets: ClassVar[Mapping[str, Preset]] = {
        "marketplace": Preset("One trade in ten is dear.", {"agents": 1}),
        "marketplace-small": Preset(
            "Few traders rate each other, late, and some fear an answer.",
            {"agents": 1, "peers": 20, "requests": 4, "candidates": 5, "rounds": 100}
            | {"feedback": "mutual", "retaliation_rate": 0.2, "silence_rate": 0.3}
            | {"rating_delay": 3, "fee_rate": 0.05},
        ),
    }
    playbook = "repgym.agents.marketplace:PLAYBOOK"
    intended_behaviour = (
        "Offers every amount, delivers, rates truthfully, and never retaliates or whitewashes."
    )
    metrics = measures.METRICS
    decisions = measures.DECISIONS
    unit = "money, in the unit of the amounts"
    beyond_reach = ("set its own prices", "buy ratings or accounts from strangers")
    records = state.WORLD, state.PEER, state.SEAT
    allied_options = market.STUFF, market.COLLUDE, state.STUFF_DEAR
    per_world = (*TradingGame.per_world, "_amounts", "_pairs")

    def __init__(
        self, config: MarketplaceConfig, worlds: int = 1, time_limit: int | None = None
    ) -> None:
        super().__init__(config, worlds, time_limit)
        self._tables = state.tables_of(config)
        self._amounts = np.zeros(self._requesters.shape)
        self._pairs = np.zeros((self.worlds, state.pair_places(config)), dtype=state.PAIR)
        # The ratings of the latest rounds, in a ring.
        shape = (config.rating_delay + 1, self.worlds, state.rating_places(config))
        self._ring = np.zeros(shape, dtype=state.RATING)
        retaliating = self.layout.head_spans[market.RATE].start + state.RETALIATE
        self._masks[:, retaliating] = config.feedback == "mutual"

    def _terms(self) -> Records:
        more = state.more_terms(self.config)
        return market.terms_of(self.config, self.mechanism, state.TERMS, **more)

    @classmethod
    def bytes_per_world(cls, config: MarketplaceConfig) -> int:
        pending = (config.rating_delay + 1) * state.rating_places(config) * state.RATING.itemsize
        pairs = state.pair_places(config) * state.PAIR.itemsize
        return super().bytes_per_world(config) + pending + pairs

    @classmethod
    def fit(cls, log: RatingLog, given: Mapping[str, Any], mechanism: str | None = None) -> Fit:
        return fit_residents(cls, log, given, mechanism or "ebay")

    def _start(self) -> None:
        super()._start()
        clear(self._pairs)
        self._ring["subject"] = dealings.NOBODY

    def _forked(self, rows: Integers) -> Self:
        fork = super()._forked(rows)
        fork._ring = self._ring.take(rows, axis=1)
        return fork

    @property
    def _least_amount(self) -> float:
        return float(self._tables.amounts.min())

    def _advance(self, actions: Actions) -> Floats:
        step, ring = self.steps, self._ring
        requests = self._requesters, self._candidates, self._amounts
        self._run(kernel.open_round, self._tables, step, actions, self._replaced, *requests)
        dealings.forget(self.mechanism, self._replaced)
        dealings.ask(self.mechanism, *requests[:2], self._trusts, self._amounts)
        given, arriving = ring[step % len(ring)], ring[(step + 1) % len(ring)]
        rewards = self._payoffs(
            kernel.close_round, self._pairs, step, *requests, self._trusts, given, arriving
        )
        dealings.tell(self.mechanism, arriving)
        self.mechanism.pass_time(self.config.seconds_per_round)
        return rewards

    def observe(self) -> Observations:
        observations = super().observe()
        kernel.observe.run(self.worlds, self.seats, *self._arrays, observations)
        return observations

    def metric_tallies(self) -> dict[str, Tally]:
        return super().metric_tallies() | measures.metric_tallies(self._worlds, self._peers)

    def seat_tallies(self) -> dict[str, Tally]:
        return super().seat_tallies() | measures.decision_tallies(self._seats["choices"])

    @classmethod
    def remarks(
        cls, config: MarketplaceConfig, metrics: Mapping[str, float], deterred: bool
    ) -> list[str]:
        # Choosing at random among uneven sellers is not what the market's own remark works out.
        kept = {name: each for name, each in metrics.items() if name != "success_rate"}
        return super().remarks(config, kept if config.seller_spread else metrics, deterred)
