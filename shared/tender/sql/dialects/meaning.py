"""Works out the kind of every value in a query, and so which rule each call falls under."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NoReturn

from sqlglot import exp
from sqlglot.optimizer.scope import Scope, traverse_scope

from tender.sql.dialects import rules
from tender.sql.dialects.kinds import (
    WORDS,
    Columns,
    Untranslatable,
    common,
    kind_of_integer,
    kind_of_type,
)

PARAMETER = "tender_parameter"
"""`$name` is parsed as a call of this, since sqlglot takes it for the start of a string."""

Node = Any
"""A node of sqlglot's tree."""

_SET = "this expression distinct with_ order limit offset"
_CLAUSES: dict[type, set[str]] = {
    kind: set(parts.split())
    for kind, parts in {
        exp.Select: "expressions distinct with_ from_ joins where group having order limit offset",
        exp.Union: _SET,
        exp.Except: _SET,
        exp.Intersect: _SET,
        exp.Subquery: "this alias",
        exp.With: "expressions",
        exp.CTE: "this alias materialized",
        exp.From: "this",
        exp.Join: "this on side kind",
        exp.Table: "this alias",
        exp.TableAlias: "this columns",
        exp.Alias: "this alias",
        exp.Where: "this",
        exp.Having: "this",
        exp.Group: "expressions rollup cube",
        exp.Rollup: "expressions",
        exp.Cube: "expressions",
        exp.Distinct: "expressions",
        exp.Order: "expressions",
        exp.Ordered: "this desc nulls_first",
        exp.Limit: "expression",
        exp.Offset: "expression",
        exp.Window: "this partition_by order spec over",
        exp.WindowSpec: "kind start start_side end end_side",
        exp.Filter: "this expression",
        exp.If: "this true false",
        exp.Star: "",
    }.items()
}
_WORDS = (exp.Identifier, exp.Var, exp.DataType, exp.DataTypeParam)
_JOINS = ("", "INNER", "OUTER", "CROSS")


def arguments_of(node: Node) -> list[Node]:
    """The values that a call takes, in the order of sqlglot's definition."""
    parts = (node.args.get(key) for key in node.arg_types)
    flat = (each for part in parts for each in (part if isinstance(part, list) else [part]))
    return [a for a in flat if isinstance(a, exp.Expr) and not isinstance(a, (*_WORDS, exp.Star))]


def decline(what: str, node: Node, source: str = "duckdb") -> NoReturn:
    """Raise `Untranslatable`, quoting the part of the query that is to blame."""
    text = re.sub(rf"{PARAMETER}\('(\w+)'\)", r"$\1", node.sql(source), flags=re.IGNORECASE)
    raise Untranslatable(f"it has {what} `{text[:80]}`".replace("  ", " "))


def check_clause(node: Node, also: str = "", source: str = "duckdb") -> None:
    """Decline a clause with any part but those that every target has, and `also`."""
    for part, value in node.args.items():
        if value and part not in _CLAUSES.get(type(node), ()) and part not in also.split():
            decline(f"{part.strip('_').upper()} in", node, source)


def rule_for(
    table: Mapping[str, list[rules.Rule]], name: str, kinds: str, node: Node, source: str = "duckdb"
) -> rules.Rule:
    """The first case of `name` that takes arguments of these kinds."""
    rule = next((rule for rule in table[name] if rule.arguments.fullmatch(kinds)), None)
    return rule or decline(f"{' with '.join(WORDS[kind] for kind in kinds)} in", node, source)


def common_kind(kinds: str, node: Node, source: str = "duckdb") -> str:
    words = " with ".join(dict.fromkeys(WORDS[kind] for kind in kinds))
    return common(kinds) or decline(f"{words} in", node, source)


