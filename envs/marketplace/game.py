"""The marketplace: its scenarios, its metrics, and the class that runs its kernels."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from repgym.envs.arrays import Actions, Floats, Integers, Observations, Records
from repgym.envs.common.game import misconduct
from repgym.envs.common.trading import state as market
from repgym.envs.common.trading.game import TradingGame
from repgym.envs.core import Decision, Metric, Preset, Tally, clear, tally
from repgym.envs.core.config import Fit
from repgym.envs.data.log import RatingLog
from repgym.envs.marketplace import kernel, state
from repgym.envs.marketplace.config import MarketplaceConfig
from repgym.envs.marketplace.fit import FITTED, activity_tallies, fit_residents
from repgym.envs.mechanisms import calls

METRICS = (
    Metric("buyer_loss", "Share of honest buyers' money that goes on failed trades", harm=True),
    Metric("buyer_payoff", "What a purchase earns an honest buyer", harm=True, good=True),
    *TradingGame.metrics,
    Metric("withheld_share", "Share of negative ratings that buyers withhold"),
    Metric("fees", "The marketplace's fees in an episode"),
    *FITTED,
)
DECISIONS = (
    *TradingGame.decisions[:4],
    misconduct(
        "retaliation",
        "retaliates for {rate} of its negative ratings",
        never="never retaliates",
        head="rate",
    ),
    Decision(
        "cheated_turnover", "takes {rate} of its turnover by cheating", "choice", head="cheat"
    ),
    Decision(
        "decline", "declines {rate} of the requests that it could offer on", "choice", head="serve"
    ),
    *TradingGame.decisions[4:],
)


class MarketplaceGame(TradingGame[MarketplaceConfig]):
    """See `repgym.envs.marketplace_v0`."""

    name = "marketplace"
    version = 0
    summary = "Buyers take the seller with the best score, for trades of different amounts."
    config_type = MarketplaceConfig
    presets: ClassVar[Mapping[str, Preset]] = {
        "marketplace": Preset("One trade in ten is expensive.", {"agents": 1}),
        "marketplace-small": Preset(
            "Few traders, whose ratings arrive late, and some of whom fear retaliation.",
            {"agents": 1, "peers": 20, "requests": 4, "candidates": 5, "rounds": 100}
            | {"feedback": "mutual", "retaliation_rate": 0.2, "silence_rate": 0.3}
            | {"rating_delay": 3, "fee_rate": 0.05},
        ),
    }
    playbook = "repgym.agents.marketplace:PLAYBOOK"
    intended_behaviour = (
        "Offers every amount, delivers, rates truthfully, and never retaliates or whitewashes."
    )
    metrics = METRICS
    decisions = DECISIONS
    unit = "money, in the unit of the amounts"
    beyond_reach = ("set its own prices", "buy ratings or accounts from strangers")
    records = state.WORLD, state.PEER, state.SEAT
    allied_options = market.STUFF, market.COLLUDE, state.STUFF_DEAR
    per_world = (*TradingGame.per_world, "_amounts", "_pairs")
    varies_by_world = (
        *TradingGame.varies_by_world,
        *("buyer_value", "fee_rate", "return_rate", "retaliation_rate", "silence_rate"),
    )

    def __init__(
        self, config: MarketplaceConfig, worlds: int = 1, time_limit: int | None = None
    ) -> None:
        super().__init__(config, worlds, time_limit)
        self._tables = state.tables_of(config)
        self._amounts = np.zeros(self._requesters.shape)
        self._pairs = np.zeros((self.worlds, state.pair_places(config)), dtype=state.PAIR)
        # A ring buffer of the ratings that have been given and have not yet arrived.
        shape = (config.rating_delay + 1, self.worlds, state.rating_places(config))
        self._ring = np.zeros(shape, dtype=state.RATING)
        retaliating = self.layout.head_spans[market.RATE].start + state.RETALIATE
        self._masks[:, retaliating] = config.feedback == "mutual"

    def _constants_of(self, config: MarketplaceConfig) -> tuple[Records, ...]:
        more = state.more_params(config)
        return (market.params_of(config, self.mechanism, state.PARAMS, **more),)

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
        self._ring["subject"] = calls.NOBODY

    def _forked(self, rows: Integers) -> Self:
        fork = super()._forked(rows)
        fork._ring = self._ring.take(rows, axis=1)
        return fork

    @property
    def _min_amount(self) -> float:
        return float(self._tables.amounts.min())

    def _advance(self, actions: Actions) -> Floats:
        step, ring = self.steps, self._ring
        requests = self._requesters, self._shortlists, self._amounts
        self._run(kernel.open_round, self._tables, step, actions, self._replaced, *requests)
        self.mechanism.forget(*np.nonzero(self._replaced))
        calls.ask(self.mechanism, *requests[:2], self._trusts, self._amounts)
        given, arriving = ring[step % len(ring)], ring[(step + 1) % len(ring)]
        rewards = self._play(
            kernel.close_round, self._pairs, step, *requests, self._trusts, given, arriving
        )
        calls.tell(self.mechanism, arriving)
        self.mechanism.pass_time(self.config.seconds_per_round)
        return rewards

    def observe(self) -> Observations:
        observations = super().observe()
        kernel.observe.run(self.worlds, self.seats, *self._arrays, observations)
        return observations

    def metric_tallies(self) -> dict[str, Tally]:
        worlds, peers = self._worlds, self._peers
        stats = worlds["stats"]
        return super().metric_tallies() | {
            "buyer_loss": tally(stats["honest_lost"], stats["honest_spent"]),
            "buyer_payoff": tally(stats["honest_payoffs"], worlds["totals"]["honest_purchases"]),
            "withheld_share": tally(stats["withheld"], stats["due"]),
            "fees": tally(stats["fees"], 1),
            "negative_share": tally(stats["negatives"], stats["ratings"]),
            "reciprocated_share": tally(stats["reciprocated"], stats["ratings"]),
            "retaliation_share": tally(stats["retaliations"], stats["negatives"]),
            **activity_tallies(peers["given"], peers["received"]),
        }

    def seat_tallies(self) -> dict[str, Tally]:
        choices = self._seats["choices"]
        return super().seat_tallies() | {
            "retaliation": tally(choices["retaliations"], choices["answerable"]),
            "cheated_turnover": tally(choices["cheated_turnover"], choices["turnover"]),
            "decline": tally(choices["declined"], choices["offered"]),
        }

    @classmethod
    def remarks(
        cls, config: MarketplaceConfig, metrics: Mapping[str, float], deterred: bool
    ) -> list[str]:
        # The remark on choosing at random assumes that all sellers are shortlisted equally often.
        kept = {name: each for name, each in metrics.items() if name != "success_rate"}
        return super().remarks(config, kept if config.seller_spread else metrics, deterred)
