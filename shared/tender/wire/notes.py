"""The lines of a run's log that say what Tender itself has assumed. A client shows them unasked."""

from __future__ import annotations

NOTE = "tender assumed: "
_SPARE_LINES = 100


def has_room(text: str, lines: int, limit: int) -> bool:
    """Whether a log of so many lines takes this one. A program's chatter leaves room for notes."""
    return lines < limit + _SPARE_LINES * text.startswith(NOTE)
