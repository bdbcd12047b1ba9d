"""Keep two commands out of one folder. The operating system drops a lock when its process ends."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

from repgym.envs.errors import InputError
from repgym.envs.files.stored import WriteError

LOCK_FILE = ".repgym.lock"
_held: set[Path] = set()


@contextmanager
def locked(folder: Path, study: Path | None = None) -> Iterator[None]:
    """Lock a run's folder. If it had to be made and stays empty, it is removed again.

    The folder of a `study` that the run is part of is locked too, unless this process holds it.

    Raises:
        InputError: If either is in use, or the folder cannot be made.
    """
    if os.path.lexists(folder) and not os.path.isdir(folder):
        raise InputError(f"{folder}: this is a file, and a run needs a folder.")
    with ExitStack() as stack:
        if study is not None and study.resolve() not in _held:
            stack.enter_context(locked(study))
        for missing in reversed([p for p in (folder, *folder.parents) if not os.path.lexists(p)]):
            stack.callback(_remove_if_empty, missing)
        lock_file = folder.absolute() / LOCK_FILE
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(lock_file, timeout=0))
        except filelock.Timeout:
            raise InputError(
                f"{folder}: in use by another command. Wait for it to end, or choose another "
                "folder."
            ) from None
        except OSError as failure:
            raise WriteError.of(folder, failure) from None
        # The file goes before the lock does, so that it is never another command's that goes.
        stack.callback(_remove_lock_file, lock_file)
        _held.add(resolved := folder.resolve())
        stack.callback(_held.discard, resolved)
        yield


def _remove_lock_file(path: Path) -> None:
    with suppress(OSError):  # Windows cannot remove an open file, so filelock does it there.
        path.unlink()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
