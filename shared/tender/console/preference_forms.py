"""The ways to state preferences on a page, each from its form to the same block."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal

from tender.console.draft import Draft
from tender.console.request import Fields
from tender.errors import BadInput
from tender.jobs.document import parse_document
from tender.jobs.fields import blaming
from tender.jobs.job import preferences_in
from tender.jobs.preferences import Question, from_points, next_step, to_block
from tender.jobs.preferences.stated import StatedPreferences

SECONDS_PER_UNIT = {"seconds": 1, "minutes": 60, "hours": 3_600}
DOLLARS_PER_UNIT = {"dollars": "1", "cents": "0.01", "millionths of a dollar": "0.000001"}
_MAX_BLOCK_CHARACTERS = 20_000
_LIMITS = ("budget", "min_on_time", "guarantee")
"""The fields that follow a draft from one way to another. A block states its own."""
_NOT_TYPED = ("csrf", "draft", "then", "keep", "save")


@dataclass(frozen=True)
class PreferenceForm:
    title: str
    blank: Fields
    """Its form before anything is typed."""
    read: Callable[[Fields], StatedPreferences]


def with_entry(draft: Draft, way: str, form: Fields) -> Draft:
    """The draft once a way's form has been sent."""
    entry = [(name, value) for name, value in form.multi_items() if name not in _NOT_TYPED]
    limits = dict(draft.limits)
    if way == "questions":  # It shows them only after its last question.
        limits |= {name: form[name] for name in _LIMITS if name in form}
    elif way != "block":
        limits = {name: form.get(name, "") for name in _LIMITS}
    elif form.get("block") != entry_of(draft, way).get("block"):
        with suppress(BadInput):
            limits |= {k: str(v) for k, v in to_block(_block(form)).items() if k in _LIMITS}
    return replace(draft, way=way, entries={**draft.entries, way: entry}, limits=limits)


def entry_of(draft: Draft, way: str) -> Fields:
    """A way's form as its page shows it."""
    own = draft.entries[way] if way in draft.entries else WAYS[way].blank.multi_items()
    shared = {} if way == "block" else draft.limits
    return Fields([*(field for field in own if field[0] not in _LIMITS), *shared.items()])


def answered(form: Fields) -> Question | StatedPreferences:
    return next_step(list(form.get("answers", "")))


def typed_points(form: Fields) -> list[tuple[str, str]]:
    """Each time with its worth, less the rows that were left blank."""
    rows = zip(form.getlist("time"), form.getlist("worth"), strict=False)
    return [row for row in rows if any(row)]


def _simple(form: Fields) -> StatedPreferences:
    block = {key: form.get(key, "") for key in ("time_value", "deadline", *_LIMITS)}
    if pace := form.get("pace"):
        block["time_value"] = pace
    elif not block["time_value"].strip():
        raise BadInput("Say what time is worth to you, such as $5/h, or choose one of the three.")
    return StatedPreferences.parse(_filled(block))


def _questions(form: Fields) -> StatedPreferences:
    if isinstance(step := answered(form), Question):
        raise BadInput("Once all the questions are answered, this says what they come to.")
    found = to_block(step)
    block = {key: form.get(key, found.get(key, "")) for key in ("time_value", "deadline", *_LIMITS)}
    if not block["time_value"].strip():
        raise BadInput(
            f"Say what time is worth to you. Your answers came to {found['time_value']}."
        )
    return StatedPreferences.parse(_filled(block))


def _points(form: Fields) -> StatedPreferences:
    try:
        seconds = SECONDS_PER_UNIT[form["time_unit"]]
        dollars = Decimal(DOLLARS_PER_UNIT[form["worth_unit"]])
        points = [(float(t) * seconds, float(Decimal(w) * dollars)) for t, w in typed_points(form)]
    except (KeyError, ValueError, ArithmeticError):
        raise BadInput("Each point needs a number for its time and one for its worth.") from None
    with blaming("The points"):
        drawn = from_points(points, useless_after="useless_after" in form)
    return drawn.limited(_filled({key: form.get(key, "") for key in _LIMITS}))


def _block(form: Fields) -> StatedPreferences:
    if len(text := form.get("block", "")) > _MAX_BLOCK_CHARACTERS:
        raise BadInput(f"A block has at most {_MAX_BLOCK_CHARACTERS:,} characters.")
    return preferences_in(parse_document(text) if text.strip() else {})


def _filled(block: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in block.items() if value.strip()}


WAYS: Mapping[str, PreferenceForm] = {
    "simple": PreferenceForm("Simple", Fields(pace="$0.01/min"), _simple),
    "questions": PreferenceForm("Either-or", Fields(), _questions),
    "points": PreferenceForm(
        "Draw it",
        Fields(
            [("time", time) for time in ("1", "5", "10")]
            + [("worth", worth) for worth in ("50", "40", "10")],
            time_unit="minutes",
            worth_unit="cents",
            useless_after="on",
        ),
        _points,
    ),
    "block": PreferenceForm("Saved block", Fields(), _block),
}
