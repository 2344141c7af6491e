"""A YAML or JSON file as plain mappings, lists and text.

Every scalar stays the text that was typed, and the field that takes it decides what it means. So
`07:00` is not the number 420, `no` is not false and `010` is not 8.
"""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from tender.errors import BadInput, LimitExceeded
from tender.jobs.fields import MAX_CHARACTERS
from tender.tables.text.encoding import read_text

MAX_VALUES = 200_000
MAX_DEPTH = 20

_FENCED = re.compile(r"\s*```\w*\n(.*)\n```\s*", re.DOTALL)
_CURLY = re.compile(r"[“„”]([^“”]*)[”“]|[‘‚]([^‘’]*)[’‘]")
_HINTS = {
    "alphabetic or numeric": "Put quotes around a value that starts with * or &.",
    "mapping values": "Check the indentation, and put quotes around a value that holds ': '.",
    "block end": "Check the indentation, and any quotes inside the value.",
    "expected key": "Check the indentation, and any quotes inside the value.",
    "end of stream": "A quote or a bracket is not closed.",
}


def read_document(path: Path) -> Any:
    """What a job file holds."""
    text = read_text(path, MAX_CHARACTERS)
    if fenced := _FENCED.fullmatch(text):
        text = "\n" + fenced[1]
    try:
        return parse_document(text)
    except BadInput as error:
        raise type(error)(f"{path}, {error}") from None


def parse_document(text: str) -> Any:
    """What a text in YAML or JSON holds."""
    if (uncommented := re.sub(r"(?m)^[ \t]*//.*", "", text)).lstrip().startswith("{"):
        text = uncommented
        try:
            return json.loads(text, parse_int=str, parse_float=str, object_pairs_hook=_unique)
        except (json.JSONDecodeError, RecursionError):
            pass  # YAML reads most near-JSON, and says where the rest goes wrong.
    text = re.sub(r"(?m)^([ \t\xa0]*(?:-|[\w-]+:))\xa0", r"\1 ", text)
    text = re.sub(r"(?m)^[ \xa0]+", lambda indent: " " * len(indent[0]), text)
    try:
        return _build(text)
    except yaml.YAMLError:
        untabbed = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(4), text)
    try:
        return _build(untabbed)
    except yaml.YAMLError as error:
        raise BadInput(_explain(error, untabbed)) from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise BadInput(f"'{key}' comes twice. Remove or rename one.")
        mapping[key] = value
    return mapping


@dataclass
class _Open:
    """A mapping or list whose end has not come yet. A mapping's keys and values alternate."""

    anchor: str | None = None
    values_before: int = 0
    items: list[tuple[int, Any]] = field(default_factory=list)


def _build(text: str) -> Any:
    """Build from the parser's events, so that neither nesting nor aliases can run away."""
    stack, values = [_Open()], 0
    anchors: dict[str | None, tuple[Any, int]] = {}
    for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        line = event.start_mark.line + 1 if event.start_mark else 0
        if isinstance(event, yaml.CollectionStartEvent):
            stack.append(_Open(event.anchor, values))
        elif isinstance(event, yaml.CollectionEndEvent):
            closed = stack.pop()
            is_mapping = isinstance(event, yaml.MappingEndEvent)
            value = _mapping(closed.items) if is_mapping else [item for _, item in closed.items]
            values += 1
            anchors[closed.anchor] = value, values - closed.values_before
            stack[-1].items.append((line, value))
        elif isinstance(event, yaml.ScalarEvent):
            values += 1
            anchors[event.anchor] = _scalar(event), 1
            stack[-1].items.append((line, _scalar(event)))
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise BadInput(f"line {line}: put quotes around a value that starts with *.")
            values += anchors[event.anchor][1]
            stack[-1].items.append((line, anchors[event.anchor][0]))
        if values > MAX_VALUES or len(stack) > MAX_DEPTH:
            raise LimitExceeded(
                f"line {line}: past the limit of {MAX_VALUES:,} values, nested {MAX_DEPTH} deep."
            )
    documents = [(line, document) for line, document in stack[0].items if document]
    if len(documents) > 1:
        raise BadInput(f"line {documents[1][0]}: a second document. Keep one job in a file.")
    return documents[0][1] if documents else None


def _scalar(event: yaml.ScalarEvent) -> str | None:
    if event.style:
        return event.value
    if curly := _CURLY.fullmatch(event.value):
        return curly[1] if curly[1] is not None else curly[2]
    return None if event.value in ("~", "null", "Null", "NULL") else event.value


def _mapping(items: list[tuple[int, Any]]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for (line, key), (_, value) in zip(items[::2], items[1::2], strict=True):
        if not isinstance(key, str):
            raise BadInput(
                f"line {line}: a key must be a word. Put quotes around {{ }} in a value."
            )
        if key in own:
            raise BadInput(f"line {line}: '{key}' comes twice. Remove or rename one.")
        if key == "<<" and isinstance(value, dict):
            merged |= value
        else:
            own[key] = value
    return merged | own


def _explain(error: yaml.YAMLError, text: str) -> str:
    mark = getattr(error, "problem_mark", None)
    problem = getattr(error, "problem", None) or getattr(error, "reason", "")
    line = mark.line if mark else text.encode().count(b"\n", 0, getattr(error, "position", 0))
    hint = next((hint for clue, hint in _HINTS.items() if clue in problem), "")
    if re.search("[“”‘’]", "".join(text.split("\n")[line : line + 1])):
        hint = "Replace the curly quotes with straight ones."
    return f"line {line + 1}: not valid YAML or JSON ({problem}). {hint}".rstrip()
