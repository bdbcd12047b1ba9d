"""Kinds of ban rule, whose constants a family varies. They are part of `suite_v2`, and so fixed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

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
    """So many strikes ban. Each `run` of good steps takes one off."""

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
    """More than `allowance` faults in any `period` steps ban. The record has their ages."""

    period: int
    allowance: int
    clean: ClassVar[Record] = ()

    def judge(self, record: Record, event: str) -> Record | None:
        ages = (0,) * (event == "fault") + tuple(a + 1 for a in record if a + 1 < self.period)
        return ages if len(ages) <= self.allowance else None


@dataclass(frozen=True)
class Epochs(BanRule):
    """More than `allowance` faults ban, and the count starts again every `period` steps."""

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
    """So many strikes ban. The record of a peer that is away for `rest` steps is dropped."""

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
