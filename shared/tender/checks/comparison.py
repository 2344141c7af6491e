"""One query's result against the referee's. It runs under `tender.sql.bounded`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import duckdb

from tender.checks.cells import Form, family, form, number_in_text
from tender.checks.files import FOLDER, Layout, file_database, is_the_files_fault
from tender.checks.matching import MOST_ROWS, SIDES, Near, Pair, Strays
from tender.checks.outcomes import SAME, Outcome
from tender.checks.values import FLOATS, NESTED, Rows, Value, unsteadiness
from tender.sql.complaints import complaint_of, raise_if_out_of_memory
from tender.v1 import job_pb2

_MOST_TOLERANCE = 1e-9
"""Floats that are further apart are never called the same."""
_LEAST_TOLERANCE = 1e-13
_SINGLE_TOLERANCE = 1e-6
_MOST_COLUMNS = 20
_MOST_CHARACTERS = 100
_SPARE_ROWS = 10_000
"""How many more of the agent's rows than the referee's are searched for evidence."""
_LAST_DIGITS = "works with floating-point numbers, whose last digits may differ"
_DIFFERING = Outcome("has rows that the referee's does not")

Files = Mapping[str, Path]


def compare(
    work: bytes, rows: Rows, files: tuple[Files, Files], is_duckdbs: bool, work_dir: Path
) -> Outcome:
    """`files` are the agent's and the referee's, and `rows` what honest runs agree on."""
    paths = [*files[1].values(), *files[0].values()]
    layout = Layout(job_pb2.SqlWork.FromString(work), paths[0])
    with closing(file_database(paths, work_dir)) as database:
        try:
            return _Comparison(database, layout, _as_written(rows, layout), is_duckdbs).of(files)
        except duckdb.Error as error:
            raise_if_out_of_memory(error)
            return Outcome(f"could not be compared ({complaint_of(error)[:60]})", doubt=None)


def _as_written(rows: Rows, layout: Layout) -> Rows:
    """The columns that the files hold, and last a partition's folder."""
    rows = rows if layout.keeps_order else replace(rows, cut=None)
    if layout.is_partitioned or layout.format != "parquet":  # Two keys may be written alike.
        rows = replace(rows, pool=None)
    if not layout.is_partitioned or not rows.names:
        return rows
    named, pairs = layout.partition_columns(), list(zip(rows.names, rows.columns, strict=True))
    keys = [column for name, column in pairs if name.lower() in named]
    doubt = unsteadiness(keys) or "partitions by floats" * any(key.signed_zero for key in keys)
    if not keys or "*" in named:
        doubt = "partitions by columns that the market cannot tell"
    if not layout.writes_partition_columns():
        pairs = [(name, column) for name, column in pairs if name.lower() not in named]
    pairs.append((FOLDER, Value("VARCHAR", doubt=doubt)))
    return replace(rows, names=tuple(n for n, _ in pairs), columns=tuple(c for _, c in pairs))


