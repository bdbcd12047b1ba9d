"""Fill transition tables, by trying each action in each state that a user's code can reach."""

import bisect
import itertools
from array import array
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from repgym.envs.errors import InputError, quote
from repgym.envs.tables.repeating import GeneratorWatch, all_generators, reporting_draws
from repgym.envs.tables.states import require_state, shown, size_of
from repgym.envs.tables.transitions import Transitions

# The first states are all measured and all repeated. Both are slow, so later ones are sampled.
FIRST_STATES, MEASURE_EVERY = 1000, 31
# The outcomes that are found again: few several times, and of many an even sample.
MIN_REPEATS, MAX_REPEATS = 2000, 200_000
# About this many are watched for a new generator, which is several times slower.
WATCHED_REPEATS = 20_000
# A call is blamed for a draw if one is seen during this many repeats in a row.
DRAWS_TO_BLAME = 5
# Give up early if the states that are known but untried would have this many times the limit.
HOPELESS = 2
# The limits are checked after this many states, and at the end.
ROOM_EVERY = 8

# A chance, the next state and the reward.
Outcome = tuple[float, Any, float]


class Steps(Protocol):
    """A user's state machine, behind a guard that names the call at fault in any `InputError`."""

    start: Any
    actions: Sequence[str]
    remedy: str  # What to do about a step that does not repeat.

    def outcomes(self, state: Any, action: int) -> Sequence[Outcome]:
        """All that may follow. It may raise `PastLimitError`."""


class Limits(NamedTuple):
    """Where an exploration gives up."""

    states: int
    outcomes: int  # Of all states and actions together.
    state_bytes: int


class PastLimitError(Exception):
    """The tables would be too large. The message completes "It has"."""


