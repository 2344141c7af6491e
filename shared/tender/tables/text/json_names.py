"""Names for JSON keys that SQL cannot tell apart, since they differ only by case or padding."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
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


def column_names(
    keys: Sequence[str], apart: Collection[str], note: Callable[[str], None]
) -> dict[str, str]:
    """The column of each of a table's keys. Spellings share one unless some row has two of them."""
    first: dict[str, str] = {}
    owners = {}
    for key in keys:
        folded = column_name(key).casefold()
        owners[key] = key if folded in apart else first.setdefault(folded, key)
    own = list(dict.fromkeys(owners.values()))
    names = dict(zip(own, distinct_names([column_name(key) for key in own]), strict=True))
    for key, owner in owners.items():
        if key != owner:
            note(f"The keys '{owner}' and '{key}' never share a row, and were read as one column.")
        elif names[key] != column_name(key):
            note(f"Rows have another key that SQL takes for '{key}'; it is called '{names[key]}'.")
    return {key: names[owner] for key, owner in owners.items()}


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
