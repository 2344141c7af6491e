"""Which way a call's files become a table: as they are, through DuckDB, or else as any others."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path

from tender.tables.cache import Cache
from tender.tables.calls.call import Call
from tender.tables.calls.confined import Unreadable, confined
from tender.tables.databases.bounds import bounded
from tender.tables.databases.duckdb_file import spool_rows, write_spooled
from tender.tables.databases.exact import spool_beside
from tender.tables.databases.files import open_whole
from tender.tables.snapshot import Findings, Meter, Snapshot

_TEXT_READERS = ("read_csv", "read_json", "read_ndjson")


@contextmanager
def open_call(
    call: Call,
    key: object,
    open_otherwise: Callable[[], AbstractContextManager[Snapshot]],
    cache: Cache,
    meter: Meter,
) -> Iterator[Snapshot]:
    """`open_otherwise` is Tender's own reader, for text and workbooks that DuckDB cannot read."""
    with ExitStack() as stack:
        snapshot, why = None, f"DuckDB has no reader here for {call}."
        if call.function == "read_parquet":
            from tender.tables.calls.parquet import file_by_file

            snapshot = file_by_file(call, cache, meter)
        if call.function and not snapshot:
            try:
                whole = open_whole(str(call), key, partial(_write, call), cache, meter)
                snapshot = stack.enter_context(whole)
            except Unreadable as error:
                if call.options or call.function not in _TEXT_READERS:
                    raise
                why = f"In DuckDB, {error}"
        if not snapshot:
            snapshot = stack.enter_context(open_otherwise())
            snapshot.findings.notes.insert(0, f"{why} Tender's own reader took it instead.")
        yield snapshot


def _write(call: Call, target: Path, meter: Meter) -> Findings:
    findings, paths = Findings(), [file.path for file in call.files]
    meter.expect(size_bytes := sum(path.stat().st_size for path in paths))
    with spool_beside(target) as spool:
        with (
            confined(call, call.files, spool) as duck,
            bounded(paths[0], spool, duck.database.interrupt, paths[1:]),
        ):
            cells = spool_rows(duck.database, duck.query(), spool, findings.notes)
        write_spooled(spool, cells, target, findings.notes)
    meter.advance(size_bytes)
    return findings
