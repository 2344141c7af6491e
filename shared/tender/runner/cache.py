"""The inputs that stay on a machine between steps.

A key names one consumer's content. A step gets links to its own files and never sees this folder.
The index is in memory, so nothing is kept across a restart, when nobody would delete it in time.
"""

from __future__ import annotations

import secrets
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from tender.store.folder import link_or_copy

_MAX_FILES = 50_000
_MAX_LABELS = 1_000
_CHECK_SECONDS = 0.05


@dataclass
class _Entry:
    path: Path
    size_bytes: int
    until: float


class InputCache:
    """What was used least lately goes first. Threads may share it."""

    def __init__(self, folder: Path, most_bytes: int) -> None:
        self._folder, self._most_bytes = folder, most_bytes
        self._entries: dict[str, _Entry] = {}
        self._labels: dict[str, Collection[str]] = {}
        self._size_bytes = 0
        self._coming: set[str] = set()
        self._changed = threading.Condition()

    def provide(
        self,
        key: str,
        target: Path,
        keep_seconds: float,
        fetch: Callable[[], object],
        check: Callable[[], object],
    ) -> bool:
        """Put a file at `target`, and say if that took `fetch`. `check` raises to stop waiting."""
        until = time.time() + keep_seconds
        with self._changed:
            while key in self._coming:
                self._changed.wait(_CHECK_SECONDS)
                check()
            if self._link(key, target, until):
                return False
            self._coming.add(key)
        try:
            fetch()
            if keep_seconds > 0:
                self._add(key, target, until)
        finally:
            with self._changed:
                self._coming.discard(key)
                self._changed.notify_all()
        return True

    def label(self, label: str, keys: Collection[str]) -> None:
        """Note which files make up an input."""
        with self._changed:
            self._labels.pop(label, None)
            self._labels[label] = keys
            if len(self._labels) > _MAX_LABELS:
                del self._labels[next(iter(self._labels))]

    def whole_inputs(self) -> dict[str, float]:
        """For the label of each input that is all here, the seconds for which it may stay."""
        with self._changed:
            entries, now = self._entries, time.time()
            self._labels = {
                label: keys
                for label, keys in self._labels.items()
                if keys and all(key in entries for key in keys)
            }
            return {
                label: min(entries[key].until for key in keys) - now
                for label, keys in self._labels.items()
            }

    def delete_expired(self) -> None:
        with self._changed:
            now = time.time()
            for key in [key for key, entry in self._entries.items() if entry.until <= now]:
                self._drop(key)

    def _link(self, key: str, target: Path, until: float) -> bool:
        if (entry := self._entries.get(key)) is None:
            return False
        try:
            link_or_copy(entry.path, target)
        except FileNotFoundError:  # somebody has tidied the disk
            self._drop(key)
            return False
        entry.until = max(entry.until, until)
        self._entries[key] = self._entries.pop(key)
        return True

    def _add(self, key: str, source: Path, until: float) -> None:
        entry = _Entry(self._folder / secrets.token_hex(16), source.stat().st_size, until)
        if entry.size_bytes > self._most_bytes:
            return
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        link_or_copy(source, entry.path)
        with self._changed:
            self._entries[key] = entry
            self._size_bytes += entry.size_bytes
            while self._size_bytes > self._most_bytes or len(self._entries) > _MAX_FILES:
                self._drop(next(iter(self._entries)))

    def _drop(self, key: str) -> None:
        entry = self._entries.pop(key)
        self._size_bytes -= entry.size_bytes
        entry.path.unlink(missing_ok=True)
