"""Files of text or cells as one table."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from tender.tables.cache import Cache
from tender.tables.options import TableOptions
from tender.tables.parquet import write_parquet
from tender.tables.snapshot import Findings, Meter, Piece, Snapshot
from tender.tables.sources import SourceFile
from tender.tables.text.batch import TextBatch
from tender.tables.text.batches import text_batches
from tender.tables.text.folders import same_columns
from tender.tables.text.typed import write_text_table


@contextmanager
def open_text_files(
    files: Mapping[SourceFile, str], options: TableOptions, cache: Cache, meter: Meter
) -> Iterator[Snapshot]:
    """The table in files, each given with its format."""
    findings = Findings()
    with cache.scratch() as whole:
        write_text_table(_all_text(files, options, findings), whole, options, findings)

        def write(chosen: Sequence[int], target: Path) -> None:
            if chosen:
                shutil.copyfile(whole, target)
            else:
                write_parquet([], pq.read_schema(whole), target)

        key = ([file.fingerprint() for file in files], astuple(options))
        yield Snapshot([Piece("", key, whole.stat().st_size)], write, findings)


def _all_text(
    files: Mapping[SourceFile, str], options: TableOptions, findings: Findings
) -> Iterator[TextBatch]:
    first: tuple[object, Sequence[str]] | None = None
    for file, file_format in files.items():
        if len(files) > 1 and file.path.stat().st_size == 0:
            findings.notes.append(f"{file.path} is empty.")
            continue
        for batch in text_batches(file.path, file_format, options, findings.notes):
            own = {name.casefold() for name in batch.columns}
            for name, value in file.partitions.items():
                if name.casefold() not in own:
                    batch.columns[name] = pa.repeat(pa.scalar(value, pa.string()), len(batch.lines))
            if file_format != "jsonl":
                names = [name for name in batch.columns if name not in batch.unnamed]
                first = first or (file.path, names)
                same_columns(file.path, names, first, options)
            yield batch
