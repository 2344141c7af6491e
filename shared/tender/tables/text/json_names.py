"""Names for JSON keys that SQL cannot tell apart, since they differ only by case or padding."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import count

from tender.tables.text.layout import clean_name


def column_name(key: str) -> str:
    return clean_name(key) or "unnamed"


def alike(keys: Iterable[str]) -> dict[str, list[str]]:
    """The spellings of each name in lower case that has several."""
    spellings: dict[str, list[str]] = {}
    for key in keys:
        spellings.setdefault(column_name(key).casefold(), []).append(key)
    return {name: same for name, same in spellings.items() if len(same) > 1}


def distinct_names(names: Sequence[str]) -> list[str]:
    """The second of `e` and `E` becomes `E_2`."""
    taken = {name.casefold() for name in names}
    seen: set[str] = set()
    distinct = []
    for name in names:
        numbered = (f"{name}_{n}" for n in count(2) if f"{name}_{n}".casefold() not in taken)
        distinct.append(next(numbered) if name.casefold() in seen else name)
        seen.add(name.casefold())
        taken.add(distinct[-1].casefold())
    return distinct
