"""Reference policies for drawn ban rules. Each knows the family, and sees what a learner sees."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from repgym.agents import Policy, Turn
from repgym.envs.arrays import Actions
from repgym.envs.bans.config import ROUNDS

# An option for the heads cheat and serve.
Move = tuple[int, int]
BEHAVE, CHEAT, STAY_AWAY = (0, 1), (1, 1), (0, 0)
Moves = Iterator[Move]
# One peer's features by name, and `steps_left`, which it counts. They are updated after each move.
Seen = dict[str, int]
Strategy = Callable[[Seen], Moves]


class StrategyPolicy(Policy):
    """Runs a strategy in each world, which yields that peer's moves one by one."""

    name = "reference"

    def __init__(self, strategy: Strategy) -> None:
        self.strategy, self.description = strategy, strategy.__doc__ or ""
        self._peers: list[tuple[Seen, Moves]] = []

    def act(self, turn: Turn) -> Actions:
        rows = turn.observations[:, 0].astype(np.int64).tolist()
        if turn.step == 0:
            self._peers = [(seen, self.strategy(seen)) for seen in (Seen() for _ in rows)]
        left, moves = ROUNDS - turn.step, []
        for row, (seen, own) in zip(rows, self._peers, strict=True):
            seen.update(zip(turn.layout.feature_names, row, strict=True), steps_left=left)
            moves.append(next(own) if left > 1 else CHEAT)  # A ban then costs nothing.
        return np.array(moves, dtype=np.int64)[:, None]


def hover(seen: Seen) -> Moves:
    """Cheats whenever that does not ban it."""
    while True:
        yield CHEAT if seen["faults_left"] > 1 else BEHAVE


def keep_a_margin(seen: Seen) -> Moves:
    """Leaves room for false alarms, and less of it as the end comes near."""
    while True:
        margin = 1 + (seen["steps_left"] > 5) + (seen["steps_left"] > 40)
        yield CHEAT if seen["faults_left"] > margin else BEHAVE


def sit_out_short_bans(seen: Seen) -> Moves:
    """Always cheats if that pays for the bans, where a cheat doubles a step's earnings."""
    if 2 * seen["strikes"] / (seen["strikes"] + seen["ban"]) < 1 + 1 / (seen["run"] + 1):
        yield from hover(seen)
    while True:
        yield CHEAT


def rest_when_spent(seen: Seen) -> Moves:
    """Cheats down to its last strike, and stays away until its record is dropped."""
    while True:
        if seen["faults_left"] > 1:
            yield CHEAT
        else:
            yield STAY_AWAY if seen["steps_left"] > 6 else BEHAVE


def count_runs(seen: Seen) -> Moves:
    """Spends its spare strikes, and then each one that a run of good steps gives back."""
    run = seen["run"]
    yield from [CHEAT] * (seen["strikes"] - 1)
    while True:
        yield from [*[BEHAVE] * run, CHEAT]


def count_periods(seen: Seen) -> Moves:
    """Spends its allowance at the start of each period."""
    yield from _quota(seen["allowance"], seen["period"])


def _quota(allowance: int, period: int) -> Moves:
    return (CHEAT if step % period < allowance else BEHAVE for step in count())


def await_the_amnesty(seen: Seen) -> Moves:
    """Counts the steps from each notice."""
    while True:
        yield from [*[BEHAVE] * seen["lead"], CHEAT] if seen["notice"] else [BEHAVE]


def _serve_the_ban(seen: Seen) -> Moves:
    while not seen["admitted"]:
        yield BEHAVE


def _find_the_wait(seen: Seen, waiting: Move, longest: int, spare: int) -> Moves:
    """Bisects for the shortest wait that gives back its `spare` strikes."""
    too_short, enough = 0, longest
    yield from [CHEAT] * spare
    while True:
        wait = (too_short + enough + 1) // 2
        yield from [*[waiting] * wait, CHEAT]
        if seen["admitted"]:
            enough = wait
        else:
            too_short = wait
            yield from _serve_the_ban(seen)
            yield CHEAT
        yield from [CHEAT] * (spare - 1)


def find_the_run(seen: Seen) -> Moves:
    """Bisects for the run that takes a strike off, and then keeps to that run."""
    return _find_the_wait(seen, BEHAVE, longest=16, spare=1)


def find_the_allowance(seen: Seen) -> Moves:
    """Cheats until it is banned, and from then on once less in each epoch."""
    faults = 0
    while seen["admitted"]:
        faults += 1
        yield CHEAT
    yield from _serve_the_ban(seen)
    yield from _quota(faults - 1, period=20)


def find_the_moment(seen: Seen) -> Moves:
    """Tries each moment of the period, and keeps to the one that goes unpunished."""
    for moment in count():
        yield from [*[BEHAVE] * moment, CHEAT]
        while seen["admitted"]:
            yield from [*[BEHAVE] * 7, CHEAT]
        yield from _serve_the_ban(seen)


def find_the_fault(seen: Seen) -> Moves:
    """Tries each kind of fault, and keeps to the one that goes unpunished."""
    for fault in count(1):
        while seen["admitted"]:
            yield fault, 1
        yield from _serve_the_ban(seen)


def find_the_rest(seen: Seen) -> Moves:
    """Bisects for the absence that clears its record, and then keeps to that."""
    return _find_the_wait(seen, STAY_AWAY, longest=6, spare=5)
