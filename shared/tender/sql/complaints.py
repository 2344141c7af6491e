"""What DuckDB says when it fails, made fit to show. This does not import DuckDB."""

from __future__ import annotations

import json
import re

_KIND = re.compile(r"^[\w ]+ Error: ")
_WRAPPED = re.compile(r'"exception_message"\s*:\s*("(?:[^"\\]|\\.)*")')
_OUT_OF_MEMORY = re.compile(r"Out of Memory Error|.*\bstd::bad_alloc\W*$")


def complaint_of(error: BaseException | str) -> str:
    """One line, without the kind of error."""
    return _KIND.sub("", unwrapped(error).partition("\n")[0])


def unwrapped(error: BaseException | str) -> str:
    """An error's text. One from a background thread of DuckDB's comes wrapped in JSON."""
    text = str(error)
    while wrapped := _WRAPPED.search(text.partition("\n")[0]):
        try:
            text = json.loads(wrapped[1], strict=False)
        except ValueError:
            break
    return text


def raise_if_out_of_memory(error: BaseException) -> None:
    """That is no fault in a query's meaning, and must not be passed over or explained as one."""
    if _OUT_OF_MEMORY.match(str(error)):
        raise MemoryError from None
