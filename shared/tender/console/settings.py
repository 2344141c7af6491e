"""What a console is told when it starts."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from tender.runtime.transport import Transport


@dataclass(frozen=True)
class ConsoleSettings:
    """One console, in front of one gateway."""

    gateway: str
    listen: str
    folder: Path
    """Where consumers' tables and saved work are kept."""
    hosts: tuple[str, ...] = ()
    """The names that browsers know it by, besides `localhost` and IP addresses."""
    transport: Transport = field(default_factory=Transport)
    max_upload_bytes: int = 1 << 30
    keep_seconds: float | None = None
    """With None, tables and saved work stay until their owner deletes them."""
    session_seconds: float = 12 * 3_600.0
    quota_bytes: int | None = None

    @property
    def room_bytes(self) -> int:
        """For one consumer's tables: the quota, or else five of the largest uploads."""
        return 5 * self.max_upload_bytes if self.quota_bytes is None else self.quota_bytes
