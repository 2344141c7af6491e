"""Saying what time is worth, and hearing it read back."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any

from fastapi import APIRouter
from starlette.responses import Response

from tender.console.draft import Draft
from tender.console.pages.quotes import ask_for_quotes
from tender.console.preference_forms import (
    DOLLARS_PER_UNIT,
    SECONDS_PER_UNIT,
    WAYS,
    PreferenceForm,
    answered,
    entry_of,
    typed_points,
    with_entry,
)
from tender.console.read_back import in_words
from tender.console.request import Consumer, Fields, Form, Visit, attachment, own_page, redirect
from tender.console.saved_work import NameTaken, SavedWork
from tender.errors import BadInput, NotFound, TenderError
from tender.jobs.preferences import QUESTIONS, Question, to_block, to_yaml
from tender.jobs.preferences.points import MAX_POINTS
from tender.jobs.preferences.stated import StatedPreferences
from tender.money import to_decimal

router = APIRouter(prefix="/preferences")


@router.get("")
def latest(visit: Consumer, draft: str | None = None) -> Response:
    found = visit.session.draft(draft)
    return redirect(visit.session.keep(found, f"/preferences/{found.way}"))


@router.get("/{way}")
def show(
    visit: Consumer, way: str, answers: str | None = None, draft: str | None = None
) -> Response:
    _way(way)
    found = visit.draft(draft)
    if answers is not None and way == "questions":
        answered(Fields(answers=answers))
        found = with_entry(found, way, Fields(answers=answers))
        visit.session.keep(found, "")
    elif draft is None and visit.is_browser:
        return redirect(visit.session.keep(found, f"/preferences/{way}"))
    return _page(visit, way, found)


@router.post("/{way}")
def use(form: Form, visit: Consumer, way: str) -> Response:
    """Keep the form, and ask for quotes.

    With `then` it goes there instead, with `keep` it saves the preferences in the console, and with
    `save` it gives their block as a file.
    """
    session, read = visit.session, _way(way).read
    draft = with_entry(session.draft(form.get("draft")), way, form)
    if then := own_page(form.get("then", "")):
        return redirect(session.keep(draft, then))
    here = session.keep(draft, f"/preferences/{way}")
    try:
        stated = read(entry_of(draft, way))
        if "keep" in form:
            return visit.tell(here, _save(visit, draft, stated, form))
        if "save" in form:
            block = to_yaml(stated)
            return Response(block, media_type="text/yaml", headers=attachment("preferences.yaml"))
        if not draft.query.sql:
            return redirect(session.keep(draft, "/query"))
        return ask_for_quotes(session, draft, stated)
    except TenderError as error:
        return visit.refuse(error, here, partial(_page, visit, way, draft))


@router.post("/{way}/words")
def words(form: Form, visit: Consumer, way: str) -> Response:
    """The part of the page that follows the form as it is filled in."""
    _way(way)
    draft = with_entry(visit.session.draft(form.get("draft")), way, form)
    return visit.page("parts/read_back.html", **_read_back(way, entry_of(draft, way)))


def _way(name: str) -> PreferenceForm:
    if name not in WAYS:
        raise NotFound("The console has no page at this address.")
    return WAYS[name]


def _save(visit: Visit, draft: Draft, stated: StatedPreferences, form: Fields) -> str:
    entry = [field for field in entry_of(draft, draft.way).multi_items() if field[0] != "keep_as"]
    content = {"way": draft.way, "entry": entry, "block": to_block(stated)}
    saved = SavedWork(visit.session.workspace).save(
        "preferences", form.get("keep_as", ""), content, overwrite=form["keep"] == "overwrite"
    )
    return f"Saved as “{saved.name}”."


def _read_back(way: str, entry: Fields) -> dict[str, Any]:
    try:
        stated = WAYS[way].read(entry)
    except BadInput as error:
        return {"sentences": [], "block": "", "objection": error.message}
    return {"sentences": in_words(stated), "block": to_yaml(stated), "objection": ""}


def _page(visit: Visit, way: str, draft: Draft, error: TenderError | None = None) -> Response:
    entry, step, error = entry_of(draft, way), None, error or visit.refusal()
    with suppress(BadInput):  # The read-back says what is wrong.
        step = answered(entry) if way == "questions" else None
    saved = SavedWork(visit.session.workspace).listed()
    return visit.page(
        f"preferences/{way}.html",
        error,
        draft=draft,
        way=way,
        ways=WAYS,
        entry=entry,
        question=step if isinstance(step, Question) else None,
        found=to_block(step) if isinstance(step, StatedPreferences) else {},
        questions=QUESTIONS,
        dollars=to_decimal,
        time_units=SECONDS_PER_UNIT,
        worth_units=DOLLARS_PER_UNIT,
        typed_points=typed_points,
        max_points=MAX_POINTS,
        saved=[each for each in saved if each.kind == "preferences"],
        name_taken=isinstance(error, NameTaken),
        **_read_back(way, entry),
    )
