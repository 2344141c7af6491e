"""How a caller follows a purchase, and has a say in it."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from tender.sdk.contracts import Contract
from tender.sdk.disputes import Dispute
from tender.sdk.quotes import Quote, Tender

__all__ = ["Observer"]


class Observer:
    """Override what you need. This one takes the best quote and says nothing."""

    def noted(self, text: str) -> None:
        """Something that a person should be told: an assumption, a retry, a cancellation."""

    def reading(self, table: str, read_bytes: int, total_bytes: int) -> None:
        """A table is being read, by any thread. The total is zero if unknown, and may grow."""

    def choose(self, tender: Tender) -> Quote:
        """The quote to accept, or raise to accept none. It is asked again for each new tender."""
        return tender.best

    def uploaded(self, sent_bytes: int, total_bytes: int) -> None:
        """Inputs are on their way. It is called from another thread."""

    def changed(self, contract: Contract) -> None:
        """The contract has changed, or a second has passed."""

    def disputed(self, dispute: Dispute) -> None:
        """A dispute is being waited for: told at first, every few seconds, and at its end."""

    def downloaded(self, name: str, path: Path) -> None:
        """A result has arrived and has the right hash. `path` lasts only for this call."""


def _reading_of(observer: Observer) -> Callable[[str, int, int], None]:
    """An observer of a class of its own may date from before `reading`."""
    return getattr(observer, "reading", Observer().reading)


def _disputed_of(observer: Observer) -> Callable[[Dispute], None]:
    return getattr(observer, "disputed", Observer().disputed)
