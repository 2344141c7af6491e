"""Column names that SQL can tell apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from tender.tables.snapshot import Findings


def folded(name: str) -> str:
    """A name as DuckDB compares it: it ignores the case of ASCII letters alone."""
    return name.encode().lower().decode()


def distinct_names(names: Sequence[str], findings: Findings) -> list[str]:
    """Number the names that repeat in any letter case as DuckDB does, and say so."""
    uses: Counter[str] = Counter()
    distinct = []
    for name in names:
        new = name
        while uses[folded(new)]:
            uses[folded(new)] += 1
            new = f"{new}_{uses[folded(new)] - 1}"
        uses[folded(new)] = 1
        distinct.append(new)
        if new != name:
            findings.notes.append(
                f"column '{name}' is called '{new}', since SQL takes its name for another's."
            )
    return distinct
