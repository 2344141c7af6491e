"""Writing Parquet so that the same rows always give the same bytes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

_GROUP_ROWS = 122_880
"""DuckDB's own row group, which is its unit of parallel work."""
_GROUP_BYTES = 48 << 20
_MAX_LOOSE_BATCHES = 256
"""A small batch takes far more memory than its rows do, so this many are joined."""


def write_parquet(batches: Iterable[pa.RecordBatch], schema: pa.Schema, target: Path) -> None:
    """Write batches in even row groups, gathering one group while the one before is encoded."""
    schema = schema.remove_metadata()
    with (
        target.open("wb") as sink,
        pq.ParquetWriter(sink, schema, store_schema=False) as writer,
        ThreadPoolExecutor(1) as encoder,
    ):
        writing: Future[None] | None = None
        for group in _groups(batches, schema):
            if writing:
                writing.result()
            writing = encoder.submit(writer.write_table, group)
        if writing:
            writing.result()


def _groups(batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> Iterator[pa.Table]:
    held: list[pa.RecordBatch] = []
    rows = size_bytes = joined = 0
    for batch in batches:
        held.append(batch)
        rows, size_bytes = rows + len(batch), size_bytes + batch.nbytes
        while rows >= _GROUP_ROWS or (rows and size_bytes >= _GROUP_BYTES):
            table = pa.Table.from_batches(held, schema)
            rest = table.slice(min(rows, _GROUP_ROWS))
            held, rows, size_bytes, joined = rest.to_batches(), len(rest), rest.nbytes, 0
            table = table.slice(0, _GROUP_ROWS).combine_chunks()
            yield table
        if len(held) - joined >= _MAX_LOOSE_BATCHES:
            loose = pa.Table.from_batches(held[joined:], schema)
            held[joined:] = loose.combine_chunks().to_batches()
            joined = len(held)
    if rows:
        yield pa.Table.from_batches(held, schema).combine_chunks()
