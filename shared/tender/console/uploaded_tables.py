"""The tables that a consumer has uploaded, as folders of their workspace."""

from __future__ import annotations

import os
import secrets
import shutil
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from tender.console.table import FORMAT, Table
from tender.console.table_names import free_name
from tender.console.workspace import TABLE_RECORD, Workspace
from tender.errors import BadInput, LimitExceeded, NotFound
from tender.runtime.keys import write_private
from tender.tables import TableOptions, preview, read_table
from tender.tables.origins import database_in
from tender.tables.text.spreadsheet import sheets_of
from tender.units import format_size
from tender.wire.job_validation import check_name

MAX_TABLES = 50
_WAITING_RECORD = "about/waiting.json"
_OF_A_WHOLE_WORKBOOK = ("decimal", "date_order", "missing")
_locks: dict[Path, threading.RLock] = {}


@dataclass(frozen=True)
class UploadedTables:
    """Nothing that a browser sends becomes a path here but an upload's cleaned file name.

    A table's folder holds its file, and perhaps another that waits to replace it. A file counts
    from the moment that a record names it, so a failure halfway leaves the table as it was.
    """

    workspace: Workspace

    @property
    def lock(self) -> threading.RLock:
        """Hold it from looking a table up until it is saved."""
        return _locks.setdefault(self.workspace.folder, threading.RLock())

    def tables(self) -> list[Table]:
        """In the order of their arrival."""
        return sorted(self._stored(TABLE_RECORD), key=lambda table: table.uploaded_at)

    def waiting(self) -> dict[str, Table]:
        """What each table would become, if its owner agreed to the file that waits."""
        found = sorted(self._stored(_WAITING_RECORD), key=lambda table: table.uploaded_at)
        return {table.id: table for table in found}

    def table(self, table_id: str) -> Table:
        for table in self.tables():
            if table.id == table_id:
                return table
        raise NotFound("You have no such table. It has been deleted.")

    def path(self, table: Table) -> Path:
        return self._folder(table) / table.upload / table.file_name

    def used_bytes(self) -> int:
        return sum(table.size_bytes for table in (*self.tables(), *self.waiting().values()))

    def check_room(self, more_tables: int, more_bytes: int, room_bytes: int) -> None:
        if more_tables and len(self.tables()) + more_tables > MAX_TABLES:
            raise LimitExceeded(f"There is room for {MAX_TABLES} tables. Delete one first.")
        if (needed := self.used_bytes() + more_bytes) > room_bytes:
            raise LimitExceeded(
                f"There is room for {format_size(room_bytes)} of tables, and this would make "
                f"{format_size(needed)}. Delete one first."
            )

    def add(self, file: Path, name: str = "", options: Mapping[str, str] | None = None) -> Table:
        """Take a file in as a new table, under a name that is free."""
        name, now = free_name(name or file.name, self.tables()), datetime.now(UTC)
        table = Table(secrets.token_hex(8), name, file.name, file.stat().st_size, now)
        with self.trying(table, file):
            return self.save(self.read(table, options or {}))

    def add_sheets(self, table: Table, sheets: Sequence[str], room_bytes: int) -> list[Table]:
        """A table for each of these sheets of its workbook. It takes the first, if it has none."""
        if not (wanted := [sheet for sheet in table.sheets if sheet in sheets]):
            raise BadInput("Tick a sheet first.")
        more = len(wanted) - (not table.sheet)
        self.check_room(more, more * table.size_bytes, room_bytes)
        shared = {key: table.options[key] for key in _OF_A_WHOLE_WORKBOOK if key in table.options}
        made = []
        if not table.sheet:
            name = free_name(wanted[0], (each for each in self.tables() if each.id != table.id))
            made.append(self.change(table, name, {**table.options, "sheet": wanted.pop(0)}))
        return made + [self.add(self.path(table), s, shared | {"sheet": s}) for s in wanted]

    def change(self, table: Table, name: str, options: Mapping[str, str]) -> Table:
        """Rename a table, and read it again with these options."""
        check_name("table", name)
        if any(t.name.casefold() == name.casefold() and t.id != table.id for t in self.tables()):
            raise BadInput(f"Another of your tables is called {name}.")
        if name != table.name and table.sheet and len(table.sheets) > 1:
            options = {"sheet": table.sheet, **options}  # Its name may have chosen the sheet.
        return self.save(self.read(replace(table, name=name, unfit={}), options))

    def remove(self, table: Table) -> None:
        (self._folder(table) / TABLE_RECORD).unlink(missing_ok=True)
        self.workspace.discard(self._folder(table))

    @contextmanager
    def trying(self, table: Table, file: Path) -> Iterator[None]:
        """Put a file in a table's place, or a copy if it is a table's. What is not saved goes."""
        is_in_use = file.is_relative_to(self._folder(table).parent)
        try:
            self.path(table).parent.mkdir(parents=True)
            (shutil.copyfile if is_in_use else shutil.move)(file, self.path(table))
            yield
        finally:
            self._tidy(table)

    def read(self, table: Table, options: Mapping[str, str]) -> Table:
        """The table as these options make it. Nothing is saved."""
        parsed, plain = TableOptions.parse(table.name, options), self.workspace.without_paths
        table = self._with_sheets(replace(table, options=options))
        try:
            _refuse_database(self.path(table))
            local = read_table(self.path(table), self.workspace.cache, parsed)
            table = replace(table, rows=preview(local.path), digest=local.sha256, problem="")
        except BadInput as error:
            problem = plain(error.message)
            return replace(table, rows=None, digest="", problem=problem, notes=(), doubts={})
        doubts = {column: plain(doubt) for column, doubt in local.doubts.items()}
        return replace(table, notes=[plain(note) for note in local.notes], doubts=doubts)

    def save(self, table: Table, *, waiting: bool = False) -> Table:
        record = self._folder(table) / (_WAITING_RECORD if waiting else TABLE_RECORD)
        write_private(record, table.to_record())
        return table

    def stop_waiting(self, table: Table) -> None:
        (self._folder(table) / _WAITING_RECORD).unlink(missing_ok=True)
        self._tidy(table)

    def _folder(self, table: Table) -> Path:
        return self.workspace.subfolder("tables") / table.id

    def _tidy(self, table: Table) -> None:
        """Delete the files that no record names, and give the folder its table's age."""
        folder = self._folder(table)
        if (saved := next((each for each in self.tables() if each.id == table.id), None)) is None:
            self.workspace.discard(folder)
            return
        kept = ("about", saved.upload, self.waiting().get(table.id, saved).upload)
        for upload in [each for each in folder.iterdir() if each.name not in kept]:
            self.workspace.discard(upload)
        os.utime(folder, (saved.uploaded_at.timestamp(),) * 2)

    def _stored(self, record: str) -> Iterator[Table]:
        for path in self.workspace.subfolder("tables").glob(f"*/{record}"):
            with suppress(FileNotFoundError):
                table, its_format = Table.from_record(path.read_text())
                yield table if its_format == FORMAT else self._brought_up_to_date(path)

    def _brought_up_to_date(self, record: Path) -> Table:
        with self.lock:
            table, its_format = Table.from_record(record.read_text())
            if its_format == 1 and (table.problem or table.notes or table.doubts):
                return self.save(self.read(table, table.options))
            return self.save(self._with_sheets(table))

    def _with_sheets(self, table: Table) -> Table:
        sheets, sheet = sheets_of(self.path(table), TableOptions.parse(table.name, table.options))
        return replace(table, sheets=sheets, sheet=sheet)


def _refuse_database(file: Path) -> None:
    """Its views would run in the console's own process, which other people share."""
    if database_in(file):
        raise BadInput(
            f"{file.name} is a database. Export the table as CSV or Parquet, or use `tender run`."
        )
