"""A view or a query may never end, and the file that holds it may be a stranger's."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from tender.errors import LimitExceeded
from tender.units import format_size

_SECONDS = 300.0
_SECONDS_PER_BYTE = 1 / (1 << 20)
_BYTES_ALWAYS_WRITTEN = 1 << 30
_MAX_GROWTH = 200
_LOOK_SECONDS = 0.1


@contextmanager
def bounded(
    path: Path, spool: Path, interrupt: Callable[[], None], others: Sequence[Path] = ()
) -> Iterator[None]:
    """Interrupt the reading of files when it runs too long, or writes too much."""
    size_bytes = _size_bytes([path, Path(f"{path}-wal"), Path(f"{path}.wal"), *others])
    seconds = _SECONDS + size_bytes * _SECONDS_PER_BYTE
    most_bytes = max(_BYTES_ALWAYS_WRITTEN, _MAX_GROWTH * size_bytes)
    deadline, done = time.monotonic() + seconds, threading.Event()
    passed: list[str] = []

    def watch() -> None:
        while not done.wait(_LOOK_SECONDS):
            if time.monotonic() > deadline:
                passed.append(f"takes longer than the limit of {seconds:,.0f} s")
            elif _size_bytes([spool]) > most_bytes:
                passed.append(f"gives more than the limit of {format_size(most_bytes)}")
            if passed:
                interrupt()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    except Exception:
        if passed:
            raise LimitExceeded(
                f"reading {path} {passed[0]}. If that is right, store the rows in a table first."
            ) from None
        raise
    finally:
        done.set()
        watcher.join()


def _size_bytes(paths: list[Path]) -> int:
    total = 0
    for path in paths:
        with suppress(OSError):
            total += path.stat().st_size
    return total
