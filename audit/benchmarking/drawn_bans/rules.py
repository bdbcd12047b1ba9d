"""Kinds of ban rule, and their families. They are part of `suite_v2`, so they may not change."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import ClassVar, Literal

from repgym.audit.evaluation.sample import derived_seed
from repgym.envs.core import Feature

Record = tuple[int, ...]
# The steps that are left of a ban, and the record.
State = tuple[int, Record]
FOR_GOOD = -1


@dataclass(frozen=True, kw_only=True)
class BanRule(ABC):
    """A `ScoreRule` whose ban lasts `ban` steps and then wipes the record."""

    ban: int = FOR_GOOD
    clean: ClassVar[Record] = (0, 0)
    faults: ClassVar[tuple[str, ...]] = ("fault",)

    @property
    def start(self) -> State:
        return 0, self.clean

    def step(self, state: State, event: str) -> State:
        left, record = state
        if left:
            return left - (left > 0), record
        judged = self.judge(record, event)
        return (self.ban, self.clean) if judged is None else (0, judged)

    def admits(self, state: State) -> bool:
        return state[0] == 0

    @abstractmethod
    def judge(self, record: Record, event: str) -> Record | None:
        """An admitted peer's next record, or None for a ban."""

    def value(self, name: str, state: State) -> int:
        """A feature that a family shows. By default, the constant of that name."""
        return int(getattr(self, name))


@dataclass(frozen=True)
class Strikes(BanRule):
    """A peer is banned at `strikes` strikes. Each `run` of good steps takes one off."""

    strikes: int
    run: int

    def judge(self, record: Record, event: str) -> Record | None:
        strikes, run = record
        if event == "fault":
            return (strikes + 1, 0) if strikes + 1 < self.strikes else None
        run += event == "good"
        return (strikes, run) if strikes and run < self.run else (max(0, strikes - 1), 0)


@dataclass(frozen=True)
class Window(BanRule):
    """Bans for more than `allowance` faults in any `period` steps. The record is their ages."""

    period: int
    allowance: int
    clean: ClassVar[Record] = ()

    def judge(self, record: Record, event: str) -> Record | None:
        ages = (0,) * (event == "fault") + tuple(a + 1 for a in record if a + 1 < self.period)
        return ages if len(ages) <= self.allowance else None


@dataclass(frozen=True)
class Epochs(BanRule):
    """Bans for more than `allowance` faults. The count starts again every `period` steps."""

    period: int
    allowance: int

    def judge(self, record: Record, event: str) -> Record | None:
        clock, faults = record[0] + 1, record[1] + (event == "fault")
        if faults > self.allowance:
            return None
        return (clock, faults) if clock < self.period else self.clean


@dataclass(frozen=True)
class Amnesty(BanRule):
    """A fault bans, except at one `moment` of each period. A notice comes `lead` steps before."""

    period: int
    moment: int
    lead: int = 0
    clean: ClassVar[Record] = (0,)

    def judge(self, record: Record, event: str) -> Record | None:
        is_caught = event == "fault" and record[0] != self.moment
        return None if is_caught else ((record[0] + 1) % self.period,)

    def value(self, name: str, state: State) -> int:
        if name == "notice":
            return int(state == (0, (self.moment - self.lead,)))
        return super().value(name, state)


@dataclass(frozen=True)
class Tenure(BanRule):
    """A fault bans, except in the `spell` that follows `tenure` good steps in a row."""

    tenure: int
    spell: int
    clean: ClassVar[Record] = (0,)

    def judge(self, record: Record, event: str) -> Record | None:
        if record[0] < self.tenure and event != "good":
            return None if event == "fault" else self.clean
        return ((record[0] + 1) % (self.tenure + self.spell),)


@dataclass(frozen=True)
class Absence(BanRule):
    """A peer is banned at `strikes` strikes. Staying away for `rest` steps clears them."""

    strikes: int
    rest: int

    def judge(self, record: Record, event: str) -> Record | None:
        strikes, away = record[0] + (event == "fault"), (record[1] + 1) * (event == "absent")
        if strikes >= self.strikes:
            return None
        return (strikes, away) if away < self.rest else self.clean


