"""Results on their way to people: CSV, and the first rows."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from tender.capacity import duckdb_memory_limit
from tender.errors import BadInput
from tender.sql.complaints import complaint_of
from tender.tables.space import room_errno

_FORMULA_START = r"^\s*[=+\-@＝＋－＠]|^[\t\r\n]"


@dataclass(frozen=True)
class Preview:
    """The start of a result as text. A null is None."""

    names: list[str]
    types: list[str]
    rows: list[list[str | None]]
    total_rows: int


def preview(parquet: Path, rows: int = 10, max_characters: int = 200) -> Preview:
    """The first rows of a Parquet file, each value cut to `max_characters`."""
    with _opened(parquet) as (database, columns):
        cells = ", ".join(
            f"left(#{i + 1}::varchar, {max_characters:d})" for i in range(len(columns))
        )
        first = database.execute(f"select {cells} from result limit {rows:d}").fetchall()
        total = database.execute("select count(*) from result").fetchone()[0]
    return Preview([n for n, _ in columns], [t for _, t in columns], list(map(list, first)), total)


def write_csv(parquet: Path, target: Path, *, spreadsheet: bool = False) -> None:
    """Write a Parquet file as CSV with a header, streaming. A full disk is an `OSError`.

    For a `spreadsheet`, text that would run as a formula gets an apostrophe in front, and the
    file starts with the byte-order mark that tells Excel it is UTF-8.
    """
    from tender.sql.quoting import literal

    with _whole(target) as partial, _opened(parquet) as (database, columns):
        names, cells = [name for name, _ in columns], [f"#{i + 1}" for i in range(len(columns))]
        if spreadsheet:
            formula = literal(_FORMULA_START)
            names = list(map(spreadsheet_safe, names))
            cells = [
                f"if(regexp_matches({c}::varchar, {formula}), '''', '') || {c}::varchar"
                if kind.startswith(("VARCHAR", "BLOB", "JSON", "ENUM", "VARIANT"))
                else c
                for c, (_, kind) in zip(cells, columns, strict=True)
            ]
        header = "\ufeff" * spreadsheet + ",".join(map(_quoted, names)) + "\n"
        if not database.execute("select 1 from result limit 1").fetchall():
            partial.write_bytes(header.encode())
            return
        database.execute(
            f"copy (select {', '.join(cells)} from result) to {literal(partial.absolute())} "
            f"(format csv, header false, compression none, prefix {literal(header)}, suffix '\n')"
        )


def spreadsheet_safe(text: str) -> str:
    """Text that a spreadsheet will show, and not run."""
    return f"'{text}" if re.match(_FORMULA_START, text) else text


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if set(name) & set(',;"\t\r\n') else name


@contextmanager
def _whole(target: Path) -> Iterator[Path]:
    """A name to write to, which becomes `target` if all goes well."""
    partial = target.with_name(f".{os.urandom(8).hex()}.part")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def get_ready() -> None:
    """Load and open DuckDB ahead of need: that takes longer than a preview."""
    _database(os.getpid())


@cache
def _database(_process: int) -> Any:
    import duckdb

    limits: Any = {"threads": 1, "memory_limit": duckdb_memory_limit()}
    return duckdb.connect(config=limits | {"enable_external_file_cache": False})


@contextmanager
def _opened(parquet: Path) -> Iterator[tuple[Any, list[tuple[str, str]]]]:
    import duckdb

    from tender.sql.quoting import literal

    path = literal(glob.escape(str(parquet.absolute())))
    try:
        with _database(os.getpid()).cursor() as database:
            database.execute("set TimeZone = 'UTC'; set enable_progress_bar = false")
            database.execute(
                f"create temp view result as from read_parquet({path}, hive_partitioning = false)"
            )
            yield database, [row[:2] for row in database.execute("describe result").fetchall()]
    except duckdb.Error as error:
        if number := room_errno(error):
            raise OSError(number, os.strerror(number)) from None
        raise BadInput(f"{parquet}: {complaint_of(error)}") from None
