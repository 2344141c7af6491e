"""The statement, the monthly report and the agents' records."""

from __future__ import annotations

from fastapi import APIRouter
from starlette.responses import Response

from tender.console.formatting import months_since
from tender.console.paging import Paged
from tender.console.request import Member, attachment
from tender.errors import BadInput
from tender.sdk._statement_words import statement_csv
from tender.units import month_bounds

router = APIRouter()


@router.get("/statement")
def statement(visit: Member, paging: Paged, month: str = "", csv: str = "") -> Response:
    client = visit.session.client
    month = month and f"{month_bounds(month)[0]:%Y-%m}"
    if csv:
        lines = client.statement(None, month=month or None)
        return _spreadsheet(statement_csv(lines), f"statement-{month}" if month else "statement")
    totals = client.statement_totals(month or None)
    return visit.page(
        "statement.html",
        balance=client.balance(),
        totals=totals,
        lines=client.statement(paging.limit, month=month or None, page=paging.page),
        month=month,
        months=sorted({*months_since(totals.first_at), month} - {""}, reverse=True),
        paging=paging,
    )


@router.get("/report")
def report(visit: Member, month: str = "", by: str | None = None, csv: str = "") -> Response:
    if by is None:
        by = "consumer" if visit.session.identity.role == "operator" and not csv else ""
    names = [name.strip() for name in by.split(",") if name.strip()]
    try:
        spent = visit.session.client.report(month.strip() or None, by=names or None)
        if spent.unmatched:
            raise BadInput("\n".join(spent.notes))
    except BadInput as error:
        return visit.page("report.html", error, report=None, month=month, by=by)
    if csv:
        return _spreadsheet(spent.to_csv(), "report")
    return visit.page("report.html", report=spent, month=month, by=by)


@router.get("/agents")
def agents(visit: Member) -> Response:
    return visit.page("agents.html", agents=visit.session.client.agents())


def _spreadsheet(text: str, name: str) -> Response:
    headers = attachment(f"{name}.csv")
    return Response("\N{BYTE ORDER MARK}" + text, media_type="text/csv", headers=headers)
