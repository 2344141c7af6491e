"""Decides the types of a command's CSV, and says what it has assumed.

A column has its declared type; or else that of an input's column of its name, if every value is
then the same; or else DuckDB's guess, on the same condition; or else it is text.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import duckdb

from tender.engines.duckdb_child.csv_files import Column, as_text, reader
from tender.engines.duckdb_child.fitting import Ground, holds_empty, misfit, read_as
from tender.engines.duckdb_child.statements import identifier
from tender.engines.duckdb_child.writing import types_of

_MOST_NAMED = 8
_MOST_DIGITS = 38


class Namesake(NamedTuple):
    """A column of a table that the command has read."""

    table: str
    column: str
    type: str


class _Trial(NamedTuple):
    type: str
    ground: Ground
    source: Namesake | None = None


def survey(
    database: duckdb.DuckDBPyConnection,
    path: str,
    inputs: Sequence[Namesake] = (),
    declared: Mapping[str, str] | None = None,
    like: Sequence[str] = (),
) -> tuple[dict[str, Any], list[str]]:
    """A plan for `csv_files`, and notes. The inputs that it is `like` declare their types."""
    file = _Survey(database, path, inputs)
    columns = file.columns(declared or {}, like)
    return {"file": file.name, "delimiter": file.delimiter, "columns": columns}, file.notes()


class _Survey:
    def __init__(
        self, database: duckdb.DuckDBPyConnection, path: str, inputs: Sequence[Namesake]
    ) -> None:
        self._database, self.name = database, Path(path).name
        with Path(path).open("rb") as file:
            header = file.readline(1 << 20).decode("utf-8-sig", errors="replace")
        self.delimiter = max(",;\t|", key=re.sub(r'"[^"]*"', "", header).count)
        try:
            sniffed = database.sql(f"FROM {reader(path, self.delimiter, 'sample_size = -1')}")
        except duckdb.InvalidInputException:
            raise self._uneven() from None
        self._names, self._guesses = sniffed.columns, types_of(sniffed)
        self._rows = as_text(path, self.delimiter, len(self._names))
        # Python's csv writes a null as `""` when it quotes all, and in a row of one value.
        self._may_quote_nulls = len(self._names) == 1 or bool(re.search(r'"[\w ]+"', header))
        self._namesakes = _by_name(inputs, set(map(_key, self._names)))
        self._said = defaultdict[str, list[str]](list)

    def columns(self, declared: Mapping[str, str], like: Sequence[str]) -> list[Column]:
        keys, stated = list(map(_key, self._names)), {_key(n): t for n, t in declared.items()}
        for name in (name for name in declared if _key(name) not in keys):
            raise ValueError(
                f"{self.name} has no column '{name}', whose type is declared. Its columns are "
                f"{_listed(self._names)}."
            )
        shared = {each.table for found in self._namesakes.values() for each in found}
        for table in (table for table in like if table not in shared):
            raise ValueError(
                f"{self.name} is declared like '{table}', and has none of its columns."
            )
        trials = [self._trials(place, stated.get(key), like) for place, key in enumerate(keys)]
        asked = []
        for place, own in enumerate(trials):
            asked += [f"bool_or(c{place} = '')", f"bool_or(c{place} IS NULL)"]
            asked += [misfit(f"c{place}", trial.type, trial.ground) for trial in own]
        answers, columns = iter(self._ask(*asked)), []
        for place, own in enumerate(trials):
            has_empty, has_null = next(answers), next(answers)
            column = self._typed(place, [(trial, next(answers)) for trial in own])
            if has_empty and holds_empty(column["type"]):
                column["keeps_empty"] = has_null or self._is_empty_meant(place)
            columns.append(column)
        return columns

    def notes(self) -> list[str]:
        return [
            f"{self.name}: {words.format(_listed(items))}" for words, items in self._said.items()
        ]

    def _trials(self, place: int, declared: str | None, like: Sequence[str]) -> list[_Trial]:
        """The types to try, the best first."""
        if declared:
            return [_Trial(str(self._database.sqltype(declared)), "declared")]
        namesakes = self._namesakes[_key(self._names[place])]
        for source in (each for table in like for each in namesakes if each.table == table):
            return [_Trial(source.type, "declared", source)]
        distinct = {each.type: each for each in reversed(namesakes)}
        inherited = [_Trial(e.type, "inherited", e) for e in namesakes if distinct[e.type] is e]
        return [*inherited, _Trial(self._guesses[place], "guessed")]

    def _typed(self, place: int, tried: list[tuple[_Trial, str | None]]) -> Column:
        name, (guess, odd) = self._names[place], tried[-1]
        column = Column(name=name, type="VARCHAR", guessed=False, keeps_empty=False, otherwise="")
        if guess.ground == "declared":
            if odd is not None:
                raise ValueError(
                    f"{self.name}: the column '{name}' is declared {guess.type[:200]}, which "
                    f"cannot hold {odd[:70]!r} exactly."
                )
            return column | {"type": guess.type}
        if guess.type != "VARCHAR" and not (odd and guess.type.startswith(("DATE", "TIMESTAMP"))):
            column["otherwise"] = guess.type
        why = ""
        for trial, value in tried[:-1]:
            if value is not None:
                why = why or f" ({value[:30]!r} is no {trial.type[:30]})"
            elif trial.type != "VARCHAR":
                return column | {"type": trial.type, "otherwise": ""}
            elif odd is None and trial.source and self._was_cleaned(place, trial.source):
                why = " (no longer the input's text)"
            else:
                return column
        kind = guess.type if odd is None else self._wider(place)
        if odd is not None and kind == "VARCHAR":
            why = why or f" (as {odd[:30]!r} would change)"
        if why or kind != "VARCHAR":
            words = "types were guessed: {}. The task's `types` can declare them."
            self._said[words].append(f"{name} {kind}{why}")
        otherwise = column["otherwise"] if kind == "VARCHAR" else ""
        return column | {"type": kind, "guessed": True, "otherwise": otherwise}

    def _was_cleaned(self, place: int, source: Namesake) -> bool:
        """Whether the command has made numbers, or the like, of text that was not all such."""
        if (kind := self._guesses[place]) == "VARCHAR":
            return False
        text, table = identifier(source.column), identifier(source.table)
        return self._any(f"{table} WHERE {text} <> '' AND {read_as(text, kind)} IS NULL") and (
            self._any(
                f"{self._rows} made ANTI JOIN {table} given ON made.c{place} = given.{text} "
                f"WHERE made.c{place} <> ''"
            )
        )

    def _wider(self, place: int) -> str:
        """A type for values that DuckDB's guess has too few digits for, or else text."""
        text, kind = f"c{place}", {"TIMESTAMP": "TIMESTAMP_NS"}.get(self._guesses[place], "VARCHAR")
        if self._guesses[place] == "DOUBLE":
            (scale,) = self._ask(rf"max(length(regexp_extract({text}, '\.(\d*)', 1)))")
            kind = f"DECIMAL({_MOST_DIGITS},{min(scale, _MOST_DIGITS)})"
        if kind == "VARCHAR" or self._ask(misfit(text, kind, "guessed"))[0] is not None:
            return "VARCHAR"
        return kind

    def _is_empty_meant(self, place: int) -> bool:
        """For a column that has `""`, and no value that is left out."""
        if not self._may_quote_nulls:
            return True
        name = self._names[place]
        for each in (e for e in self._namesakes[_key(name)] if holds_empty(e.type)):
            if self._any(f"{identifier(each.table)} WHERE {identifier(each.column)} = ''"):
                self._said['"" was read as empty text, which the input has, in {}.'].append(name)
                return True
        self._said['"" was read as NULL in {}, where no value is left out.'].append(name)
        return False

    def _ask(self, *aggregates: str) -> tuple[Any, ...]:
        try:
            asked = self._database.execute(
                f"SELECT count(*), {', '.join(aggregates)} FROM {self._rows}"
            )
            return asked.fetchall()[0][1:]
        except (duckdb.InvalidInputException, duckdb.ConversionException):
            raise self._uneven() from None

    def _any(self, rows: str) -> bool:
        return bool(self._database.execute(f"SELECT 1 FROM {rows} LIMIT 1").fetchall())

    def _uneven(self) -> ValueError:
        return ValueError(
            f"{self.name} must be UTF-8 CSV with as many values in each row as in its header, and "
            "one kind of line end. Put quotes around a value that holds the separator."
        )


def _by_name(inputs: Sequence[Namesake], keys: set[str]) -> Mapping[str, list[Namesake]]:
    """The inputs' columns of each name, first from the input that shares the most names."""
    tables = defaultdict[str, list[Namesake]](list)
    for each in inputs:
        if _key(each.column) in keys and '"NULL"' not in each.type:
            tables[each.table].append(each)
    found = defaultdict[str, list[Namesake]](list)
    for columns in sorted(tables.values(), key=len, reverse=True):
        for each in columns:
            found[_key(each.column)].append(each)
    return found


def _key(name: str) -> str:
    return name.strip().casefold()


def _listed(items: Sequence[str]) -> str:
    more = len(items) - _MOST_NAMED
    return ", ".join(item[:100] for item in items[:_MOST_NAMED]) + f" and {more} more" * (more > 0)
