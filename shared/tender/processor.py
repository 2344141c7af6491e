"""This host's processor: its name, its physical cores, and the speed of one of them.

The speed is on the scale of `tender.core.hardware`. It comes from five small kernels in C, so that
the build of Python does not matter. Each is a chain of dependent steps, which a busy second thread
on the core slows by a quarter at most, where it slows wider work by half. The price is that they
see a core's clock and caches better than its width.
"""

from __future__ import annotations

import binascii
import hashlib
import json
import math
import os
import platform
import re
import statistics
import threading
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from tender.capacity import usable_cores

SLOWEST, FASTEST = 0.5, 15.0
"""No core's speed is believed to lie outside these."""

_ANCHOR_SPEED = 5.25
"""The kernels' times below are those of an EPYC Milan, which is assumed to be as quick as EC2's."""
_ROUNDS = 20
_CPUS = Path("/sys/devices/system/cpu")
_KEPT = "core-speed"

_lock = threading.Lock()
_known: list[float] = []


def processor_name() -> str:
    if model := re.search(r"^model name\s*:(.+)$", _head(Path("/proc/cpuinfo")), re.MULTILINE):
        return " ".join(model[1].split())[:100]
    return platform.machine() or "unknown"


def physical_cores() -> int:
    """Those behind the CPUs that this process may use. Where Linux does not tell, each is one."""
    cpus = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    cores = {_head(_CPUS / f"cpu{cpu}/topology/thread_siblings_list") or cpu for cpu in cpus}
    return min(len(cores), usable_cores()) or usable_cores()


def core_speed(folder: Path | None = None) -> float:
    """One figure for the whole process. It is kept in `folder` until the host next boots."""
    if _known and not folder:
        return _known[0]
    host = f"{processor_name()} {_head(Path('/proc/sys/kernel/random/boot_id')).strip()}"
    with _lock:
        kept = _kept_speed(folder / _KEPT, host) if folder else None
        if not _known:
            _known.append(kept or measure_core_speed())
        if folder and not kept:
            with suppress(OSError):  # it is then measured again at the next start
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                (folder / _KEPT).write_text(json.dumps({host: _known[0]}))
        return _known[0]


def measure_core_speed() -> float:
    """In about 15 ms. Each kernel's quickest round counts, since noise only ever adds time.

    Their median is taken, so that one library which is built differently changes little.
    """
    kernels = _kernels()
    rounds = [[_seconds(work) for work in kernels] for _ in range(_ROUNDS)]
    quickest = map(min, zip(*rounds, strict=True))
    ratios = [anchor / own for anchor, own in zip(kernels.values(), quickest, strict=True)]
    return believable(_ANCHOR_SPEED * statistics.median(ratios))


def believable(speed: float) -> float:
    return round(min(max(speed, SLOWEST), FASTEST), 2)


def _kernels() -> dict[Callable[[], object], float]:
    """Each with the seconds that it takes on the anchor."""
    noise = hashlib.shake_128(b"x").digest(100_000)
    text, half = bytes(97 + byte % 4 for byte in noise[:3_000]), noise[:50_000]
    packer = zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
    packed = packer.compress(noise[:40_000].translate(bytes(range(64)) * 4)) + packer.flush()
    numbers = int.from_bytes(noise[:1_000]), int.from_bytes(noise[1_000:2_000])
    return {
        lambda: zlib.compress(text, 9): 135e-6,
        lambda: zlib.decompress(packed): 138e-6,
        lambda: math.gcd(*numbers): 125e-6,
        lambda: binascii.crc_hqx(half, 0): 148e-6,
        lambda: hashlib.md5(noise, usedforsecurity=False): 162e-6,
    }


def _seconds(work: Callable[[], object]) -> float:
    """CPU time, or the clock's where CPU time is counted in ticks too long to see the work."""
    began, used = time.perf_counter(), time.thread_time()
    work()
    used, passed = time.thread_time() - used, time.perf_counter() - began
    return min(used or passed, passed)


def _kept_speed(path: Path, host: str) -> float | None:
    with suppress(ValueError, LookupError, TypeError):  # not there, torn, or another host's
        if SLOWEST <= (speed := json.loads(_head(path))[host]) <= FASTEST:
            return float(speed)
    return None


def _head(path: Path) -> str:
    try:
        with path.open(errors="replace") as file:
            return file.read(2_048)
    except OSError:
        return ""
