"""Writing the SQL, which is checked against the tables before anything leaves the console."""

from __future__ import annotations

from dataclasses import replace

from fastapi import APIRouter
from starlette.responses import Response

from tender.console.request import Consumer, Form, Visit, redirect
from tender.console.uploaded_tables import UploadedTables, in_sql
from tender.errors import BadInput
from tender.jobs import prepare

router = APIRouter(prefix="/query")


@router.get("")
def editor(visit: Consumer) -> Response:
    return _editor(visit)


@router.post("")
def check(form: Form, visit: Consumer) -> Response:
    session = visit.session
    session.draft = replace(
        session.draft,
        name=form.get("name", ""),
        sql=form.get("sql", ""),
        labels=form.get("labels", ""),
        withhold_values="withhold_values" in form,
    )
    try:
        prepare(session.draft.job(UploadedTables(session.workspace)), session.workspace.cache)
    except BadInput as error:
        return _editor(visit, error)
    return redirect("/preferences")


def _editor(visit: Visit, error: BadInput | None = None) -> Response:
    draft, tables = visit.session.draft, UploadedTables(visit.session.workspace).tables()
    if tables and not (draft.sql or error):
        draft = replace(draft, sql=f"select *\nfrom {in_sql(tables[-1].name)}\nlimit 100")
    return visit.page("query.html", error, draft=draft, tables=tables)
