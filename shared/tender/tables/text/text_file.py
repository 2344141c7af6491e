"""One file of a table, and what has been set aside of it."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

from tender.errors import BadInput
from tender.tables.sources import SourceFile
from tender.tables.text.drafts import Draft
from tender.tables.text.spool import Spooled

SHARED_BYTES = range(1 << 17, 1 << 22)
"""Files of this size go to a thread each. Larger ones go in blocks; smaller ones are all Python."""


@dataclass
class TextFile:
    """A file with its format."""

    source: SourceFile
    format: str
    fingerprint: tuple[str, str, int, int, int]
    rows: int = 0
    spooled: list[Spooled] | None = None
    """Its batches, if they have been kept."""
    draft: Draft | None = None

    @property
    def size_bytes(self) -> int:
        return self.fingerprint[2]

    @property
    def is_small(self) -> bool:
        return self.size_bytes < SHARED_BYTES.start

    @cached_property
    def key(self) -> str:
        """Messages name a file as its path was given, so that is part of its facts."""
        return hashlib.sha256(ascii((self.fingerprint, self.source.path)).encode()).hexdigest()[:32]

    def check_unchanged(self) -> None:
        """The facts vouch only for the cells that they were drawn from."""
        if self.source.fingerprint() != self.fingerprint:
            raise BadInput(f"{self.source.path} changed while it was being read. Try again.")
