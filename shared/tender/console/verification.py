"""Having a referee check a job before its results are shown."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

from tender.console.purchases import Purchase, Purchases
from tender.console.sessions import Session, Sessions
from tender.errors import RateLimited, TenderError, Unauthenticated, Unreachable
from tender.money import to_decimal
from tender.sdk import Contract, Dispute
from tender.sdk._dispute_words import why_unchecked
from tender.sdk._disputes import DISPUTABLE

_PASSING = (Unauthenticated, Unreachable, RateLimited)


@dataclass(frozen=True)
class Hold:
    """Why a job's results are not shown."""

    unchecked: str = ""
    """Why no verdict is to come. Empty while one is."""


def hold_on(session: Session, contract: Contract) -> Hold | None:
    """What keeps back the results of a job that is to be verified.

    Only `contract` is believed, so that results are never those from before a verdict.
    """
    if not _to_verify(session, contract) or _is_judged(dispute := contract.dispute):
        return None
    if dispute is None or dispute.open:
        return Hold()
    return Hold(why_unchecked(dispute)) if contract.files else None


def with_hold(session: Session, contract: Contract) -> tuple[Contract, Hold | None]:
    """The contract and its hold, once any check that is due has been asked for."""
    purchase, dispute = _to_verify(session, contract), contract.dispute
    # A check that the market drew may never be paid for.
    if purchase and (dispute is None or (dispute.random and not _is_judged(dispute))):
        nanos = purchase.job.preferences.budget
        try:
            budget = None if nanos is None else to_decimal(nanos)
            session.client.dispute(contract, budget=budget, wait=False)
        except _PASSING:
            raise
        except TenderError as error:
            return contract, Hold(error.message.cause) if contract.files else None
        contract = session.client.status(contract)
    return contract, hold_on(session, contract)


def ask_for_due_checks(sessions: Sessions) -> None:
    """For jobs that end while nobody looks. It takes a key, so only while somebody is signed in."""
    for session in sessions.one_for_each_key():
        if session.identity.role == "consumer":
            with suppress(*_PASSING):
                _ask_for_own(session)


def _ask_for_own(session: Session) -> None:
    purchases = Purchases(session.workspace)
    for contract_id in purchases.unchecked():
        try:
            if not (contract := session.client.status(contract_id)).ended:
                continue
            with_hold(session, contract)
        except _PASSING:
            raise
        except TenderError:  # The market does not know it.
            pass
        purchases.note_asked(contract_id)


def _to_verify(session: Session, contract: Contract) -> Purchase | None:
    purchase = Purchases(session.workspace).get(contract.contract_id)
    is_due = contract.ended and contract.outcome in DISPUTABLE
    return purchase if purchase and purchase.verify and is_due else None


def _is_judged(dispute: Dispute | None) -> bool:
    return dispute is not None and not dispute.open and dispute.verdict not in (None, "unchecked")
