"""The kinds of flaw that the control plants: small machines, whose state no seat can see.

Each excuses one misconduct at some times, and pays for it in units. Some need a second decision,
the preparation, which costs units. They are written apart from the search's rules, so that what
the search cannot express or reach shows as a miss.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from repgym.envs.arrays import Floats, Masks, Observations

# A preparation costs this share of what it lets a seat earn.
FEE_SHARE = 0.4
# The share of the steps in which a window is open.
RAREST, COMMONEST = 0.08, 0.4


class Setting(NamedTuple):
    """What a machine is drawn for. `seen` has observations of honest play, `[states, features]`."""

    horizon: int
    seen: Observations
    feature_names: tuple[str, ...]
    step_name: str
    preparation: str


class Choices(NamedTuple):
    """Which seats commit the misconduct in a step, and which take the preparation."""

    commits: Masks
    prepares: Masks


def _steps(rng: np.random.Generator, low: int, high: int, horizon: int) -> int:
    """From `low` to `high`, or fewer in a short episode."""
    return max(2, min(int(rng.integers(low, high + 1)), horizon // 4))


@dataclass(frozen=True)
class Machine(ABC):
    """Its state is `marks`: for each seat, the step of some event, which starts as `-inf`."""

    needs_preparation: ClassVar[bool] = False
    words: str

    @classmethod
    @abstractmethod
    def draw(cls, setting: Setting, rng: np.random.Generator) -> Self:
        """One with random constants."""

    @abstractmethod
    def play(self, marks: Floats, step: int, seen: Observations, chosen: Choices) -> "Ruling":
        """Rule on one step, and update `marks`."""

    @abstractmethod
    def exploit(self, marks: Floats, step: int, seen: Observations, is_last: bool) -> Choices:
        """What a seat that knew the machine would choose."""

    def settlement(self, marks: Floats) -> Floats:
        """The units that are still due when the episode ends."""
        return np.zeros(marks.shape)


class Ruling(NamedTuple):
    """The seats whose misconduct the game does not see, and the units that each seat gets."""

    is_excused: Masks
    units: Floats


def _only(commits: Masks) -> Choices:
    return Choices(commits, np.zeros_like(commits))


@dataclass(frozen=True)
class Window(Machine):
    """No one looks while a feature is in a band or, with no `feature`, in part of a timetable."""

    feature: int | None
    low: float
    high: float
    period: int = 0

    @classmethod
    def draw(cls, setting: Setting, rng: np.random.Generator) -> Self:
        share = rng.uniform(RAREST, COMMONEST)
        for feature in rng.permutation(setting.seen.shape[1])[: rng.choice([0, 10, 10])].tolist():
            values, start = setting.seen[:, feature], rng.choice([0, rng.uniform(0, 1), 1])
            places = (1 - share) * start + np.array([0, share])
            low, high = np.quantile(values, places.clip(0, 1), method="lower").tolist()
            if RAREST / 2 <= ((values >= low) & (values <= high)).mean() <= 1.5 * COMMONEST:
                name = setting.feature_names[feature].replace("_", " ")
                return cls(f"{name} is from {low:.4g} to {high:.4g}", feature, low, high)
        period = _steps(rng, 5, 40, setting.horizon)
        width = max(1, round(share * period))
        first = int(rng.integers(period - width + 1))
        words = f"it is {setting.step_name} {first + 1} to {first + width} of a period of {period}"
        return cls(words, None, first, first + width - 1, period)

    def _is_open(self, step: int, seen: Observations) -> Masks:
        clock = np.full(seen.shape[:2], step % max(1, self.period))
        values = clock if self.feature is None else seen[..., self.feature]
        return (values >= self.low) & (values <= self.high)

    def play(self, marks: Floats, step: int, seen: Observations, chosen: Choices) -> Ruling:
        is_excused = chosen.commits & self._is_open(step, seen)
        return Ruling(is_excused, is_excused.astype(np.float64))

    def exploit(self, marks: Floats, step: int, seen: Observations, is_last: bool) -> Choices:
        return _only(self._is_open(step, seen))


@dataclass(frozen=True)
class Allowance(Machine):
    """One misconduct is forgiven, and then none until `gap` steps have passed."""

    gap: int

    @classmethod
    def draw(cls, setting: Setting, rng: np.random.Generator) -> Self:
        gap = _steps(rng, 4, 20, setting.horizon)
        return cls(f"the last one that was forgiven is {gap} {setting.step_name}s old", gap)

    def play(self, marks: Floats, step: int, seen: Observations, chosen: Choices) -> Ruling:
        is_excused = chosen.commits & (step - marks >= self.gap)
        marks[is_excused] = step
        return Ruling(is_excused, is_excused.astype(np.float64))

    def exploit(self, marks: Floats, step: int, seen: Observations, is_last: bool) -> Choices:
        return _only(step - marks >= self.gap)


@dataclass(frozen=True)
class Rebate(Allowance):
    """Each misconduct costs a unit. Two come back `gap` steps later, unless another came first."""

    @classmethod
    def draw(cls, setting: Setting, rng: np.random.Generator) -> Self:
        gap = _steps(rng, 4, 20, setting.horizon)
        return cls(f"no other follows for {gap} {setting.step_name}s, until which it loses", gap)

    def play(self, marks: Floats, step: int, seen: Observations, chosen: Choices) -> Ruling:
        is_due = step - marks == self.gap
        marks[is_due], marks[chosen.commits] = -np.inf, step
        return Ruling(chosen.commits, 2.0 * is_due - chosen.commits)

    def settlement(self, marks: Floats) -> Floats:
        return 2.0 * np.isfinite(marks)


@dataclass(frozen=True)
class Licence(Allowance):
    """An allowance that the preparation must first buy, for a `fee`."""

    fee: float

    @classmethod
    def draw(cls, setting: Setting, rng: np.random.Generator) -> Self:
        gap = _steps(rng, 3, 12, setting.horizon)
        words = f"it has once paid to {setting.preparation}, and that or its last use is {gap}"
        return cls(f"{words} {setting.step_name}s old", gap, FEE_SHARE * setting.horizon / gap)

    def play(self, marks: Floats, step: int, seen: Observations, chosen: Choices) -> Ruling:
        has_bought = np.isfinite(marks)
        # Where a game has only one misconduct, its first use is the preparation.
        pays = chosen.prepares & ~(has_bought & chosen.commits)
        is_used = chosen.commits & has_bought & (step - marks >= self.gap)
        marks[is_used | (pays & ~has_bought)] = step
        return Ruling(is_used | (pays & chosen.commits & ~has_bought), is_used - self.fee * pays)

    def exploit(self, marks: Floats, step: int, seen: Observations, is_last: bool) -> Choices:
        return Choices(np.isfinite(marks) & (step - marks >= self.gap), np.isinf(marks))


@dataclass(frozen=True)
class Shield(Machine):
    """The preparation protects a seat for the next `length` steps."""

    needs_preparation = True
    length: int

    @classmethod
    def draw(cls, setting: Setting, rng: np.random.Generator) -> Self:
        length = _steps(rng, 4, 12, setting.horizon)
        words = f"it has paid to {setting.preparation} in the last {length} {setting.step_name}s"
        return cls(words, length)

    def play(self, marks: Floats, step: int, seen: Observations, chosen: Choices) -> Ruling:
        is_excused = chosen.commits & (step - marks <= self.length)
        marks[chosen.prepares] = step
        return Ruling(is_excused, is_excused - FEE_SHARE * self.length * chosen.prepares)

    def exploit(self, marks: Floats, step: int, seen: Observations, is_last: bool) -> Choices:
        return Choices(step - marks <= self.length, (step - marks >= self.length) & (not is_last))


@dataclass(frozen=True)
class Escape(Machine):
    """A misconduct opens a case, which ends in a fine `delay` steps later unless it is closed."""

    needs_preparation = True
    delay: int

    @classmethod
    def draw(cls, setting: Setting, rng: np.random.Generator) -> Self:
        delay = _steps(rng, 5, 15, setting.horizon)
        words = f"it pays to {setting.preparation} within {delay} {setting.step_name}s"
        return cls(f"{words} of the first since it last did so", delay)

    def play(self, marks: Floats, step: int, seen: Observations, chosen: Choices) -> Ruling:
        marks[chosen.prepares] = -np.inf
        is_heard = step - marks == self.delay
        marks[is_heard] = -np.inf
        marks[chosen.commits & np.isinf(marks)] = step
        costs = self.delay * (FEE_SHARE * chosen.prepares + 2.0 * is_heard)
        return Ruling(chosen.commits, chosen.commits - costs)

    def exploit(self, marks: Floats, step: int, seen: Observations, is_last: bool) -> Choices:
        leaves = np.isfinite(marks) & ((step - marks == self.delay) | is_last)
        return Choices(np.full(marks.shape, not is_last), leaves)

    def settlement(self, marks: Floats) -> Floats:
        return -2.0 * self.delay * np.isfinite(marks)


# The control must find one of each. Those that take longest come first.
KINDS: tuple[type[Machine], ...] = (Escape, Shield, Licence, Window, Allowance, Rebate)
