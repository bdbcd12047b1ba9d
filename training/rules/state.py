"""What one round of the rule search hands to the next, and a checkpoint keeps."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from pydantic import TypeAdapter

from repgym.agents.policies.rule_table import Action, Strategy
from repgym.envs.arrays import Observations
from repgym.training.checkpoint import Checkpoint
from repgym.training.rules.archive import Archive, Elite
from repgym.training.rules.probing import Probes

MAX_STATES_PER_SOURCE = 3000
PROBE_FIELDS = ("leader_probes", "baseline_probes")


class OpenLead(NamedTuple):
    """On top of `set_up`, the `action` went unpunished in this `share` of the probes."""

    set_up: Strategy
    action: Action
    share: float


@dataclass
class PlainState:
    """The part of the state that a checkpoint stores as JSON."""

    leader: Strategy = field(default_factory=Strategy)  # The best strategy so far.
    former_leaders: list[Strategy] = field(default_factory=list)  # Those before it.
    waiting: list[Strategy] = field(default_factory=list)  # Strategies that join the next race.
    # The strategies that have been probed for leads.
    probed_parents: list[Strategy] = field(default_factory=list)
    # The latest leader whose conditions were varied over a grid.
    last_on_grid: Strategy = field(default_factory=Strategy)
    action_weights: list[float] = field(default_factory=list)  # How often to try each action.
    # A sign of an exploit that probes have shown, and that no conditions describe.
    open_lead: OpenLead | None = None
    noise: float = 0.0  # That of the latest race, as a share of the return.
    paying_gain: float = 0.0  # A gain that is well above the tolerance.
    pays: bool = False  # Whether the leader clearly gains that much.
    rounds: int = 0  # How many have been played.
    idle_rounds: int = 0  # Those since the leader last improved.


@dataclass
class SearchState(PlainState):
    """The whole state."""

    archive: Archive = field(default_factory=Archive)  # The best strategy of each behaviour.
    # Samples of what seats saw and remembered, by the kind of play that they are from.
    states: dict[str, Observations] = field(default_factory=dict)
    leader_probes: Probes | None = None  # The probes of the current leader, if it has had any.
    baseline_probes: Probes | None = None  # Those of the baseline, from the first round.

    def baseline_probes_of(self, action: Action) -> Probes:
        assert self.baseline_probes is not None, "the first round has probed the baseline"
        return self.baseline_probes.of(action)

    def keep_states(self, source: str, states: Observations) -> None:
        self.states[source] = states[-MAX_STATES_PER_SOURCE:]

    def checkpoint(self, **more: Any) -> Checkpoint:
        """The whole state, with `more` plain data beside it."""
        arrays = {f"states.{name}": states for name, states in self.states.items()}
        for name in PROBE_FIELDS:
            if probes := getattr(self, name):
                arrays |= {f"{name}.{part}": array for part, array in probes._asdict().items()}
        archive = vars(self.archive) | {"elites": self.archive.ranked()}
        as_json = {"archive": archive, "states": [*self.states]} | dict.fromkeys(PROBE_FIELDS)
        return Checkpoint(arrays, vars(self) | as_json | more)

    @classmethod
    def restored(cls, saved: Checkpoint) -> Self:
        arrays, notes = saved
        elites = TypeAdapter(list[Elite]).validate_python(notes["archive"]["elites"])
        probes: dict[str, Any] = {
            name: Probes(*(arrays[f"{name}.{part}"] for part in Probes._fields))
            for name in PROBE_FIELDS
            if f"{name}.changes" in arrays
        }
        return cls(
            **vars(TypeAdapter(PlainState).validate_python(notes)),
            archive=Archive(**notes["archive"] | {"elites": {e.niche: e for e in elites}}),
            states={name: arrays[f"states.{name}"] for name in notes["states"]},
            **probes,
        )
