"""Column names that SQL can tell apart."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count


def distinct_names(names: Sequence[str], notes: list[str]) -> list[str]:
    """Number each name that comes again, in any letter case, and name those that are missing."""
    given, distinct = {name.casefold() for name in names}, []
    taken: set[str] = set()
    for place, name in enumerate(names, 1):
        own = name or f"column{place}"
        if own.casefold() in (taken if name else given):
            numbered = (f"{own}_{number}" for number in count(2))
            own = next(n for n in numbered if n.casefold() not in given | taken)
            notes.append(f"column {place}, '{name}', is named like another, so it is '{own}' here.")
        taken.add(own.casefold())
        distinct.append(own)
    return distinct
