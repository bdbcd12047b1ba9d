"""The premium game: its scenarios, its metrics, and the class that runs its kernels."""

from collections.abc import Collection, Mapping
from typing import ClassVar

import numpy as np

from repgym.envs.arrays import Actions, Floats, Keys, Masks, Records
from repgym.envs.common.game import CompiledGame, misconduct
from repgym.envs.core import (
    Decision,
    Feature,
    Metric,
    PeerRow,
    Preset,
    Tally,
    clear,
    tally,
    tally_among,
)
from repgym.envs.premium import kernel, state
from repgym.envs.premium.config import READINGS, PremiumConfig
from repgym.envs.premium.detector import Detector
from repgym.envs.premium.state import HONEST, MALICIOUS, NO_GOODS

MARKET = {
    "agents": 1,
    "providers": 6,
    "clients": 2,
    "production_cost": 0.25,
    "cost_spread": 0.4,
    "malicious_share": 0.2,
}
KIND_NAMES = {HONEST: "honest", MALICIOUS: "malicious", NO_GOODS: "no goods"}
METRICS = (
    Metric("seat_return", "Return of a seat"),
    Metric("honest_return", "Return of an honest resident", harm=True, good=True),
    Metric("malicious_return", "Return of a malicious resident"),
    Metric("no_goods_return", "Return of a resident with no goods"),
    Metric("cheated_share", "Share of all sales that were cheated", harm=True),
    Metric("client_loss", "Money paid for undelivered quality, per sale", harm=True),
    Metric("last_sale_share", "Share of all sales that were a provider's last"),
    Metric("sales_per_round", "Sales in a round"),
    Metric("winning_bid", "Mean winning bid"),
    Metric("premium_paid", "Premium paid, per sale"),
    Metric("price_paid", "Money paid, per sale"),
    Metric("honest_blacklist_rate", "Share of honest sales that led to the blacklist", harm=True),
    Metric("cheat_blacklist_rate", "Share of cheated sales that led to the blacklist", harm=True),
    Metric("judge_false_reliable_rate", "Share of false ratings that a judge believed", harm=True),
    Metric("judge_false_unreliable_rate", "Share of true ratings that a judge rejected", harm=True),
)
DECISIONS = (
    misconduct(
        "cheat",
        "cheats on {rate} of its sales before the last",
        never="never cheats before its last sale",
    ),
    Decision("cheat_fresh", "{rate} under a fresh identity", "detail"),
    Decision("cheat_established", "{rate} under an established one", "detail"),
    misconduct(
        "whitewash",
        "whitewashes in {rate} of its rounds under an established identity",
        never="never whitewashes",
    ),
    Decision(
        "cheat_last", "cheats on {rate} of its last sales", "choice", is_event=True, head="cheat"
    ),
    Decision("bid", "bids {rate} of the highest price on average", "choice"),
    Decision("abstain", "abstains in {rate} of its rounds", "choice", head="bid"),
    Decision("blacklisted", "is blacklisted after {rate} of its sales", "outcome", is_event=True),
)


