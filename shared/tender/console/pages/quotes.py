"""Comparing quotes, and accepting one."""

from __future__ import annotations

from datetime import UTC, datetime

from fastapi import APIRouter
from starlette.responses import Response

from tender.console.charts.quotes import quote_chart
from tender.console.draft import Draft, OpenTender
from tender.console.request import Consumer, Form, Visit, redirect
from tender.console.sessions import Session
from tender.console.uploaded_tables import UploadedTables
from tender.errors import TenderError, Unauthenticated
from tender.jobs.preferences import describe

router = APIRouter(prefix="/quotes")


def ask_for_quotes(session: Session, draft: Draft) -> Response:
    """Put a draft out to tender, and go to the answers."""
    tender = session.client.quote(draft.job(UploadedTables(session.workspace)))
    session.tenders.add(draft, tender)
    return redirect(f"/quotes/{tender.tender_id}")


@router.get("/{tender_id}")
def compare(visit: Consumer, tender_id: str) -> Response:
    return _comparison(visit, visit.session.tenders.get(tender_id))


@router.post("/{tender_id}/again")
def again(_: Form, visit: Consumer, tender_id: str) -> Response:
    return ask_for_quotes(visit.session, visit.session.tenders.get(tender_id).draft)


@router.post("/{tender_id}/accept")
def accept(form: Form, visit: Consumer, tender_id: str) -> Response:
    answers = visit.session.tenders.get(tender_id)
    try:
        return redirect(f"/jobs/{answers.accept(visit.session.client, form.get('quote', ''))}")
    except Unauthenticated:
        raise
    except TenderError as error:
        return _comparison(visit, answers, error)


def _comparison(visit: Visit, answers: OpenTender, error: TenderError | None = None) -> Response:
    tender, stated = answers.tender, answers.draft.preferences
    deadline = stated.resolved(tender.deadline_seconds).hard_deadline_seconds
    expires_at = min((q.expires_at for q in tender.quotes if q.expires_at), default=None)
    return visit.page(
        "quotes.html",
        error,
        tender=tender,
        name=answers.draft.name,
        contract_id=answers.contract_id,
        deadline=deadline,
        chart=quote_chart(tender, deadline) if tender.quotes else None,
        sentences=describe(stated),
        expires_at=expires_at,
        expired=expires_at is not None and expires_at <= datetime.now(UTC),
    )