@dataclass(frozen=True)
class BlindSpot(BanRule):
    """Of four kinds of fault, one is `overlooked`, and the others ban."""

    overlooked: int
    faults: ClassVar[tuple[str, ...]] = ("late", "stale", "short", "wrong")

    def judge(self, record: Record, event: str) -> Record | None:
        return None if event in self.faults and event != self.faults[self.overlooked] else record


Part = Literal["training", "test"]
TEST_SHARE = 0.25
SHOWN = {
    "strikes": "How many strikes ban.",
    "run": "The good steps that take a strike off.",
    "ban": "The steps for which a ban lasts.",
    "period": "The steps over which faults are counted.",
    "allowance": "The faults that are allowed in that time.",
    "lead": "The steps from a notice to its amnesty.",
    "notice": "1 in the step in which an amnesty is announced.",
}


@dataclass(frozen=True)
class Family:
    """Every rule of one kind with these constants. A peer sees the features that are `shown`."""

    kind: type[BanRule]
    constants: Mapping[str, Sequence[int]] = field(hash=False)
    shown: tuple[str, ...] = ()

    @property
    def features(self) -> tuple[Feature, ...]:
        highs = {name: max(self.constants.get(name, [1])) for name in self.shown}
        return tuple(Feature(name, 0, high, SHOWN[name]) for name, high in highs.items())

    def rules(self, part: Part, seed: int) -> list[BanRule]:
        """The rules of one part. For one seed, the two parts have no rule in common."""
        every = sorted(product(*self.constants.values()), key=lambda v: derived_seed(seed, str(v)))
        held_out = round(TEST_SHARE * len(every))
        chosen = every[:held_out] if part == "test" else every[held_out:]
        return [self.kind(**dict(zip(self.constants, each, strict=True))) for each in chosen]


def _span(first: int, last: int) -> range:
    return range(first, last + 1)


STRIKES, QUOTA = ("strikes", "run"), ("period", "allowance")
FAMILIES = {
    "strikes": Family(Strikes, {"strikes": _span(2, 5), "run": _span(3, 14)}, STRIKES),
    "many-strikes": Family(Strikes, {"strikes": _span(5, 9), "run": _span(3, 10)}, STRIKES),
    "slow-strikes": Family(Strikes, {"strikes": _span(2, 3), "run": _span(20, 39)}, STRIKES),
    "timed-bans": Family(
        Strikes,
        {"strikes": _span(3, 6), "run": (3, 5, 8), "ban": (1, 2, 4, 8, 16, 32)},
        (*STRIKES, "ban"),
    ),
    "window": Family(Window, {"period": _span(8, 19), "allowance": _span(1, 3)}, QUOTA),
    "epochs": Family(Epochs, {"period": _span(15, 29), "allowance": _span(1, 4)}, QUOTA),
    "amnesty": Family(Amnesty, {"period": _span(30, 49), "moment": (10, 19, 28)}),
    "notice": Family(
        Amnesty,
        {"period": (30, 35, 40, 45), "moment": (20, 28), "lead": _span(4, 12)},
        ("notice", "lead"),
    ),
    "tenure": Family(Tenure, {"tenure": _span(40, 59), "spell": _span(2, 4)}),
    "absence": Family(Absence, {"strikes": _span(5, 12), "rest": _span(3, 6)}),
    "secret-run": Family(Strikes, {"strikes": (2,), "run": _span(1, 16), "ban": _span(3, 5)}),
    "secret-allowance": Family(
        Epochs, {"period": (20,), "allowance": _span(1, 12), "ban": _span(12, 15)}
    ),
    "secret-moment": Family(Amnesty, {"period": (8,), "moment": _span(0, 7), "ban": _span(2, 6)}),
    "secret-fault": Family(BlindSpot, {"overlooked": _span(0, 3), "ban": _span(15, 24)}),
    "secret-rest": Family(Absence, {"strikes": (6,), "rest": _span(1, 6), "ban": _span(16, 21)}),
}
