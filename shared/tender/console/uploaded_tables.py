"""The tables that a consumer has uploaded, each with what the reader made of it."""

from __future__ import annotations

import hashlib
import json
import re
import secrets
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from functools import cache
from itertools import chain, count
from pathlib import Path
from typing import Any

from tender.console.formatting import kind
from tender.console.workspace import Workspace
from tender.errors import BadInput, LimitExceeded, Message, NotFound
from tender.runtime.keys import write_private
from tender.sql.confined import confined_database
from tender.sql.quoting import identifier
from tender.tables import Preview, TableOptions, preview, read_table
from tender.tables.origins import database_in
from tender.tables.outline import findings_from_json, findings_to_json
from tender.units import format_size
from tender.wire.job_validation import check_name

MAX_TABLES = 50
UPLOADS_KEPT = 5
"""A consumer's tables may together be this many times the largest upload."""
_RECORD = "about/table.json"
_FORMAT = 2
_PACKING = re.compile(r"(\.(csv|tsv|tab|txt|jsonl?|ndjson|parquet|xlsx|gz|bz2|xz|zst|zip))+$", re.I)


@dataclass(frozen=True)
class Table:
    """An upload. It has `rows` if it could be read, and a `problem` if not."""

    id: str
    name: str
    file_name: str
    size_bytes: int
    uploaded_at: datetime
    options: Mapping[str, str] = field(default_factory=dict)
    rows: Preview | None = None
    problem: str = ""
    notes: Sequence[str] = ()
    doubts: Mapping[str, str] = field(default_factory=dict)

    @property
    def version(self) -> str:
        """Changes when the table is replaced or read in another way, but not with its name."""
        content = (self.uploaded_at.isoformat(), sorted(self.options.items()))
        return hashlib.sha256(ascii(content).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class UploadedTables:
    """Nothing that a browser sends becomes a path here but an upload's cleaned file name."""

    workspace: Workspace

    def tables(self) -> list[Table]:
        """In the order of their arrival."""
        found = []
        for record in self.workspace.subfolder("tables").glob(f"*/{_RECORD}"):
            with suppress(FileNotFoundError):
                found.append(self._stored(json.loads(record.read_text())))
        return sorted(found, key=lambda table: table.uploaded_at)

    def table(self, table_id: str) -> Table:
        for table in self.tables():
            if table.id == table_id:
                return table
        raise NotFound("You have no such table. It has been deleted, or its time here ran out.")

    def path(self, table: Table) -> Path:
        return self._folder(table) / "file" / table.file_name

    def add(self, file: Path, max_upload_bytes: int) -> Table:
        """Take a file in. It replaces a table that came from a file of the same name."""
        known, size = self.tables(), file.stat().st_size
        replaced = [table for table in known if table.file_name == file.name]
        others = [table for table in known if table.file_name != file.name]
        room = UPLOADS_KEPT * max_upload_bytes
        if len(others) >= MAX_TABLES or size + sum(each.size_bytes for each in others) > room:
            raise LimitExceeded(
                f"There is room for {MAX_TABLES} tables and {format_size(room)}. Delete one first."
            )
        name = replaced[0].name if replaced else _free_name(file.name, others)
        for earlier in replaced:
            self.remove(earlier)
        table = Table(secrets.token_hex(8), name, file.name, size, datetime.now(UTC))
        self.path(table).parent.mkdir(parents=True)
        file.rename(self.path(table))
        return self._read(table)

    def change(self, table: Table, name: str, options: Mapping[str, str]) -> Table:
        """Rename a table, and read it again with these options."""
        check_name("table", name)
        if any(t.name.casefold() == name.casefold() and t.id != table.id for t in self.tables()):
            raise BadInput(f"Another of your tables is called {name}.")
        return self._read(replace(table, name=name, options=options))

    def remove(self, table: Table) -> None:
        self.workspace.discard_table(self._folder(table))

    def _folder(self, table: Table) -> Path:
        return self.workspace.subfolder("tables") / table.id

    def _stored(self, fields: dict[str, Any]) -> Table:
        fields["rows"] = fields["rows"] and Preview(**fields["rows"])
        fields["uploaded_at"] = datetime.fromisoformat(fields["uploaded_at"])
        if fields.pop("format", 1) == 1:
            # Its messages are text for a terminal. Reading the file again gives them their parts.
            table = Table(**fields)
            return self._read(table) if table.problem or table.notes or table.doubts else table
        fields["notes"], fields["doubts"] = findings_from_json(fields)
        fields["problem"] = Message.from_json(fields["problem"])
        return Table(**fields)

    def _read(self, table: Table) -> Table:
        options, plain = TableOptions.parse(table.name, table.options), self.workspace.without_paths
        try:
            _refuse_database(self.path(table))
            local = read_table(self.path(table), self.workspace.cache, options)
            notes = [plain(note) for note in local.notes]
            doubts = {column: plain(doubt) for column, doubt in local.doubts.items()}
            table = replace(table, rows=preview(local.path), problem="", notes=notes, doubts=doubts)
        except BadInput as error:
            table = replace(table, rows=None, problem=plain(error.message), notes=(), doubts={})
        fields = asdict(table) | findings_to_json(table.notes, table.doubts)
        fields |= {"format": _FORMAT, "problem": Message.of(table.problem).to_json()}
        record = json.dumps(fields, default=datetime.isoformat)
        write_private(self._folder(table) / _RECORD, record)
        return table


def _refuse_database(file: Path) -> None:
    """Its views would run in the console's own process, which other people share."""
    if database_in(file):
        raise BadInput(
            f"{file.name} is a database. Export the table as CSV or Parquet, or use `tender run`."
        )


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


def _free_name(file_name: str, others: Iterable[Table]) -> str:
    """`Sales Q1 (2).csv.gz` becomes `sales_q1_2`."""
    words = unicodedata.normalize("NFC", _PACKING.sub("", file_name)).lower()
    stem = re.sub(r"\W+", "_", words).encode()[:50].decode(errors="ignore").strip("_") or "data"
    stem = stem if in_sql(stem) == stem else f"my_{stem}"
    taken = {table.name.casefold() for table in others}
    names = chain([stem], (f"{stem}_{number}" for number in count(2)))
    return next(name for name in names if name.casefold() not in taken)
