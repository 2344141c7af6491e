"""Translates the expressions of one SELECT, each call by its rule."""

from __future__ import annotations

import abc
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from sqlglot import exp

from tender.sql.dialects.kinds import Untranslatable
from tender.sql.dialects.meaning import (
    Node,
    arguments_of,
    check_clause,
    decline,
    rule_for,
    rule_name,
)
from tender.sql.dialects.rules import Rule
from tender.sql.dialects.spark import calls, rules
from tender.sql.dialects.spark.binder import Binder
from tender.sql.dialects.spark.casts import cast, check_comparable, common_type, comparable
from tender.sql.dialects.spark.constants import constant, interval
from tender.sql.dialects.spark.templates import Call, Key
from tender.sql.dialects.spark.values import TYPES, Value, held_as

_PARTS = {
    **{name: name.upper() for name in ("Year", "Quarter", "Month", "Week", "Day")},
    **{name: name.upper() for name in ("Hour", "Minute", "Second")},
    "DayOfMonth": "DAY",
    "WeekOfYear": "WEEK",
    "DayOfYear": "DOY",
    "TimeToUnix": "EPOCH",
    "DayOfWeek": "DOW",
    "weekday": "DOW",
    "DayOfWeekIso": "ISODOW",
    "isoyear": "ISOYEAR",
}
"""The functions that are an EXTRACT."""
_UNITS = {"DAYOFWEEK": "DOW", "WEEKDAY": "DOW", "DAYOFYEAR": "DOY", "DAYOFWEEKISO": "ISODOW"}
_OPERATORS = {"Add": "+", "Sub": "-", "Mul": "*", "Div": "/", "IntDiv": "//", "Mod": "%"}
_ASKED_AS = {"PercentileCont": "quantile_cont"}
_SAFE_TO_TRY = re.compile(r"[ilh][ilhdf]|d[df]|[DTZ][DTZ]")


def name_of(node: Node) -> str:
    """What a call is listed under in `rules`."""
    name = node.name.lower() if isinstance(node, exp.Anonymous) else rule_name(node)
    match node:
        case exp.Like() | exp.ILike():
            return type(node).__name__
        case exp.Pad():
            return "Pad.LPAD" if node.args.get("is_left") else "Pad.RPAD"
        case exp.DateDiff():
            name = f"DateDiff.{node.text('unit').upper()}"
        case exp.Anonymous() if name in ("date_part", "datepart") and node.expressions[0].is_string:
            name = f"Extract.{node.expressions[0].name.upper()}"
    family, dot, unit = (f"Extract.{_PARTS[name]}" if name in _PARTS else name).partition(".")
    return family + dot + _UNITS.get(unit, unit.removesuffix("S"))


