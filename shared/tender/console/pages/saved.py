"""Listing, opening, renaming and deleting saved queries and preferences."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import islice

from fastapi import APIRouter
from starlette.responses import Response

from tender.console.draft import Drafts, Query
from tender.console.preference_forms import with_entry
from tender.console.read_back import in_words
from tender.console.request import Consumer, Fields, Form, Visit, redirect
from tender.console.saved_work import MAX_SAVED, MAX_SAVED_BYTES, SavedWork
from tender.errors import BadInput, TenderError
from tender.jobs.preferences.stated import StatedPreferences

router = APIRouter(prefix="/saved")

_RECENT_DRAFTS = 10


@router.get("")
def listing(visit: Consumer) -> Response:
    return _listing(visit)


@router.post("/drafts/delete")
def delete_drafts(_: Form, visit: Consumer) -> Response:
    Drafts(visit.session.workspace).clear()
    return visit.tell("/saved", "The drafts are deleted.")


@router.get("/{saved_id}")
def open_saved(visit: Consumer, saved_id: str, draft: str | None = None) -> Response:
    """A query joins the draft's preferences, and preferences join its query."""
    session = visit.session
    saved, base = SavedWork(session.workspace).get(saved_id), session.draft(draft)
    if saved.kind == "query":
        query = replace(Query(**saved.content), name=saved.name)
        return redirect(session.keep(replace(base, query=query), "/query"))
    way, entry = saved.content["way"], Fields([*saved.content["entry"], ("keep_as", saved.name)])
    return redirect(session.keep(with_entry(base, way, entry), f"/preferences/{way}"))


@router.post("/{saved_id}/rename")
def rename(form: Form, visit: Consumer, saved_id: str) -> Response:
    try:
        saved = SavedWork(visit.session.workspace).rename(saved_id, form.get("name", ""))
    except BadInput as error:
        return visit.refuse(error, "/saved", partial(_listing, visit))
    return visit.tell("/saved", f"It is now called “{saved.name}”.")


@router.post("/{saved_id}/delete")
def delete(_: Form, visit: Consumer, saved_id: str) -> Response:
    SavedWork(visit.session.workspace).delete(saved_id)
    return visit.tell("/saved", "It is deleted.")


def _listing(visit: Visit, error: TenderError | None = None) -> Response:
    work = SavedWork(visit.session.workspace)
    saved = work.listed()
    queries = [each for each in saved if each.kind == "query"]
    known = {each.content["sql"] for each in queries}
    recent = Drafts(visit.session.workspace).recent()
    return visit.page(
        "saved.html",
        error,
        queries=queries,
        preferences=[
            (each, in_words(StatedPreferences.parse(each.content["block"])))
            for each in saved
            if each.kind == "preferences"
        ],
        drafts=list(islice((d for d in recent if d[1].query.sql not in known), _RECENT_DRAFTS)),
        size_bytes=work.size_bytes(),
        most=MAX_SAVED,
        most_bytes=MAX_SAVED_BYTES,
    )
