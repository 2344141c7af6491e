"""A DuckDB that can read a call's files and write one, and reach nothing else."""

from __future__ import annotations

import glob
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb

from tender.errors import BadInput
from tender.sql.complaints import complaint_of, unwrapped
from tender.sql.quoting import identifier, literal
from tender.tables.calls.call import Call
from tender.tables.databases.exact import reading, steady_duckdb
from tender.tables.sources import SourceFile
from tender.tables.space import lack_of_room, temporary_folder

_ADVICE = re.compile(
    r"Possible |LINE \d|The search space|Candidates:|file = |Column (at position|.* is being)|\* "
)
_MAX_COMPLAINT = 500


class Unreadable(BadInput):
    """DuckDB cannot read the files so."""


@dataclass(frozen=True)
class Confined:
    database: duckdb.DuckDBPyConnection
    call: Call
    names: Sequence[str]
    """Each file, as this DuckDB knows it."""
    start: str
    """A regular expression for what those names have before the ones that the SQL wrote."""

    def query(self) -> str:
        """The call's rows, with the files' names as they were written."""
        listed = ", ".join(literal(glob.escape(name)) for name in self.names)
        options = "".join(f", {identifier(n)} = ({value}\n)" for n, value in self.call.options)
        replaced = ""
        if column := self._file_column():
            replaced = f"replace (regexp_replace({column}, {literal(self.start)}, '') as {column})"
        query = f"select * {replaced} from {self.call.function}([{listed}]{options})"
        return _one_select(self.database, query)

    def _file_column(self) -> str:
        if self.call.function in ("read_text", "read_blob"):
            return "filename"
        given = _value(self.database, dict(self.call.options).get("filename", "false"))
        return identifier(given) if isinstance(given, str) else "filename" if given else ""


@contextmanager
def confined(call: Call, files: Sequence[SourceFile], *written: Path) -> Iterator[Confined]:
    """DuckDB takes every `a=b` in a path for a column, so a link stands for the folder that a
    relative path starts from."""
    with reading(str(call)), temporary_folder() as folder, steady_duckdb() as database:
        links, names = folder.absolute(), []
        (links / "0").symlink_to(call.fence.folder)
        (links / "1").symlink_to(call.fence.base)
        for file in files:
            link = "0" if file.path == call.fence.folder / file.relative else "1"
            is_whole = file.relative.startswith("/")
            names.append(file.relative if is_whole else f"{links}/{link}/{file.relative}")
        start = re.sub(r"([^\w/]|\\)", lambda m: f"\\x{{{ord(m[1]):x}}}", f"{links}/") + "[01]/"
        try:
            database.execute(f"set TimeZone = {literal(call.time_zone)}")
            _lock(database, [*names, *map(glob.escape, names), *map(str, written)])
            yield Confined(database, call, names, f"^{start}")
        except duckdb.Error as error:
            if lack_of_room(error):
                raise
            cause = re.sub(f"{re.escape(str(links))}/[01]/", "", _cause(error))
            raise Unreadable(f"{call} cannot be read: {cause[:_MAX_COMPLAINT]}.") from None


def constant(sql: str) -> Any:
    """The value of an option."""
    with reading(f"the value {sql[:100]}"), steady_duckdb() as database:
        _lock(database, [])
        return _value(database, sql)


def _lock(database: duckdb.DuckDBPyConnection, allowed: Sequence[str]) -> None:
    database.execute(
        f"set allowed_paths = [{', '.join(map(literal, dict.fromkeys(allowed)))}]; "
        "set enable_external_access = false; set lock_configuration = true"
    )


def _value(database: duckdb.DuckDBPyConnection, sql: str) -> Any:
    return database.execute(_one_select(database, f"select ({sql}\n)")).fetchall()[0][0]


def _one_select(database: duckdb.DuckDBPyConnection, query: str) -> str:
    if [each.type for each in database.extract_statements(query)] != [duckdb.StatementType.SELECT]:
        raise BadInput("the value of a reader's option must be a constant.")
    return query


def _cause(error: duckdb.Error) -> str:
    """The first line names the place, and the next ones say what is wrong there."""
    said = [complaint_of(error)]
    for line in map(str.strip, unwrapped(error).splitlines()[1:8]):
        if _ADVICE.match(line):
            break
        said += [line[:200]] if line else []
    return ". ".join(line.rstrip(".! ") for line in said)
