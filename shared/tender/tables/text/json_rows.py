"""The objects of a JSON Lines file or of a JSON array, one at a time."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from tender.errors import BadInput
from tender.tables.text.lines import too_long
from tender.tables.text.records import MAX_RECORD_CHARACTERS
from tender.tables.text.spellings import exact_number

_COMMENT = re.compile(r"[#/].*")
_BETWEEN_OBJECTS = re.compile(r"(?:[\s,\[\]\ufeff\x1e]|```\w*|(?:#|//)[^\r\n]*[\r\n])*")


@dataclass(frozen=True)
class LongNumber:
    """A number with digits that a float would lose, as it was written."""

    text: str


class ObjectReader:
    """Takes a file's text in blocks, which may end anywhere."""

    def __init__(self, label: str) -> None:
        self.line = 1
        self._label, self._unread, self._open_arrays = label, "", 0
        self._decode = json.JSONDecoder(
            object_pairs_hook=_object, parse_float=real_number, strict=False
        ).raw_decode

    @property
    def at_rest(self) -> bool:
        """Whether the text so far leaves no object or array open."""
        return not (self._unread or self._open_arrays)

    def objects(self, block: str) -> Iterator[tuple[int, int, dict[str, Any]]]:
        """Each object, after its first line and its length. An empty block ends the file."""
        buffer, start = self._unread + block, 0
        while True:
            gap = _BETWEEN_OBJECTS.match(buffer, start)
            skipped = gap.group() if gap else ""
            start += len(skipped)
            self.line += _line_ends(skipped)
            marks = _COMMENT.sub("", skipped)
            self._open_arrays += marks.count("[") - marks.count("]")
            if start == len(buffer):
                break
            try:
                value, end = self._decode(buffer, start)
            except json.JSONDecodeError as error:
                if block and len(buffer) - start < MAX_RECORD_CHARACTERS:
                    break
                is_open = error.msg.startswith("Unterminated") or error.pos > len(buffer) - 9
                if block and is_open:
                    raise too_long(self._label, self.line) from None
                self.line += _line_ends(buffer[start : error.pos])
                raise self._fault(f"not valid JSON ({error.msg})") from None
            except RecursionError:
                raise self._fault("its values are nested too deeply") from None
            except ValueError as error:  # After the semicolon, Python has advice for programmers.
                raise self._fault(str(error).partition("; use sys.")[0]) from None
            if not isinstance(value, dict):
                raise self._fault("each row must be a JSON object")
            yield self.line, end - start, value
            self.line += _line_ends(buffer[start:end])
            start = end
        self._unread = buffer[start:]
        if self._open_arrays and not block:
            raise BadInput(f"{self._label} is cut short: its brackets do not match.")

    def _fault(self, cause: str) -> BadInput:
        return BadInput(f"{self._label}, line {self.line}: {cause}.")


def real_number(text: str) -> float | LongNumber:
    """A float if the text is one written out, to however many digits: `0.10000000000000001`."""
    value = float(text)
    if math.isinf(value):
        return LongNumber(text)
    if len(text) <= 16 or text == repr(value):
        return value
    digits = text.lower().partition("e")[0].replace(".", "").lstrip("-0").rstrip("0")
    if len(digits) <= 15:
        return value
    spellings = (repr(value), f"{value:.{len(digits) - 1}e}") if value else ()
    return value if any(Decimal(text) == Decimal(own) for own in spellings) else LongNumber(text)


def cell_of(value: object) -> str | None:
    """The text from which a value's column is typed."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float):
        return exact_number(value)
    return str(value) if type(value) is int else json_text(value)


def json_text(value: object) -> str:
    """`json.dumps`, with every digit of a long number."""
    try:
        return json.dumps(value, ensure_ascii=False)
    except TypeError:
        if isinstance(value, dict):
            members = [f"{json_text(key)}: {json_text(member)}" for key, member in value.items()]
            return "{" + ", ".join(members) + "}"
        if isinstance(value, LongNumber):
            return value.text
        if isinstance(value, list):
            return "[" + ", ".join(map(json_text, value)) + "]"
        raise


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    value = dict(pairs)
    if len(value) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"the key '{max(keys[:2_000], key=keys.count)}' comes twice")
    return value


def _line_ends(text: str) -> int:
    return text.count("\n") or text.count("\r")
