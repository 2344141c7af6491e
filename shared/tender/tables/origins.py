"""What kind of source a table has, and which reader takes it. No row is read here."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import astuple, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from tender.errors import BadInput
from tender.tables.cache import Cache
from tender.tables.calls.call import Call, FencedLake
from tender.tables.lakes import recognition
from tender.tables.lakes.store import Store
from tender.tables.links import is_postgresql, is_s3, scheme_of
from tender.tables.options import TableOptions
from tender.tables.parquet_hints import needs_reading, pandas_notes
from tender.tables.snapshot import Findings, Meter, Piece, Snapshot
from tender.tables.sources import SourceFile, find_files, locate

_DATABASES = {"duckdb": "DuckDB", "sqlite": "SQLite"}
_NOT_FOR_FILES = {"version", "table", "query"}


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
    """A source that must be read each time: a data frame, or a database in use."""

    write: Callable[[Path, Meter], Findings]
    """Writes all its rows as one Parquet file: the same bytes for the same rows."""


def stays_on_s3(source: Any, options: TableOptions) -> bool:
    """Whether a source is a link for `tender.tables.remote`, and not for `origin_of`.

    Lake tables pass through the client, and `origin_of` words the refusal of their parts.
    """
    if not is_s3(source) or options.format not in (None, "parquet"):
        return False
    if _given(options) & _NOT_FOR_FILES:
        return False
    return recognition.is_plain_on_s3(source)


def origin_of(source: Any, options: TableOptions, base: Path) -> Versioned | Fleeting:
    """Recognise files, a call on some, a lake table, a database, an Arrow table or a data frame."""
    if isinstance(source, Call):
        return _called(source, options)
    if isinstance(source, FencedLake):
        return _fenced_lake(source, options)
    paths = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(paths, list | tuple):
        from tender.tables.frames import write_frame

        _refuse_options(_given(options), "a data frame")
        return Fleeting(lambda target, _: write_frame(source, target))
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise BadInput("a table is a path, a list of paths, an Arrow table or a data frame.")
    if links := [path for path in paths if scheme_of(path)]:
        if not isinstance(source, str):
            raise BadInput(f"a {scheme_of(links[0])}:// link cannot be part of a list.")
        return _linked(source, options)
    if len(paths) == 1 and (path := locate(os.fspath(paths[0]), base)):
        if lake := recognition.lake_at(str(path.resolve()), options.format):
            return _lake(lake, options)
        if kind := database_in(path):
            return _database_file(path, kind, options)
    survey = recognition.Survey()
    files = find_files(paths, base, survey.look)
    survey.refuse_parts_of_tables(str(file.path) for file in files)
    _refuse_other_kinds(str(paths[0]), options)
    key = ([file.fingerprint() for file in files], astuple(options))
    return Versioned(key, partial(_open_files, files, options), files)


def _called(call: Call, options: TableOptions) -> Versioned:
    marks = [file.fingerprint() for file in call.files]
    key = ("call", call.function, call.options, call.time_zone, marks, astuple(options)[1:])

    def open_call(cache: Cache, meter: Meter) -> AbstractContextManager[Snapshot]:
        first, unnamed = call.files[0], replace(options, table="")  # No job can set its options.
        is_bare = call.function == "read_parquet" and not call.options and not first.partitions
        if is_bare and _is_one_plain_file(call.files, options):
            return _open_plain(first)
        from tender.tables.calls.opening import open_call

        otherwise = partial(_open_files, call.files, unnamed, cache, meter)
        return open_call(call, key, otherwise, cache, meter)

    return Versioned(key, open_call, call.files)


def _fenced_lake(source: FencedLake, options: TableOptions) -> Versioned:
    place, fence, kind = source.place, source.fence, options.format or ""
    root = place if place.is_dir() else place.parent.parent
    fence.check(root, f"the table of {place}")
    fence.check_links(root)
    if not (lake := recognition.lake_at(str(place), kind, Store(fence))):
        raise BadInput(f"{place} is no {kind.title()} table. Name {recognition.READ[kind]}.")
    origin = _lake(lake, options)
    return replace(origin, key=(origin.key, str(fence.folder)))


def _linked(link: str, options: TableOptions) -> Versioned | Fleeting:
    if is_postgresql(link):
        from tender.tables.databases.postgresql import write_postgresql

        _check_database_options(options, None, "a PostgreSQL server")
        return Fleeting(partial(write_postgresql, link, options))
    if not is_s3(link):
        raise BadInput(
            f"a link that starts with {scheme_of(link)}:// is not s3://BUCKET/PREFIX or "
            "postgresql://HOST/DATABASE. Name a file by its path, and download or export "
            "anything else first."
        )
    if lake := recognition.lake_on_s3(link, options.format):
        return _lake(lake, options)
    if options.format not in (None, "parquet", *recognition.READ):
        raise BadInput(f"format={options.format} is not read on S3. Download the file first.")
    _refuse_other_kinds(link, options)
    raise BadInput(f"{link} is no lake table, and plain Parquet on S3 is not read on the client.")


def _lake(lake: recognition.Lake, options: TableOptions) -> Versioned:
    what = f"the {lake.kind.title()} table {lake.root}"
    _refuse_options(_given(options) - {"format", "version"}, what)
    _check_format(options, lake.kind, what)
    lake.check_readable()

    def open_lake(cache: Cache, meter: Meter) -> AbstractContextManager[Snapshot]:
        from tender.tables.lakes.pieces import open_lake

        return nullcontext(open_lake(lake, options, cache, meter))

    return Versioned((lake.kind, lake.root, lake.named, lake.log, options.version), open_lake)


def database_in(path: Path) -> str | None:
    """The format of a file that is a database."""
    from tender.tables.text.streams import database_format

    with suppress(OSError):  # The reader of files says why.
        if path.is_file():
            with path.open("rb") as file:
                return database_format(file.read(20))
    return None


def _database_file(path: Path, kind: str, options: TableOptions) -> Versioned | Fleeting:
    from tender.tables.databases.files import DatabaseFile, open_whole

    _check_database_options(options, kind, f"the {_DATABASES[kind]} database {path}")
    file = DatabaseFile(path, kind, options)
    if (key := file.key()) is None:
        return Fleeting(file.write)
    return Versioned(key, partial(open_whole, path.name, key, file.write))


def _given(options: TableOptions) -> set[str]:
    """The options that are set, as a job spells them."""
    unset = vars(TableOptions(options.table))
    given = (name for name, value in vars(options).items() if value != unset[name])
    return {"table" if name == "relation" else name for name in given}


def _refuse_options(names: set[str], what: str) -> None:
    if names:
        raise BadInput(f"the option {min(names)} does not apply to {what}. Remove it.")


def _check_format(options: TableOptions, kind: str | None, what: str) -> None:
    if options.format not in (None, kind):
        raise BadInput(f"the option format={options.format} does not apply to {what}. Remove it.")


def _check_database_options(options: TableOptions, kind: str | None, what: str) -> None:
    _refuse_options(_given(options) - {"format", "table", "query"}, what)
    _check_format(options, kind, what)
    if options.relation is not None and options.query is not None:
        raise BadInput("the options table and query each say what to read. Keep one.")


def _refuse_other_kinds(source: str, options: TableOptions) -> None:
    """Plain files take no option that is meant for a lake table or a database."""
    if options.format in recognition.READ:
        needed = recognition.READ[options.format]
        raise BadInput(f"format={options.format} does not fit {source}: name {needed}.")
    if options.format in _DATABASES:
        name = _DATABASES[options.format]
        raise BadInput(f"format={options.format} does not fit {source}: name one {name} file.")
    given = _given(options)
    _refuse_options(given & {"version"}, f"{source}, which is no Delta or Iceberg table")
    _refuse_options(given & _NOT_FOR_FILES, f"{source}, which is no database")


@contextmanager
def _open_files(
    files: Sequence[SourceFile], options: TableOptions, cache: Cache, meter: Meter
) -> Iterator[Snapshot]:
    from tender.tables.text.streams import detect_format

    formats = {file: detect_format(file.path, options) for file in files}
    parquet = [file for file, file_format in formats.items() if file_format == "parquet"]
    others = (f for f, kind in formats.items() if kind != "parquet" and f.path.stat().st_size)
    if database := next((file for file, kind in formats.items() if kind in _DATABASES), None):
        raise BadInput(
            f"{database.path} is a {_DATABASES[formats[database]]} database. "
            "Name it alone and unpacked, or name only the other files."
        )
    if parquet and (other := next(others, None)):
        raise BadInput(
            f"{parquet[0].path} is Parquet and {other.path} is not. Name one kind, as in *.parquet."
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
    yield Snapshot([piece], write, Findings(pandas_notes(file.path)))
