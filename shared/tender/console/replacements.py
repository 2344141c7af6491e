"""Whether an upload is a new table, replaces one at once, or waits for its owner's word."""

from __future__ import annotations

import secrets
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple

from tender.console.table import Table
from tender.console.table_fit import fitted, losses
from tender.console.table_names import original_name
from tender.console.uploaded_tables import UploadedTables
from tender.errors import BadInput, Message, NotFound


class Taken(NamedTuple):
    """What an upload has done to one table."""

    table: Table
    fate: Literal["added", "replaced", "waiting"]


@dataclass(frozen=True)
class Replacements:
    """A table gives way unasked only to a file that is meant for it, and that loses it nothing.

    Callers hold the tables' lock.
    """

    uploaded: UploadedTables
    room_bytes: int

    def take(self, file: Path, beside: Collection[str], *, asking: bool) -> list[Taken]:
        """A file that came with no table named. It is no newer copy of the tables `beside` it.

        A script answers no questions, so without `asking` only a file's own name counts, and it may
        change the table's columns.
        """
        tables = self.uploaded.tables()
        same = [table for table in tables if table.file_name == file.name]
        alike = [
            table
            for table in tables
            if original_name(table.file_name) == original_name(file.name) and table.id not in beside
        ]
        if not (same or (alike and asking)):
            self.uploaded.check_room(1, file.stat().st_size, self.room_bytes)
            return [Taken(self.uploaded.add(file), "added")]
        latest = list({table.sheet: table for table in same or alike}.values())
        return self.replace(latest, file, is_meant=len(latest) == len(same), asking=asking)

    def replace(
        self, tables: Sequence[Table], file: Path, *, is_meant: bool = True, asking: bool = True
    ) -> list[Taken]:
        """The sheets of a workbook are replaced together, or wait together."""
        uploaded, size, waiting = self.uploaded, file.stat().st_size, self.uploaded.waiting()
        going = [*tables, *(waiting[table.id] for table in tables if table.id in waiting)]
        freed = sum(table.size_bytes for table in going)
        if size * len(tables) > freed:
            uploaded.check_room(0, size * len(tables) - freed, self.room_bytes)
        upload, pairs = secrets.token_hex(8), []
        with ExitStack() as stack:
            for old in tables:
                new = Table(old.id, old.name, file.name, size, datetime.now(UTC), upload=upload)
                stack.enter_context(uploaded.trying(new, file))
                file = uploaded.path(new)
                pairs.append((old, fitted(old, new, uploaded.read)))
            if all(new.is_damaged for _, new in pairs):
                raise BadInput(_refusal(tables, pairs[0][1]))
            is_taken = not asking and all(new.rows and not new.unfit for _, new in pairs)
            if is_meant and (is_taken or all(_is_harmless(old, new) for old, new in pairs)):
                return [Taken(self._put_in_place(old, new), "replaced") for old, new in pairs]
            pairs.sort(key=lambda pair: _is_harmless(*pair))
            return [Taken(uploaded.save(new, waiting=True), "waiting") for _, new in pairs]

    def offered(self, table_id: str, upload: str | None = None) -> list[tuple[Table, Table]]:
        """A table with the file that waits for it, and then the others that wait for that file."""
        tables, waiting = self.uploaded.tables(), self.uploaded.waiting()
        if (new := waiting.get(table_id)) is None or upload not in (None, new.upload):
            raise NotFound("That file no longer waits to replace this table.")
        pairs = [(old, waiting[old.id]) for old in tables if old.id in waiting]
        others = [pair for pair in pairs if pair[1].upload == new.upload and pair[1] is not new]
        return [(self.uploaded.table(table_id), new), *others]

    def read_again(self, new: Table, options: Mapping[str, str]) -> None:
        unfit = {key: why for key, why in new.unfit.items() if key.split("=")[0] not in options}
        self.uploaded.save(self.uploaded.read(replace(new, unfit=unfit), options), waiting=True)

    def agree(self, offered: Sequence[tuple[Table, Table]]) -> list[Taken]:
        """Replace the first table, and those of the others that lose nothing by it."""
        if offered[0][1].problem:
            raise BadInput("A file that cannot be read replaces no table. Settle that first.")
        return [
            Taken(self._put_in_place(old, new), "replaced")
            if old is offered[0][0] or _is_harmless(old, new)
            else Taken(new, "waiting")
            for old, new in offered
        ]

    def keep_both(self, offered: Sequence[tuple[Table, Table]]) -> list[Taken]:
        uploaded, taken = self.uploaded, []
        uploaded.check_room(len(offered), 0, self.room_bytes)
        for old, new in offered:
            name = old.name if len(offered) > 1 else ""
            taken.append(Taken(uploaded.add(uploaded.path(new), name, new.options), "added"))
            uploaded.stop_waiting(old)
        return taken

    def discard(self, offered: Sequence[tuple[Table, Table]]) -> None:
        for old, _ in offered:
            self.uploaded.stop_waiting(old)

    def _put_in_place(self, old: Table, new: Table) -> Table:
        before = old.rows.total_rows if old.rows else None
        new = replace(new, name=old.name, uploaded_at=datetime.now(UTC), rows_before=before)
        self.uploaded.save(new)
        self.uploaded.stop_waiting(new)
        return new


def _is_harmless(old: Table, new: Table) -> bool:
    return not new.unfit and (old.is_damaged or not losses(old, new))


def _refusal(tables: Sequence[Table], new: Table) -> Message:
    problem, names = Message.of(new.problem), ", ".join(table.name for table in tables)
    cause = f"Nothing has changed in {names}. The new file was refused: {problem.cause}"
    return Message(cause, *problem.remedies)
