"""A whole query: WITH, set operations, tables and joins. It runs under `tender.sql.bounded`."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sqlglot import exp

from tender.sql.dialects import spark
from tender.sql.dialects.kinds import Columns, Untranslatable
from tender.sql.dialects.meaning import Node, check_clause, decline
from tender.sql.dialects.spark import selects
from tender.sql.dialects.spark.binder import Binder
from tender.sql.dialects.spark.casts import cast, check_comparable, common_type, comparable
from tender.sql.dialects.spark.scopes import Outer, Scope
from tender.sql.dialects.spark.sources import Column, Relation, Sources, folded, listed
from tender.sql.dialects.spark.values import NULL, Value, digits, held_as, kind_of
from tender.sql.dialects.translation import parse, within_bounds

Named = Mapping[str, Relation]
"""The queries of WITH that can be seen. The SQL of each is the name that Spark knows it by."""


def to_spark(
    sql: str,
    tables: Sequence[tuple[str, Columns]],
    parameters: Sequence[tuple[str, tuple[str, Any]]],
) -> tuple[str, Columns]:
    """A query in Spark's dialect, and the names and DuckDB's types of its columns."""
    tree, binder = parse(sql, "duckdb"), Binder(dict(parameters))
    relation = _Queries(dict(tables), binder).query({}, tree)
    columns, outputs = binder.columns(sql, tables), []
    _check_names([name for name, _ in columns])
    for at, ((name, wanted), found) in enumerate(zip(columns, relation.types, strict=True)):
        if spark.type_name(found) is None:
            raise Untranslatable(f"its column '{name}' is of type {found}, which Spark lacks")
        if not _fits(found, wanted):
            raise Untranslatable(f"its column '{name}' would be of type {found}, not {wanted}")
        value = held_as("NULL" if NULL in (found, wanted) else f"c{at}", wanted)
        outputs.append(f"{value.sql} AS {spark.identifier(name)}")
    return within_bounds(f"SELECT {', '.join(outputs)} FROM ({relation.sql})"), columns


def _fits(found: str, wanted: str) -> bool:
    """sqlglot reads `.5` as `0.5`, which has one digit more."""
    if kind_of(found) == kind_of(wanted) == "d":
        return digits(found)[1] == digits(wanted)[1]
    return found == wanted or NULL in (found, wanted)


def _check_names(names: Sequence[str]) -> None:
    seen = set()
    for name in names:
        if "${" in name or name.lower() in seen:
            raise Untranslatable(f"Spark would take the name '{name}' for something else")
        seen.add(name.lower())


class _Queries:
    def __init__(self, tables: Mapping[str, Columns], binder: Binder) -> None:
        self._tables, self._binder, self._numbers = tables, binder, itertools.count(1)

    def query(self, named: Named, node: Node, outer: Outer | None = None) -> Relation:
        definitions = []
        if clause := node.args.get("with_"):
            check_clause(clause)
            for each in clause.expressions:
                check_clause(each)
                relation = _renamed(self.query(named, each.this), each)
                name = f"`with {next(self._numbers)}`"  # No table's name has a space.
                named = {**named, folded(each.alias): replace(relation, sql=name)}
                definitions.append(f"{name} AS ({relation.sql})")
        relation = self._body(named, node, outer)
        prefix = f"WITH {', '.join(definitions)} SELECT * FROM " if definitions else ""
        return replace(relation, sql=f"{prefix}({relation.sql})") if prefix else relation

    def _body(self, named: Named, node: Node, outer: Outer | None) -> Relation:
        match node:
            case exp.Select():
                check_clause(node, "qualify windows")
                rows = self._scope(named, node, self._sources(named, node), outer)
                return selects.select(node, rows, self._alias())
            case exp.Subquery():
                check_clause(node, "with_ order limit offset")
                relation = self.query(named, node.this, outer)
            case exp.SetOperation():
                check_clause(node, "by_name")
                relation = self._set_operation(named, node)
            case exp.Values():
                check_clause(node, "expressions alias")
                relation = self._values(node)
            case _:
                decline("", node)
        return selects.ordered(node, relation, self._scope(named, exp.Select(), Sources()))

    def _scope(
        self, named: Named, node: Node, sources: Sources, outer: Outer | None = None
    ) -> Scope:
        return Scope(node, sources, outer, functools.partial(self.query, named), self._binder)

    def _alias(self) -> str:
        return f"t{next(self._numbers)}"

    def _set_operation(self, named: Named, node: Node) -> Relation:
        sides = [self.query(named, each) for each in (node.this, node.expression)]
        names = list(sides[0].names)
        rows = [[value for _, value in side.columns("s")] for side in sides]
        if node.args.get("by_name"):
            names = list(dict.fromkeys([*names, *sides[1].names]))
            if "" in names:
                decline("a column without a name in", node)
            found = [dict(side.columns("s")) for side in sides]
            rows = [[each.get(name, Value("NULL", NULL)) for name in names] for each in found]
        rows, distinct = self._alike(rows, node), node.args.get("distinct")
        if distinct or not isinstance(node, exp.Union):
            check_comparable(rows[0], node)
        left, right = (
            f"SELECT {listed(row)} FROM ({side.sql}) s"
            for row, side in zip(rows, sides, strict=True)
        )
        sql = f"{left} {node.key.upper()}{'' if distinct else ' ALL'} {right}"
        return Relation(sql, names, [value.type for value in rows[0]])

    def _values(self, node: Node) -> Relation:
        scope = self._scope({}, exp.Select(), Sources())
        if node.find(exp.Query):
            decline("a subquery in", node)
        rows = self._alike([list(map(scope.value, r.expressions)) for r in node.expressions], node)
        fields = (", ".join(f"'c{at}', {v.sql}" for at, v in enumerate(row)) for row in rows)
        sql = f"SELECT INLINE(ARRAY({', '.join(f'NAMED_STRUCT({each})' for each in fields)}))"
        return Relation(sql, [f"col{at}" for at in range(len(rows[0]))], [v.type for v in rows[0]])

    def _alike(self, rows: Sequence[Sequence[Value]], node: Node) -> list[list[Value]]:
        """Rows whose columns each have one type."""
        types = [common_type(column, node, self._binder) for column in zip(*rows, strict=True)]
        return [[cast(*pair, self._binder) for pair in zip(r, types, strict=True)] for r in rows]

    def _sources(self, named: Named, select: Node) -> Sources:
        if not select.args.get("from_"):
            return Sources()
        sql, name, columns = self._source(named, select.args["from_"].this)
        sources = Sources(f"FROM {sql}", columns, {name: columns})
        first = 0  # A comma binds less tightly than JOIN: this is the first column after the last.
        for join in select.args.get("joins") or ():
            check_clause(join, "using method")
            sql, name, columns = self._source(named, join.this)
            side, kind, on = join.side, join.kind, join.args.get("on")
            if join.method not in ("", "NATURAL") or (first and side in ("RIGHT", "FULL")):
                decline("", join)
            shared = [folded(each.name) for each in join.args.get("using") or ()]
            if join.method:
                shared = [n for n, _ in sources.columns[first:] if n in dict(columns)]
            if not (on or shared or kind or side):
                first = len(sources.columns)
            joined = Sources(sources.sql, [*sources.columns], {**sources.tables, name: columns})
            tests = [self._using(joined, first, dict(columns)[n], n, join) for n in shared]
            joined.columns += [column for column in columns if column.name not in shared]
            if on:
                tests.append(self._scope(named, exp.Select(), joined).condition(on))
            if kind not in ("SEMI", "ANTI"):
                sources = joined
            words = f"LEFT {kind}" if kind in ("SEMI", "ANTI") else side or "INNER"
            sources.sql += f" {words} JOIN {sql}" + (f" ON {' AND '.join(tests)}" if tests else "")
        return sources

    def _using(self, sources: Sources, first: int, right: Value, name: str, join: Node) -> str:
        """The test for one column of USING, which becomes the one that the join keeps."""
        places = [at for at, each in enumerate(sources.columns) if at >= first and each[0] == name]
        if len(places) != 1:
            decline("a name that may mean several things in", join)
        pair = [sources.columns[places[0]].value, right]
        if join.side == "RIGHT":
            sources.columns[places[0]] = Column(name, right)
        elif join.side == "FULL":
            (left,), (right,) = self._alike([[each] for each in pair], join)
            either = Value(f"COALESCE({left.sql}, {right.sql})", left.type)
            sources.columns[places[0]] = Column(name, either)
        return " = ".join(each.sql for each in comparable(pair, join, self._binder))

    def _source(self, named: Named, node: Node) -> tuple[str, str, list[Column]]:
        """One table or subquery of a FROM: its SQL, its name and its columns."""
        alias, name = self._alias(), folded(node.alias)
        if not isinstance(node, exp.Table):
            relation = _renamed(self.query(named, node), node)
            return f"({relation.sql}) {alias}", name or "unnamed_subquery", relation.columns(alias)
        check_clause(node)
        if not isinstance(node.this, exp.Identifier):
            decline("", node)
        name = name or folded(node.name)
        if defined := named.get(folded(node.name)):
            return f"{defined.sql} {alias}", name, _renamed(defined, node).columns(alias)
        if (stored := self._tables.get(node.name.lower())) is None:
            raise Untranslatable(f"the columns of '{node.name}' are not known before it runs")
        _check_names([column for column, _ in stored])
        names = _names([folded(column) for column, _ in stored], node)
        values = (Value(f"{alias}.{spark.identifier(column)}", kind) for column, kind in stored)
        # Spark gives a time zone to the INT96 of older Parquet, and DuckDB does not.
        read = (held_as(v.sql, v.type) if v.type == "TIMESTAMP" else v for v in values)
        return f"{spark.identifier(node.name)} {alias}", name, list(map(Column, names, read))


def _names(names: Sequence[str], node: Node) -> list[str]:
    """Columns' names after an alias such as `t(a, b)`."""
    given = [folded(name) for name in node.alias_column_names]
    return [*given, *names[len(given) :]][: len(names)]


def _renamed(relation: Relation, node: Node) -> Relation:
    return replace(relation, names=_names(relation.names, node))
