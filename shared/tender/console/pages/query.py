"""Writing the SQL, which is checked against the tables before anything leaves the console."""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import partial

from fastapi import APIRouter
from starlette.responses import JSONResponse, Response

from tender.console.draft import Draft, Drafts, Query
from tender.console.quoted import checked_job
from tender.console.request import Consumer, Form, Visit, own_page, redirect
from tender.console.saved_work import NameTaken, SavedWork
from tender.console.table_names import in_sql
from tender.console.uploaded_tables import UploadedTables
from tender.errors import BadInput, TenderError
from tender.jobs.preferences.stated import StatedPreferences

router = APIRouter(prefix="/query")


@router.get("")
def editor(visit: Consumer, draft: str | None = None) -> Response:
    session = visit.session
    if draft is not None:
        return _editor(visit, visit.draft(draft))
    latest = session.draft(None)
    if session.draft_id is None:
        latest = next((each for _, each in Drafts(session.workspace).recent()), latest)
    if visit.is_browser:  # Back must come to this draft, whichever is the latest by then.
        return redirect(session.keep(latest, "/query"))
    return _editor(visit, latest)


@router.post("")
def check(form: Form, visit: Consumer) -> Response:
    """Keep the form. Then check it, or with `keep` save it, or with `then` go there."""
    session, query = visit.session, Query.of(form)
    draft = replace(session.draft(form.get("draft")), query=query)
    if then := own_page(form.get("then", "")):
        return redirect(session.keep(draft, then))
    here = session.keep(draft, "/query")
    try:
        if "keep" in form:
            return visit.tell(here, _save(visit, query, overwrite=form["keep"] == "overwrite"))
        checked_job(query, StatedPreferences(), session.workspace)
    except BadInput as error:
        return visit.refuse(error, here, partial(_editor, visit, draft))
    return redirect(session.keep(draft, "/preferences"))


@router.post("/parameters")
def parameters(form: Form, _: Consumer) -> Response:
    """The names that need a field, for the script that adds them as the SQL is typed."""
    return JSONResponse(list(Query.of(form).parameter_fields()))


def _save(visit: Visit, query: Query, *, overwrite: bool) -> str:
    if not query.sql.strip():
        raise BadInput("Write a query first.")
    content = asdict(replace(query, name="", parameters=query.parameter_fields()))
    work = SavedWork(visit.session.workspace)
    return f"Saved as “{work.save('query', query.name, content, overwrite=overwrite).name}”."


def _editor(visit: Visit, draft: Draft, error: TenderError | None = None) -> Response:
    error = error or visit.refusal()
    query, tables = draft.query, UploadedTables(visit.session.workspace).tables()
    if (usable := [table for table in tables if table.rows]) and not (query.sql or error):
        query = replace(query, sql=f"select *\nfrom {in_sql(usable[-1].name)}\nlimit 100")
    return visit.page(
        "query.html",
        error,
        draft=draft,
        query=query,
        tables=tables,
        name_taken=isinstance(error, NameTaken),
    )
