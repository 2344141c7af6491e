"""The objects of a JSON Lines file or of a JSON array, one at a time."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from tender.errors import BadInput
from tender.tables.text.records import MAX_RECORD_CHARACTERS

_BLOCK_CHARACTERS = 1 << 20
_COMMENT = re.compile(r"[#/].*")
_BETWEEN_OBJECTS = re.compile(r"(?:[\s,\[\]\ufeff\x1e]|```\w*|(?:#|//)[^\r\n]*[\r\n])*")


def json_objects(text: IO[str], path: Path) -> Iterator[tuple[int, int, dict[str, Any]]]:
    """Each object, after the line on which it starts and its length in characters."""
    decode = json.JSONDecoder(object_pairs_hook=_object, strict=False).raw_decode
    buffer, start, line, open_arrays = "", 0, 1, 0
    while True:
        block = text.read(_BLOCK_CHARACTERS)
        buffer, start = buffer[start:] + block + text.readline(64), 0
        while True:
            gap = _BETWEEN_OBJECTS.match(buffer, start)
            skipped = gap.group() if gap else ""
            start, line = start + len(skipped), line + _line_ends(skipped)
            marks = _COMMENT.sub("", skipped)
            open_arrays += marks.count("[") - marks.count("]")
            if start == len(buffer):
                break
            try:
                value, end = decode(buffer, start)
            except json.JSONDecodeError as error:
                if block and len(buffer) - start < MAX_RECORD_CHARACTERS:
                    break
                line += _line_ends(buffer[start : error.pos])
                raise BadInput(f"{path}, line {line}: not valid JSON ({error.msg}).") from None
            except (RecursionError, ValueError) as error:
                raise BadInput(f"{path}, line {line}: {error}.") from None
            if not isinstance(value, dict):
                raise BadInput(f"{path}, line {line}: each row must be a JSON object.")
            yield line, end - start, value
            start, line = end, line + _line_ends(buffer[start:end])
        if not block:
            if open_arrays:
                raise BadInput(f"{path} is cut short: its brackets do not match.")
            return


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    value = dict(pairs)
    if len(value) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"the key '{max(keys[:2_000], key=keys.count)}' comes twice")
    return value


def _line_ends(text: str) -> int:
    return text.count("\n") or text.count("\r")
