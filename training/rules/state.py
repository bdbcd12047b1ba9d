"""What one round of the rule search hands to the next."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from pydantic import TypeAdapter

from repgym.agents.policies.rule_table import Action, Strategy
from repgym.envs.arrays import Observations
from repgym.training.checkpoint import Checkpoint
from repgym.training.rules.archive import Archive, Elite
from repgym.training.rules.probing import Probes

MAX_STATES = 3000
PROBES = ("probes", "first_probes")


class OpenLead(NamedTuple):
    """Beside the `set_up`, the `action` kept its profit in this `share` of the probes."""

    set_up: Strategy
    action: Action
    share: float


@dataclass
class Notes:
    """The part that is plain data.

    Attributes:
        leader: The best strategy so far.
        former_leaders: Those before it.
        waiting: Strategies that the next race takes in.
        scouted: The elites that have been probed.
        gridded: The latest leader whose conditions have been swapped for a grid of bounds.
        promise: How often to try each action.
        open_lead: A hole that probes have shown, and for which no conditions were found.
        noise: That of one episode's edge over the leader, as a share of the return.
        enough: A gain that is well above the tolerance.
        pays: Whether the leader surely has that.
        rounds: How many have been played.
        idle_rounds: Those since the leader last improved.
    """

    leader: Strategy = field(default_factory=Strategy)
    former_leaders: list[Strategy] = field(default_factory=list)
    waiting: list[Strategy] = field(default_factory=list)
    scouted: list[Strategy] = field(default_factory=list)
    gridded: Strategy = field(default_factory=Strategy)
    promise: list[float] = field(default_factory=list)
    open_lead: OpenLead | None = None
    noise: float = 0.0
    enough: float = 0.0
    pays: bool = False
    rounds: int = 0
    idle_rounds: int = 0


@dataclass
class SearchState(Notes):
    """`states` has samples of what seats have met, by source.

    `probes` are around the leader, and `first_probes` around the baseline.
    """

    archive: Archive = field(default_factory=Archive)
    states: dict[str, Observations] = field(default_factory=dict)
    probes: Probes | None = None
    first_probes: Probes | None = None

    def note_states(self, source: str, states: Observations) -> None:
        """Keep the latest from this source."""
        self.states[source] = states[-MAX_STATES:]

    def checkpoint(self, **more: Any) -> Checkpoint:
        """All of it, with `more` plain data."""
        arrays = {f"states.{name}": states for name, states in self.states.items()}
        for name in PROBES:
            found = getattr(self, name)._asdict() if getattr(self, name) else {}
            arrays |= {f"{name}.{part}": array for part, array in found.items()}
        archive = vars(self.archive) | {"elites": self.archive.ranked()}
        others = {"archive": archive, "states": [*self.states]} | dict.fromkeys(PROBES)
        return Checkpoint(arrays, vars(self) | others | more)

    @classmethod
    def restored(cls, saved: Checkpoint) -> Self:
        """The state that `checkpoint` saved."""
        arrays, notes = saved
        elites = TypeAdapter(list[Elite]).validate_python(notes["archive"]["elites"])
        probes: dict[str, Any] = {
            name: Probes(*(arrays[f"{name}.{part}"] for part in Probes._fields))
            for name in PROBES
            if f"{name}.changes" in arrays
        }
        return cls(
            **vars(TypeAdapter(Notes).validate_python(notes)),
            archive=Archive(**notes["archive"] | {"elites": {e.niche: e for e in elites}}),
            states={name: arrays[f"states.{name}"] for name in notes["states"]},
            **probes,
        )