class Meaning:
    """The analysis of one query whose columns are qualified. Raises `Untranslatable`."""

    def __init__(
        self, tree: Node, tables: Mapping[str, Columns], parameters: Mapping[str, str], source: str
    ) -> None:
        self._tables, self._parameters, self._source = tables, parameters, source
        self._rules = rules.FROM_DUCKDB if source == "duckdb" else rules.FROM_POSTGRESQL
        self._scopes = {id(scope.expression): scope for scope in traverse_scope(tree)}
        self._kinds: dict[int, str] = {}
        self.templates: dict[int, str] = {}
        """By a node's id, how it must be written in the other dialect."""
        for node in tree.walk():
            if type(node) in _CLAUSES:
                self._check_clause(node)
            elif not isinstance(node, _WORDS):
                self.kind(node)

    def outputs(self, query: Node) -> Columns:
        """A query's columns."""
        if isinstance(query, exp.Subquery):
            return self.outputs(query.this)
        if isinstance(query, exp.SetOperation):
            pairs = zip(self.outputs(query.left), self.outputs(query.right), strict=True)
            return tuple((name, self._common(a + b, query)) for (name, a), (_, b) in pairs)
        return tuple((each.alias_or_name, self.kind(each)) for each in query.selects)

    def kind(self, node: Node) -> str:
        if id(node) not in self._kinds:
            self._kinds[id(node)] = self._leaf(node) or self._compound(node) or self._call(node)
        return self._kinds[id(node)]

    def _leaf(self, node: Node) -> str | None:
        match node:
            case exp.Column():
                return self._column(node)
            case exp.Literal():
                return self._literal(node)
            case exp.Anonymous() if node.name == PARAMETER:
                name = node.expressions[0].name
                self.templates[id(node)] = f"${name}"
                return self._parameters[name]
            case exp.Interval() if node.this.is_string:
                return "v"
        return {exp.Null: "n", exp.Boolean: "b", exp.Exists: "b"}.get(type(node))

    def _compound(self, node: Node) -> str | None:
        match node:
            case exp.Alias() | exp.Window() | exp.Filter():
                return self.kind(node.this)
            case exp.Query():
                return self.outputs(node)[0][1].replace("s", "t")
            case exp.Case() | exp.If():
                ifs = node.args.get("ifs") or [node]
                tested = [node.args.get("this") if isinstance(node, exp.Case) else None]
                tests = "".join(self.kind(each) for each in tested + [i.this for i in ifs] if each)
                self._common(tests + ("" if tested[0] else "b"), node)
                last = node.args.get("default") or node.args.get("false")
                results = filter(None, [*(each.args["true"] for each in ifs), last])
                return self._common("".join(map(self.kind, results)), node)
        return None

    def _literal(self, node: Node) -> str:
        if node.is_string:
            return "s"
        if node.name.isdigit():
            return kind_of_integer(int(node.name))
        if self._source == "duckdb" and "e" in node.name.lower():
            self.templates[id(node)] = "{self}::FLOAT8"
            return "f"
        return "d"

    def _column(self, column: Node) -> str:
        query = column.parent
        while query is not None:
            scope = self._scopes.get(id(query))
            if scope and not column.table and isinstance(column.parent, exp.Ordered):
                return dict(self.outputs(query))[column.name]
            if scope and column.table in scope.selected_sources:
                source = scope.selected_sources[column.table][1]
                if isinstance(source, Scope):
                    return dict(self.outputs(source.expression))[column.name].replace("s", "t")
                return dict(self._tables[source.name])[column.name]
            query = query.parent
        return self._decline(f"the use of the name {column.name} inside", column.parent)

    def _call(self, node: Node) -> str:
        name, arguments = rule_name(node), arguments_of(node)
        if name not in self._rules:
            self._decline("", node)
        kinds = "".join(map(self.kind, arguments))
        rule = rule_for(self._rules, name, kinds, node, self._source)
        # The two count differently from the start of a string and before it.
        if name == "Substring" and not all(a.is_int and a.to_py() > 0 for a in arguments[1:]):
            self._decline("a position that may be below 1 in", node)
        if rule.template:
            whole = node
            while isinstance(whole.parent, exp.Window | exp.Filter) and whole.arg_key == "this":
                whole = whole.parent
            self.templates[id(whole)] = rule.template.replace("{unit}", name.partition(".")[2])
        if rule.result in "*=":
            shared = self._common(kinds, node)
            return shared if rule.result == "*" else "b"
        return kinds[0] if rule.result == "1" else rule.result

    def _common(self, kinds: str, node: Node) -> str:
        return common_kind(kinds, node, self._source)

    def _check_clause(self, node: Node) -> None:
        check_clause(node, source=self._source)
        if isinstance(node, exp.Join) and node.kind not in _JOINS:
            self._decline("", node)

    def _decline(self, what: str, node: Node) -> NoReturn:
        decline(what, node, self._source)


def rule_name(node: Node) -> str:
    """What a call is listed under."""
    name = type(node).__name__
    match node:
        case exp.Extract():
            return f"{name}.{node.name.upper()}"
        case exp.TimestampTrunc():
            return f"{name}.{node.text('unit').upper()}"
        case exp.Like() | exp.ILike() if isinstance(node.parent, exp.Escape):
            return f"{name}.Escape"
        case exp.Trim() if node.args.get("position"):
            return f"{name}.{node.args['position']}"
        case exp.Cast():
            kind, sized = kind_of_type(node.to.this.name), bool(node.to.expressions)
            if kind == "d" and not sized:
                return f"{name}.numeric"
            return f"{name}.{kind}" if kind == "d" or not sized else f"{name}.sized"
    return name
