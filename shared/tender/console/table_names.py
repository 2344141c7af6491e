"""What tables and their columns are called in SQL."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from itertools import chain, count
from typing import Any

from tender.console.formatting import kind
from tender.console.table import Table
from tender.sql.confined import confined_database
from tender.sql.quoting import identifier
from tender.tables import Preview

_PACKING = re.compile(r"(\.(csv|tsv|tab|txt|jsonl?|ndjson|parquet|xlsx|gz|bz2|xz|zst|zip))+$", re.I)
_COPY_MARKS = re.compile(r"^copy of |(?:\s*\(\d+\)|[\s_-]+(?:copy|kopie|copie|copia)(?: \d+)?)+$")


def in_sql(name: str) -> str:
    """A table's or a column's name as a query must spell it."""
    is_plain = re.fullmatch(r"[^\W\d]\w*", name) and name.lower() not in _keywords()
    return name if is_plain else identifier(name)


def vocabulary(tables: Iterable[Table]) -> dict[str, Any]:
    """What the editor highlights and completes."""

    def named(name: str, **more: object) -> dict[str, object]:
        return {"name": name, "sql": in_sql(name), **more}

    def columns(rows: Preview | None) -> list[dict[str, object]]:
        typed = zip(rows.names, rows.types, strict=True) if rows else ()
        return [named(name, kind=kind(sql_type)) for name, sql_type in typed]

    known = [named(table.name, columns=columns(table.rows)) for table in tables]
    return {"keywords": sorted(_keywords()), "tables": known}


@cache
def _keywords() -> frozenset[str]:
    query = "select keyword_name from duckdb_keywords() where keyword_category != 'unreserved'"
    with confined_database() as database:
        return frozenset(word for (word,) in database.execute(query).fetchall())


def free_name(file_name: str, others: Iterable[Table]) -> str:
    """`Sales Q1 (2).csv.gz` becomes `sales_q1_2`."""
    words = unicodedata.normalize("NFC", _PACKING.sub("", file_name)).lower()
    stem = re.sub(r"\W+", "_", words).encode()[:50].decode(errors="ignore").strip("_") or "data"
    stem = stem if in_sql(stem) == stem else f"my_{stem}"
    taken = {table.name.casefold() for table in others}
    names = chain([stem], (f"{stem}_{number}" for number in count(2)))
    return next(name for name in names if name.casefold() not in taken)


def original_name(file_name: str) -> str:
    """Without what a browser or a file manager adds to a second file: `Export (1).xlsx`."""
    name = unicodedata.normalize("NFC", file_name).casefold()
    return ".".join(_COPY_MARKS.sub("", part) for part in name.split("."))
