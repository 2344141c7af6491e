"""The statement, the monthly report and the agents' records."""

from __future__ import annotations

from fastapi import APIRouter
from starlette.responses import Response

from tender.console.pages.contracts import LISTED, MAX_LISTED
from tender.console.request import Member, attachment
from tender.errors import BadInput

router = APIRouter()


@router.get("/statement")
def statement(visit: Member, limit: int = LISTED) -> Response:
    client, limit = visit.session.client, min(max(1, limit), MAX_LISTED)
    balance, lines = client.balance(), client.statement(limit)
    return visit.page("statement.html", balance=balance, lines=lines, limit=limit, most=MAX_LISTED)


@router.get("/report")
def report(visit: Member, month: str = "", by: str = "", csv: str = "") -> Response:
    try:
        spent = visit.session.client.report(month or None, by=by.replace(",", " ").split() or None)
    except BadInput as error:
        return visit.page("report.html", error, report=None, month=month, by=by)
    if csv:
        text = "\N{BYTE ORDER MARK}" + spent.to_csv()
        return Response(text, media_type="text/csv", headers=attachment("report.csv"))
    return visit.page("report.html", report=spent, month=month, by=by)


@router.get("/agents")
def agents(visit: Member) -> Response:
    return visit.page("agents.html", agents=visit.session.client.agents())
