"""A folder of work already done, which simultaneous commands can share."""

from __future__ import annotations

import hashlib
import json
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tender.tables.space import writing_in

_VERSION = 4
"""Part of every key, those of saved quotes too, which raising it would lose on an upgrade. When
one kind of entry would now come out differently, give that kind's key another first word."""


@dataclass(frozen=True)
class Cache:
    """Entries appear whole or not at all, and one key always has one content, so nothing locks.

    Past either bound the entries unused for longest go, except those used in the last
    `in_use_seconds`: another command may be about to upload them.
    """

    folder: Path
    max_bytes: int = 10 << 30
    max_entries: int = 50_000
    in_use_seconds: float = 3_600.0
    prefix: str = ""

    def about(self, file: Path) -> Cache:
        """The same folder, for what is made from one file. `forget` finds those entries."""
        digest = hashlib.sha256(os.fsencode(file.absolute())).hexdigest()
        return replace(self, prefix=f"{digest[:16]}-")

    def forget(self, file: Path) -> None:
        """Delete every entry that may hold some of a file: all but those about other files."""
        own = self.about(file).prefix
        for path in list(self.folder.glob("*")):
            if path.name.startswith(own) or ("-" not in path.name and path.suffix != ".part"):
                with suppress(OSError):
                    path.unlink()

    def path(self, key: object, suffix: str) -> Path:
        """Where the entry for a key of plain values lies."""
        digest = hashlib.sha256(ascii((_VERSION, key)).encode()).hexdigest()
        return self.folder / f"{self.prefix}{digest[:40]}{suffix}"

    def touch(self, path: Path) -> bool:
        """Mark an entry as in use, if it is there."""
        try:
            os.utime(path)
        except OSError:
            return False
        return True

    def get(self, key: object) -> Any:
        """The document stored under a key, or None."""
        path = self.path(key, ".json")
        try:
            return json.loads(path.read_bytes()) if self.touch(path) else None
        except (OSError, ValueError):
            return None

    def put(self, key: object, document: object) -> None:
        """Store a JSON document."""
        with self.scratch() as scratch:
            scratch.write_text(json.dumps(document), encoding="ascii")
            scratch.replace(self.path(key, ".json"))

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A fresh name in the folder, gone afterwards unless it is renamed."""
        path = self.folder / f"{uuid.uuid4().hex}.part"
        with writing_in(self.folder, "TENDER_HOME"):
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            try:
                yield path
            finally:
                path.unlink(missing_ok=True)

    def trim(self) -> None:
        """Bring the folder back within its bound."""
        entries = []
        with suppress(FileNotFoundError):
            for path in self.folder.iterdir():
                with suppress(FileNotFoundError):
                    status = path.stat()
                    entries.append((status.st_mtime, max(status.st_size, 4096), path))
        excess = sum(size for _, size, _ in entries) - self.max_bytes
        for gone, (used, size, path) in enumerate(sorted(entries)):
            fits = excess <= 0 and len(entries) - gone <= self.max_entries
            if fits or used > time.time() - self.in_use_seconds:
                break
            if path.suffix in (".json", ".parquet", ".part"):
                path.unlink(missing_ok=True)
                excess -= size
