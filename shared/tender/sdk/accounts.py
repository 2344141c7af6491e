"""A caller, and their money."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

__all__ = ["Balance", "Identity", "SpendingCap", "StatementLine", "StatementSum", "StatementTotals"]


@dataclass(frozen=True)
class Identity:
    """Whose key it is. The role is `consumer`, `agent` or, for an admin, `operator`."""

    name: str
    role: str
    agent_address: str | None = None
    """Where an agent last said that it listens."""


@dataclass(frozen=True)
class SpendingCap:
    """The most that may be spent in a `day`, `week` or `month` in UTC. Holds count as spent."""

    limit: Decimal
    period: str
    spent: Decimal


@dataclass(frozen=True)
class Balance:
    """What can be spent, and what is in escrow: a consumer's holds, or an agent's stakes."""

    available: Decimal
    held: Decimal
    play_money: bool
    cap: SpendingCap | None
    debt: Decimal = Decimal("0.00")
    """What verdicts have made it owe and it could not pay. Money that comes in pays this first."""
    receivable: Decimal = Decimal("0.00")
    """What others owe it in that way."""


@dataclass(frozen=True)
class StatementLine:
    """A `deposit`, `withdrawal`, `hold`, `charge` or `release`, as it looks from one account."""

    transfer_id: int
    time: datetime | None
    kind: str
    contract_id: str | None
    memo: str
    available_change: Decimal
    held_change: Decimal
    available_after: Decimal
    purpose: str | None = None
    """Where `kind` does not tell it: `stake`, `compensation`, `return`, `check`, `forfeit` or
    `reversal`."""
    job_name: str | None = None
    checks: str | None = None
    """If the contract is a referee's run, the one that it checks."""


@dataclass(frozen=True)
class StatementSum:
    """What came in, or else what went out, for one `kind` and `purpose` of `StatementLine`."""

    kind: str
    purpose: str | None
    movements: int
    change: Decimal


@dataclass(frozen=True)
class StatementTotals:
    """`opening` and the `sums` make `closing`. Both count what is held, so a hold has no sum."""

    opening: Decimal
    sums: tuple[StatementSum, ...]
    closing: Decimal
    closing_held: Decimal
    first_at: datetime | None
    """The account's first movement, in any month."""
