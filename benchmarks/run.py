"""Run the benchmarks, and print their tables. Name some as arguments to run only those."""

import importlib
import os
import platform
import sys
from pathlib import Path

from repgym.envs.errors import suggest

# Those of docs/speed.md, which run by default.
PUBLISHED = (
    "audits",
    "batched",
    "parallel_api",
    "exploits",
    "storm",
    "varying",
    "gossip",
    "start_up",
)
BENCHMARKS = (
    *PUBLISHED,
    *("learning", "separate_policies", "two_threads", "tenfold", "overlays", "profiles"),
)


def processor() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def main() -> None:
    names = sys.argv[1:] or PUBLISHED
    for unknown in set(names) - set(BENCHMARKS):
        sys.exit(f'unknown benchmark "{unknown}". {suggest(unknown, BENCHMARKS)}')
    print(f"{os.cpu_count()} cores of {processor()}, Python {platform.python_version()}\n")
    for name in names:
        importlib.import_module(name).main()


if __name__ == "__main__":
    main()
