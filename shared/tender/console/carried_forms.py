"""A draft's form that could not be taken, carried in hidden fields until it can be put back."""

from __future__ import annotations

from dataclasses import replace

from tender.console.draft import Query
from tender.console.preference_forms import WAYS, with_entry
from tender.console.request import Fields
from tender.console.sessions import Session

_PLACE = "typed_at"
_TYPED = "typed."
_WAYS_BY_PATH = {f"/preferences/{way}": way for way in WAYS}
_BY_HAND = (
    "name",
    "sql",
    "labels",
    "time_value",
    "deadline",
    "budget",
    "guarantee",
    "block",
    "reason",
)


def carried(path: str, form: Fields) -> list[tuple[str, str]]:
    """The hidden fields for a form that was sent to `path`, or that was carrying another."""
    if not _is_drafts(path):
        passed_on = [(name, v) for name, v in form.multi_items() if name.startswith(_TYPED)]
        return [(_PLACE, form[_PLACE]), *passed_on] if _is_drafts(form.get(_PLACE, "")) else []
    typed = [(_TYPED + name, value) for name, value in form.multi_items() if name != "csrf"]
    return [(_PLACE, path), *typed] if typed else []


def typed_by_hand(form: Fields) -> dict[str, str]:
    """What is worth showing of any form that was not taken."""
    typed = {name: form.get(name) or form.get(_TYPED + name) for name in _BY_HAND}
    return {name: text for name, text in typed.items() if text}


def put_back(session: Session, carrier: Fields) -> str | None:
    """The address of the carried form's page, as it was. Nothing is asked for, saved or bought."""
    if not _is_drafts(path := carrier.get(_PLACE, "")) or session.identity.role != "consumer":
        return None
    fields = carrier.multi_items()
    form = Fields([(k.removeprefix(_TYPED), v) for k, v in fields if k.startswith(_TYPED)])
    draft = session.draft(form.get("draft"))
    if way := _WAYS_BY_PATH.get(path):
        return session.keep(with_entry(draft, way, form), path)
    return session.keep(replace(draft, query=Query.of(form)), path)


def _is_drafts(path: str) -> bool:
    return path == "/query" or path in _WAYS_BY_PATH
