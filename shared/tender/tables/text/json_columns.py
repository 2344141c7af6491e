"""A table's columns, from facts that JSON files give for each spelling of a key."""

from __future__ import annotations

from dataclasses import replace

from tender.tables.options import TableOptions
from tender.tables.text.column_facts import ColumnFacts
from tender.tables.text.json_names import column_name, distinct_names
from tender.tables.text.table_facts import MIXED, TableFacts


def columns_of(
    facts: TableFacts, options: TableOptions, notes: list[str]
) -> list[tuple[ColumnFacts, tuple[str, ...]]]:
    """Each column and the keys of its cells. Spellings share one unless a row has two of them."""
    named = {key: column for key, column in facts.columns.items() if column.is_named}
    if facts.delimiter not in ("json", MIXED):
        return [(column, (key,)) for key, column in named.items()]
    groups: dict[tuple[str, str], list[str]] = {}
    for key in named:
        folded = column_name(key).casefold()
        groups.setdefault((folded, key * (folded in facts.apart)), []).append(key)
    wanted = [column_name(named[keys[0]].name) for keys in groups.values()]
    columns = []
    for keys, own, name in zip(groups.values(), wanted, distinct_names(wanted), strict=True):
        first, *others = (named[key] for key in keys)
        if name != own:
            notes.append(
                f"Rows have another key that SQL takes for '{own}'; it is called '{name}'."
            )
        column = ColumnFacts(name) if others else replace(first, name=name)
        for each in [first, *others] if others else ():
            column.add(each, 0, stated=bool(options.type_of(name)))
            if each.name != first.name:
                both = f"The keys '{first.name}' and '{each.name}'"
                notes.append(f"{both} never share a row, and were read as one column.")
        columns.append((column, tuple(keys)))
    return columns
