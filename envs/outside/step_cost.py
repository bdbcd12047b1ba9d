"""What a step of plain Python costs, counted so that it is the same in every run."""

import math
import sys
import time
from collections.abc import Callable
from types import FrameType
from typing import Any

from repgym.envs.outside.environments import Environments, started

# Microseconds for a line, for a call of Python or of C, and for a call into NumPy.
LINE, CALL, NUMPY_CALL = 0.03, 0.08, 0.6
STEPS, TIMINGS = 100, 3
# A count cannot see the time inside compiled code. The clock decides if it says this much more.
HIDDEN_WORK = 8


def step_microseconds(source: Environments, max_steps: int) -> float:
    """For one step of intended play, rounded so that small differences change nothing."""
    source.pool.free.append(made := source.take())
    env, intended = source.driven(made), source.model.intended
    plain = intended.function

    def play() -> None:
        seen, played, episodes = dict[Any, Any](), 0, 0
        for _ in range(STEPS):
            if not seen or played == max_steps:
                (first, infos), played, episodes = started(env, episodes), 0, episodes + 1
                seen = {agent: first[agent] for agent in env.agents}
            if intended.takes_info:
                asked = {a: intended(a, own, info=infos.get(a)) for a, own in seen.items()}
            else:
                asked = {a: plain(a, own) for a, own in seen.items()}
            seen, _, ended, cut, infos = env.step(asked)
            seen = {a: seen[a] for a in env.agents if not (ended.get(a) or cut.get(a))}
            played += 1

    timed = min(_timed(play) for _ in range(TIMINGS)) / STEPS
    counted = _counted(play) / STEPS
    if timed > HIDDEN_WORK * (counted + 1):
        return float(4 ** round(math.log(timed, 4)))
    return float(2 ** (round(2 * math.log2(counted)) / 2))


def _timed(work: Callable[[], None]) -> float:
    """In processor time, which other programs hardly change, unless the work mostly waits."""
    began, waited = time.thread_time(), time.perf_counter()
    work()
    return 1e6 * max(time.thread_time() - began, (time.perf_counter() - waited) / HIDDEN_WORK)


def _counted(work: Callable[[], None]) -> float:
    total = 0.0

    def on_line(frame: FrameType, event: str, value: Any) -> Any:
        nonlocal total
        total += LINE
        return on_line

    def on_call(frame: FrameType, event: str, value: Any) -> None:
        nonlocal total
        if event in ("call", "c_call"):
            owner = type(getattr(value, "__self__", None))
            home = getattr(value, "__module__", None) or owner.__module__
            total += NUMPY_CALL if home.startswith("numpy") else CALL

    trace, profile = sys.gettrace(), sys.getprofile()
    sys.settrace(on_line)
    sys.setprofile(on_call)
    try:
        work()
    finally:
        sys.setprofile(profile)
        sys.settrace(trace)
    return total
