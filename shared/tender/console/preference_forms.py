"""The ways to state preferences on a page, each from its form to the same block."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal

from tender.console.request import Fields
from tender.errors import BadInput
from tender.jobs.document import parse_document
from tender.jobs.fields import blaming, named
from tender.jobs.preferences import Question, from_points, next_step
from tender.jobs.preferences.stated import StatedPreferences

SECONDS_PER_UNIT = {"seconds": 1, "minutes": 60, "hours": 3_600}
DOLLARS_PER_UNIT = {"dollars": "1", "cents": "0.01", "millionths of a dollar": "0.000001"}
_MAX_BLOCK_CHARACTERS = 20_000


@dataclass(frozen=True)
class PreferenceForm:
    title: str
    blank: Fields
    """Its form before anything is typed."""
    read: Callable[[Fields], StatedPreferences]


def answered(form: Fields) -> Question | StatedPreferences:
    return next_step(list(form.get("answers", "")))


def typed_points(form: Fields) -> list[tuple[str, str]]:
    """Each time with its worth, less the rows that were left blank."""
    rows = zip(form.getlist("time"), form.getlist("worth"), strict=False)
    return [row for row in rows if any(row)]


def _simple(form: Fields) -> StatedPreferences:
    block = {key: form.get(key, "") for key in ("time_value", "deadline", "budget", "min_on_time")}
    if pace := form.get("pace"):
        block["time_value"] = pace
    elif not block["time_value"].strip():
        raise BadInput("Say what time is worth to you, such as $5/h, or choose one of the three.")
    return StatedPreferences.parse({key: value for key, value in block.items() if value.strip()})


def _questions(form: Fields) -> StatedPreferences:
    if isinstance(step := answered(form), Question):
        raise BadInput("Once all the questions are answered, this says what they come to.")
    return step


def _points(form: Fields) -> StatedPreferences:
    try:
        seconds = SECONDS_PER_UNIT[form["time_unit"]]
        dollars = Decimal(DOLLARS_PER_UNIT[form["worth_unit"]])
        points = [(float(t) * seconds, float(Decimal(w) * dollars)) for t, w in typed_points(form)]
    except (KeyError, ValueError, ArithmeticError):
        raise BadInput("Each point needs a number for its time and one for its worth.") from None
    with blaming("The points"):
        return from_points(points, useless_after="useless_after" in form)


def _block(form: Fields) -> StatedPreferences:
    if len(text := form.get("block", "")) > _MAX_BLOCK_CHARACTERS:
        raise BadInput(f"A block has at most {_MAX_BLOCK_CHARACTERS:,} characters.")
    document = named(parse_document(text)) if text.strip() else {}
    return StatedPreferences.parse(document.get("preferences", document))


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
