"""Count the steps of a user's learner, wherever it plays them, and stop it at its budget."""

import copy
import inspect
import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from repgym.agents import Policy
from repgym.agents.policies.supplied import is_model
from repgym.audit.benchmarking.curves import CurveRecorder
from repgym.envs.arrays import Keys, Observations
from repgym.envs.core import Game, Transition
from repgym.envs.core.game import STEP_COUNTER
from repgym.envs.core.wrapper import GameWrapper
from repgym.envs.errors import InputError
from repgym.training.factory import OutOfStepsError

# The rows of the shared counts. Each process adds to a column of its own, so none needs a lock.
TAKEN, REFUSED = 0, 1
COLUMNS = 256
# A learner that goes on past its budget is ended once it has asked for this many more steps.
MAX_REFUSED_BUDGETS, MAX_REFUSED_STEPS = 10, 1_000_000
# So is one that has begun to `learn` again this many times.
MAX_STOPS = 1000

_budgets: "weakref.WeakValueDictionary[str, Budget]" = weakref.WeakValueDictionary()
_lock = threading.Lock()


@contextmanager
def counting(count: Callable[[int], None] | None) -> Iterator[None]:
    """Within the block, every game's steps go to `count`, or are not counted."""
    token = STEP_COUNTER.set(count)
    try:
        yield
    finally:
        STEP_COUNTER.reset(token)


class Budget:
    """The steps of one trial. Its copies, in this process or another, share one count in a file.

    Attributes:
        steps: How many may be played, summed over seats.
        kept: What the learner has last said is its policy.
        model: The Stable-Baselines3 model that was last seen learning.
    """

    def __init__(self, steps: int, path: str | None = None) -> None:
        self.steps, self._owner = steps, os.getpid() if path is None else None
        self.kept: object = None
        self.model: Any = None
        self._curve: tuple[CurveRecorder, Callable[[object], Policy]] | None = None
        self._stopped_callbacks: list[Any] = []
        if path is None:
            with tempfile.NamedTemporaryFile(prefix="repgym-steps-", delete=False) as stream:
                stream.write(np.zeros((2, COLUMNS), np.int64).tobytes())
            path = stream.name
            weakref.finalize(self, _remove, path, os.getpid())
        with Path(path).open("r+b") as shared:
            self._counts = np.frombuffer(mmap.mmap(shared.fileno(), 0), np.int64).reshape(2, -1)
        self._path = path
        _budgets[path] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _budget_in, (self._path, self.steps)

    @property
    def taken(self) -> int:
        return int(self._counts[TAKEN].sum())

    @property
    def refused(self) -> int:
        """The steps past the budget that a learner went on asking for, and was not stopped by."""
        return int(self._counts[REFUSED].sum())

    @property
    def _is_with_learner(self) -> bool:
        return self._owner == os.getpid()

    @contextmanager
    def watching(self, curve: CurveRecorder | None, as_policy: Any) -> Iterator[None]:
        """Count the steps of any other game too, and give the curve the learner's policies."""
        self._curve = None if curve is None else (curve, as_policy)
        try:
            with counting(self._charge):
                yield
        finally:
            self._curve = None
            for callback in self._stopped_callbacks:
                vars(callback).pop("on_step", None)

    def spend(self, steps: int) -> bool:
        """Count these steps, if the budget has room for them all."""
        # Adding before looking means that two processes cannot both take the last steps.
        taken = self._add(TAKEN, steps)
        if taken > self.steps:
            self._add(TAKEN, -steps)
            return False
        if self._curve and self._curve[0].is_due(taken) and self._is_with_learner:
            with counting(None):
                self._curve[0].reach(taken, self._current_policy(self._curve[1]))
        return True

    def stop_learner(self, steps: int) -> None:
        """End the learner's training, if that loses nothing. It has asked for too many steps.

        Raises:
            OutOfStepsError: If it has kept a policy, or shows no sign of ending.
        """
        if (callback := self._find_rollout()) is not None:
            self._end_rollout(callback)
            return
        if self.kept is not None and self._is_with_learner:
            raise OutOfStepsError
        if self._add(REFUSED, steps) > max(MAX_REFUSED_BUDGETS * self.steps, MAX_REFUSED_STEPS):
            raise OutOfStepsError

    def note_episodes(self, mean_return: float, count: int) -> None:
        if self._curve:
            self._curve[0].note_episodes(mean_return, count)

    def _charge(self, steps: int) -> None:
        """A game that is not the practice's own cannot be left idle."""
        if not self.spend(steps):
            self._find_rollout()
            raise OutOfStepsError

    def _add(self, row: int, steps: int) -> int:
        with _lock:
            self._counts[row, os.getpid() % COLUMNS] += steps
            return int(self._counts[row].sum())

    def _current_policy(self, as_policy: Callable[[object], Policy]) -> Policy | None:
        if (kept := self.kept) is not None:
            with suppress(TypeError, RuntimeError):  # Not everything can be copied.
                # A policy may have a memory, and be in the middle of the learner's own episode.
                kept = copy.deepcopy(kept) if isinstance(kept, Policy) else kept
            return as_policy(kept)
        self._find_rollout()
        with suppress(InputError):  # Only the learner may know how its model is to be played.
            return None if self.model is None else as_policy(self.model)
        return None

    def _find_rollout(self) -> Any:
        """Note the SB3 model whose `learn` is asking for steps, if any, and give its callback.

        An environment has no other way to reach it.
        """
        frame = inspect.currentframe()
        while frame is not None:
            if frame.f_code.co_name == "collect_rollouts":
                model, callback = frame.f_locals.get("self"), frame.f_locals.get("callback")
                if is_model(model) and hasattr(callback, "on_step"):
                    self.model = model
                    return callback
            frame = frame.f_back
        return None

    def _end_rollout(self, callback: Any) -> None:
        """Have the callback say "stop" once. SB3 then drops that step, and `learn` returns."""
        if "on_step" in vars(callback):
            return
        if len(self._stopped_callbacks) > MAX_STOPS:
            raise OutOfStepsError

        def stop() -> bool:
            del callback.on_step
            return False

        callback.on_step = stop
        self._stopped_callbacks.append(callback)


