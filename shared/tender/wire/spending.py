"""Whether an account can afford an amount. Settlement decides, and the gateway looks ahead."""

from __future__ import annotations

from tender.errors import InsufficientCredit, SpendingCapReached
from tender.money import format_money
from tender.v1 import ledger_pb2

PERIODS: dict[int | None, str] = {
    ledger_pb2.PERIOD_DAY: "day",
    ledger_pb2.PERIOD_WEEK: "week",
    ledger_pb2.PERIOD_MONTH: "month",
}


def require_credit(account: str, needed_nanos: int, available_nanos: int, debt_nanos: int) -> None:
    if needed_nanos > max(0, available_nanos - debt_nanos):
        owes = f" and owes {format_money(debt_nanos)}" if debt_nanos else ""
        raise InsufficientCredit(
            f"Too little credit: this needs {format_money(needed_nanos)}, and "
            f"'{account}' has {format_money(available_nanos)} available{owes}."
        )


def require_room_under_cap(
    account: str, needed_nanos: int, spent_nanos: int, cap_nanos: int, period: int | None
) -> None:
    if needed_nanos > (left := max(0, cap_nanos - spent_nanos)):
        raise SpendingCapReached(
            f"This needs {format_money(needed_nanos)}, and '{account}' has {format_money(left)} "
            f"left of a spending cap of {format_money(cap_nanos)} a {PERIODS[period]}. "
            "The market's admin can raise it."
        )


def require_affordable(account: str, needed_nanos: int, balance: ledger_pb2.Balance) -> None:
    """Refuse what a hold on this balance would be refused."""
    if balance.HasField("cap"):
        cap, spent = balance.cap, balance.spent_in_period_nanos
        require_room_under_cap(account, needed_nanos, spent, cap.limit_nanos, cap.period)
    require_credit(account, needed_nanos, balance.available_nanos, balance.debt_nanos)
