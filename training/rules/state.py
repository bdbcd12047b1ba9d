"""What one round of the rule search hands to the next."""

from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Self

import numpy as np

from repgym.agents.policies.rule_table import Clause, NumberedRule, RuleList
from repgym.envs.arrays import Observations
from repgym.training.checkpoint import Checkpoint
from repgym.training.rules.probing import Probes
from repgym.training.rules.racing import FINALISTS, Finish

ELITES = 16


@dataclass
class SearchState:
    """`elites` are the parents of new lists, and `promise` says how often to try each action.

    `noise` is that of one episode's edge over the leader, as a share of the return. `states` has
    samples of what seats have met, by their source, and `probes` are those around the leader.
    """

    leader: RuleList = ()
    former_leaders: list[RuleList] = field(default_factory=list)
    elites: list[RuleList] = field(default_factory=list)
    promise: list[float] = field(default_factory=list)
    noise: float = 0.0
    rounds: int = 0
    idle_rounds: int = 0
    states: dict[str, Observations] = field(default_factory=dict)
    probes: Probes | None = None

    def take_in(self, race: Finish, keeps_elites: bool) -> None:
        """Note a race's outcome. After a small one, it `keeps_elites` from before as well."""
        if race.winner.lines != self.leader:
            self.former_leaders.append(self.leader)
            self.leader, self.probes = race.winner.lines, None
        if race.winner.edge > race.price:
            self.idle_rounds = -1
        self.elites = _elites(race, self.elites if keeps_elites else [])
        spreads = [each.error * each.episodes**0.5 for each in race.standings[: 2 * FINALISTS]]
        self.noise = float(np.median(spreads)) / (max(race.scale, race.winner.gain) or 1)

    def checkpoint(self, **more: Any) -> Checkpoint:
        """All of it, with `more` plain data."""
        arrays = {f"states.{name}": states for name, states in self.states.items()}
        arrays |= {} if self.probes is None else self.probes._asdict()
        return Checkpoint(arrays, vars(self) | {"states": [*self.states], "probes": None} | more)

    @classmethod
    def restored(cls, saved: Checkpoint) -> Self:
        """The state that `checkpoint` saved."""
        arrays, notes = saved
        return cls(
            _revived(notes["leader"]),
            [*map(_revived, notes["former_leaders"])],
            [*map(_revived, notes["elites"])],
            **{name: notes[name] for name in ("promise", "noise", "rounds", "idle_rounds")},
            states={name: arrays[f"states.{name}"] for name in notes["states"]},
            probes=Probes(*(arrays[n] for n in Probes._fields)) if "changes" in arrays else None,
        )


def is_steady(lines: RuleList) -> bool:
    """Whether no rule has a condition."""
    return not any(line.clauses for line in lines)


def _elites(race: Finish, earlier: list[RuleList]) -> list[RuleList]:
    """The best list of each of the best shapes, and the best for each set of heads, even losing."""
    shapes: dict[Any, RuleList] = {}
    heads: dict[Any, RuleList] = {}
    steady: dict[Any, RuleList] = {}
    for lines in (each.lines for each in race.standings if each.lines):
        shape = {(n.head, c.column, c.other, c.period > 0) for n in lines for c in n.clauses}
        used = frozenset(line.head for line in lines)
        shapes.setdefault((used, frozenset(shape)), lines)
        heads.setdefault(used, lines)
        if is_steady(lines):
            steady.setdefault(used, lines)
    best = [*islice(shapes.values(), ELITES // 2 if earlier else ELITES), *earlier[: ELITES // 2]]
    others = [*islice(heads.values(), ELITES // 4), *steady.values(), *filter(is_steady, earlier)]
    return [*dict.fromkeys(best + others)]


def _revived(lines: list[Any]) -> RuleList:
    return tuple(
        NumberedRule(head, option, tuple(Clause(*c) for c in own)) for head, option, own in lines
    )
