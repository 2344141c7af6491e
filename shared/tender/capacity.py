"""The cores, memory and disk that this process may use: the host's, or less in a container.

A Linux control group is bound by its own limits and by those of every group above it.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

LEAST_FREE_BYTES = 4 * 2**20
"""A disk with less room than this is full: a database's log alone may grow by as much."""

_PROCESS = Path("/proc/self")
_MEMBERSHIP = re.compile(r"^\d+:([^:]*):(.*)$", re.MULTILINE)
_MOUNT = re.compile(r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$", re.MULTILINE)


def usable_cores() -> int:
    """At least 1. A quota is rounded down, since threads beyond it would only be throttled."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, int(min(cores or 1, cpu_quota())))


def cpu_quota() -> float:
    """The CPU seconds that this process may use in a second; infinite if it has no quota."""
    limits = [math.inf]
    for group in _groups("cpu"):
        match _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period]:
                limits.append(quota / period)
    return min(limits)


def free_bytes(folder: Path) -> int:
    """The room on the disk that holds a folder, or would hold it."""
    try:
        disk = os.statvfs(folder)
    except FileNotFoundError:
        return free_bytes(folder.absolute().parent)
    no_names = disk.f_files and not disk.f_favail
    return 0 if no_names else disk.f_bavail * disk.f_frsize


def usable_memory_bytes() -> int:
    """The memory beyond which this process and its children would be killed or throttled."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for group in _groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _numbers(group, name)
        # Version 1 also tells of the groups above, which a container cannot see.
        stat = _read(group / "memory.stat")
        limits += map(int, re.findall(r"^hierarchical_memory_limit (\d+)$", stat, re.MULTILINE))
    return min(limits)


def duckdb_memory_limit() -> str:
    """DuckDB's usual share of the memory. Its own default overlooks the groups above its own."""
    return f"{usable_memory_bytes() * 4 // 5}B"


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, in versions 1 and 2."""
    paths = {}
    for names, path in _MEMBERSHIP.findall(_read(_PROCESS / "cgroup")):
        if not names or controller in names.split(","):
            paths["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    for root, point, kind, options in _MOUNT.findall(_read(_PROCESS / "mountinfo")):
        if kind in paths and (kind == "cgroup2" or controller in options.split(",")):
            with suppress(ValueError):  # this mount shows some other part of the tree
                inside = paths[kind].relative_to(_unescaped(root))
                if ".." not in inside.parts:
                    yield from (Path(_unescaped(point), up) for up in (inside, *inside.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _numbers(group: Path, *names: str) -> list[int]:
    """The positive numbers in these files. No limit is written as `max` or -1."""
    words = " ".join(_read(group / name) for name in names).split()
    return [int(word) for word in words if word.isdecimal() and int(word)]


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:  # not Linux, or a group without this controller
        return ""
