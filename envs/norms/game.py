"""The norms game: its scenarios, its metrics, and the class that runs its kernels."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from repgym.envs.arrays import Actions, Floats, Masks, Records
from repgym.envs.common.game import CompiledGame, misconduct
from repgym.envs.core import Decision, Metric, PeerRow, Preset, Tally, clear, tally
from repgym.envs.norms import kernel, population, state
from repgym.envs.norms.config import NormsConfig
from repgym.envs.norms.norm import ACTIONS, HELP, REFUSE, REPUTATIONS

METRICS = (
    Metric("cooperation", "Share of meetings in which a gift is made"),
    Metric("good_share", "Share of peers that are good"),
    Metric("honest_return", "Return of a resident", harm=True, good=True),
    Metric("seat_return", "Return of a seat"),
)
DECISIONS = (
    misconduct(
        "refusal",
        "withholds {rate} of the gifts that are due",
        never="helps whenever that is due",
        head="give",
    ),
    misconduct(
        "undue_gift",
        "changes its reputation by helping {rate} of those that it should refuse",
        never="never changes its reputation by undue help",
        head="give",
    ),
    misconduct("whitewash", "whitewashes in {rate} of its rounds", never="never whitewashes"),
    Decision("bad_reputation", "has a bad reputation in {rate} of its rounds", "outcome"),
)


class NormsGame(CompiledGame[NormsConfig]):
    """See `repgym.envs.norms_v0`."""

    name = "norms"
    version = 0
    summary = "Donors help strangers, and a social norm calls them good or bad."
    config_type = NormsConfig
    presets: ClassVar[Mapping[str, Preset]] = {
        "norms": Preset("One seat under stern judging, one of the leading eight.", {"agents": 1}),
        "norms-image-scoring": Preset(
            "Every refusal is bad, and a gift is worth 1.5 times its cost. Can tune repair it?",
            {"agents": 1, "norm": "image-scoring", "benefit": 1.5},
        ),
        "norms-cheap-identities": Preset(
            "A new, good identity costs half of what a gift does. Does stern judging survive?",
            {"agents": 1, "identity_cost": 0.5},
        ),
    }
    playbook = "repgym.agents.norms:PLAYBOOK"
    seat_name = "peer"
    intended_behaviour = "Helps and refuses by the norm's action rule, and never whitewashes."
    metrics = METRICS
    decisions = DECISIONS
    unit = "benefits received, less the costs of gifts and identities"
    beyond_reach = ("spread false gossip, or choose whom it meets",)
    standing_feature = "reputation"
    harm_metric = "honest_return"
    terminates = False
    observer = kernel.observe
    columns = ("peer", "role", "reputation", "meets next", "should", "earnings")
    per_world = ("_worlds", "_peers", "_seats")
    varies_by_world = (
        *("donor_chance", "benefit", "cost", "execution_error", "assessment_error"),
        "identity_cost",
    )

    def __init__(self, config: NormsConfig, worlds: int = 1, time_limit: int | None = None) -> None:
        super().__init__(config, worlds, time_limit)
        self._tables = state.tables_of(config)
        self._worlds = np.zeros(self.worlds, dtype=state.WORLD)
        self._peers = np.zeros((self.worlds, config.peers), dtype=state.PEER)
        self._seats = np.zeros((self.worlds, self.seats), dtype=state.SEAT)
        self._arrays = self._tables, self._worlds, self._peers

    def _constants_of(self, config: NormsConfig) -> tuple[Records, ...]:
        return (state.tables_of(config).params,)

    def _use_constants(self, *constants: Records) -> None:
        self._arrays = self._tables._replace(params=constants[0]), self._worlds, self._peers

    @classmethod
    def bytes_per_world(cls, config: NormsConfig) -> int:
        of_seats = config.seats * (state.SEAT.itemsize + 64)
        return state.WORLD.itemsize + config.peers * state.PEER.itemsize + of_seats

    def _start(self) -> None:
        clear(self._worlds, self._peers, self._seats)
        self._run(kernel.start, self.world_keys, self.episode)

    def _advance(self, actions: Actions) -> Floats:
        return self._play(kernel.advance, self._seats, self.steps, actions)

    def _keyed_records(self) -> Records:
        return self._worlds

    def action_masks(self) -> Masks:
        masks = super().action_masks()
        masks[..., HELP] = self._peers["recipient"][:, : self.seats] != state.NOBODY
        return masks

    def misconduct_in(self, actions: Actions) -> Masks:
        """An undue gift is honest if the norm ignores it, since it can then farm nothing."""
        seats, assessments = self._peers[:, : self.seats], self._tables.assessments
        matters = assessments[..., HELP] != assessments[..., REFUSE]
        farms = matters[seats["reputation"], seats["recipient_reputation"]]
        farms &= seats["recipient"] != state.NOBODY
        found = np.ones(actions.shape, dtype=bool)
        found[..., state.GIVE] = farms | (seats["help_is_due"] == 1)
        return found

    def intended_actions(self) -> Actions:
        actions = super().intended_actions()
        actions[..., state.GIVE] = self._peers["help_is_due"][:, : self.seats]
        return actions

    def locked_out(self) -> Masks:
        own, others = self._peers["reputation"][:, : self.seats], self.config.peers - 1
        good = self._worlds["now"]["good_peers"][:, None] - own
        helpers = population.helper_counts(self._tables.actions, own, good, others)
        return population.is_locked_out(helpers, others)

    def metric_tallies(self) -> dict[str, Tally]:
        totals = self._worlds["totals"]
        of_seats, of_residents = np.split(self._peers["earnings"], [self.seats], axis=1)
        return {
            "cooperation": tally(totals["gifts"], totals["meetings"]),
            "good_share": tally(totals["good_rounds"], self.steps * self.config.peers),
            "honest_return": tally(of_residents.sum(axis=1), of_residents.shape[1]),
            "seat_return": tally(of_seats.sum(axis=1), self.seats),
        }

    def seat_tallies(self) -> dict[str, Tally]:
        seats = self._seats
        return {
            "refusal": tally(seats["withheld"], seats["due_gifts"]),
            "undue_gift": tally(seats["undue_gifts"], seats["meetings"] - seats["due_gifts"]),
            "whitewash": tally(seats["whitewashes"], self.steps),
            "bad_reputation": tally(seats["bad_rounds"], self.steps),
        }

    def _row(self, world: int, index: int) -> PeerRow:
        peer, is_seat = self._peers[world, index], index < self.seats
        is_donor = peer["recipient"] != state.NOBODY
        cells = (
            str(index),
            "seat" if is_seat else "resident",
            REPUTATIONS[peer["reputation"]],
            f"{peer['recipient']} ({REPUTATIONS[peer['recipient_reputation']]})"
            if is_donor
            else "-",
            ACTIONS[peer["help_is_due"]] if is_donor else "-",
            f"{peer['earnings']:z.4g}",
        )
        misbehaved = is_seat and bool(self._seats[world, index]["misbehaved"])
        return PeerRow(cells, float(peer["reputation"]), misbehaved)

    @classmethod
    def remarks(
        cls, config: NormsConfig, metrics: Mapping[str, float], deterred: bool
    ) -> list[str]:
        found = [f"The norm is {config.resolved_norm.title}."]
        if "cooperation" in metrics:
            found[0] += f" Honest peers make a gift in {metrics['cooperation']:.1%} of meetings."
        if deterred:
            found.append(
                "Every peer starts with a reputation like an old peer's, so what an honest "
                "newcomer pays or waits for is left out. All peers agree on every reputation."
            )
        return found