def _budget_in(path: str, steps: int) -> Budget:
    try:
        return _budgets.get(path) or Budget(steps, path)
    except OSError:
        raise InputError(
            "This environment's steps cannot be counted, since its trial is over or runs on "
            "another machine. Make it from the practice of the running trial."
        ) from None


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:
        with suppress(OSError):
            Path(path).unlink()


class CountedGame(GameWrapper):
    """Plays only the steps that the budget has room for.

    Past that it is idle: its episodes take their usual time, but nothing is simulated. What seats
    see stays the same, and each step pays the mean reward so far, which teaches nothing.
    """

    def __init__(self, game: Game[Any], budget: Budget) -> None:
        super().__init__(game)
        self._budget, self._idle_steps = budget, 0
        self._earned = self._earned_ever = 0.0
        self._steps_ever = 0

    @property
    def steps(self) -> int:  # type: ignore[override]
        return self.game.steps + self._idle_steps

    @property
    def running(self) -> bool:  # type: ignore[override]
        return self.game.running and self.steps < min(self.horizon, self.time_limit or self.horizon)

    def reset_to(self, world_keys: Keys, episode: int = 0) -> Observations:
        self._idle_steps, self._earned = 0, 0.0
        return self.game.reset_to(world_keys, episode)

    def step(self, actions: Any) -> Transition:
        self.require_running()
        rows = self.worlds * self.seats
        if not self._budget.spend(rows):
            self._budget.stop_learner(rows)
            return self._idle_step()
        with counting(None):
            played = self.game.step(actions)
        reward = float(played.rewards.sum()) / rows
        self._earned += reward
        self._earned_ever += reward
        self._steps_ever += 1
        if played.done:
            self._budget.note_episodes(self._earned, rows)
        return played

    def _idle_step(self) -> Transition:
        self._idle_steps += 1
        rewards = np.full((self.worlds, self.seats), self._earned_ever / max(1, self._steps_ever))
        terminated = self.terminates and self.steps >= self.horizon
        return Transition(self.observe(), rewards, terminated, not (self.running or terminated))
