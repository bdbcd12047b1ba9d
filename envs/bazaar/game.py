"""The bazaar: its declarations, and its arrays handed to the kernels and the mechanism."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from repgym.envs.arrays import Actions, Floats, Masks, Records
from repgym.envs.bazaar import kernel, measures, state, view
from repgym.envs.bazaar.config import NO_DEFENCE, BazaarConfig
from repgym.envs.bazaar.state import batch_bytes, empty_batch
from repgym.envs.common.chains import SHARED
from repgym.envs.common.game import CompiledGame
from repgym.envs.common.heads import KINDS
from repgym.envs.core import OverlayPicture, PeerRow, Preset, Tally, clear
from repgym.envs.mechanisms import dealings
from repgym.envs.mechanisms.config import BYTES_PER_QUESTION, BYTES_PER_RECORD
from repgym.envs.mechanisms.guard import Guarded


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
    metrics = measures.METRICS
    decisions = measures.DECISIONS
    unit = "money, in the unit of the prices"
    beyond_reach = ("give false ratings, or fake a trade",)
    standing_feature = "reputation"
    harm_metric = "honest_return"
    terminates = False
    observer = view.observe
    columns = ("peer", "role", "age", "sales", "premium", "earnings", "reputation")
    hidden_features = view.HIDDEN
    per_world = ("_batch", "_buyers", "_was_locked_out")
    mechanism: Guarded

    def __init__(
        self, config: BazaarConfig, worlds: int = 1, time_limit: int | None = None
    ) -> None:
        super().__init__(config, worlds, time_limit)
        self.mechanism = config.make_mechanism()
        self._terms = state.terms_of(config, self.mechanism.cutoff)
        self._ends = config.overlay.links.flatten()
        self._batch = empty_batch(config, self.worlds)
        self._arrays = self._terms, self._batch
        self._buyers = np.tile(np.arange(config.peers), (self.worlds, 1))
        self._was_locked_out = np.ones((self.worlds, self.seats), dtype=bool)

    @classmethod
    def bytes_per_world(cls, config: BazaarConfig) -> int:
        pairs = min(2 * config.most_first_links, config.rounds * config.capacity)
        mechanism = config.capacity * BYTES_PER_QUESTION + pairs * BYTES_PER_RECORD
        return batch_bytes(config) + mechanism + config.seats * (128 + config.bid_levels)

    def _start(self) -> None:
        clear(*self._batch)
        self._run(kernel.start, self._ends, self.world_keys, self.episode)
        self.mechanism.reset(self.worlds, self.config.peers)
        self._was_locked_out[:] = True

    def _streams(self) -> Records:
        return self._batch.worlds

    def locked_out(self) -> Masks | None:
        """A blacklisted peer is back at once, under a new identity. So only a cutoff shuts out."""
        batch, cutoff = self._batch, self.mechanism.cutoff
        if cutoff is None:
            return None
        refused = dealings.refused_seats(batch.candidates, batch.trusts <= cutoff, self.seats)
        suspects = self._was_locked_out | refused
        askers = np.zeros((suspects.sum(), self.config.peers), dtype=bool)
        for row, (world, seat) in zip(askers, np.argwhere(suspects), strict=True):
            first, last = batch.starts[world, seat : seat + 2]
            row[batch.neighbours[world, first:last]] = True
        cutoffs = np.broadcast_to(cutoff, batch.peers.shape)
        self._was_locked_out = dealings.refused_by_all(self.mechanism, suspects, askers, cutoffs)
        return self._was_locked_out.copy()

    def _advance(self, actions: Actions) -> Floats:
        batch = self._batch
        self._run(kernel.open_round, self.steps, actions)
        dealings.forget(self.mechanism, batch.replaced)
        dealings.ask(self.mechanism, self._buyers, batch.candidates, batch.trusts)
        rewards = self._payoffs(kernel.close_round, self.steps)
        dealings.tell(self.mechanism, batch.ratings)
        self.mechanism.pass_time(self.config.seconds_per_round)
        return rewards

    def action_masks(self) -> Masks:
        masks = super().action_masks()
        whitewash = self.layout.head_spans[state.WHITEWASH].stop - 1
        masks[..., whitewash] = self._batch.peers["is_blacklisted"][:, : self.seats] == 0
        return masks

    def intended_actions(self) -> Actions:
        actions = super().intended_actions()
        own = self._terms, self._batch.worlds
        kernel.intend.run(self.worlds, self.seats, *own, self.steps, actions)
        return actions

    def _hidden(self) -> tuple[Records, ...]:
        goods = self._batch.goods
        return self._batch.peers["kind"], goods["forged"] * (goods["status"] == SHARED)

    def metric_tallies(self) -> dict[str, Tally]:
        worlds, earnings = self._batch.worlds, self._batch.peers["earnings"]
        return measures.metric_tallies(self.config, worlds, earnings, self.steps)

    def seat_tallies(self) -> dict[str, Tally]:
        return measures.decision_tallies(self._batch.peers["totals"][:, : self.seats])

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
