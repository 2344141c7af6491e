"""What a host has for sale, and the folder that it works in."""

from __future__ import annotations

import fcntl
import itertools
import re
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

from tender.capacity import cpu_quota, free_bytes, usable_cores, usable_memory_bytes
from tender.engines.pythons import own_python
from tender.engines.work import Engine
from tender.errors import BadInput
from tender.processor import (
    FASTEST,
    SLOWEST,
    believable,
    core_speed,
    physical_cores,
    processor_name,
)
from tender.units import format_size
from tender.v1 import host_pb2, job_pb2
from tender.wire.features import ALL_FEATURES

_MEMORY_SHARE = 0.85
"""The rest is for the system and for the runner."""
_LOCK = "tender-host.lock"


def host_facts(
    folder: Path,
    nanos_per_hour: int,
    name: str | None = None,
    cores: int | None = None,
    memory_bytes: int | None = None,
    speed: float | None = None,
) -> host_pb2.HostFacts:
    """All of this machine, or the part that its owner names.

    A quota of less than a core slows the clock's time and not the CPU's, so it is counted here.
    """
    most_cores, most_bytes = usable_cores(), usable_memory_bytes()
    if cores and cores > most_cores:
        raise BadInput(f"This host has {most_cores} cores, and cannot sell {cores}.")
    if memory_bytes and memory_bytes > most_bytes:
        has, asked = format_size(most_bytes), format_size(memory_bytes)
        raise BadInput(f"This host has {has} of memory, and cannot sell {asked}.")
    if speed is not None and not SLOWEST <= speed <= FASTEST:
        raise BadInput(f"A core's speed must be from {SLOWEST:g} to {FASTEST:g}, not {speed:g}.")
    own_name = re.sub(r"[^a-z0-9._-]", "-", socket.gethostname().lower())[:50].strip("._-")
    return host_pb2.HostFacts(
        name=name or own_name or "host",
        hardware=processor_name(),
        features=ALL_FEATURES,
        vcpus=cores or most_cores,
        cores=min(cores or most_cores, physical_cores()),
        core_speed=speed or believable(core_speed() * min(cpu_quota(), 1)),
        memory_bytes=memory_bytes or int(most_bytes * _MEMORY_SHARE),
        disk_bytes=free_bytes(folder),
        nanos_per_hour=nanos_per_hour,
        duckdb_version=version("duckdb"),
        python=own_python(),
    )


def obstacles(engines: Mapping[str, Engine]) -> dict[str, str | None]:
    """For each engine, why it does not work on this machine, if it does not."""
    return {name: engine.refusal(job_pb2.Job()) for name, engine in engines.items()}


@contextmanager
def claimed_folder(named: Path | None, home: Callable[[], Path]) -> Iterator[Path]:
    """The named folder, or the first below `home` that no other host process has."""
    numbered = (home() / "hosts" / str(number) for number in itertools.count(1))
    for folder in [named.expanduser().resolve()] if named else numbered:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        names = {path.name for path in folder.iterdir()} - {"lost+found"}
        if names and _LOCK not in names:  # a host wipes parts of its folder
            raise BadInput(f"{folder} holds '{min(names)}'. A host needs a folder of its own.")
        with (folder / _LOCK).open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield folder
            return
    raise BadInput(f"Another host is running in {named}. Give each a folder of its own.")
