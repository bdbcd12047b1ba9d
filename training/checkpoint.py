"""Checkpoints: unfinished work in one safetensors file, which holds no code."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray
from safetensors import SafetensorError

from repgym.envs.errors import InputError
from repgym.envs.files.stored import require_known_format, write_whole
from repgym.training.monitor import Monitor

CHECKPOINT_FORMAT = 1
NOTES = "notes.json"
# A learner is also saved this often between its checks. The timing changes no result.
SECONDS_PER_CHECKPOINT = 30


class Checkpoint(NamedTuple):
    """Arrays, and notes that are stored as JSON."""

    arrays: Mapping[str, NDArray[Any]]
    notes: Mapping[str, Any]

    def save(self, path: Path) -> None:
        notes = json.dumps({"format_version": CHECKPOINT_FORMAT, **self.notes}).encode()
        arrays = {name: np.require(array, requirements="C") for name, array in self.arrays.items()}
        write_whole(path, safetensors.numpy.save(arrays | {NOTES: np.frombuffer(notes, np.uint8)}))


@contextmanager
def restoring(path: Path | None) -> Iterator[Checkpoint | None]:
    """Yield the checkpoint, if there is one. An error in the block is reported as a bad file."""
    if path is None or not path.exists():
        yield None
        return
    try:
        arrays = safetensors.numpy.load(path.read_bytes())
        notes = json.loads(arrays.pop(NOTES).tobytes())
        require_known_format(notes["format_version"], CHECKPOINT_FORMAT)
        yield Checkpoint(arrays, notes)
    except (LookupError, OSError, RuntimeError, SafetensorError, TypeError, ValueError) as failure:
        raise InputError(
            f"{path}: this checkpoint cannot be used ({failure}). Delete it to do that part again."
        ) from None


class Checkpointer:
    """Saves a learner's `snapshot` and its monitor's history, if its task has a checkpoint file."""

    def __init__(self, monitor: Monitor, snapshot: Callable[[], Checkpoint]) -> None:
        self._monitor, self._path, self._snapshot = monitor, monitor.task.checkpoint, snapshot
        self._saved_checks, self._saved_at = 0, time.monotonic()

    def resume(self, restore: Callable[[Checkpoint], None]) -> bool:
        """Hand any saved state to `restore`, and say whether there was one."""
        with restoring(self._path) as saved:
            if saved is not None:
                self._monitor.history = self._monitor.history.model_validate(saved.notes["history"])
                restore(saved)
        return saved is not None

    def save_if_due(self) -> None:
        """Save if there has been a check since the last save, or if that was long ago."""
        history, now = self._monitor.history, time.monotonic()
        is_old = now - self._saved_at >= SECONDS_PER_CHECKPOINT
        if self._path is not None and (is_old or len(history.steps) != self._saved_checks):
            arrays, notes = self._snapshot()
            Checkpoint(arrays, {**notes, "history": history.model_dump()}).save(self._path)
            self._saved_checks, self._saved_at = len(history.steps), now
