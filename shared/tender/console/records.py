"""Small JSON documents in a subfolder of a workspace, one to a file."""

from __future__ import annotations

import json
import os
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from tender.runtime.keys import write_private

FORMAT = 1
"""Raise it when a document changes in a way that older code would misread."""
_ID = re.compile(r"[\w-]{1,64}", re.ASCII)


@dataclass(frozen=True)
class Entry:
    id: str
    size_bytes: int
    used_at: datetime


@dataclass(frozen=True)
class Records:
    """Each is written whole or not at all. An id may come from a browser."""

    folder: Path

    def get(self, record_id: str) -> dict[str, Any] | None:
        """None if it is absent, damaged, or in the format of a later release."""
        try:
            fields = json.loads(self._path(record_id).read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        return fields if isinstance(fields, dict) and fields.pop("format", 0) == FORMAT else None

    def put(self, record_id: str, fields: Mapping[str, Any]) -> None:
        write_private(self._path(record_id), encoded(fields))

    def touch(self, record_id: str) -> None:
        """Mark it as just used, if it is there."""
        with suppress(FileNotFoundError, ValueError):
            os.utime(self._path(record_id), ns=(now := time.time_ns(), now))

    def delete(self, record_id: str) -> None:
        with suppress(FileNotFoundError, ValueError):
            self._path(record_id).unlink()

    def entries(self) -> list[Entry]:
        """The last used first."""
        found = []
        for path in self.folder.glob("*.json"):
            with suppress(FileNotFoundError):
                status = path.stat()
                used_at = datetime.fromtimestamp(status.st_mtime, UTC)
                found.append(Entry(path.stem, status.st_size, used_at))
        return sorted(found, key=lambda entry: entry.used_at, reverse=True)

    def trim(self, max_records: int, max_bytes: int) -> None:
        """Delete those unused for longest, until the rest fit. The last used always stays."""
        total_bytes = 0
        for place, entry in enumerate(self.entries()):
            total_bytes += entry.size_bytes
            if place and (place >= max_records or total_bytes > max_bytes):
                self.delete(entry.id)

    def _path(self, record_id: str) -> Path:
        if not _ID.fullmatch(record_id):
            raise ValueError(f"{record_id!r} is not the id of a record")
        return self.folder / f"{record_id}.json"


def encoded(fields: Mapping[str, Any]) -> str:
    """A record as its file holds it, in ASCII."""
    return json.dumps({"format": FORMAT, **fields})
