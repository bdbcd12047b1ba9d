"""How a command ends. Only a `broken` verdict may exit with 1, which is also Python's own code."""

import _thread
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from repgym.cli.terminal import complain, remark

BROKEN, BAD_INPUT, SOME_FAILED, CRASHED, INCONCLUSIVE, INTERRUPTED = 1, 2, 3, 4, 5, 130
RETRY_SECONDS = 0.05
_ctrl_c = threading.Event()


@contextmanager
def exit_codes(*intended: type[BaseException]) -> Iterator[None]:
    """Turn whatever is raised into a message and an exit code, except the `intended` endings."""
    with _noting_ctrl_c():
        try:
            yield
        except intended:
            raise
        except (Exception, SystemExit, KeyboardInterrupt) as failure:
            # An import or a compiler that is interrupted raises an error of its own.
            is_interrupted = _ctrl_c.is_set() or isinstance(failure, KeyboardInterrupt)
            sys.exit(INTERRUPTED if is_interrupted else _report(failure))


def _report(failure: BaseException) -> int:
    # Import nothing here: the failure may be that of an import. An unloaded module raised nothing.
    def is_a(module: str, name: str) -> bool:
        return isinstance(failure, getattr(sys.modules.get(f"repgym.{module}"), name, ()))

    if is_a("envs.errors", "InputError"):
        complain(str(failure))
    elif isinstance(failure, OSError) and failure.filename is not None:
        complain(f"{failure.filename}: {failure.strerror}.")
    elif isinstance(failure, MemoryError):
        complain("there is not enough memory. Use fewer peers, seats or workers.")
    elif is_a("training.executors.base", "WorkerDiedError"):
        complain(f"{failure} Give --resume to go on, perhaps with fewer --workers.")
        return SOME_FAILED
    else:
        for line in "".join(traceback.format_exception(failure)).splitlines():
            remark(line)
        complain("repgym crashed, and reached no verdict. Please report the traceback above.")
        return CRASHED
    return BAD_INPUT


@contextmanager
def _noting_ctrl_c() -> Iterator[None]:
    """Python drops a Ctrl-C that comes in a finaliser or a callback from C, so send it again."""
    hook = sys.unraisablehook
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def interrupt(*signal_and_frame: object) -> None:
        _ctrl_c.set()
        raise KeyboardInterrupt

    def send_again(dropped: Any) -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            threading.Timer(RETRY_SECONDS, _thread.interrupt_main).start()
        elif not _ctrl_c.is_set():  # After Ctrl-C, half-built objects fail in their finalisers.
            hook(dropped)

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = send_again
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = hook
        _ctrl_c.clear()
