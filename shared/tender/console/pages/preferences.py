"""Saying what time is worth, and hearing it read back."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from fastapi import APIRouter
from starlette.responses import Response

from tender.console.pages.quotes import ask_for_quotes
from tender.console.preference_forms import (
    DOLLARS_PER_UNIT,
    SECONDS_PER_UNIT,
    WAYS,
    PreferenceForm,
    answered,
    typed_points,
)
from tender.console.request import Consumer, Fields, Form, Visit, attachment, redirect
from tender.errors import BadInput, NotFound, TenderError, Unauthenticated
from tender.jobs.preferences import QUESTIONS, Question, describe, to_yaml
from tender.jobs.preferences.points import MAX_POINTS
from tender.money import to_decimal

router = APIRouter(prefix="/preferences")


@router.get("")
def latest(visit: Consumer) -> Response:
    return redirect(f"/preferences/{visit.session.draft.way}")


@router.get("/{way}")
def show(visit: Consumer, way: str, answers: str | None = None) -> Response:
    entry = Fields(list(visit.session.draft.entries.get(way, ()))) or _way(way).blank
    return _page(visit, way, entry if answers is None else Fields(answers=answers))


@router.post("/{way}")
def use(form: Form, visit: Consumer, way: str) -> Response:
    """Keep the preferences and ask for quotes, or with `save` give their block as a file."""
    session, read = visit.session, _way(way).read
    entries = {**session.draft.entries, way: form.multi_items()}
    session.draft = replace(session.draft, entries=entries)
    try:
        session.draft = replace(session.draft, way=way, preferences=read(form))
        if "save" in form:
            block = to_yaml(session.draft.preferences)
            return Response(block, media_type="text/yaml", headers=attachment("preferences.yaml"))
        return ask_for_quotes(session, session.draft) if session.draft.sql else redirect("/query")
    except Unauthenticated:
        raise
    except TenderError as error:
        return _page(visit, way, form, error)


@router.post("/{way}/words")
def words(form: Form, visit: Consumer, way: str) -> Response:
    """The part of the page that follows the form as it is filled in."""
    return visit.page("parts/read_back.html", **_read_back(way, form))


def _way(name: str) -> PreferenceForm:
    if name not in WAYS:
        raise NotFound("The console has no page at this address.")
    return WAYS[name]


def _read_back(way: str, entry: Fields) -> dict[str, Any]:
    read = _way(way).read
    try:
        stated = read(entry)
    except BadInput as error:
        return {"sentences": [], "block": "", "objection": error.message}
    return {"sentences": describe(stated), "block": to_yaml(stated), "objection": ""}


def _page(visit: Visit, way: str, entry: Fields, error: TenderError | None = None) -> Response:
    step = answered(entry) if way == "questions" else None
    return visit.page(
        f"preferences/{way}.html",
        error,
        way=way,
        ways=WAYS,
        entry=entry,
        question=step if isinstance(step, Question) else None,
        questions=QUESTIONS,
        dollars=to_decimal,
        time_units=SECONDS_PER_UNIT,
        worth_units=DOLLARS_PER_UNIT,
        typed_points=typed_points,
        max_points=MAX_POINTS,
        **_read_back(way, entry),
    )
