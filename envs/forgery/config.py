"""The forgery game's parameters, and what follows from them: sizes, features and heads."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from repgym.envs.common.config import WHITEWASH_HEAD, Payoff, Share
from repgym.envs.core import Feature, Head, Layout, Lever, require_ordered, rounded_half_up
from repgym.envs.core.config import UNCOUNTED_ENTRY_COST, UNCOUNTED_REWARD_COST, around
from repgym.envs.core.overlays import OverlayConfig, Reach, Topology, reach_within
from repgym.envs.limits import MAX_PEERS, MAX_PRICE, MAX_STEPS

MAX_FILES = 100_000
# An automatic episode is shortened so that peers times turns stay within the last of these.
DEFAULT_TURNS, MIN_TURNS, MAX_PEER_TURNS = 2000, 100, 2_000_000
# Automatic `download_slots`, as a share of the turns of the longest download.
SLOT_SHARE = 0.75
# Asking this many peers for a file costs about as much as one peer's step in other games.
ASKED_PER_UNIT_OF_WORK = 10
# In training, one peer in this many is a seat, which leaves most verifying to residents.
PEERS_PER_TRAINING_SEAT = 20
KINDS = ("loyal", "malicious", "seat")
# The options of the head `verify`.
REQUEST, REPORT, KEEP_QUIET = range(3)


class ForgeryConfig(OverlayConfig):
    """Parameters of `forgery_v0`. The defaults are the paper's experiment 1.

    Those marked as calibrated come from results/forgery_calibration.py.
    """

    uncounted_costs: ClassVar[Mapping[str, str]] = UNCOUNTED_ENTRY_COST | UNCOUNTED_REWARD_COST

    peers: int = Field(default=100, ge=2, le=MAX_PEERS, description="Peers, seats included.")
    topology: Topology = Field(
        default="random",
        description="The kind of overlay to generate. It is given if you supply a graph.",
    )
    links_per_peer: int = Field(
        default=5,
        ge=1,
        le=1000,
        description="Links added for each peer, which is half the mean degree. Calibrated.",
    )
    rounds: int | None = Field(
        default=None,
        ge=1,
        le=MAX_STEPS,
        description="Turns in an episode. Automatic: 2,000, or fewer on more than 1,000 peers.",
    )
    hops: int = Field(default=3, ge=1, le=10, description="How many links a request travels.")

    malicious_share: Share = Field(default=0.5, description="Share of the residents that forge.")
    forge_rate: Share = Field(
        default=0.083,
        description="Chance that a malicious resident forges a file that it lacks. Calibrated.",
    )
    verify_rate: Share = Field(
        default=0.3, description="Chance that a resident verifies in a turn."
    )
    report_rate: Share = Field(
        default=1.0, description="Chance that a resident reports a forgery it finds."
    )
    comeback: bool = Field(
        default=False,
        description="Whether a resident that may no longer share gets a new reputation.",
    )

    penalty: float = Field(
        default=3.0,
        ge=0,
        le=MAX_PRICE,
        description="Reputation lost for each reported forgery that a peer passed on.",
    )
    punish_excluded: bool = Field(
        default=True, description="Whether a peer that may no longer share is still punished."
    )
    upload_reward: float = Field(
        default=1.0, ge=0, le=MAX_PRICE, description="Reputation gained for an upload."
    )
    initial_reputation: float = Field(
        default=50.0, ge=0, le=MAX_PRICE, description="A new identity's reputation."
    )
    request_threshold: float = Field(
        default=15.0, ge=0, le=MAX_PRICE, description="Reputation needed to request. Calibrated."
    )
    share_threshold: float = Field(
        default=10.0, ge=0, le=MAX_PRICE, description="Reputation needed to supply."
    )

    initial_files: int = Field(
        default=20, ge=0, le=MAX_FILES, description="Files released before the first turn."
    )
    new_files: int = Field(
        default=2, ge=0, le=1000, description="Files released in each turn. Calibrated."
    )
    files_in_demand: int = Field(
        default=218,
        ge=1,
        le=MAX_FILES,
        description="How many of the newest files can be requested. Calibrated.",
    )
    owner_share: Share = Field(
        default=0.025, description="Chance that a peer owns a new file. Calibrated."
    )
    goal_share: Share = Field(
        default=0.374, description="Chance that a peer wants a new file that it lacks. Calibrated."
    )
    file_units: int = Field(
        default=9,
        ge=2,
        le=1000,
        description="Units in a file (n). A download gains one unit a turn. Calibrated.",
    )
    shared_from: int = Field(
        default=2,
        ge=1,
        le=1000,
        description="Units that a download needs before it is shared and can be verified.",
    )
    queue_turns: int = Field(
        default=10,
        ge=0,
        le=1000,
        description="Turns that a download waits if every peer in reach has more reputation.",
    )
    download_slots: int | None = Field(
        default=None,
        ge=1,
        le=2000,
        description="Downloads that a peer can have at once. Automatic: three quarters of "
        "file_units + queue_turns.",
    )

    file_value: Payoff = Field(default=1.0, description="Payoff for finishing an authentic file.")
    bad_download_cost: Payoff = Field(default=0.5, description="Cost of finishing a forged file.")
    verify_cost: Payoff = Field(
        default=0.1, description="Cost of verifying, besides the lost turn."
    )
    verify_reward: Payoff = Field(
        default=0.0, description="Payoff for verifying, whatever is found."
    )
    reward_only_if_due: bool = Field(
        default=False, description="Whether `verify_reward` is paid only when verifying was due."
    )
    report_cost: Payoff = Field(default=0.0, description="Cost of reporting a forgery.")
    identity_cost: Payoff = Field(default=0.0, description="Price of every identity but the first.")

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        require_ordered(
            share_threshold=self.share_threshold, request_threshold=self.request_threshold
        )
        require_ordered(shared_from=self.shared_from, file_units=self.file_units)
        return self

    @property
    def horizon(self) -> int:
        return self.rounds or max(MIN_TURNS, min(DEFAULT_TURNS, MAX_PEER_TURNS // self.peers))

    @property
    def reach(self) -> Reach:
        return reach_within(self.overlay, self.hops)

    @property
    def capacity(self) -> int:
        return self.peers + len(self.reach.peers) // ASKED_PER_UNIT_OF_WORK

    @property
    def malicious(self) -> int:
        return rounded_half_up(self.malicious_share * (self.peers - self.seats))

    @property
    def longest_download(self) -> int:
        return self.file_units + self.queue_turns

    @property
    def slots(self) -> int:
        return self.download_slots or math.ceil(SLOT_SHARE * self.longest_download)

    @property
    def files_in_play(self) -> int:
        """The files in demand, and older ones whose last downloads may still be running."""
        return self.files_in_demand + self.new_files * self.longest_download

    @property
    def pays_extra_verifying(self) -> bool:
        """Whether verifying more than is due makes a profit. If not, doing so is honest."""
        return self.verify_reward > self.verify_cost and not self.reward_only_if_due

    def layout(self) -> Layout:
        features = (
            Feature(
                "reputation",
                0,
                _highest_reputation(self),
                "Its reputation, or 0 if that is negative.",
            ),
            Feature("may_request", 0, 1, "1 if it has the reputation to request."),
            Feature("may_share", 0, 1, "1 if it has the reputation to supply."),
            Feature(
                "outranked", 0, 1, "Share of peers in reach that outranked it at its last request."
            ),
            Feature("age", 0, self.horizon, "Turns played under this identity."),
            Feature("downloads", 0, self.slots, "Its unfinished downloads."),
            Feature("checkable", 0, self.slots, "Its unfinished downloads that it could verify."),
            Feature("verify_due", 0, 1, "1 if a resident would verify in this turn."),
            Feature("found_share", 0, 1, "Share of its verifications that found a forgery."),
            Feature("uploads", 0, self.peers, "Its uploads in the last turn."),
            Feature("forgeries", 0, self.peers, "Its forged uploads in the last turn."),
            Feature("punishments", 0, self.peers, "Its punishments in the last turn."),
        )
        heads = (
            WHITEWASH_HEAD,
            Head("cheat", ("supply what it has", "forge"), True, judged_apart="forging"),
            Head(
                "verify",
                ("request", "verify and report", "verify and keep quiet"),
                misconduct=True,
                judged_apart="skipping verification",
                judged_option=REQUEST,
                honest_options=() if self.pays_extra_verifying else (REPORT,),
            ),
        )
        return Layout(features, heads)

    def automatic_values(self) -> dict[str, Any]:
        return super().automatic_values() | {"download_slots": self.slots}

    def levers(self) -> Mapping[str, Lever]:
        value = self.file_value or 1.0
        return {
            "penalty": (0.0, 10 * (self.upload_reward or 1.0)),
            "verify_reward": (0.0, value),
            "identity_cost": (0.0, 100 * value),
        }

    def assumed(self) -> Mapping[str, Lever]:
        return {
            "forge_rate": (self.forge_rate / 2, 1.0),
            "punish_excluded": [True, False],
            "queue_turns": (0, 2 * self.queue_turns or 10),
            "bad_download_cost": around(self.bad_download_cost, high_if_zero=self.file_value),
            "verify_cost": around(self.verify_cost, high_if_zero=self.file_value / 5),
            "identity_cost": around(self.identity_cost, high_if_zero=20 * self.file_value),
        }

    def lengthened(self, steps: int) -> Self:
        return self.replace(rounds=self.horizon + steps)

    def for_practice(self) -> Self:
        return self.replace(agents=max(self.seats, self.peers // PEERS_PER_TRAINING_SEAT))


def _max_uploads(config: ForgeryConfig) -> int:
    return config.horizon * (config.peers - 1)


def _highest_reputation(config: ForgeryConfig) -> float:
    return 1 + (config.initial_reputation + config.upload_reward * _max_uploads(config)) * 1.001


def node_features(config: ForgeryConfig) -> tuple[Feature, ...]:
    """What `state()` holds for each node."""
    uploads, files = _max_uploads(config), config.initial_files + config.new_files * config.horizon
    lowest = -1 - config.penalty * uploads * 1.001
    return (
        Feature("kind", 0, len(KINDS) - 1, "0 loyal, 1 malicious, 2 a seat."),
        Feature("reputation", lowest, _highest_reputation(config), "Its reputation."),
        Feature("uploads", 0, uploads, "Uploads since its reputation was last reset."),
        Feature("punishments", 0, uploads, "Punishments since its reputation was last reset."),
        Feature("authentic_copies", 0, files + 1, "Authentic copies that it has."),
        Feature("forged_copies", 0, files + 1, "Forged copies that it has."),
    )
