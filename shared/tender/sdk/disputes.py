"""A referee's check of a contract, its evidence, and the money that follows. See docs/trust.md."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

__all__ = ["Correction", "Difference", "Dispute", "Overruling"]


@dataclass(frozen=True)
class Difference:
    """How one result differs from the referee's. Cells are text, and a null is `NULL`."""

    result: str
    summary: str
    columns: tuple[str, ...]
    agent_rows: tuple[tuple[str, ...], ...]
    """The first rows that only the agent has."""
    referee_rows: tuple[tuple[str, ...], ...]
    """The first that only the referee has."""


@dataclass(frozen=True)
class Correction:
    """What a conviction makes the agent pay. All is zero once it has been overruled."""

    returned: Decimal
    """To the consumer: the invoice's charge."""
    compensation: Decimal
    """To the consumer: the rest of what a guarantee pays for no result."""
    check: Decimal
    """To whoever paid the referee."""
    forfeit: Decimal
    """To the market."""
    time: datetime | None


@dataclass(frozen=True)
class Overruling:
    """The market's admin put one verdict in place of another."""

    operator: str
    replaced: str
    verdict: str
    reason: str
    time: datetime | None


@dataclass(frozen=True)
class Dispute:
    """A check of a delivery, or of a failure that was blamed on the consumer."""

    contract_id: str
    agent: str
    verdict: str | None
    """The one that stands: `cleared`, `guilty`, `inconclusive` or `unchecked`. None until then."""
    reason: str | None
    """Why the check gave its verdict. It is deleted with the contract's data."""
    open: bool
    """The check, or the money that follows from a verdict, is still to come."""
    random: bool
    """The market drew it, and pays for it. Otherwise the consumer asked, and pays."""
    opened_at: datetime | None
    decided_at: datetime | None
    referee: str | None
    check_contract_id: str | None
    check_price: Decimal
    budget: Decimal | None
    check_share: float
    """A guilty agent forfeits the top price and any stake, divided by this."""
    differences: tuple[Difference, ...]
    correction: Correction | None
    """None if the agent was never found guilty."""
    overrulings: tuple[Overruling, ...]
    """Oldest first."""
