"""What names and subqueries stand for in one SELECT: before its rows are grouped, and after."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from sqlglot import exp

from tender.sql.dialects import spark
from tender.sql.dialects.meaning import Node, decline
from tender.sql.dialects.spark.aggregates import aggregate, is_aggregate, window
from tender.sql.dialects.spark.binder import Binder
from tender.sql.dialects.spark.casts import comparable
from tender.sql.dialects.spark.expressions import Expressions
from tender.sql.dialects.spark.sources import Relation, Sources, folded
from tender.sql.dialects.spark.values import Value

BOUND = "tender_value"
"""The key in a node's `meta` for a column that needs no looking up, as one of `*`."""


@dataclass
class Outer:
    """The query around a subquery."""

    scope: Scope
    uses: list[Node] = field(default_factory=list)
    """The subquery's columns that turned out to be its."""


Subqueries = Callable[[Node, Outer], Relation]


class Scope(Expressions):
    """The rows as FROM gives them."""

    def __init__(
        self, select: Node, sources: Sources, outer: Outer | None, inner: Subqueries, binder: Binder
    ) -> None:
        super().__init__(binder)
        self.select, self.sources, self.outer, self.inner = select, sources, outer, inner
        self.aliases = {folded(e.alias): e.this for e in select.expressions if e.alias}
        self.inputs: dict[str, Value] = {}
        """By its SQL, the column that holds each value that is grouped or aggregated."""
        self.aggregates: dict[str, Value] = {}
        """By its SQL, the column of the grouped rows that holds each aggregate."""
        self.grouped_as = ""
        self._has_correlated_value = False

    def reading(self, source: str, test: str) -> str:
        """FROM and WHERE, once every value has been translated.

        Spark fails when it moves a correlated subquery of the select list into a UNION. It moves
        none past a generator.
        """
        fence = " LATERAL VIEW EXPLODE(ARRAY(0)) fence" if self._has_correlated_value else ""
        return f"{source}{fence} WHERE {test}" if test else source + fence

    def in_context(self, node: Node) -> Value | None:
        match node:
            case exp.Column():
                return self.column(node)
            case exp.Window():
                named = {folded(w.name): w for w in self.select.args.get("windows") or ()}
                return window(node, self, named)
            case exp.Subquery() | exp.Select():
                return self._scalar(node)
            case exp.Exists():
                return Value(f"(EXISTS ({self._tested(node.this, node).sql}))", "BOOLEAN")
            case exp.In() if node.args.get("query"):
                return self._among(node.this, node.args["query"], node)
            case exp.EQ(expression=exp.Any(this=exp.Query())):
                return self._among(node.this, node.expression.this, node)
        return self.of_group(node) if is_aggregate(node) else None

    def input(self, value: Value) -> Value:
        return self.inputs.setdefault(value.sql, Value(f"c{len(self.inputs)}", value.type))

    def of_group(self, node: Node) -> Value:
        value = aggregate(node, self, held=self.input)
        column = Value(f"{self.grouped_as}.a{len(self.aggregates)}", value.type)
        return self.aggregates.setdefault(value.sql, column)

    def column(self, node: Node) -> Value:
        """A column comes before an alias of the select list."""
        if BOUND in node.meta:
            return node.meta[BOUND]  # type: ignore[no-any-return]
        if found := self.sources.find(node):
            if found.kind in "oT" and not spark.type_name(found.type):
                decline(f"a column of type {found.type}, which Spark lacks, in", node)
            return found
        alias = None if node.table else self.aliases.get(folded(node.name))
        if self.outer and self.outer.scope.sources.find(node):
            if alias is None:
                self.outer.uses.append(node)
                return self.outer.scope.value(node)
        elif alias is not None:
            return self.value(alias)
        return decline("a name from too far outside its subquery, or of something else, in", node)

    def unaliased(self, node: Node) -> Node:
        """What a name stands for, if it is an alias and no column."""
        is_bare = isinstance(node, exp.Column) and not node.table and not self.sources.find(node)
        return self.aliases.get(folded(node.name), node) if is_bare else node

    def _subquery(self, query: Node, whole: Node) -> tuple[Relation, Node | None]:
        """A subquery, and its SELECT if it is correlated, which Spark 3.5 allows only so far."""
        outer = Outer(self)
        relation, select = self.inner(query, outer), query.unnest()
        if not outer.uses:
            return relation, None
        if any(_clause_of(use) is not select.args.get("where") for use in outer.uses):
            decline("a column of the outer query outside WHERE in", whole)
        for part in ("group", "having", "qualify", "limit", "offset", "distinct"):
            if select.args.get(part) and (part != "distinct" or whole is query):
                decline(f"{part.upper()} in the correlated subquery", whole)
        if select.find(exp.Window) or isinstance(_clause_of(whole), exp.Join):
            decline("a window in, or an ON around, the correlated subquery", whole)
        self._has_correlated_value |= not isinstance(_clause_of(whole), exp.Where | exp.Having)
        return relation, select

    def _scalar(self, node: Node) -> Value:
        relation, correlated = self._subquery(node, node)
        if correlated is None or is_grouped(correlated):
            return Value(f"({relation.sql})", relation.types[0])
        one = "IF(COUNT(*) > 1, RAISE_ERROR('More than one row returned by a subquery'), MAX(c0))"
        return Value(f"(SELECT {one} FROM ({relation.sql}))", relation.types[0])

    def _tested(self, query: Node, whole: Node) -> Relation:
        relation, correlated = self._subquery(query, whole)
        if correlated is not None and is_grouped(correlated):
            decline("an aggregate in the correlated subquery", whole)
        if isinstance(_clause_of(whole), exp.Join):
            decline("an ON around", whole)
        return relation

    def _among(self, tested: Node, query: Node, whole: Node) -> Value:
        value, relation = self.value(tested), self._tested(query, whole)
        member = Value("c0", relation.types[0])
        left, right = (each.sql for each in comparable([value, member], whole, self.binder))
        members = f"(SELECT {right} FROM ({relation.sql}))"
        if _only_truth_matters(whole):
            return Value(f"({left} IN {members})", "BOOLEAN")
        cases = f"WHEN {left} IN {members} THEN TRUE WHEN {left} NOT IN {members} THEN FALSE"
        return Value(f"(CASE {cases} END)", "BOOLEAN")


