"""The rows of a SQLite file, in which any column may hold values of any kind."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from tender.errors import BadInput
from tender.sql.quoting import parquet_scan
from tender.tables.databases.bounds import bounded
from tender.tables.databases.relations import Relation, chosen_relation, own_query
from tender.tables.options import TableOptions
from tender.tables.snapshot import Meter
from tender.tables.sources import SourceFile

_WAL_MODE = b"\x02\x02"
_UNSAFE_FUNCTIONS = ("load_extension", "fts3_tokenizer")
_STEPS_BETWEEN_SIGNALS = 1_000_000
_WAIT_SECONDS = 5


def reads_stored_table(path: Path, options: TableOptions) -> bool:
    with _connected(path) as connection:
        return _relation(connection, path, options, []).is_stored


def write_rows(
    path: Path, options: TableOptions, target: Path, meter: Meter, notes: list[str]
) -> None:
    from tender.tables.databases import exact
    from tender.tables.databases.sqlite_values import Spool

    with exact.reading(str(path)), exact.spool_beside(target) as file:
        with _connected(path) as connection, bounded(path, file, connection.interrupt):
            query = own_query(options) or _relation(connection, path, options, notes).query
            declared = _declared_types(connection, query, options)
            cursor = connection.execute(query)
            spool = Spool([column[0] for column in cursor.description], declared)
            spool.fill(cursor, file, meter)
        source = parquet_scan([file])
        with exact.steady_duckdb() as database:
            exact.write_cells(database, source, spool.cells(database, source, notes), target, notes)


@contextmanager
def _connected(path: Path) -> Iterator[sqlite3.Connection]:
    """Read-only, and with no other file to be attached or loaded."""
    file = SourceFile(path.resolve(), "")
    before = file.fingerprint()
    with file.path.open("rb") as opened:
        # Even a reader would leave a log and its index beside such a file.
        is_idle = opened.read(20)[18:] == _WAL_MODE and not Path(f"{file.path}-wal").exists()
    uri = f"{file.path.as_uri()}?mode=ro{'&immutable=1' * is_idle}"
    try:
        with closing(sqlite3.connect(uri, _WAIT_SECONDS, uri=True)) as connection:
            connection.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)
            connection.set_authorizer(_authorize)
            connection.set_progress_handler(lambda: None, _STEPS_BETWEEN_SIGNALS)
            yield connection
    except (sqlite3.Error, UnicodeError) as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_INTERRUPT:
            raise KeyboardInterrupt from None  # The progress handler met it, and cannot raise.
        raise BadInput(f"{path} cannot be read: {_cause(error)}.") from None
    if is_idle and file.fingerprint() != before:
        raise BadInput(f"{path} changed while it was being read. Try again.")


def _authorize(action: int, _: str | None, name: str | None, *__: Any) -> int:
    is_unsafe = action == sqlite3.SQLITE_FUNCTION and name in _UNSAFE_FUNCTIONS
    return sqlite3.SQLITE_DENY if is_unsafe else sqlite3.SQLITE_OK


def _cause(error: Exception) -> str:
    if column := re.match(r"Could not decode to UTF-8 column '(.*?)' with", str(error)):
        return f"column '{column[1]}' has text that is not UTF-8. Cast it to BLOB in a query"
    if getattr(error, "sqlite_errorname", "") == "SQLITE_READONLY_ROLLBACK":
        return "a write to it was cut short. Open it once with SQLite, which undoes that"
    return str(error).rstrip(".")


def _relation(
    connection: sqlite3.Connection, path: Path, options: TableOptions, notes: list[str]
) -> Relation:
    listed = connection.execute(
        "select name, type = 'table' from sqlite_master "
        "where type in ('table', 'view') and name not like 'sqlite!_%' escape '!'"
    )
    relations = [Relation("main", name, True, bool(is_stored)) for name, is_stored in listed]
    return chosen_relation(relations, options, str(path), notes)


def _declared_types(connection: sqlite3.Connection, query: str, options: TableOptions) -> list[str]:
    """Only one SELECT can be made a view, so this also refuses every other statement."""
    try:
        connection.execute(f'create temp view "tender rows" as {query}')
    except (sqlite3.OperationalError, sqlite3.ProgrammingError) as error:
        if options.query is None or "locked" in str(error):
            raise
        raise BadInput(f"the option query must be one SELECT: {_cause(error)}.") from None
    return [row[2].upper() for row in connection.execute('pragma temp.table_info("tender rows")')]
