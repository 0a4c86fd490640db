"""The memory and cores at hand, and refusing work that would not fit."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from os import PathLike
from pathlib import Path

import psutil

from ..errors import InputError

_NEGLIGIBLE_BYTES = 16 * 2**20
# Control groups of versions 2 and 1: where, the limit, the use, and the part that can be had back.
_GROUPS = {
    "": ("", "memory.max", "memory.current", "(?:in)?active_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_(?:in)?active_file"),
}


def require_memory(
    needed: float,
    what: str,
    advice: str,
    file: str | PathLike[str] | None = None,
    place: str | None = None,
    *,
    elsewhere: float = 0.0,
) -> None:
    """`needed` bytes are for this process, and `elsewhere` for others that it starts."""
    if needed + elsewhere <= _NEGLIGIBLE_BYTES:
        return
    for wanted, free in ((needed + elsewhere, free_bytes()), (needed, _free_addresses())):
        if wanted > free:
            sizes = f"about {wanted / 2**30:,.2f} GB of memory, and {max(free, 0) / 2**30:.2f} GB is free"
            raise InputError(f"{what} would need {sizes}; {advice}", file, place)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_bytes(root: Path = Path("/")) -> float:
    """On this machine, within the limits of the container or the batch job."""
    return min([psutil.virtual_memory().available, *_free_in_groups(root)])


def _free_in_groups(root: Path) -> Iterator[int]:
    """Each group above ours limits it too. A container sees its own group as the topmost."""
    lines = []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        for name in _GROUPS.keys() & controllers.split(","):
            mount, limit, used, cache = _GROUPS[name]
            for group in (own := Path(path.lstrip("/")), *own.parents):
                folder = root / "sys/fs/cgroup" / mount / group
                with suppress(OSError, ValueError):  # no such group here, or the limit is "max"
                    free = int((folder / limit).read_text()) - int((folder / used).read_text())
                    files = re.findall(rf"^{cache} (\d+)", (folder / "memory.stat").read_text(), re.MULTILINE)
                    yield free + sum(map(int, files))


def _free_addresses() -> float:
    """Under `ulimit -v` and `ulimit -d`."""
    process, free = psutil.Process(), [float("inf")]
    if hasattr(process, "rlimit"):
        for kind, size in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                free.append(limit - getattr(process.memory_info(), size))
    return min(free)
