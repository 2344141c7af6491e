"""Long lists, a part at a time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

__all__ = ["JOB_STATES", "Listing"]

_Item = TypeVar("_Item")

JOB_STATES = (
    "running",
    "delivered",
    "cancelled",
    "consumer_failed",
    "agent_failed",
    "cut_off",
    "lapsed",
    "voided",
    "settled",
    "failed",
    "expired",
    "disputed",
)
"""What `Client.jobs` selects by: in flight, an outcome, a final state, or with a dispute."""


class Listing(list[_Item]):
    """A list that knows whether it is whole. Give `next_page` as `page` to get what follows."""

    def __init__(self, items: Iterable[_Item] = (), next_page: str | None = None) -> None:
        super().__init__(items)
        self.next_page = next_page or None
