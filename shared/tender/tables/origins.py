"""What kind of source a table has, and which reader takes it. No row is read here."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import astuple, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from tender.errors import BadInput
from tender.tables.cache import Cache
from tender.tables.options import TableOptions
from tender.tables.parquet_hints import needs_reading
from tender.tables.snapshot import Findings, Meter, Piece, Snapshot
from tender.tables.sources import SourceFile, find_files


@dataclass(frozen=True)
class Versioned:
    """A source that can tell whether it has changed: files, or a version of a lake table."""

    key: object
    """Plain values, quickly found, that change whenever the rows, columns or options may have."""
    open: Callable[[Cache, Meter], AbstractContextManager[Snapshot]]
    files: Sequence[SourceFile] = ()
    """Those that must not change between the reading and the upload."""


@dataclass(frozen=True)
class Fleeting:
    """A source that must be read each time: a data frame, or a database server."""

    write: Callable[[Path, Meter], Findings]
    """Writes all its rows as one Parquet file: the same bytes for the same rows."""


def stays_on_s3(source: Any, options: TableOptions, cache: Cache) -> bool:
    """Whether a source is a link for `tender.tables.remote`, and not for `origin_of`."""
    return isinstance(source, str) and "://" in source[:12]


def origin_of(source: Any, options: TableOptions, base: Path) -> Versioned | Fleeting:
    """Recognise a file, glob or folder, a list of those, an Arrow table or a data frame."""
    paths = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(paths, list | tuple):
        from tender.tables.frames import write_frame

        return Fleeting(lambda target, _: write_frame(source, target))
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise BadInput("a table is a path, a list of paths, an Arrow table or a data frame.")
    files = find_files(paths, base)
    key = ([file.fingerprint() for file in files], astuple(options))
    return Versioned(key, partial(_open_files, files, options), files)


@contextmanager
def _open_files(
    files: Sequence[SourceFile], options: TableOptions, cache: Cache, meter: Meter
) -> Iterator[Snapshot]:
    from tender.tables.text.streams import detect_format

    formats = {file: detect_format(file.path, options) for file in files}
    parquet = [file for file, file_format in formats.items() if file_format == "parquet"]
    others = [f for f, kind in formats.items() if kind != "parquet" and f.path.stat().st_size]
    if parquet and others:
        raise BadInput(
            f"{parquet[0].path} is Parquet and {others[0].path} is not. "
            "Name one kind, as in *.parquet."
        )
    if not parquet:
        from tender.tables.text.files import open_text_files

        opened = open_text_files(formats, options, cache, meter)
    elif _is_one_plain_file(files, options):
        opened = _open_plain(files[0])
    else:
        from tender.tables.parquet_files import open_parquet_files

        opened = open_parquet_files(files, options, cache, meter)
    with opened as snapshot:
        yield snapshot


def _is_one_plain_file(files: Sequence[SourceFile], options: TableOptions) -> bool:
    usual = TableOptions(options.table, format=options.format, uneven=options.uneven)
    with files[0].path.open("rb") as first:
        plain = first.read(4) == b"PAR1"
    lone = plain and len(files) == 1 and not files[0].partitions and options == usual
    return lone and not needs_reading(files[0].path)


@contextmanager
def _open_plain(file: SourceFile) -> Iterator[Snapshot]:
    """One Parquet file is the table as it is, so Arrow need not load."""

    def write(chosen: Sequence[int], target: Path) -> None:
        raise AssertionError("a lone plain file is never written")

    piece = Piece(file.relative, file.fingerprint(), file.path.stat().st_size, file.path)
    yield Snapshot([piece], write)