class Expressions(abc.ABC):
    """A subclass knows what the names, aggregates, windows and subqueries stand for."""

    def __init__(self, binder: Binder) -> None:
        self.binder = binder
        self._values: dict[int, tuple[Node, Value]] = {}

    @abc.abstractmethod
    def in_context(self, node: Node) -> Value | None:
        """The value of a node, unless it is a plain call of its arguments."""

    def value(self, node: Node) -> Value:
        if id(node) not in self._values:
            found = constant(node, self.binder) or self.in_context(node) or self._plain(node)
            self._values[id(node)] = node, found  # While it is held, no other has its id.
        return self._values[id(node)][1]

    def condition(self, node: Node) -> str:
        return cast(self.value(node), "BOOLEAN", self.binder).sql

    def key(self, ordered: Node, value: Value | None = None) -> Key:
        check_clause(ordered)
        value = value or self.value(ordered.this)
        check_comparable([value], ordered)
        return Key(value, bool(ordered.args.get("desc")), bool(ordered.args.get("nulls_first")))

    def apply(self, call: Call, table: Mapping[str, list[Rule]] = rules.SCALARS) -> Value:
        """Write a call as its rule says."""
        given = call.arguments
        rule = rule_for(table, call.name, "".join(each.kind for each in given), call.node)
        call.type = self._result(call, rule.result)
        if rule.result == "=":
            call.arguments = comparable(given, call.node, self.binder)
        elif rule.result in "*~":
            call.arguments = [cast(each, call.type, self.binder) for each in given]
        written = rule.template
        sql = getattr(calls, written[1:])(call) if written[0] == "@" else call.fill(written)
        is_plain = call.type in ("BOOLEAN", "VARCHAR") and rule.result != "1"
        return Value(f"({sql})", call.type) if is_plain else held_as(sql, call.type)

    def _result(self, call: Call, result: str) -> str:
        if result in "?~":
            places = ["{}"] * len(call.arguments)
            form = f"{_ASKED_AS.get(call.name, call.name)}({', '.join(places)})"
            if call.name in _OPERATORS:
                form = f" {_OPERATORS[call.name]} ".join(places)
            return self.binder.type_of(form, call.arguments)
        if result == "*":
            return common_type(call.arguments, call.node, self.binder)
        return call.arguments[0].type if result == "1" else TYPES[result.replace("=", "b")]

    def _plain(self, node: Node) -> Value:
        match node:
            case exp.Paren():
                return self.value(node.this)
            case exp.Case() | exp.If():
                return self._case(node)
            case exp.Cast():
                return self._cast(node)
            case exp.Interval():
                return self._interval(node)
            case exp.And() | exp.Or():  # A long chain would nest too deeply for Spark's parser.
                terms = map(self.condition, node.flatten(unnest=False))
                return Value(f"({f' {node.key.upper()} '.join(terms)})", "BOOLEAN")
            case exp.Escape():
                return self._call(node.this, [*arguments_of(node.this), node.expression])
        return self._call(node, arguments_of(node))

    def _call(self, node: Node, arguments: Sequence[Node]) -> Value:
        name = name_of(node)
        if name not in rules.SCALARS or any(map(node.args.get, ("symmetric", "field", "unnest"))):
            decline("", node)
        if isinstance(node, exp.Anonymous) and node.name.lower() in ("date_part", "datepart"):
            arguments = arguments[1:]
        value = self.apply(Call(node, name, list(map(self.value, arguments)), self.binder))
        return Value(f"(NOT {value.sql})", "BOOLEAN") if node.args.get("negate") else value

    def _case(self, node: Node) -> Value:
        branches = node.args.get("ifs") or [node]
        last = node.args.get("default") or node.args.get("false") or exp.Null()
        results = [self.value(each) for each in (*(b.args["true"] for b in branches), last)]
        shared = common_type(results, node, self.binder)
        *thens, otherwise = (cast(each, shared, self.binder).sql for each in results)
        whens = (
            f"WHEN {self._test(node, branch.this)} THEN {then}"
            for branch, then in zip(branches, thens, strict=True)
        )
        return Value(f"(CASE {' '.join(whens)} ELSE {otherwise} END)", shared)

    def _test(self, case: Node, test: Node) -> str:
        if not isinstance(case, exp.Case) or case.this is None:
            return self.condition(test)
        pair = [self.value(case.this), self.value(test)]
        return self.apply(Call(case, "EQ", pair, self.binder)).sql

    def _cast(self, node: Node) -> Value:
        check_clause(node, "this to safe")
        value = self.value(node.this)
        to = self.binder.type_of(f"null::{node.to.sql('duckdb')}")
        if to == "INTERVAL" and isinstance(value.literal, str):
            return interval(value.literal, node, self.binder)
        try:
            converted = replace(cast(value, to, self.binder), constant="", literal=None)
        except Untranslatable:
            decline(f"{value.type} in", node)
        if not isinstance(node, exp.TryCast) or value.type == to or to == "VARCHAR":
            return converted
        # Which texts are numbers or dates differs, and here a difference would raise no error.
        if not _SAFE_TO_TRY.fullmatch(value.kind + converted.kind) or to.startswith("U"):
            decline(f"{value.type} in", node)
        return Value(f"TRY_{converted.sql}", to)

    def _interval(self, node: Node) -> Value:
        unit, amount = node.text("unit"), node.this
        if not unit and amount.is_string:
            return interval(amount.name, node, self.binder)
        if amount.is_string and re.fullmatch(r"-?\d+", amount.name):
            return interval(f"{amount.name} {unit}", node, self.binder)
        times = [self.value(amount), interval(f"1 {unit}", node, self.binder)]
        return self.apply(Call(node, "Mul", times, self.binder))
