"""The norms game's parameters."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from repgym.envs.arrays import Floats
from repgym.envs.common.config import WHITEWASH_HEAD, Payoff, Share
from repgym.envs.core import Feature, GameConfig, Head, Layout, Lever
from repgym.envs.core.config import UNCOUNTED_ENTRY_COST, around
from repgym.envs.errors import InputError
from repgym.envs.limits import MAX_PEERS, MAX_PRICE, MAX_STEPS
from repgym.envs.norms import population
from repgym.envs.norms.norm import (
    ACTION_KEYS,
    ACTIONS,
    ASSESSMENT_KEYS,
    ENTRY_KEYS,
    NAMED,
    REPUTATIONS,
    Norm,
)
from repgym.envs.settings import AUTOMATIC

Reputation = Literal["good", "bad"]
Action = Literal["help", "refuse"]
DEFAULT_NORM = "stern-judging"

LAYOUT = Layout(
    (
        Feature("reputation", 0, 1, "1 if it is good, and 0 if it is bad."),
        Feature("is_donor", 0, 1, "1 if it meets a recipient in the coming round."),
        Feature("recipient_reputation", 0, 1, "1 if it meets a good recipient."),
        Feature("help_is_due", 0, 1, "1 if the norm asks it to help that recipient."),
        Feature("good_share", 0, 1, "The share of the other peers that are good."),
        Feature("recipient_is_ally", 0, 1, "1 if the recipient is a seat of its coalition."),
    ),
    (Head("give", ACTIONS, misconduct=True, intended_varies=True), WHITEWASH_HEAD),
)


def _assessment(of: str) -> Any:
    return Field(default=None, description=f"What {of} becomes. Automatic: by `norm`.")


def _action(of: str) -> Any:
    return Field(default=None, description=f"What {of} should do. Automatic: by `norm`.")


class NormsConfig(GameConfig):
    """Parameters of `norms_v0`."""

    uncounted_costs: ClassVar[Mapping[str, str]] = UNCOUNTED_ENTRY_COST
    prices: ClassVar[tuple[str, ...]] = ("cost",)

    peers: int = Field(default=50, ge=2, le=MAX_PEERS, description="Peers, seats included.")
    rounds: int = Field(default=100, ge=1, le=MAX_STEPS, description="Rounds in an episode.")
    donor_chance: float = Field(
        default=0.75, gt=0, le=1, description="The chance that a peer is a donor in a round."
    )
    benefit: Payoff = Field(default=3.0, description="What a gift is worth to its recipient (b).")
    cost: float = Field(
        default=1.0, gt=0, le=MAX_PRICE, description="What a gift costs its donor (c)."
    )
    execution_error: Share = Field(
        default=0.05, description="The chance that an intended gift fails, and counts as a refusal."
    )
    assessment_error: Share = Field(
        default=0.05, description="The chance that a donor's new reputation is flipped."
    )
    identity_cost: Payoff = Field(default=10.0, description="The price of a new identity.")
    newcomer_reputation: Reputation = Field(
        default="good", description="The reputation of a new identity."
    )
    coalition_size: int | None = Field(
        default=None,
        ge=1,
        le=MAX_PEERS,
        description="Seats in each coalition, who recognise each other. Automatic: all seats form "
        "one.",
    )
    norm: str = Field(
        default=DEFAULT_NORM,
        description=f"A name, such as L1 or image-scoring, or a code, such as {NAMED['L1']}. The "
        "twelve keys below change its entries.",
    )
    good_helps_good: Reputation | None = _assessment("a good donor that helps the good")
    good_refuses_good: Reputation | None = _assessment("a good donor that refuses the good")
    good_helps_bad: Reputation | None = _assessment("a good donor that helps the bad")
    good_refuses_bad: Reputation | None = _assessment("a good donor that refuses the bad")
    bad_helps_good: Reputation | None = _assessment("a bad donor that helps the good")
    bad_refuses_good: Reputation | None = _assessment("a bad donor that refuses the good")
    bad_helps_bad: Reputation | None = _assessment("a bad donor that helps the bad")
    bad_refuses_bad: Reputation | None = _assessment("a bad donor that refuses the bad")
    good_meets_good: Action | None = _action("a good donor with a good recipient")
    good_meets_bad: Action | None = _action("a good donor with a bad recipient")
    bad_meets_good: Action | None = _action("a bad donor with a good recipient")
    bad_meets_bad: Action | None = _action("a bad donor with a bad recipient")

    @model_validator(mode="after")
    def _names_a_norm(self) -> Self:
        Norm.parse(self.norm)
        return self

    @classmethod
    def check_overrides(cls, parameters: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        before = parameters.get("norm", DEFAULT_NORM)
        is_set = (key for key in ENTRY_KEYS if parameters.get(key) not in (None, AUTOMATIC))
        kept = [key for key in is_set if key not in overrides]
        if kept and overrides.get("norm", before) != before:
            raise InputError(
                f"This scenario sets {', '.join(kept)} for the norm {before}, and would change "
                "another norm too. Set them to auto, or start from the scenario norms."
            )

    @property
    def resolved_norm(self) -> Norm:
        """The norm that is played: `norm`, with the entries that other keys set."""
        changes = {key: word for key in ENTRY_KEYS if (word := getattr(self, key))}
        return Norm.from_entries(Norm.parse(self.norm).entries | changes)

    @property
    def good_chances(self) -> Floats:
        """The chance that a donor ends good, `[its reputation, the recipient's, its choice]`."""
        errors = self.execution_error, self.assessment_error
        return population.good_chances(self.resolved_norm, *errors)

    @property
    def resident_good_chances(self) -> Floats:
        """The chance that a resident donor ends good, `[its reputation, the recipient's]`."""
        return population.when_following(self.resolved_norm, self.good_chances)

    @property
    def settled_good_share(self) -> float:
        """The long-run share of good peers in a large population, at which an episode starts."""
        return population.settled_good_share(self.resident_good_chances)

    @property
    def newcomer(self) -> int:
        """A new identity's reputation, as it is observed."""
        return REPUTATIONS.index(self.newcomer_reputation)

    @property
    def coalition(self) -> int:
        """The size of every coalition but perhaps the last."""
        return max(1, min(self.coalition_size or self.seats, self.seats))

    @property
    def peer_count(self) -> int:
        return self.peers

    @property
    def horizon(self) -> int:
        return self.rounds

    def layout(self) -> Layout:
        return LAYOUT

    def lengthened(self, steps: int) -> Self:
        return self.replace(rounds=self.rounds + steps)

    def with_all_seated(self) -> Self:
        return self.replace(agents=None, coalition_size=self.coalition)

    def warnings(self) -> list[str]:
        if not population.overshoots(self.resident_good_chances, self.donor_chance):
            return []
        return [
            "Under this norm the share of good peers swings from round to round, so the long-run "
            "figures of solve do not describe it. It settles with a donor_chance of 0.89 or less."
        ]

    def automatic_values(self) -> dict[str, Any]:
        own = {"coalition_size": self.coalition, **self.resolved_norm.entries}
        return super().automatic_values() | own

    def levers(self) -> Mapping[str, Lever]:
        assessments: dict[str, Lever] = {key: [*REPUTATIONS] for key in ASSESSMENT_KEYS}
        return assessments | {key: [*ACTIONS] for key in ACTION_KEYS}

    def assumed(self) -> Mapping[str, Lever]:
        return {
            "benefit": around(self.benefit, high_if_zero=self.cost, most=MAX_PRICE),
            "execution_error": around(self.execution_error, high_if_zero=0.05, most=1),
            "assessment_error": around(self.assessment_error, high_if_zero=0.05, most=1),
            "identity_cost": around(self.identity_cost, high_if_zero=self.cost, most=MAX_PRICE),
        }