class Exploration:
    """A breadth-first search, which goes only as deep as it has been asked to.

    Attributes:
        states: The user's own objects, the nearest to the start first.
        depths: For each state, the fewest steps to it.
        expanded: How many of the states have had their actions tried.
        excess: Which limit stopped the search for good, if any. It completes "It has".
        generators: The random generators that the code must not use.
    """

    def __init__(self, steps: Steps, limits: Limits) -> None:
        require_state(steps.start, "its start is")
        self.steps, self.limits = steps, limits
        self.states: list[Any] = [steps.start]
        self.depths, self.expanded, self.excess = array("i", [0]), 0, ""
        self._numbers, self._bytes = {steps.start: 0}, 0
        self._first, self._targets = array("I", [0]), array("I")
        self._chances, self._rewards = array("d"), array("d")
        self.generators: list[Any] = []
        self._fault: BaseException | None = None

    @property
    def depth(self) -> int | None:
        """Every state nearer than this has been expanded. None if all states have."""
        return None if self.expanded == len(self.states) else self.depths[self.expanded]

    def within(self, steps: float) -> int:
        """How many of the known states can be reached within this many steps."""
        return bisect.bisect_right(self.depths, steps)

    def covers(self, steps: float, max_states: float = float("inf"), checks: bool = True) -> bool:
        """Explore until every play of this many steps is known, and say whether it is.

        Args:
            steps: The length of a play, or infinity.
            max_states: Stop for now once more states are known.
            checks: False for code that is known to repeat, which saves most of a small one's time.

        Raises:
            InputError: If the user's code is at fault.
        """
        if self._fault is not None:  # It left a state half expanded.
            raise self._fault
        max_states = min(max_states, self.limits.states)
        for stage in (min(max_states, FIRST_STATES), max_states):
            if self._covers(steps) or self.excess or len(self.states) > stage:
                continue
            before, watch = self.expanded, GeneratorWatch(self.generators)
            try:
                self._expand(steps, stage)
                if checks:
                    self._require_repetition(range(before, self.expanded), watch)
            except InputError as fault:
                self._fault = fault
                raise
        return self._covers(steps) and self.within(steps) <= max_states

    def _covers(self, steps: float) -> bool:
        return self.depth is None or self.depth >= steps

    def _expand(self, steps: float, max_states: float) -> None:
        states, depths, numbers = self.states, self.depths, self._numbers
        first, targets, chances, rewards = self._first, self._targets, self._chances, self._rewards
        actions, outcomes = range(len(self.steps.actions)), self.steps.outcomes
        try:
            while self.expanded < len(states) <= max_states and depths[self.expanded] < steps:
                state = states[self.expanded]
                for action in actions:
                    for chance, following, reward in outcomes(state, action):
                        try:
                            targets.append(numbers[following])
                        except (KeyError, TypeError):
                            targets.append(self._add(following, state, action))
                        chances.append(chance)
                        rewards.append(reward)
                    first.append(len(targets))
                self.expanded += 1
                if self.expanded % ROOM_EVERY == 0 or len(targets) > self.limits.outcomes:
                    self._require_room(steps)
            self._require_room(steps)
        except PastLimitError as excess:
            self.excess = str(excess)
        finally:  # An interruption may have left a state half expanded.
            del first[self.expanded * len(actions) + 1 :]
            for column in (targets, chances, rewards):
                del column[first[-1] :]

    def _add(self, state: Any, before: Any, action: int) -> int:
        place = len(self.states)
        try:
            require_state(state, "returned the state")
        except InputError as fault:
            raise InputError(f"{self._call(before, action)} {fault}") from None
        stride = 1 if place < FIRST_STATES else MEASURE_EVERY
        if place % stride == 0:
            self._bytes += size_of(state, self.steps) * stride
        self._numbers[state] = place
        self.states.append(state)
        self.depths.append(self.depths[self.expanded] + 1)
        return place

    def _require_room(self, steps: float) -> None:
        limits = self.limits
        if len(self.states) > limits.states:
            raise PastLimitError(f"more than {limits.states:,} states")
        outcomes, is_typical = len(self._targets), len(self._targets) > limits.outcomes / 50
        foreseen = outcomes * self.within(steps - 1) / self.expanded if is_typical else 0
        if outcomes > limits.outcomes or foreseen > HOPELESS * limits.outcomes:
            raise PastLimitError(
                f"more than {limits.outcomes:,} outcomes of all its steps together"
            )
        if self._bytes > limits.state_bytes:
            raise PastLimitError(f"more than {limits.state_bytes // 2**20:,} MB of states")

    def transitions(self, steps: float = float("inf")) -> Transitions:
        """The tables for a play of this many steps. The farthest states lead to themselves."""
        actions, states = len(self.steps.actions), self.within(steps)
        tried = min(self.expanded, self.within(steps - 1))
        first = np.array(self._first[: tried * actions + 1], dtype=np.uint32)
        end, loops = int(first[-1]), np.arange(tried, states, dtype=np.uint32).repeat(actions)
        return Transitions(
            actions,
            np.append(first, np.arange(end + 1, end + 1 + len(loops), dtype=np.uint32)),
            np.append(np.frombuffer(self._targets, np.uint32, end), loops),
            np.append(np.frombuffer(self._chances, np.float64, end), np.ones(len(loops))),
            np.append(np.frombuffer(self._rewards, np.float64, end), np.zeros(len(loops))),
        )

    def _require_repetition(self, numbers: range, watch: GeneratorWatch) -> None:
        """Repeat calls in reverse order, which also exposes code that remembers earlier ones."""
        actions = len(self.steps.actions)
        rows = range(numbers.start * actions, numbers.stop * actions)
        if watch.have_drawn():
            self._find_draw(rows, watch)
        # They are listed only now, since the code may make one at its first call.
        self.generators = self.generators or all_generators()
        watch = GeneratorWatch(self.generators)
        outcomes = max(1, self._first[rows.stop] - self._first[rows.start])
        stride = 1 + outcomes // MAX_REPEATS
        sample = [n * actions + a for n in numbers[::-stride] for a in reversed(range(actions))]
        for row in sample * (1 + MIN_REPEATS // outcomes):
            self._require_same(row)
        if watch.have_drawn():
            self._find_draw(sample, watch)
        used: list[str] = []

        def has_drawn() -> bool:
            found = bool(used)
            used.clear()
            return found

        with reporting_draws(used.append):
            for number in numbers[:: 1 + outcomes // WATCHED_REPEATS]:
                for action in range(actions):
                    self._require_no_draw(number * actions + action, has_drawn)

    def _require_same(self, row: int) -> None:
        number, action = divmod(row, len(self.steps.actions))
        first = [
            (self._chances[place], self.states[self._targets[place]], self._rewards[place])
            for place in range(self._first[row], self._first[row + 1])
        ]
        again = [*self.steps.outcomes(self.states[number], action)]
        if again == first:
            return
        pairs = itertools.zip_longest(first, again)
        one, other = next(pair for pair in pairs if pair[0] != pair[1])
        remedy = self.steps.remedy
        if one is None or other is None:
            answers = f"{len(first):,} and {len(again):,} outcomes"
        elif one[1] != other[1]:
            answers = f"{shown(one[1])} and {shown(other[1])}"
            if type(one[1]) is type(other[1]) and one[1].__eq__(other[1]) is NotImplemented:
                remedy += " Equal states must compare equal, as tuples and frozen dataclasses do."
        else:
            kind, part = ("rewards", 2) if one[0] == other[0] else ("chances", 0)
            answers = f"the {kind} {one[part]!r} and {other[part]!r}"
        call = self._call(self.states[number], action)
        raise InputError(f"it is not deterministic. {call} gave both {answers}. {remedy}")

    def _find_draw(self, rows: Iterable[int], watch: GeneratorWatch) -> None:
        """Name the call that draws. If none does, it was another thread."""
        for row in rows:
            self._require_no_draw(row, watch.have_drawn)

    def _require_no_draw(self, row: int, has_drawn: Callable[[], bool]) -> None:
        """A call that draws does so every time. Other code may draw during one by chance."""
        number, action = divmod(row, len(self.steps.actions))
        for _ in range(DRAWS_TO_BLAME):
            self.steps.outcomes(self.states[number], action)
            if not has_drawn():
                return
        raise self._draw_error(row)

    def _draw_error(self, row: int) -> InputError:
        number, action = divmod(row, len(self.steps.actions))
        return InputError(
            f"it is not deterministic. {self._call(self.states[number], action)} draws from a "
            f"random generator, or reads a clock. {self.steps.remedy}"
        )

    def _call(self, state: Any, action: int) -> str:
        return call_in_words(state, self.steps.actions[action])


def call_in_words(state: Any, action: str) -> str:
    """A call of a user's `step`, for a message."""
    return f"step({shown(state)}, {quote(action)})"