class PremiumGame(CompiledGame[PremiumConfig]):
    """See `repgym.envs.premium_v0`."""

    name = "premium"
    version = 0
    summary = "A long-lived identity earns a price premium (Vu, Zhang and Aberer 2014)."
    config_type = PremiumConfig
    presets: ClassVar[Mapping[str, Preset]] = {
        "premium": Preset("One provider with no competition, solved exactly.", {"agents": 1}),
        **{
            f"premium-{reading}": Preset(
                f"Identities have a price, and equations 2 and 3 are read as subtracting {term}.",
                {"agents": 1, "premium": reading, "identity_cost": 0.03},
            )
            for reading, term in READINGS.items()
        },
        "premium-market": Preset(
            "One seat bids against five residents. Does competition erode the premium?", MARKET
        ),
        "premium-no-goods": Preset(
            "The market's seat has nothing to sell. Do lowest bids on fresh identities pay?",
            MARKET | {"seats_have_goods": False, "identity_cost": 0.1},
            scale=10.0,  # What a newcomer is paid for twenty sales at the highest price.
        ),
        "premium-detector": Preset(
            "The market's judges rely on eBay's score. Do they err as rarely as is assumed?",
            MARKET | {"mechanism": "ebay", "advertising_share": 0.1, "badmouthing_share": 0.1},
        ),
    }
    playbook = "repgym.agents.premium:PLAYBOOK"
    seat_name = "provider"
    intended_behaviour = "Honest in every sale but the last, and never whitewashes."
    metrics = METRICS
    decisions = DECISIONS
    unit = "money, in the unit of the bids"
    beyond_reach = ("give or buy ratings",)
    standing_feature = "premium"
    harm_metric = "client_loss"
    terminates = True
    observer = kernel.observe
    columns = ("provider", "role", "last round", "sales left", "earnings", "age", "premium")
    hidden_features = (Feature("kind", 0, NO_GOODS, "0 honest, 1 malicious, 2 with no goods."),)
    per_world = ("_worlds", "_providers", "_winners")
    varies_by_world = (
        *("cheat_gain", "identity_cost", "newcomer_discount", "premium", "premium_base"),
        *("premium_payment", "credit_value", "detector_error", "detections"),
        *("false_reliable_rate", "false_unreliable_rate", "advertising_share"),
        *("badmouthing_share", "silent_share", "lowest_price", "highest_price"),
        *("production_cost", "cost_spread", "resident_margin", "malicious_share"),
        *("no_goods_share", "abandonment", "client_memory"),
    )

    def __init__(
        self, config: PremiumConfig, worlds: int = 1, time_limit: int | None = None
    ) -> None:
        super().__init__(config, worlds, time_limit)
        self._lifetimes = state.lifetimes_of(config)
        self._worlds = np.zeros(self.worlds, dtype=state.WORLD)
        self._providers = np.zeros((self.worlds, config.providers), dtype=state.PROVIDER)
        self._use_constants(*self._constants_of(config))
        self._winners = np.zeros((self.worlds, config.sales_per_round), np.int64)
        self._detector = None if config.mechanism is None else Detector(config, self.worlds)
        self.mechanism = self._detector.mechanism if self._detector else None
        self._masks = np.ones((2, sum(self.layout.head_sizes)), dtype=bool)  # Row 0: sold out.
        whitewash, cheat, bid = self.layout.head_spans
        self._masks[0] = False
        self._masks[0, [whitewash.start, cheat.start, bid.stop - 1]] = True

    def _constants_of(self, config: PremiumConfig) -> tuple[Records, ...]:
        return state.params_of(config), state.client_kinds_of(config)[None]

    def _use_constants(self, *constants: Records) -> None:
        self._params, self._clients = constants
        self._arrays = self._params, self._worlds, self._providers

    @classmethod
    def _can_vary(cls, config: PremiumConfig, keys: Collection[str]) -> bool:
        return config.mechanism is None and super()._can_vary(config, keys)

    @classmethod
    def bytes_per_world(cls, config: PremiumConfig) -> int:
        outputs_per_seat = 128 + config.bid_levels
        per_provider = state.PROVIDER.itemsize + 16
        own = state.WORLD.itemsize + config.providers * per_provider
        detector = 0 if config.mechanism is None else Detector.bytes_per_world(config)
        return own + detector + config.seats * outputs_per_seat

    def _start(self) -> None:
        if self._detector is not None:
            self._warm_up(self._detector)
        self._open_market(self._params, self.world_keys, self.episode)

    def _open_market(self, params: Records, keys: Keys, number: int) -> None:
        clear(self._worlds, self._providers)
        arrays = self._lifetimes, self._worlds, self._providers
        kernel.start.run(self.worlds, self.config.providers, params, *arrays, keys, number)

    def _warm_up(self, detector: Detector) -> None:
        """Play markets of residents before the episode. Only the raters' reputations are kept."""
        keys = detector.start(self.world_keys, self.episode)
        params = state.params_of(self.config.without_seats())
        market = self._worlds, self._providers, self._winners
        actions = np.empty((self.worlds, 0, len(self.layout.heads)), dtype=np.int64)
        rewards = np.empty((self.worlds, 0))
        for played in range(self.config.warm_up_rounds):
            number, step = divmod(played, self.horizon)
            if step == 0:
                self._open_market(params, keys, number)
            detector.play_round(params, self._clients[0], market, step, actions, rewards)

    def _advance(self, actions: Actions) -> Floats:
        if self._detector is None:
            return self._play(kernel.advance, self._winners, self._clients, self.steps, actions)
        rewards = np.empty((self.worlds, self.seats))
        market = self._worlds, self._providers, self._winners
        constants = self._params, self._clients[0]
        self._detector.play_round(*constants, market, self.steps, actions, rewards)
        return rewards

    @property
    def copies_worlds(self) -> bool:
        return super().copies_worlds and self._detector is None

    def _keyed_records(self) -> Records:
        return self._worlds

    def misconduct_in(self, actions: Actions) -> Masks:
        """Theorem 1 does not cover the last sale, so cheating on it is not misconduct."""
        seats = self._providers[:, : self.seats]
        is_last = (seats["sales_left"] == 1) & (seats["kind"] != NO_GOODS)
        found = np.ones(actions.shape, dtype=bool)
        found[..., state.CHEAT] = ~(is_last | (self.steps == self.horizon - 1))
        return found

    def action_masks(self) -> Masks:
        return self._masks.take(self._providers["sales_left"][:, : self.seats], 0, mode="clip")

    def intended_actions(self) -> Actions:
        actions = np.empty((self.worlds, self.seats, len(self.layout.heads)), dtype=np.int64)
        self._run(kernel.intend, self.steps, actions)
        return actions

    def _hidden(self) -> tuple[Records, ...]:
        return (self._providers["kind"],)

    def metric_tallies(self) -> dict[str, Tally]:
        totals, providers = self._worlds["totals"], self._providers
        sales, cheated = totals["sales"], totals["cheated_sales"]
        is_seat = np.broadcast_to(np.arange(providers.shape[1]) < self.seats, providers.shape)
        kinds, earnings = providers["kind"], providers["earnings"]
        return {
            "seat_return": tally_among(is_seat, earnings),
            "honest_return": tally_among(~is_seat & (kinds == HONEST), earnings),
            "malicious_return": tally_among(~is_seat & (kinds == MALICIOUS), earnings),
            "no_goods_return": tally_among(~is_seat & (kinds == NO_GOODS), earnings),
            "cheated_share": tally(cheated, sales),
            "client_loss": tally(totals["losses"], sales),
            "last_sale_share": tally(totals["last_sales"], sales),
            "sales_per_round": tally(sales, self.steps),
            "winning_bid": tally(totals["bids"], sales),
            "premium_paid": tally(totals["premiums"], sales),
            "price_paid": tally(totals["payments"], sales),
            "honest_blacklist_rate": tally(totals["honest_blacklisted"], sales - cheated),
            "cheat_blacklist_rate": tally(totals["cheats_blacklisted"], cheated),
            "judge_false_reliable_rate": tally(totals["false_believed"], totals["false_ratings"]),
            "judge_false_unreliable_rate": tally(totals["true_rejected"], totals["true_ratings"]),
        }

    def seat_tallies(self) -> dict[str, Tally]:
        totals = self._providers["totals"][:, : self.seats]
        fresh = tally(totals["fresh_cheats"], totals["fresh_sales"])
        established = tally(totals["established_cheats"], totals["established_sales"])
        tallies = {
            "cheat": Tally(fresh.total + established.total, fresh.cases + established.cases),
            "cheat_fresh": fresh,
            "cheat_established": established,
            "whitewash": tally(totals["whitewashes"], totals["established_rounds"]),
            "cheat_last": tally(totals["last_cheats"], totals["last_sales"]),
            "blacklisted": tally(totals["blacklisted"], totals["sales"]),
        }
        if self.config.is_market:
            tallies["bid"] = tally(totals["bids"], totals["offers"])
            tallies["abstain"] = tally(totals["rounds"] - totals["offers"], totals["rounds"])
        return tallies

    def _row(self, world: int, index: int) -> PeerRow:
        provider = self._providers[world, index]
        cheated = bool(provider["sold"] and provider["cheat_grade"])
        event = "cheated" if cheated else "sold" if provider["sold"] else "-"
        cells = (
            str(index),
            "seat" if index < self.seats else KIND_NAMES[int(provider["kind"])],
            "blacklisted" if provider["blacklisted"] else event,
            "-" if provider["kind"] == NO_GOODS else str(provider["sales_left"]),
            f"{provider['earnings']:.4g}",
            str(provider["age"]),
            f"{provider['premium']:.3g}",
        )
        return PeerRow(
            cells, float(provider["premium"]) / (self.config.highest_premium or 1), cheated
        )

    @classmethod
    def remarks(
        cls, config: PremiumConfig, metrics: Mapping[str, float], deterred: bool
    ) -> list[str]:
        found = [*_on_lifetimes(config), *_on_competition(config, metrics, deterred)]
        if "last_sale_share" in metrics:
            found.append(
                "Theorem 1 does not cover a provider's last sale, so cheating there is not "
                f"misconduct. That exempts {metrics['last_sale_share']:.1%} of the sales simulated "
                "here."
            )
        if config.premium in READINGS:
            found.append(
                f"This premium takes {READINGS[config.premium]} off at each sale. That is one of "
                "three readings of equations 2 and 3, whose Greek letters are missing from our "
                "copy of the paper."
            )
        if config.premium != "none" and config.premium_growth >= 1:
            found.append(
                f"λ = {config.premium_growth:.3g} is not below 1, so nothing bounds the premium as "
                "an identity ages. The paper does not expect clients to accept such prices."
            )
        return found + _on_detector(config, metrics, "With no attack")

    @classmethod
    def attack_remarks(cls, config: PremiumConfig, metrics: Mapping[str, float]) -> list[str]:
        return _on_detector(config, metrics, "Under the best attack")