class _Comparison:
    def __init__(
        self, database: duckdb.DuckDBPyConnection, layout: Layout, rows: Rows, is_duckdbs: bool
    ) -> None:
        self._database, self._layout, self._rows = database, layout, rows
        self._is_duckdbs, self._is_text = is_duckdbs, layout.format != "parquet"
        self._names: list[str] = []

    def of(self, files: tuple[Files, Files]) -> Outcome:
        asked = self._queries(files)
        counts = [0, self._count(asked[1])]
        try:
            counts[0] = self._count(asked[0], most=counts[1] + _SPARE_ROWS)
        except duckdb.Error as error:
            if not is_the_files_fault(error):
                raise
            return Outcome("cannot be read", self._any_doubt() if self._is_text else "")
        if other_heading := self._other_heading(files):
            return other_heading
        theirs, self._names = (self._database.sql(each).columns for each in asked)
        if len(theirs) != len(self._names):
            summary = f"has {len(theirs):,} columns, and the referee's has {len(self._names):,}"
            return Outcome(summary, "" if self._rows.names else self._rows.doubt)
        self._align()
        if counts[0] != counts[1]:
            summary = f"has {_counted(counts[0])}, and the referee's has {counts[1]:,}"
            outcome = Outcome(summary, self._rows.doubt)
            with suppress(duckdb.Error):  # The counts are proof enough.
                self._load(asked, theirs, counts[1])
                pair, foreign, close = self._pair(self._rows.columns)
                if outcome.doubt and (strays := self._shared_proof(pair, foreign)):
                    return self._shown(_DIFFERING, strays)
                return self._shown(outcome, pair.strays(range(len(theirs)), close))
            return outcome
        self._load(asked, theirs, counts[1])
        outcome = self._of_rows(counts[1])
        is_renamed = sorted(map(str.lower, theirs)) != sorted(map(str.lower, self._names))
        if outcome is SAME and is_renamed and self._is_duckdbs and not self._rows.names:
            return Outcome("has other names for its columns", self._rows.doubt)
        return outcome

    def _queries(self, files: tuple[Files, Files]) -> list[str]:
        """An export of no rows has no files. Text is read by lines if its cells are unclear."""
        layout, names = self._layout, [name for name in self._rows.names if name != FOLDER]
        some = [own or other for own, other in (files, files[::-1])]
        asked = [layout.cells(each, names) for each in some] if names or not self._is_text else []
        if self._is_text and not (asked and layout.has_plain_cells() and self._reads(asked[1])):
            doubt = self._rows.doubt or "writes text that the market cannot cut into cells"
            self._rows, asked = Rows((), math.inf, doubt), [layout.lines(each) for each in some]
        return [q if own else f"from ({q}) limit 0" for q, own in zip(asked, files, strict=True)]

    def _reads(self, query: str) -> bool:
        try:
            self._count(query)
        except duckdb.Error as error:
            raise_if_out_of_memory(error)
            return False
        return True

    def _count(self, query: str, most: float = math.inf) -> int:
        """It reads every cell, unless there are too many rows, and writes nothing."""
        [(count,)] = self._database.execute(f"select count(*) from ({query})").fetchall()
        first = f"from ({query}) limit {min(count, most)}"
        self._database.execute(f"select max(hash(columns(*))) from ({first})").fetchall()
        return int(count)

    def _other_heading(self, files: tuple[Files, Files]) -> Outcome | None:
        names = [name for name in self._rows.names if name != FOLDER]
        asked = [self._layout.heading(each, names) for each in files if each and names]
        found = [self._database.execute(each).fetchall() for each in asked if each]
        if len(found) == 2 and found[0] != found[1]:
            is_plain = all(name.isidentifier() for name in names)
            return Outcome("has another heading", "" if is_plain else "leaves a column unnamed")
        return None

    def _any_doubt(self) -> str:
        return self._rows.doubt or next(filter(None, (c.doubt for c in self._rows.columns)), "")

    def _align(self) -> None:
        """Give each of the referee's columns its firmness."""
        rows = self._rows
        if len(rows.columns) != len(self._names):
            doubt = rows.doubt or "has columns that the market did not expect"
            self._rows = Rows((Value("", doubt=doubt),) * len(self._names), math.inf, doubt)
        elif (order := _order_of(self._names, rows.names)) != sorted(order):
            columns = tuple(rows.columns[n] for n in order)
            self._rows = replace(rows, columns=columns, cut=None, pool=None)

    def _load(self, asked: Sequence[str], theirs: Sequence[str], expected: int) -> None:
        for side, query, names in zip(SIDES, asked, (theirs, self._names), strict=True):
            order = enumerate(_order_of(self._names, names))
            cells = ", ".join(f"#{place + 1} as c{n}" for n, place in order)
            loaded = f"select {cells} from ({query}) limit {expected + _SPARE_ROWS}"
            self._database.execute(f"create table {side} as {loaded}")

    def _of_rows(self, count: int) -> Outcome:
        """Both sides have `count` rows."""
        rows, cut = self._rows, self._rows.cut
        if cut and count < cut.limit and not cut.offset:
            rows = replace(rows, columns=cut.columns, cut=None)
        pair, foreign, close = self._pair(cut.columns if cut else rows.columns)
        every = range(len(rows.columns))
        if pair.agrees(every, close):
            return SAME
        strays = None if rows.doubt else self._proof(pair, rows, foreign, count)
        if strays := strays or self._shared_proof(pair, foreign):
            return self._shown(_DIFFERING, strays)
        doubts = [column.doubt or foreign[n] for n, column in enumerate(rows.columns)]
        at_fault = (
            doubt
            for n, doubt in enumerate(doubts)
            if doubt and not pair.agrees([n], [near for near in close if near.place == n])
        )
        otherwise = _LAST_DIGITS if close else next(filter(None, doubts), None)
        doubt = rows.doubt or next(at_fault, otherwise)
        return self._shown(replace(_DIFFERING, doubt=doubt), pair.strays(every, close))

    def _proof(self, pair: Pair, rows: Rows, foreign: Sequence[str], count: int) -> Strays | None:
        """Rows that no honest run could have given."""
        places, floats = self._firm(pair, rows.columns, foreign)
        for each in [[near] for near in floats] or [[]]:
            if not pair.agrees(places, each):
                return pair.strays(places, each)
        if (cut := rows.cut) and not any(foreign[key] for key in cut.keys):
            places, floats = self._firm(pair, cut.columns, foreign)
            strays = pair.strays_within(
                places, floats, cut.keys, [count - 1, 0][: 1 + bool(cut.offset)]
            )
            return strays if any(strays) else None
        return None

    def _shared_proof(self, pair: Pair, foreign: Sequence[str]) -> Strays | None:
        """Whichever rows each run kept, those that both kept must agree."""
        if not (pool := self._rows.pool):
            return None
        places, floats = self._firm(pair, pool.columns, foreign)
        places = [n for n in places if pair.forms[n].floats or not pool.columns[n].is_noisy]
        theirs, ours = map(self._types, SIDES)
        exact = {n for n in places if not pair.forms[n].floats and theirs[n] == ours[n]}
        if not pool.keys <= exact:
            return None
        strays = pair.strays_by(sorted(pool.keys), places, floats)
        return strays if any(strays) else None

    def _firm(
        self, pair: Pair, columns: Sequence[Value], foreign: Sequence[str]
    ) -> tuple[list[int], list[Near]]:
        places = [n for n, column in enumerate(columns) if not column.doubt and not foreign[n]]
        floats = []
        for n in (n for n in places if pair.forms[n].floats):
            near, column = self._near(pair, n, columns[n]), columns[n]
            # Each run may err by the bound, in opposite directions.
            relative, absolute = max(near.relative, 2.1 * column.relative), 2.1 * column.absolute
            floats.append(replace(near, relative=relative, absolute=absolute, wild=column.wild))
        return places, floats

    def _near(self, pair: Pair, place: int, column: Value) -> Near:
        """The tolerance within which results are the same."""
        is_open = column.doubt or column.absolute or self._rows.doubt
        noise = math.inf if is_open else max(_LEAST_TOLERANCE, 2.1 * column.relative)
        is_single = column.kind == "FLOAT" or "FLOAT" in str(self._types("referee")[place])
        relative = _SINGLE_TOLERANCE if is_single else min(_MOST_TOLERANCE, noise)
        return Near(place, bool(pair.forms[place].exact), relative)

    def _types(self, side: str) -> list[duckdb.sqltypes.DuckDBPyType]:
        return self._database.table(side).types

    def _pair(self, columns: Sequence[Value]) -> tuple[Pair, list[str], list[Near]]:
        """Also why a column's form proves nothing, if so, and when floats are the same."""
        forms, foreign = (list[Form](), list[Form]()), []
        kinds = zip(*map(self._types, SIDES), columns, strict=True)
        for n, (theirs, ours, column) in enumerate(kinds):
            for side, own, other in ((0, theirs, ours), (1, ours, theirs)):
                if self._is_text and (column.kind in FLOATS or column.is_noisy):
                    forms[side].append(number_in_text(f"c{n}"))
                else:
                    forms[side].append(form(f"c{n}", own, other, inexact=column.is_noisy))
            is_alike = theirs == ours or family(str(theirs)) == (family(str(ours)) or "")
            is_free = not self._is_duckdbs or column.kind == "INTERVAL"
            has_floats = self._is_text and column.kind in NESTED and column.signed_zero
            is_foreign = has_floats or (is_free and not is_alike)
            foreign.append("has a type that is written in different ways" * is_foreign)
        pair = Pair(self._database, forms)
        close = [self._near(pair, n, each) for n, each in enumerate(columns) if forms[0][n].floats]
        return pair, foreign, close

    def _shown(self, outcome: Outcome, strays: Strays) -> Outcome:
        width, sides = range(len(self._names)), list[list[tuple[str, ...]]]()
        cells = (f"coalesce(left(c{n}::varchar, {_MOST_CHARACTERS}), 'NULL')" for n in width)
        listed = ", ".join(cells)
        with suppress(duckdb.Error, UnicodeError):
            for side, numbers in zip(SIDES, strays, strict=True):
                asked = f"select {listed} from {side} where rowid in ? order by rowid"
                sides.append(self._database.execute(asked, [numbers]).fetchall()[:MOST_ROWS])
        if len(sides) < 2:
            return outcome
        alike = [{row[n] for row in sides[0]} == {row[n] for row in sides[1]} for n in width]
        kept = sorted(sorted(width, key=alike.__getitem__)[:_MOST_COLUMNS])
        theirs, ours = ([[row[n] for n in kept] for row in side] for side in sides)
        columns = [self._names[n][:_MOST_CHARACTERS] for n in kept]
        return replace(outcome, columns=columns, agent_rows=theirs, referee_rows=ours)


def _order_of(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """Where each wanted column is: by name if these are the same names, and else by position."""
    places = {name.lower(): place for place, name in enumerate(names)}
    if sorted(places) == sorted(name.lower() for name in wanted):
        return [places[name.lower()] for name in wanted]
    return list(range(len(wanted)))


def _counted(rows: int) -> str:
    return f"{rows:,} row{'s' * (rows != 1)}"
