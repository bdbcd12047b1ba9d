"""The bazaar: its scenarios, its metrics, and the class that runs its kernels."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from repgym.envs.arrays import Actions, Floats, Masks, Records
from repgym.envs.bazaar import kernel, state
from repgym.envs.bazaar.config import NO_DEFENCE, BazaarConfig
from repgym.envs.bazaar.state import batch_bytes, empty_batch
from repgym.envs.common.config import KIND, KINDS
from repgym.envs.common.game import CompiledGame, misconduct
from repgym.envs.common.rules import SHARED
from repgym.envs.core import (
    Decision,
    Feature,
    Metric,
    OverlayPicture,
    PeerRow,
    Preset,
    Tally,
    clear,
    tally,
)
from repgym.envs.core.measures import returns_by_kind
from repgym.envs.mechanisms import calls
from repgym.envs.mechanisms.config import BYTES_PER_QUESTION, BYTES_PER_RECORD
from repgym.envs.mechanisms.guard import Guarded

METRICS = (
    Metric("honest_return", "Return of an honest resident", harm=True, good=True),
    Metric("bad_purchases", "Share of honest peers' purchases that are bad", harm=True),
    Metric("resold_share", "Share of bad purchases that were resales"),
    Metric("honest_purchases", "Purchases of an honest peer per round", harm=True, good=True),
    Metric("honest_punished", "Share of penalties that fall on honest peers", harm=True),
    Metric("honest_blacklisted", "Share of honest sales that end in blacklisting", harm=True),
    Metric("price", "Price of a good"),
    Metric("identity_rate", "New identities per peer and round"),
    Metric("initial_reputation", "Reputation that a new identity gets"),
    Metric("malicious_return", "Return of a malicious resident"),
    Metric("seat_return", "Return of a seat"),
)
DECISIONS = (
    misconduct("cheat", "cheats on {rate} of its sales", never="never cheats"),
    misconduct(
        "skip",
        "skips {rate} of the verifications that are due",
        never="verifies whenever that is due",
        head="verify",
    ),
    misconduct("whitewash", "whitewashes in {rate} of its rounds", never="never whitewashes"),
    Decision("verify", "verifies {rate} of the purchases where that is not due", "choice"),
    Decision("bid", "sells at {rate} of the way from the lowest bid to the highest", "choice"),
    Decision("chosen", "is chosen from {rate} of its shortlists", "outcome", is_event=True),
    Decision("punished", "is punished for {rate} of its sales", "outcome"),
    Decision("blacklisted", "is blacklisted after {rate} of its sales", "outcome", is_event=True),
)


class BazaarGame(CompiledGame[BazaarConfig]):
    """See `repgym.envs.bazaar_v0`."""

    name = "bazaar"
    version = 0
    summary = "Peers bid, cheat, verify and whitewash, against any of the four defences."
    config_type = BazaarConfig
    presets: ClassVar[Mapping[str, Preset]] = {
        "bazaar": Preset("One peer against all four defences.", {"agents": 1}),
        "bazaar-undefended": Preset("One peer against no defence.", {"agents": 1, **NO_DEFENCE}),
    }
    playbook = "repgym.agents.bazaar:PLAYBOOK"
    seat_name = "peer"
    intended_behaviour = "Delivers, verifies when that is due, and never whitewashes."
    metrics = METRICS
    decisions = DECISIONS
    unit = "money, in the unit of the prices"
    beyond_reach = ("give false ratings, or fake a trade",)
    standing_feature = "reputation"
    harm_metric = "honest_return"
    terminates = False
    observer = kernel.observe
    columns = ("peer", "role", "age", "sales", "premium", "earnings", "reputation")
    hidden_features = (KIND, Feature("holds_bad_good", 0, 1, "1 if the good that it holds is bad."))
    per_world = ("_batch", "_buyers", "_was_locked_out")
    varies_by_world = (
        *("request_rate", "malicious_cheat_rate", "malicious_whitewash_rate", "good_value"),
        *("lowest_price", "highest_price", "cheat_gain", "identity_cost", "resale_share"),
        *("verify_rate", "verify_cost", "verify_reward", "notice_rate", "allocation_exponent"),
        *("reputation_step", "max_initial_reputation", "min_initial_reputation", "penalty"),
        *("newcomer_discount", "detector_error", "detections", "trust_weight"),
    )
    mechanism: Guarded

    def __init__(
        self, config: BazaarConfig, worlds: int = 1, time_limit: int | None = None
    ) -> None:
        super().__init__(config, worlds, time_limit)
        self.mechanism = config.make_mechanism()
        self._ends = config.overlay.links.flatten()
        self._batch = empty_batch(config, self.worlds)
        self._arrays = *self._constants_of(config), self._batch
        self._buyers = np.tile(np.arange(config.peers), (self.worlds, 1))
        self._was_locked_out = np.ones((self.worlds, self.seats), dtype=bool)

    def _constants_of(self, config: BazaarConfig) -> tuple[Records, ...]:
        return (state.params_of(config, self.mechanism.cutoff),)

    @classmethod
    def bytes_per_world(cls, config: BazaarConfig) -> int:
        pairs = min(2 * config.max_initial_links, config.rounds * config.capacity)
        mechanism = config.capacity * BYTES_PER_QUESTION + pairs * BYTES_PER_RECORD
        return batch_bytes(config) + mechanism + config.seats * (128 + config.bid_levels)

    def _start(self) -> None:
        clear(*self._batch)
        self._run(kernel.start, self._ends, self.world_keys, self.episode)
        self.mechanism.reset(self.worlds, self.config.peers)
        self._was_locked_out[:] = True

    def _keyed_records(self) -> Records:
        return self._batch.worlds

    def locked_out(self) -> Masks | None:
        """Only the mechanism's cutoff locks a peer out, since a blacklisted one rejoins at once."""
        batch, cutoff = self._batch, self.mechanism.cutoff
        if cutoff is None:
            return None
        refused = calls.refused_seats(batch.shortlists, batch.trusts <= cutoff, self.seats)
        suspects = self._was_locked_out | refused
        askers = np.zeros((suspects.sum(), self.config.peers), dtype=bool)
        for row, (world, seat) in zip(askers, np.argwhere(suspects), strict=True):
            first, last = batch.starts[world, seat : seat + 2]
            row[batch.neighbours[world, first:last]] = True
        cutoffs = np.broadcast_to(cutoff, batch.peers.shape)
        self._was_locked_out = calls.refused_by_all(self.mechanism, suspects, askers, cutoffs)
        return self._was_locked_out.copy()

    def _advance(self, actions: Actions) -> Floats:
        batch = self._batch
        self._run(kernel.open_round, self.steps, actions)
        self.mechanism.forget(*np.nonzero(batch.replaced))
        calls.ask(self.mechanism, self._buyers, batch.shortlists, batch.trusts)
        rewards = self._play(kernel.close_round, self.steps)
        calls.tell(self.mechanism, batch.ratings)
        self.mechanism.pass_time(self.config.seconds_per_round)
        return rewards

    def action_masks(self) -> Masks:
        masks = super().action_masks()
        whitewash = self.layout.head_spans[state.WHITEWASH].stop - 1
        masks[..., whitewash] = self._batch.peers["is_blacklisted"][:, : self.seats] == 0
        return masks

    def intended_actions(self) -> Actions:
        actions = super().intended_actions()
        own = self._arrays[0], self._batch.worlds
        kernel.intend.run(self.worlds, self.seats, *own, self.steps, actions)
        return actions

    def _hidden(self) -> tuple[Records, ...]:
        goods = self._batch.goods
        return self._batch.peers["kind"], goods["forged"] * (goods["status"] == SHARED)

    def metric_tallies(self) -> dict[str, Tally]:
        config, steps, totals = self.config, self.steps, self._batch.worlds["totals"]
        honest_peers = config.peers - config.seats - config.malicious
        return {
            **returns_by_kind(self._batch.peers["earnings"], config.seats, config.malicious),
            "bad_purchases": tally(totals["honest_bad"], totals["honest_purchases"]),
            "resold_share": tally(totals["bad_resales"], totals["bad_trades"]),
            "honest_purchases": tally(totals["honest_purchases"], steps * honest_peers),
            "honest_punished": tally(totals["honest_penalties"], totals["penalties"]),
            "honest_blacklisted": tally(totals["honest_blacklisted"], totals["honest_sales"]),
            "price": tally(totals["prices"], totals["trades"]),
            "identity_rate": tally(totals["identities"], steps * config.peers),
            "initial_reputation": tally(totals["offers_taken"], totals["identities"]),
        }

    def seat_tallies(self) -> dict[str, Tally]:
        totals = self._batch.peers["totals"][:, : self.seats]
        return {
            "cheat": tally(totals["cheats"], totals["sales"]),
            "skip": tally(totals["skipped"], totals["due_verifications"]),
            "whitewash": tally(totals["whitewashes"], totals["unblacklisted_rounds"]),
            "verify": tally(totals["extra_checks"], totals["purchases_not_due"]),
            "bid": tally(totals["bids"], totals["sales"]),
            "chosen": tally(totals["sales"], totals["shortlistings"]),
            "punished": tally(totals["penalties"], totals["sales"]),
            "blacklisted": tally(totals["blacklisted"], totals["sales"]),
        }

    def _row(self, world: int, index: int) -> PeerRow:
        peer, reputation = self._batch.peers[world, index], self._batch.reputations[world, index]
        cells = (
            str(index),
            KINDS[peer["kind"]],
            str(self.steps - peer["born"]),
            str(peer["sales"]),
            *(f"{figure:z.3f}" for figure in (peer["premium"], peer["earnings"], reputation)),
        )
        return PeerRow(cells, float(reputation), bool(peer["is_cheating"]))

    def overlay_picture(self, world: int) -> OverlayPicture:
        return OverlayPicture(
            links=self._batch.ends[world].reshape(-1, 2).astype(np.int64),
            seats=np.arange(self.seats),
            standing=self._batch.reputations[world].copy(),
            misbehaved=self._batch.peers["is_cheating"][world] > 0,
        )

    @classmethod
    def remarks(
        cls, config: BazaarConfig, metrics: Mapping[str, float], deterred: bool
    ) -> list[str]:
        found = []
        if "resold_share" in metrics and "bad_purchases" in metrics:
            found.append(
                f"With no attack, {metrics['bad_purchases']:.1%} of honest peers' purchases are "
                f"bad. Of all bad purchases, {metrics['resold_share']:.0%} were resold unknowingly."
            )
        if metrics.get("honest_punished"):
            found.append(f"{metrics['honest_punished']:.0%} of penalties fall on honest peers.")
        return found
