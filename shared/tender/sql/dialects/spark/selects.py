"""One SELECT, as layers of plain ones: the groups, the values, and the rows that are kept."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from sqlglot import exp

from tender.sql.dialects import spark
from tender.sql.dialects.meaning import Node, check_clause, decline
from tender.sql.dialects.spark.binder import Binder
from tender.sql.dialects.spark.casts import check_comparable
from tender.sql.dialects.spark.constants import constant
from tender.sql.dialects.spark.scopes import BOUND, Groups, Scope, has_aggregate, is_grouped
from tender.sql.dialects.spark.sources import Relation, folded, listed
from tender.sql.dialects.spark.templates import Key
from tender.sql.dialects.spark.values import Value, held_as

Item = tuple[str, Node]
"""One column of a select list, and its name."""

_MAX_GROUPING_SETS = 4096
_MAX_GROUPING_KEYS = 64


def select(node: Node, rows: Scope, alias: str) -> Relation:
    """Translate a SELECT whose FROM is `rows`. No other query uses `alias`."""
    items = list(_items(node, rows))
    scope, rows.grouped_as = rows, alias
    where = rows.condition(node.args["where"].this) if node.args.get("where") else ""
    if grouped := is_grouped(node):
        sets = _grouping_sets(node.args.get("group"), items, rows)
        scope = groups = Groups(rows, [key for keys in sets for key in keys])
    values = [scope.value(each) for _, each in items]
    shown = len(values)

    def column(value: Value) -> Value:
        if all(each.sql != value.sql for each in values):
            values.append(value)
        return Value(f"c{[each.sql for each in values].index(value.sql)}", value.type)

    def term(each: Node) -> Value:
        at = _position(each, items)
        return column(scope.value(each) if at is None else values[at])

    keys = _order(node, scope, [term(each) for each in _ordered_by(node, items)])
    distinct = node.args.get("distinct")
    on = distinct and distinct.args.get("on")
    firsts = [term(each) for each in on.expressions or [on.unnest()]] if on else []
    if distinct and not on and len(values) > shown:
        decline("DISTINCT with an ORDER BY of something else in", node)
    qualify = node.args.get("qualify")
    kept = qualify and column(Value(scope.condition(qualify.this), "BOOLEAN")).sql
    having = scope.condition(node.args["having"].this) if node.args.get("having") else ""
    source = rows.reading(rows.sources.sql, where)
    if grouped:
        source = groups.reading(f"FROM ({_groups(groups, sets, rows, source)}) {alias}", having)

    # A column that Spark cannot read may pass through `*` until something needs it.
    sql = f"SELECT {listed(v if _is_held(v) else Value('NULL', v.type) for v in values)} {source}"
    if kept:
        sql = f"SELECT * FROM ({sql}) WHERE {kept}"
    if on:
        check_comparable(firsts, on)
        sql = _first_rows(sql, firsts, keys)
    elif distinct:
        check_comparable(values, node)
    if distinct or kept or keys:
        outputs = ", ".join(f"c{at}" for at in range(shown))
        sql = f"SELECT {'DISTINCT ' * bool(distinct and not on)}{outputs} FROM ({sql})"
    names, types = [name for name, _ in items], [value.type for value in values[:shown]]
    return Relation(sql + _ending(node, keys, rows.binder), names, types)


def ordered(node: Node, relation: Relation, scope: Scope) -> Relation:
    """The ORDER BY and LIMIT of a set operation or of a query in brackets."""
    items = [(name, exp.Literal.number(at + 1)) for at, name in enumerate(relation.names)]
    places = [_position(each, items) for each in _ordered_by(node, items)]
    if None in places:
        decline("an expression in", node.args["order"])
    values = [Value(f"c{at}", relation.types[at]) for at in places if at is not None]
    ending = _ending(node, _order(node, scope, values), scope.binder)
    return replace(relation, sql=f"SELECT * FROM ({relation.sql}){ending}") if ending else relation


def _first_rows(sql: str, alike: Sequence[Value], keys: Sequence[Key]) -> str:
    """DISTINCT ON."""
    groups = ", ".join(value.sql for value in alike)
    order = ", ".join(key.sql for key in keys) or groups
    place = f"ROW_NUMBER() OVER (PARTITION BY {groups} ORDER BY {order})"
    return f"SELECT * FROM (SELECT *, {place} AS n FROM ({sql})) WHERE n = 1"


def _is_held(value: Value) -> bool:
    return value.kind in "vm" or spark.type_name(value.type) is not None


def _items(node: Node, rows: Scope) -> Iterator[Item]:
    for each in node.expressions:
        star = each.this if isinstance(each, exp.Column) else each
        if not isinstance(star, exp.Star):
            inner = each.unalias()
            named = each if each.alias or not isinstance(inner, exp.Paren) else inner.unnest()
            is_named = isinstance(named, exp.Alias | exp.Column)
            yield folded(named.alias_or_name) if is_named else "", inner
            continue
        check_clause(star, "except_ replace")
        left_out = star.args.get("except_") or ()
        if any(column.table for column in left_out):
            decline("a table's name in EXCLUDE of", star)
        skipped = {folded(column.name) for column in left_out}
        replaced = {folded(new.alias): new.this for new in star.args.get("replace") or ()}
        sources = rows.sources
        for name, value in sources.columns if star is each else sources.tables[folded(each.table)]:
            if name not in skipped:
                bound = exp.column(name, table="*")
                bound.meta[BOUND] = value
                yield name, replaced.get(name, bound)


def _is_all(node: Node) -> bool:
    is_word = isinstance(node, exp.Var) or (isinstance(node, exp.Column) and not node.table)
    return is_word and node.sql().upper() == "ALL"


def _ordered_by(node: Node, items: Sequence[Item]) -> list[Node]:
    terms = [each.this for each in node.args["order"].expressions] if node.args.get("order") else []
    if terms and _is_all(terms[0]):
        return [exp.Literal.number(at + 1) for at in range(len(items))]
    return terms


def _order(node: Node, scope: Scope, values: Sequence[Value]) -> list[Key]:
    terms = itertools.cycle(node.args["order"].expressions if values else ())  # ALL is one.
    return [scope.key(term, value) for value, term in zip(values, terms, strict=False)]


def _position(term: Node, items: Sequence[Item]) -> int | None:
    """The column that a term of ORDER BY names or numbers. The last alias of a name wins."""
    while isinstance(term, exp.Paren):
        term = term.this
    if isinstance(term, exp.Literal) and term.is_int:
        return int(term.name) - 1
    if not isinstance(term, exp.Column) or term.table:
        return None
    places = [at for at, (name, _) in enumerate(items) if name == folded(term.name)]
    aliased = [at for at in places if isinstance(items[at][1].parent, exp.Alias)]
    if len(places) > 1 and not aliased and len({items[at][1].sql() for at in places}) > 1:
        decline("a name that may mean several things in", term)
    return aliased[-1] if aliased else next(iter(places), None)


def _ending(node: Node, keys: Sequence[Key], binder: Binder) -> str:
    sql = f" ORDER BY {', '.join(key.sql for key in keys)}" if keys else ""
    for word in ("limit", "offset"):
        if clause := node.args.get(word):
            check_clause(clause, "direction count limit_options")
            if (options := clause.args.get("limit_options")) is not None:
                check_clause(options, "rows")
            count = constant(clause.expression or clause.args.get("count"), binder)
            if count is None or count.kind != "i":
                decline("", clause)
            sql += f" {word.upper()} {count.sql}"
    return sql


def _grouping_sets(group: Node | None, items: Sequence[Item], rows: Scope) -> list[list[Node]]:
    """GROUP BY as a list of sets of keys. It is one set unless it has ROLLUP or the like."""
    if group is None:
        return [[]]
    check_clause(group, "all grouping_sets")
    if group.args.get("all"):
        return [[each for _, each in items if _is_key(each, rows)]]

    def keys(node: Node) -> list[Node]:
        if isinstance(node, exp.Tuple | exp.Paren):
            return [key for each in node.iter_expressions() for key in keys(each)]
        return [items[int(node.name) - 1][1] if node.is_int else rows.unaliased(node)]

    def sets(node: Node) -> list[list[Node]]:
        if isinstance(node, exp.GroupingSets):
            return [found for each in node.expressions for found in sets(each)]
        if not isinstance(node, exp.Rollup | exp.Cube):
            return [keys(node)]
        parts = [keys(each) for each in node.expressions]
        if isinstance(node, exp.Rollup):
            return [list(itertools.chain(*parts[:size])) for size in range(len(parts) + 1)]
        return product([[part, []] for part in parts])

    def product(choices: list[list[list[Node]]]) -> list[list[Node]]:
        found = list(itertools.islice(itertools.product(*choices), _MAX_GROUPING_SETS + 1))
        if len(found) > _MAX_GROUPING_SETS:
            decline(f"more than {_MAX_GROUPING_SETS} grouping sets in", group)
        return [list(itertools.chain(*each)) for each in found]

    return product([sets(each) for each in group.iter_expressions()])


def _is_key(node: Node, rows: Scope) -> bool:
    """Whether GROUP BY ALL groups by a column of the select list."""
    if has_aggregate(node) or node.find(exp.Window):
        return False
    meant = [(each, rows.unaliased(each)) for each in node.find_all(exp.Column)]
    if any(other is not each and has_aggregate(other) for each, other in meant):
        return False
    return any(other is each or _is_key(other, rows) for each, other in meant)


def _groups(groups: Groups, sets: list[list[Node]], rows: Scope, source: str) -> str:
    """A query for the keys `k0`..., whether each is rolled up, `g0`..., and aggregates `a0`..."""
    check_comparable(groups.keys, rows.select)
    keys = list(map(rows.input, groups.keys))
    if rows.inputs:
        source = f"FROM (SELECT {listed(Value(sql, '') for sql in rows.inputs)} {source})"
    places = [sorted({at for k in each if (at := groups.position(k)) is not None}) for each in sets]
    totals = listed((Value(sql, "") for sql in rows.aggregates), "a") or "COUNT(*)"

    def query(values: Sequence[Value], flags: Sequence[str], by: str) -> str:
        columns = (listed(values, "k"), listed((Value(flag, "") for flag in flags), "g"), totals)
        return f"SELECT {', '.join(filter(None, columns))} {source}{by}"

    def names(chosen: Sequence[int]) -> str:
        return ", ".join(keys[at].sql for at in chosen)

    if len(places) == 1:
        return query(keys, ["0"] * len(keys), f" GROUP BY {names(places[0])}" if keys else "")
    filled = [f"({names(each)})" for each in places if each]
    if len(keys) > _MAX_GROUPING_KEYS or any(key.constant for key in groups.keys):
        decline("too many keys, or a constant one, in", rows.select.args["group"])
    # Of no rows Spark gives no grand total, so that is a query of its own.
    total = query([held_as("NULL", key.type) for key in keys], ["1"] * len(keys), "")
    flags = [f"GROUPING({key.sql})" for key in keys]
    parts = [query(keys, flags, f" GROUP BY GROUPING SETS ({', '.join(filled)})")] * bool(filled)
    return " UNION ALL ".join(parts + [total] * (len(places) - len(filled)))