class Groups(Scope):
    """The rows after GROUP BY. They are a subquery, so Spark need match no expression to a key."""

    def __init__(self, rows: Scope, keys: Sequence[Node]) -> None:
        super().__init__(rows.select, rows.sources, rows.outer, rows.inner, rows.binder)
        self._rows = rows
        self.keys = list({value.sql: value for value in map(rows.value, keys)}.values())
        self._key_nodes = {id(key) for key in keys}

    def position(self, node: Node) -> int | None:
        """Which key a node is."""
        if id(node) not in self._key_nodes and not self._is_of_a_row(node):
            return None
        sql = self._rows.value(node).sql
        return next((at for at, key in enumerate(self.keys) if key.sql == sql), None)

    def in_context(self, node: Node) -> Value | None:
        grouped = self._rows.grouped_as
        if isinstance(node, exp.Grouping):
            places = [self.position(self.unaliased(each)) for each in reversed(node.expressions)]
            bits = (f"{grouped}.g{at} * {2**bit}L" for bit, at in enumerate(places))
            return decline("", node) if None in places else Value(f"({' + '.join(bits)})", "BIGINT")
        if (at := self.position(node)) is not None:
            return Value(f"{grouped}.k{at}", self.keys[at].type)
        return super().in_context(node)

    def of_group(self, node: Node) -> Value:
        return self._rows.value(node)

    def column(self, node: Node) -> Value:
        """It is no key, so an alias comes first."""
        if not node.table and folded(node.name) in self.aliases:
            return self.value(self.aliases[folded(node.name)])
        return decline("a column that is not grouped in", node)

    def _is_of_a_row(self, node: Node) -> bool:
        """Whether it has a value before grouping, which is the same each time it is written."""
        if node.find(exp.Query, exp.Window, exp.Grouping) or has_aggregate(node):
            return False
        meant = ((each, self.unaliased(each)) for each in node.find_all(exp.Column))
        return all(self._is_of_a_row(other) for column, other in meant if other is not column)


def has_aggregate(node: Node) -> bool:
    """Whether an expression holds an aggregate of its own query."""
    if isinstance(node, exp.Query):
        return False
    if isinstance(node, exp.Window):
        inside = (each for part in node.iter_expressions() for each in _below(part, node))
        return any(map(has_aggregate, inside))
    return is_aggregate(node) or any(map(has_aggregate, node.iter_expressions()))


def _below(part: Node, over: Node) -> list[Node]:
    """The expressions in one part of a window, without the function that it applies."""
    if part is not over.this and not (part.arg_key == "this" and is_aggregate(part)):
        return [part]
    wraps = isinstance(part, exp.Filter | exp.IgnoreNulls | exp.RespectNulls)
    parts = part.iter_expressions()
    return [each for p in parts for each in (_below(p, over) if wraps else [p])]


def is_grouped(select: Node) -> bool:
    later = (select.args.get(part) for part in ("order", "qualify"))
    found = (*select.expressions, *filter(None, later), *(select.args.get("windows") or ()))
    return any(map(select.args.get, ("group", "having"))) or any(map(has_aggregate, found))


def _clause_of(node: Node) -> Node:
    while node.parent is not None and not isinstance(node.parent, exp.Select):
        node = node.parent
    return node


def _only_truth_matters(test: Node) -> bool:
    """Spark gives false where an IN or a NOT IN of a subquery is null."""
    while isinstance(test.parent, exp.Paren):
        test = test.parent
    if isinstance(test.parent, exp.Not):
        test = test.parent
    while isinstance(test.parent, exp.Paren | exp.And | exp.Or):
        test = test.parent
    return isinstance(test.parent, exp.Where | exp.Having)