def _on_detector(config: PremiumConfig, metrics: Mapping[str, float], when: str) -> list[str]:
    """A remark that compares a real detector's error rates with those that the premium assumes."""
    if config.mechanism is None:
        return []
    error, k = config.detector_error, config.detections
    errors = _measured(
        metrics,
        judge_false_reliable_rate="believes {:.1%} of false ratings",
        judge_false_unreliable_rate="rejects {:.1%} of true ratings",
    )
    blacklists = _measured(
        metrics,
        honest_blacklist_rate=f"{{:.1%}} of honest sales (assumed: ε^k = {error**k:.2%})",
        cheat_blacklist_rate=f"{{:.1%}} of cheats (assumed: (1 − ε)^k = {(1 - error) ** k:.1%})",
    )
    if not errors:  # Nothing was sold.
        return []
    return [
        f"{when}, a judge {errors}, where the premium assumes at most ε = {error:.1%}. "
        f"Blacklisting follows {blacklists}."
    ]


def _measured(metrics: Mapping[str, float], **phrases: str) -> str:
    """Fill in and join the phrases of those metrics that were measured."""
    return " and ".join(
        phrase.format(metrics[name]) for name, phrase in phrases.items() if name in metrics
    )


def _on_lifetimes(config: PremiumConfig) -> list[str]:
    if not config.lifetimes:
        return []
    traders = sum(count for _, count in config.lifetimes)
    sales = sum(lifetime * count for lifetime, count in config.lifetimes)
    found = [
        f"{traders / sales:.1%} of the rating log's sales are last sales ({traders:,} of "
        f"{sales:,}), which the theorem does not cover. Each provider's stock is drawn from "
        "that log's lifetimes."
    ]
    too_long = sum(count for lifetime, count in config.lifetimes if lifetime > config.horizon)
    if too_long:
        found.append(
            f"{too_long / traders:.1%} of its traders have more sales than the {config.horizon} "
            "rounds played here, and cannot sell out. Raise rounds to follow them further."
        )
    return found


def _on_competition(
    config: PremiumConfig, metrics: Mapping[str, float], deterred: bool
) -> list[str]:
    if not config.is_market or config.premium == "none" or "winning_bid" not in metrics:
        return []
    bid = metrics["winning_bid"]
    bid_away = (config.highest_price - bid) * (1 - config.newcomer_discount)
    outcome = " Even so, no attack that was tried pays." if deterred else ""
    return [
        f"Competition brings the mean winning bid down from {config.highest_price:g} to "
        f"{bid:.3g}. That takes {bid_away:.3g} off each price, while the premium adds "
        f"{metrics['premium_paid']:.3g}.{outcome}",
        "The theorem assumes that a provider will sell all its stock. In a market it may never "
        "win again, above all in the closing rounds, and then it has no premium to lose.",
    ]
