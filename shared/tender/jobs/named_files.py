"""A file that the SQL names, as a table with what DuckDB gives for the same call."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from tender.errors import BadInput
from tender.jobs.files_in import FilesIn
from tender.jobs.job import TableSource
from tender.tables.calls.call import Call, FencedLake
from tender.tables.databases.files import LOG_ENDINGS
from tender.tables.options import TableOptions
from tender.tables.origins import database_in

_FOLDER_FILES = {
    "read_csv": "*.csv",
    "read_parquet": "*.parquet",
    **dict.fromkeys(("read_json", "read_ndjson", "read_json_objects"), "*.json"),
    **dict.fromkeys(("read_json_objects_auto", "read_ndjson_objects"), "*.json"),
    **dict.fromkeys(("read_text", "read_blob"), ""),
}
"""DuckDB's own readers, and which files each takes from a folder."""
_ALIASES = {
    "read_csv_auto": "read_csv",
    "parquet_scan": "read_parquet",
    "read_json_auto": "read_json",
    "read_ndjson_auto": "read_ndjson",
}
_TRANSLATED: dict[str, dict[str, str | None]] = {
    "attach": {"table": "table"},
    "read_duckdb": {"table_name": "table", "schema_name": "schema"},
    "read_xlsx": {"sheet": "sheet"},
    "delta_scan": {"version": "version"},
    "iceberg_scan": {
        "snapshot_from_id": "version",
        "snapshot_from_timestamp": "version",
        "allow_moved_paths": None,
    },
}
"""Those that Tender's readers stand in for, with the table option for each of their options."""
_BY_ENDING = {
    r"\.parquet$": "read_parquet",
    r"\.[ct]sv(\.gz|\.zst)?$": "read_csv",
    r"\.(json|jsonl|ndjson|geojson)(\.gz|\.zst)?$": "read_json",
    r"\.(duckdb|ddb|db|sqlite3?)$": "read_duckdb",
}
_REACHING = re.compile(r"store_rejects|rejects_\w+|encryption_config|debug_\w+|path")

READERS = frozenset({*_FOLDER_FILES, *_ALIASES, *_TRANSLATED} - {"attach"})


@dataclass(frozen=True)
class FileRead:
    """One reference to files."""

    function: str
    """In lower case. Empty for `FROM 'x.csv'`, and `attach` for a table of an attached file."""
    paths: tuple[str, ...]
    """As written. Each may be a glob."""
    options: tuple[tuple[str, str], ...] = ()
    """Each one's name in lower case, and its value as constant SQL."""
    time_zone: str = "UTC"
    """That of text with no offset which is read as TIMESTAMPTZ."""


def table_for(name: str, read: FileRead, files_in: FilesIn) -> TableSource:
    """Find the files. No row is read yet."""
    if not read.paths:
        raise BadInput(f"{read.function} needs at least one file.")
    endings = (each for end, each in _BY_ENDING.items() if re.search(end, read.paths[0].lower()))
    function = _ALIASES.get(read.function, read.function) or next(endings, "")
    given: dict[str, str] = {}
    source: object
    if function in _TRANSLATED:
        given = _translated(function, read)
    elif function and function not in _FOLDER_FILES:
        raise BadInput(f"{function} is not one of the readers {', '.join(sorted(READERS))}.")
    if function in ("attach", "read_duckdb"):
        source = _database(_only(read), files_in)
        if schema := given.pop("schema", None):
            given["table"] = f"{schema}.{given.get('table', '')}"
    elif function in ("delta_scan", "iceberg_scan"):
        source = FencedLake(files_in.place(_only(read)), files_in)
        given["format"] = function.removesuffix("_scan")
    else:
        source = _call(function if function in _FOLDER_FILES else "", read, files_in)
    return TableSource(source, files_in.base, given, TableOptions.parse(name, given))


def _call(function: str, read: FileRead, files_in: FilesIn) -> Call:
    options = tuple((name, value) for name, value in read.options) if function else ()
    for name, _ in options:
        if _REACHING.fullmatch(name):
            raise BadInput(
                f"the option {name} of {function} is not taken, since it writes or reaches "
                "beyond the files. Remove it."
            )
    inside = _FOLDER_FILES.get(function)
    patterns = [
        f"{path.rstrip('/')}/**/{inside}" if inside and files_in.is_folder(path) else path
        for path in read.paths
    ]
    return Call(function, options, read.time_zone, files_in, patterns, files_in.files(patterns))


def _database(path: str, files_in: FilesIn) -> str:
    place = files_in.place(path)
    for ending in (*LOG_ENDINGS, "-shm"):
        files_in.check(f"{place}{ending}", f"the link '{path}{ending}'")
    if not database_in(place):
        raise BadInput(f"'{path}' is no DuckDB or SQLite file.")
    return str(place)


def _only(read: FileRead) -> str:
    if len(read.paths) > 1:
        raise BadInput(f"{read.function} takes one path here.")
    return read.paths[0]


def _translated(function: str, read: FileRead) -> dict[str, str]:
    known: Mapping[str, str | None] = _TRANSLATED[function]
    given = {}
    for name, value in read.options:
        if name not in known:
            raise BadInput(
                f"{function} takes no option here but {', '.join(known)}. Remove {name}."
            )
        if option := known[name]:
            given[option] = _text(value)
    return given


def _text(sql: str) -> str:
    if plain := re.fullmatch(r"'((?:[^']|'')*)'|(\d+)", sql):
        return plain[2] or plain[1].replace("''", "'")
    from tender.tables.calls.confined import constant

    return str(constant(f"({sql}\n)::varchar"))
