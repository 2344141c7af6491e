"""Comparing quotes, and accepting one."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial

from fastapi import APIRouter
from starlette.responses import Response

from tender.console.charts.quotes import quote_chart
from tender.console.draft import Draft, Drafts
from tender.console.open_tenders import OpenTender
from tender.console.purchases import Purchases
from tender.console.quoted import QuotedJob, checked_job
from tender.console.read_back import in_words
from tender.console.request import Consumer, Form, Visit, redirect
from tender.console.sessions import Session
from tender.errors import NotFound, TenderError
from tender.jobs.preferences.stated import StatedPreferences

router = APIRouter(prefix="/quotes")


def ask_for_quotes(
    session: Session, draft: Draft, preferences: StatedPreferences, notes: Sequence[str] = ()
) -> Response:
    """Put a draft out to tender, and go to the answers."""
    job, tables = checked_job(draft.query, preferences, session.workspace)
    quoted, tender = QuotedJob(draft, preferences, tables), session.client.quote(job)
    session.tenders.add(OpenTender(quoted, tender, notes))
    Purchases(session.workspace).note_tender(tender.tender_id, quoted)
    return redirect(f"/quotes/{tender.tender_id}")


@router.get("/{tender_id}")
def compare(visit: Consumer, tender_id: str) -> Response:
    if (answers := visit.session.tenders.get(tender_id)) is None:
        return _forgotten(visit, tender_id)
    return _comparison(visit, answers)


@router.post("/{tender_id}/again")
def again(_: Form, visit: Consumer, tender_id: str) -> Response:
    session = visit.session
    if (answers := session.tenders.get(tender_id)) is None:
        return _forgotten(visit, tender_id)
    notes = answers.changes(session.workspace) or answers.notes
    try:
        return ask_for_quotes(session, answers.job.draft, answers.job.preferences, notes)
    except TenderError as error:
        return visit.refuse(error, f"/quotes/{tender_id}", partial(_comparison, visit, answers))


@router.post("/{tender_id}/accept")
def accept(form: Form, visit: Consumer, tender_id: str) -> Response:
    session = visit.session
    if (answers := session.tenders.get(tender_id)) is None:
        return _forgotten(visit, tender_id)
    try:
        contract_id = answers.accept(
            session.client, session.workspace, form.get("quote", ""), verify="verify" in form
        )
    except TenderError as error:
        return visit.refuse(error, f"/quotes/{tender_id}", partial(_comparison, visit, answers))
    return redirect(f"/jobs/{contract_id}")


def _forgotten(visit: Visit, tender_id: str) -> Response:
    """Quotes end with their session. A browser is led to the job, or to the form that asked."""
    error = NotFound("These quotes are no longer kept. Ask for new ones: that is free.")
    lead = Purchases(visit.session.workspace).lead(tender_id)
    if lead is None or not visit.is_browser:
        raise error
    if lead.contract_id:
        return redirect(f"/jobs/{lead.contract_id}")
    address = f"/preferences/{lead.way}?draft={lead.draft_id}"
    return visit.tell(address, f"Nothing was bought. {error}")


def _comparison(visit: Visit, answers: OpenTender, error: TenderError | None = None) -> Response:
    tender, job, workspace = answers.tender, answers.job, visit.session.workspace
    Drafts(workspace).keep(job.draft)  # The page links to it.
    deadline = job.preferences.resolved(tender.deadline_seconds).hard_deadline_seconds
    expires_at = min((q.expires_at for q in tender.quotes if q.expires_at), default=None)
    return visit.page(
        "quotes.html",
        error,
        answers=answers,
        tender=tender,
        draft=job.draft,
        tables=job.tables_today(workspace),
        changes=[] if answers.contract_id else answers.changes(workspace),
        contract_id=answers.contract_id,
        deadline=deadline,
        chart=quote_chart(tender, deadline) if tender.quotes else None,
        sentences=in_words(job.preferences, tender.quotes),
        expires_at=expires_at,
        expired=expires_at is not None and expires_at <= datetime.now(UTC),
    )
