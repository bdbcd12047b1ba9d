"""The premium game: its declarations, and its arrays handed to the kernels."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from repgym.envs.arrays import Actions, Floats, Keys, Masks, Records
from repgym.envs.common.game import CompiledGame
from repgym.envs.core import PeerRow, Preset, Tally, clear
from repgym.envs.premium import kernel, measures, state, view
from repgym.envs.premium.config import READINGS, PremiumConfig
from repgym.envs.premium.detector import Detector
from repgym.envs.premium.remarks import on_detector, remarks

MARKET = {
    "agents": 1,
    "providers": 6,
    "clients": 2,
    "production_cost": 0.25,
    "cost_spread": 0.4,
    "malicious_share": 0.2,
}
KIND_NAMES = {state.HONEST: "honest", state.MALICIOUS: "malicious", state.NO_GOODS: "no goods"}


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
                f"Identities have a price, and equations 2 and 3 are read as taking off {term}.",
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
    metrics = measures.METRICS
    decisions = measures.DECISIONS
    unit = "money, in the unit of the bids"
    beyond_reach = ("give or buy ratings",)
    standing_feature = "premium"
    harm_metric = "client_loss"
    terminates = True
    observer = view.observe
    columns = ("provider", "role", "last round", "sales left", "earnings", "age", "premium")
    hidden_features = (view.KIND,)
    per_world = ("_worlds", "_providers", "_winners")

    def __init__(
        self, config: PremiumConfig, worlds: int = 1, time_limit: int | None = None
    ) -> None:
        super().__init__(config, worlds, time_limit)
        self._terms = state.terms_of(config)
        self._clients = state.client_kinds_of(config)
        self._lifetimes = state.lifetimes_of(config)
        self._worlds = np.zeros(self.worlds, dtype=state.WORLD)
        self._providers = np.zeros((self.worlds, config.providers), dtype=state.PROVIDER)
        self._arrays = self._terms, self._worlds, self._providers
        self._winners = np.zeros((self.worlds, config.sales_per_round), np.int64)
        self._detector = None if config.mechanism is None else Detector(config, self.worlds)
        self._masks = np.ones((2, sum(self.layout.head_sizes)), dtype=bool)  # Sold out, or not.
        whitewash, cheat, bid = self.layout.head_spans
        self._masks[0] = False
        self._masks[0, [whitewash.start, cheat.start, bid.stop - 1]] = True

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
        self._open_market(self._terms, self.world_keys, self.episode)

    def _open_market(self, terms: Records, keys: Keys, number: int) -> None:
        clear(self._worlds, self._providers)
        arrays = self._lifetimes, self._worlds, self._providers
        kernel.start.run(self.worlds, self.config.providers, terms, *arrays, keys, number)

    def _warm_up(self, detector: Detector) -> None:
        """Play earlier markets of residents. Only the raters' reputations outlast them."""
        keys = detector.start(self.world_keys, self.episode)
        terms = state.terms_of(self.config.without_seats())
        market = self._worlds, self._providers, self._winners
        actions = np.empty((self.worlds, 0, len(self.layout.heads)), dtype=np.int64)
        rewards = np.empty((self.worlds, 0))
        for played in range(self.config.warm_up_rounds):
            number, step = divmod(played, self.horizon)
            if step == 0:
                self._open_market(terms, keys, number)
            detector.play_round(terms, self._clients, market, step, actions, rewards)

    def _advance(self, actions: Actions) -> Floats:
        if self._detector is None:
            return self._payoffs(kernel.advance, self._winners, self._clients, self.steps, actions)
        rewards = np.empty((self.worlds, self.seats))
        market = self._worlds, self._providers, self._winners
        self._detector.play_round(self._terms, self._clients, market, self.steps, actions, rewards)
        return rewards

    @property
    def copies_worlds(self) -> bool:
        return super().copies_worlds and self._detector is None

    def _streams(self) -> Records:
        return self._worlds

    def misconduct_in(self, actions: Actions) -> Masks:
        """Theorem 1 concedes the last sale, so whatever is delivered then is honest."""
        seats = self._providers[:, : self.seats]
        is_last = (seats["sales_left"] == 1) & (seats["kind"] != state.NO_GOODS)
        found = np.ones(actions.shape, dtype=bool)
        found[..., state.CHEAT] = ~(is_last | (self.steps == self.horizon - 1))
        return found

    def action_masks(self) -> Masks:
        return self._masks.take(self._providers["sales_left"][:, : self.seats], 0, mode="clip")

    def intended_actions(self) -> Actions:
        actions = np.empty((self.worlds, self.seats, len(self.layout.heads)), dtype=np.int64)
        self._run(view.intend, self.steps, actions)
        return actions

    def _hidden(self) -> tuple[Records, ...]:
        return (self._providers["kind"],)

    def metric_tallies(self) -> dict[str, Tally]:
        return measures.metric_tallies(self._worlds, self._providers, self.seats, self.steps)

    def seat_tallies(self) -> dict[str, Tally]:
        return measures.decision_tallies(
            self._providers["totals"][:, : self.seats], self.config.is_market
        )

    def _row(self, world: int, index: int) -> PeerRow:
        provider = self._providers[world, index]
        cheated = bool(provider["sold"] and provider["cheat_grade"])
        event = "cheated" if cheated else "sold" if provider["sold"] else "-"
        cells = (
            str(index),
            "seat" if index < self.seats else KIND_NAMES[int(provider["kind"])],
            "blacklisted" if provider["blacklisted"] else event,
            "-" if provider["kind"] == state.NO_GOODS else str(provider["sales_left"]),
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
        return remarks(config, metrics, deterred)

    @classmethod
    def attack_remarks(cls, config: PremiumConfig, metrics: Mapping[str, float]) -> list[str]:
        return on_detector(config, metrics, "Under the best attack")
