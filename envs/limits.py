"""Sizes past which input is refused before anything is allocated."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from repgym.envs.errors import InputError

MAX_PEERS = 1_000_000
MAX_EDGES = 20_000_000
MAX_STEPS = 100_000
MAX_PRICE = 1_000_000
MAX_SHORTLIST = 100
MAX_INPUT_BYTES = 2**30

OWN_CGROUPS, CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For cgroup v2 (no controller name) and v1: the limit file, the usage file, and a stats prefix.
CGROUP_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def free_memory() -> int:
    """The bytes that this process can still take, on its machine and within its container."""
    return max(0, min([psutil.virtual_memory().available, *_room_in_cgroups()]))


def _room_in_cgroups() -> Iterator[int]:
    """Every enclosing cgroup limits it. A container may see its own group as the root."""
    with suppress(OSError, ValueError):  # Only Linux has them.
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            for controller in CGROUP_FILES.keys() & controllers.split(","):
                own = Path(group.lstrip("/"))
                for level in (own, *own.parents):
                    with suppress(OSError, ValueError):  # It is hidden, or its limit is "max".
                        yield _room_in(CGROUP_ROOT / controllers / level, *CGROUP_FILES[controller])


def _room_in(group: Path, limit: str, usage: str, prefix: str) -> int:
    room = int((group / limit).read_text()) - int((group / usage).read_text())
    with suppress(OSError):  # Cached files count as used, but are dropped when memory is short.
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        room += sum(int(counts.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))
    return room


def require_memory(needed_bytes: float, purpose: str, remedy: str) -> None:
    """Refuse work whose estimated size is above the free memory."""
    free_bytes = free_memory()
    if needed_bytes > free_bytes:
        gibibytes = min(needed_bytes, sys.float_info.max) / 2**30  # An int may overflow a float.
        raise InputError(
            f"{purpose} would need about {gibibytes:,.1f} GiB of memory, and "
            f"{free_bytes / 2**30:,.1f} GiB is free. {remedy}"
        )
