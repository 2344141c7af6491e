"""Savings in words, the same in the command and the console. A loss is called a loss."""

from __future__ import annotations

from collections.abc import Iterator
from decimal import Decimal

from tender.money import format_dollars, format_dollars_short
from tender.sdk.quotes import DirectEstimate
from tender.sdk.reports import Spending
from tender.units import format_duration


def money_saved(saving: Decimal, direct_cost: Decimal | None = None) -> str:
    """`$2.00 saved (25%)` or `$2.00 lost (25% dearer)`; with no `direct_cost`, no share."""
    if not saving:
        return "nothing saved"
    amount = f"{format_dollars_short(abs(saving))} {'saved' if saving > 0 else 'lost'}"
    if not direct_cost:
        return amount
    return f"{amount} ({abs(saving) / direct_cost:,.0%}{' dearer' * (saving < 0)})"


def time_saved(seconds: float) -> str:
    return f"{format_duration(abs(seconds))} {'slower' if seconds < 0 else 'sooner'}"


def footing(direct: DirectEstimate) -> str:
    """What one contract's figure rests on."""
    words = ["restated from the measured run" if direct.restated else "a forecast: not measured"]
    words += ["capped by the market"] * direct.capped
    words += ["at the winner's own rates, unchecked"] * (not direct.checked)
    return "; ".join(words)


def findings(total: Spending) -> Iterator[str]:
    """A report's comparison with going direct, and all that qualifies it, as sentences."""
    if total.saving is not None and total.seconds_saved is not None:
        yield (
            f"Against going direct: {money_saved(total.saving, total.compared_direct_cost)}, and "
            f"{time_saved(total.seconds_saved)}."
        )
        yield (
            f"Deliveries compared: {total.compared:,} of {total.delivered:,}, charged "
            f"{format_dollars_short(total.compared_charged)} against "
            f"{format_dollars_short(total.compared_direct_cost)} direct. "
            f"Restated from the measured run: {total.restated:,}."
        )
    if left_out := total.delivered - total.compared:
        yield f"Left out of both sides, with no like-for-like figure: {left_out:,}."
    if total.unchecked:
        yield (
            f"At the winner's own rates, with no rival's to check them: {total.unchecked:,}, "
            f"with {money_saved(total.unchecked_saving)}."
        )
    if total.fees:
        after = total.saving_after_fees
        net = "" if after is None else f" After them: {money_saved(after)}."
        yield f"Fees for jobs that gave no result: {format_dollars_short(total.fees)}.{net}"
    if total.failed_seconds:
        yield f"Time lost besides, on agents that failed: {format_duration(total.failed_seconds)}."
    if total.unserved:
        yield f"Runs that found no acceptable quote, and count as not on time: {total.unserved:,}."
    if total.convicted:
        yield f"Found guilty by a referee, and counted as failed: {total.convicted:,}."
    if total.checks:
        cost = format_dollars(total.check_cost)
        yield f"Checks by referees, charged but not counted as jobs: {total.checks:,}, for {cost}."
    amounts = {
        "under guarantees": total.compensation,
        "of charges returned": total.returned,
        "for checks": total.checks_repaid,
    }
    if paid := [f"{format_dollars(amount)} {what}" for what, amount in amounts.items() if amount]:
        yield f"Paid back by agents: {', '.join(paid)}. Net cost: {format_dollars(total.net)}."
