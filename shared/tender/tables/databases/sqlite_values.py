"""One type for each column of SQLite's values, chosen after all have been seen."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import NoneType

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from tender.tables.databases.exact import Cell
from tender.tables.snapshot import Meter

_KINDS = {int: pa.int64(), float: pa.float64(), str: pa.large_string(), bytes: pa.large_binary()}
_WORDS = {int: "integers", float: "reals", str: "text", bytes: "blobs"}
_AFFINITIES = {"INT": int, "CHAR": str, "CLOB": str, "TEXT": str, "BLOB": bytes}
_AFFINITIES |= dict.fromkeys(("REAL", "FLOA", "DOUB", "NUM", "DEC"), float) | {"BOOL": int}
_BATCH_BYTES = 4 << 20
_MAX_BATCH_VALUES = 200_000
_DATE, _TIME = r"\d{4}-\d\d-\d\d", r"([01]\d|2[0-3]):\d\d(:\d\d(\.\d{1,6}0*)?)?"
_TIMES = {
    "DATE": _DATE,
    "TIMESTAMP": f"{_DATE}([ T]{_TIME})?",
    "TIMESTAMPTZ": rf"{_DATE}[ T]{_TIME} ?(Z|[+-]\d\d(:?\d\d)?)",
    "TIME": _TIME,
}


class Spool:
    """Rows on disk, with a place for each kind of value in each column."""

    def __init__(self, names: Sequence[str], declared: Sequence[str]) -> None:
        self._names, self._declared = names, declared
        self._seen: list[set[type]] = [set() for _ in names]

    def fill(self, cursor: sqlite3.Cursor, path: Path, meter: Meter) -> None:
        places = range(len(self._names))
        schema = pa.schema((_slot(i, k), arrow) for i in places for k, arrow in _KINDS.items())
        count = 16
        plainly = {"use_dictionary": False, "write_statistics": False, "compression": "none"}
        with path.open("wb") as sink, pq.ParquetWriter(sink, schema, **plainly) as writer:
            while rows := cursor.fetchmany(count):
                batch = pa.record_batch(list(self._arrays(rows)), schema=schema)
                writer.write_batch(batch)
                size_bytes = sum(a.nbytes for a in batch.columns if a.null_count < len(a)) + 1
                meter.advance(size_bytes)
                fitting = min(count * _BATCH_BYTES // size_bytes, _MAX_BATCH_VALUES // len(places))
                count = max(1, min(fitting, count * 4))

    def cells(
        self, database: duckdb.DuckDBPyConnection, source: str, notes: list[str]
    ) -> list[Cell]:
        def holds(condition: str) -> bool:
            query = f"select 1 from {source} where not ({condition}) limit 1"
            return not database.execute(query).fetchall()

        cells = []
        for place, (name, declared) in enumerate(zip(self._names, self._declared, strict=True)):
            usual = next((kind for word, kind in _AFFINITIES.items() if word in declared), str)
            kinds = [kind for kind in _KINDS if kind in self._seen[place]] or [usual]
            slots = [_slot(place, kind) for kind in kinds]
            is_time = "DATE" in declared or "TIME" in declared
            sql, note = slots[0], ""
            if kinds == [int, float] and holds(f"{sql}::double::hugeint = {sql}"):
                sql = f"coalesce({sql}::double, {slots[1]})"
            elif len(kinds) > 1:
                sql, note = _mixed(kinds, slots)
            elif is_time and kinds == [str]:
                fits = (
                    kind
                    for kind, form in _TIMES.items()
                    if (self._seen[place] or kind in declared or kind == "TIMESTAMP")
                    and holds(f"regexp_full_match({sql}, '{form}') and {_casts(sql, kind)}")
                )
                if kind := next((k for k in fits if k != "DATE" or "TIME" not in declared), ""):
                    sql = f"{_with_seconds(sql)}::{kind}"
                else:
                    note = f"is declared {declared}, and is read as text: its values are not all "
                    note += "ISO dates or times of one kind, to the microsecond"
            if is_time and not note and str not in kinds:
                note = f"is declared {declared} and holds {_WORDS[kinds[-1]]}, kept as they are"
            if note:
                notes.append(f"column '{name}' {note}. The option query can convert it.")
            cells.append(Cell(name, sql))
        return cells

    def _arrays(self, rows: list[tuple[object, ...]]) -> Iterator[pa.Array]:
        for seen, values in zip(self._seen, zip(*rows, strict=True), strict=True):
            kinds = set(map(type, values)) - {NoneType}
            seen |= kinds
            for kind, arrow in _KINDS.items():
                if kind not in kinds:
                    yield pa.nulls(len(values), arrow)
                elif len(kinds) == 1:
                    yield pa.array(values, arrow)
                else:
                    yield pa.array([v if type(v) is kind else None for v in values], arrow)


def _slot(place: int, kind: type) -> str:
    return f"{kind.__name__}{place}_"


def _with_seconds(text: str) -> str:
    """DuckDB takes an offset only straight after the seconds."""
    unspaced = rf"regexp_replace({text}, ' ([Z+-])', '\1')"
    return rf"regexp_replace({unspaced}, '([ T]\d\d:\d\d)([Z+-])', '\1:00\2')"


def _casts(text: str, kind: str) -> str:
    return f"({text} is null or try_cast({_with_seconds(text)} as {kind}) is not null)"


def _mixed(kinds: Sequence[type], slots: Sequence[str]) -> tuple[str, str]:
    texts = [
        f"{slot}::varchar" for kind, slot in zip(kinds, slots, strict=True) if kind is not bytes
    ]
    sql = f"coalesce({', '.join(texts)})"
    held = " and ".join(_WORDS[kind] for kind in kinds)
    if bytes in kinds:
        return f"coalesce(encode({sql}), {slots[-1]})", f"holds {held}, so it is read as blobs"
    why = "" if str in kinds else " that no one type keeps exactly"
    return sql, f"holds {held}{why}, so it is read as text"
