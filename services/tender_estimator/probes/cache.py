"""The readings that the estimators of one host share: a small file each, named by a hash."""

from __future__ import annotations

import contextlib
import json
import secrets
import time
from dataclasses import asdict, dataclass
from pathlib import Path

from tender_estimator.probes.readings import Reading

_MAX_FILES = 100_000
_RETRY_SECONDS = 60.0
_DOUBT_SECONDS = 900.0
"""A probe that failed, or found little, may have met a full disk or a busy host."""


@dataclass(frozen=True)
class Finding:
    """`reading` is None where the method failed. If time ran out, another try may do better."""

    reading: Reading | None
    hurried: bool
    at: float

    @property
    def is_clear(self) -> bool:
        return self.reading is not None and not self.reading.is_vague

    @property
    def stands(self) -> bool:
        """Whether no quote should wait for another try."""
        age_seconds = time.time() - self.at
        return self.is_clear or age_seconds < (_RETRY_SECONDS if self.hurried else _DOUBT_SECONDS)


class ProbeCache:
    def __init__(self, folder: Path, retention_seconds: float) -> None:
        self._folder = folder
        self._retention_seconds = retention_seconds

    def get(self, key: str) -> Finding | None:
        try:
            stored = json.loads((self._folder / key).read_bytes())
            reading = Reading(**stored["reading"]) if stored["reading"] else None
            finding = Finding(reading, stored["hurried"], stored["at"])
        except (OSError, ValueError, TypeError, KeyError):
            return None  # not there, torn by a crash, or another version's
        return finding if time.time() - finding.at < self._retention_seconds else None

    def put(self, key: str, reading: Reading | None, *, hurried: bool) -> None:
        self._folder.mkdir(mode=0o700, exist_ok=True)
        draft = self._folder / f"draft-{secrets.token_hex(8)}"
        draft.write_text(json.dumps(asdict(Finding(reading, hurried, time.time()))))
        draft.replace(self._folder / key)

    def forget(self) -> None:
        """Delete what is past its retention, and the oldest of too many."""
        ages = []
        for path in self._folder.glob("*"):
            with contextlib.suppress(FileNotFoundError):
                ages.append((time.time() - path.stat().st_mtime, path))
        for rank, (age_seconds, path) in enumerate(sorted(ages)):
            if age_seconds > self._retention_seconds or rank >= _MAX_FILES:
                path.unlink(missing_ok=True)
