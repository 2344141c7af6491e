"""How firm each expression is, in a plan that DuckDB has bound."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import duckdb

from tender.checks import arithmetic, functions
from tender.checks.arithmetic import LAST_DIGITS, NUMBERS, SINGLE_UNIT, WHOLE
from tender.checks.blame import Hazard
from tender.checks.reading import UNFOLLOWED, Unknown
from tender.checks.values import FLOATS, NESTED, Value, either, unsteadiness
from tender.sql.conditions import Node

_MOMENTS = ("DATE", "TIME", "TIMESTAMP")
_DATED = {"DATE", "TIMESTAMP", "TIMESTAMP WITH TIME ZONE"}
_TRIED = {*NUMBERS, "DATE", "TIME", "TIMESTAMP", "UUID"}
"""No setting changes which text these take."""
_PLAIN = ("VARCHAR", "BLOB", "UUID", "ENUM", "NULL", "INTERVAL", *NESTED)
_LOGIC = ("CONJUNCTION_AND", "CONJUNCTION_OR", "OPERATOR_NOT")
_SLICES = ("substring", "substr", "left", "right")
_SPELLINGS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "//", "mod": "%"}


def kind_of(of: Node) -> str:
    """A type's name. One that holds an interval anywhere counts as an interval."""
    return "INTERVAL" if of["id"] in NESTED and '"INTERVAL"' in json.dumps(of) else str(of["id"])


def type_of(node: Node) -> Node:
    """An expression's type, which the plan leaves out where it goes without saying."""
    found: Node = node.get("return_type") or node.get("value", {}).get("type") or {"id": "BOOLEAN"}
    return found


def anything(of: Node) -> Value:
    """Any value of a type, but the same one in every run."""
    kind = kind_of(of)
    if kind in WHOLE:
        return Value(kind, *WHOLE[kind], least=1)
    if kind == "DECIMAL":
        width, scale = of["type_info"]["width"], of["type_info"]["scale"]
        step = 10.0**-scale
        return Value(kind, step - 10.0 ** (width - scale), 10.0 ** (width - scale) - step, step)
    is_known = kind in (*FLOATS, *_PLAIN) or kind.startswith(_MOMENTS)
    if not is_known or '"TIME WITH TIME ZONE"' in json.dumps(of):
        return Value(kind, doubt=f"has a value of the type {kind}")
    has_floats = any(f'"{each}"' in json.dumps(of) for each in FLOATS)
    return Value(kind, signed_zero=has_floats, single=kind == "FLOAT")


def name_of(node: Node) -> str:
    """Of the function that a node calls."""
    return str(node["qname"]["path"][-1]).lower() if node.get("qname") else ""


def place_of(node: Node) -> int | None:
    """The column that an expression is, if it is no more."""
    return int(node["index"]) if node["expression_class"] == "BOUND_REF" else None


@dataclass
class Expressions:
    """Of one query. It notes what could fail, and which calls it has met."""

    database: duckdb.DuckDBPyConnection
    is_duckdbs: bool
    is_one_day: bool
    """Whether both runs had the same date."""
    hazards: set[Hazard] = field(default_factory=set)
    met: set[int] = field(default_factory=set)
    """Where each unlisted call stands in the text."""
    casts: set[tuple[str, str, str]] = field(default_factory=set)
    """Each table, column and type whose cast is a hazard only if some stored value fails it."""

    def value(self, node: Node, columns: Sequence[Value]) -> Value:
        form, result = node["expression_class"], anything(type_of(node))
        if form == "BOUND_REF":
            if columns[node["index"]].kind != result.kind:
                raise Unknown(UNFOLLOWED)
            return columns[node["index"]]
        if form == "BOUND_CONSTANT":
            return _constant(result, node["value"])
        if form == "BOUND_CASE":
            checks = node["case_checks"]
            tests = [self.value(each["when_expr"], columns) for each in checks]
            branches = [*(each["then_expr"] for each in checks), node["else_expr"]]
            chosen = either(result.kind, [self.value(each, columns) for each in branches])
            return chosen.doubted(unsteadiness(tests))
        if form == "BOUND_LAMBDA":
            return Value("LAMBDA", doubt="has a lambda")
        if form not in ("BOUND_FUNCTION", "BOUND_OPERATOR", "BOUND_CONJUNCTION"):
            raise Unknown(UNFOLLOWED)
        parts = [self.value(child, columns) for child in node["children"]]
        found = self._applied(node, result, parts)
        doubts = (each.doubt for each in (*parts, result, found))
        may_be_float = not self.is_duckdbs and _may_be_float(node, result, parts)
        return replace(found, doubt=next(filter(None, doubts), ""), may_be_float=may_be_float)

    def unlisted(self, node: Node, result: Value) -> Value:
        self.met.add(node["query_location"])
        name = name_of(node)
        if name in functions.VOLATILE and not node["children"]:
            result = replace(result, ordinary=True)
            if name in functions.TODAY and self.is_one_day:
                return result
        else:
            self.hazards.add(Hazard.ANYTHING)
        return result.doubted(f"calls {name or node['type'].split('_')[-1].lower()}()")

    def fitted(self, found: Value, room: Value, hazard: Hazard) -> Value:
        """A number that its type may not hold."""
        if room.kind in FLOATS or found.low > found.high:
            return found
        if found.low < room.low or found.high > room.high:
            self.hazards.add(hazard)
        return replace(found, low=max(found.low, room.low), high=min(found.high, room.high))

    def _applied(self, node: Node, result: Value, parts: list[Value]) -> Value:
        operation = node["type"]
        if operation == "OPERATOR_CAST":
            return self._cast(node, result, parts[0])
        if operation == "OPERATOR_COALESCE":
            return either(result.kind, parts)
        if operation in ("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL"):
            return result
        if operation.startswith("COMPARE_") or operation in _LOGIC:
            # An error that is only relative cannot change a sign.
            by_sign = len(parts) == 2 and any(part.constant == 0 for part in parts)
            keeps_sign = by_sign and not any(part.absolute or part.wild for part in parts)
            return result if keeps_sign else result.doubted(unsteadiness(parts))
        name = _SPELLINGS.get(name_of(node), name_of(node))
        if name not in functions.LISTED:
            return self.unlisted(node, result)
        if parts and all(each.kind in NUMBERS for each in (result, *parts)):
            number = self._number(name, result, parts)
            if number:
                return number
        return self._exact(name, result, parts)

    def _exact(self, name: str, result: Value, parts: list[Value]) -> Value:
        if name == "error":
            self.hazards.add(Hazard.ANYTHING)
            return either(result.kind, ())
        is_safe_slice = name in _SLICES and all(part.size < 1e6 for part in parts[1:])
        if name in functions.ARITHMETIC:
            self.hazards |= {Hazard.OVERFLOW, *[Hazard.DIVISION] * (name in ("/", "//", "%"))}
        elif name not in functions.TOTAL | functions.CHOOSING and not is_safe_slice:
            self.hazards.add(Hazard.FUNCTION)
        is_ascii = all(p.kind in WHOLE or (p.kind == "VARCHAR" and p.ordinary) for p in parts)
        if name in functions.CASED and not is_ascii:
            return result.doubted("changes or ignores case in text that may not be ASCII")
        if name in functions.KEEPING_ASCII and result.kind == "VARCHAR":
            result = replace(result, ordinary=is_ascii)
        if result.kind == "VARCHAR" and "extract" not in name:
            result = result.doubted(_AS_TEXT * any(part.signed_zero for part in parts))
        if name in functions.CHOOSING or name == "list_sort":
            result = result.as_one_of_equals()
        return result.doubted(unsteadiness(parts))

    def _number(self, name: str, result: Value, parts: list[Value]) -> Value | None:
        a, kind = parts[0], result.kind
        if any(part.low > part.high for part in parts) and name not in functions.CHOOSING:
            return either(kind, ())
        if name in functions.CHOOSING:
            return either(kind, parts).doubted(unsteadiness(part for part in parts if part.wild))
        if name in functions.ROUNDING:
            return self._rounded(name, result, parts)
        if name in functions.APPROXIMATE:
            return self._approximate(name, result, parts)
        if name == "/" and kind in FLOATS:
            self.hazards.update([Hazard.DIVISION] * (parts[1].spans_zero and not self.is_duckdbs))
            quotient = arithmetic.divide(kind, *parts)
            if self.is_duckdbs:
                return quotient
            # Elsewhere it may be a decimal, or be cut to a whole number.
            quotient = replace(quotient, low=min(0, quotient.low), high=max(0, quotient.high))
            return arithmetic.blurred(quotient, LAST_DIGITS)
        if name in ("//", "%"):
            self.hazards.update([Hazard.DIVISION] * parts[1].spans_zero)
            self.hazards.update([Hazard.OVERFLOW] * (parts[1].low < 0))
            if kind in WHOLE and a.low >= 0 and parts[1].low >= 0:
                result = replace(result, low=0, high=a.high)
            return result.doubted(unsteadiness(parts))
        found = _plain_arithmetic(name, kind, parts)
        return found and self.fitted(found, result, Hazard.OVERFLOW)

    def _rounded(self, name: str, result: Value, parts: list[Value]) -> Value | None:
        a, digits = parts[0], parts[1].constant if parts[1:] else 0.0
        if not isinstance(digits, float) or abs(digits) > 30:
            return result.doubted("rounds to a number of digits that varies")
        step = 10.0**-digits
        may_differ = a.is_noisy or (a.kind in FLOATS and digits != 0)
        error = step / 2 if name.startswith("round") else step
        rounded = arithmetic.stepped(result.kind, a, step, error * may_differ)
        return self.fitted(rounded, result, Hazard.OVERFLOW)

    def _approximate(self, name: str, result: Value, parts: list[Value]) -> Value:
        self.hazards.add(Hazard.FUNCTION)
        a = parts[0]
        if name == "sqrt" and not a.absolute and not a.wild:
            root = replace(a, low=0, high=math.sqrt(a.size), least=math.sqrt(a.least))
            return arithmetic.blurred(root, LAST_DIGITS)
        if name in ("ln", "log", "log2", "log10") and len(parts) == 1:
            result = replace(result, low=-1100, high=1100, least=1e-20)
        is_wild = len(parts) == 2 and a.signed_zero and a.spans_zero
        return replace(result, relative=1e-14, wild=is_wild).doubted(unsteadiness(parts))

    def _cast(self, node: Node, result: Value, a: Value) -> Value:
        if a.low > a.high:
            return either(result.kind, ())
        may_fail = not node["function_data"].get("try_cast")
        if a.kind in NUMBERS and result.kind in NUMBERS - {"BOOLEAN"}:
            found = self._converted(result, a)
            fits = a.kind not in FLOATS and result.low <= found.low and found.high <= result.high
            if a.kind in FLOATS and a.ordinary and result.kind not in FLOATS:
                reach = 2 * (found.size + found.absolute)  # With room for any rounding error.
                fits = result.low <= -reach and reach <= result.high
            if not fits and result.kind != "DOUBLE":
                self.hazards.update([Hazard.CAST] * may_fail)
                found = found.doubted("" if may_fail else a.unsteadiness)
            return replace(found, low=max(found.low, result.low), high=min(found.high, result.high))
        if isinstance(a.constant, str) and (spelled := self._spelled(a.constant, result)):
            return spelled
        if result.kind == "VARCHAR" and not (type_of(node).get("type_info") or {}).get("alias"):
            return result.doubted(a.unsteadiness or _AS_TEXT * a.signed_zero)
        if a.ordinary and {a.kind, result.kind} <= _DATED:
            return replace(result, ordinary=True)
        if may_fail and a.source and result.kind in _TRIED:
            size = "({width}, {scale})" * (result.kind == "DECIMAL")
            size = size.format_map(type_of(node).get("type_info") or {})
            self.casts.add((*a.source, result.kind + size))
        elif (a.kind, result.kind) != ("TIMESTAMP", "DATE") and not {a.kind, result.kind} < NUMBERS:
            self.hazards.update([Hazard.CAST] * may_fail)
        if a.kind == "VARCHAR" and result.kind.startswith(_MOMENTS):
            return result.doubted("reads text as a time, which engines do differently")
        return result.doubted(a.unsteadiness or _AS_TEXT * (a.signed_zero and a.kind in NESTED))

    def _converted(self, result: Value, a: Value) -> Value:
        if result.kind in FLOATS:
            if a.is_noisy and a.kind not in FLOATS and not self.is_duckdbs:
                return result.doubted(a.unsteadiness)
            found = replace(a, kind=result.kind, single=a.single or result.single)
            found = replace(found, ordinary=a.is_finite)
            if result.kind == "FLOAT" and not (a.size <= 2**24 and a.kind in WHOLE):
                return arithmetic.blurred(found, 2 * SINGLE_UNIT)
            is_long = a.kind not in FLOATS and (a.size >= 2**53 * a.least or a.least < 1e-22)
            return arithmetic.blurred(found, LAST_DIGITS) if is_long else found
        step = result.least
        if a.kind not in FLOATS and a.least >= step:
            return replace(a, kind=result.kind)
        may_differ = a.is_noisy or (a.kind in FLOATS and result.kind == "DECIMAL")
        error = step / 2 if self.is_duckdbs else step
        whole = arithmetic.stepped(result.kind, a, step, error * may_differ)
        if may_differ:  # PostgreSQL keeps 15 digits of a double, and 6 of a float.
            whole = arithmetic.blurred(whole, 1e-5 if a.single else 1e-14)
        return replace(whole, signed_zero=False)

    def _spelled(self, text: str, result: Value) -> Value | None:
        """Quoted text as a value of another type, if it surely is one."""
        kind = result.kind
        if kind == "VARCHAR":
            return replace(result, constant=text, ordinary=text.isascii())
        if kind in ("DECIMAL", "ENUM", *NESTED) or result.doubt:
            return None
        asked = f"select try_cast($1 as {kind})::varchar"
        [(cast,)] = self.database.execute(asked, [text]).fetchall()
        if cast is None:
            return None
        if kind in _DATED:
            return replace(result, ordinary=bool(re.fullmatch(r"[12]\d{3}-[^B]*", cast)))
        return _exactly(result, float(cast)) if kind in NUMBERS - {"BOOLEAN", "FLOAT"} else result


_AS_TEXT = "writes a floating-point number as text"


def _may_be_float(node: Node, result: Value, parts: list[Value]) -> bool:
    """Elsewhere `sign(n)`, `round(n)`, `date_part` and a decimal beside `'0'` can be doubles."""
    if result.kind not in NUMBERS - {"BOOLEAN"}:
        return False
    if any(part.may_be_float for part in parts):
        return True
    if node["type"].startswith("OPERATOR_"):
        return any(isinstance(part.constant, str) for part in parts)
    name = name_of(node)
    return name not in functions.KEEPING_EXACT and not (
        name in functions.ROUNDING and parts[0].kind == "DECIMAL"
    )


def _plain_arithmetic(name: str, kind: str, parts: list[Value]) -> Value | None:
    a = parts[0]
    if name in ("abs", "@"):
        low = 0 if a.spans_zero else min(abs(a.low), abs(a.high))
        return replace(a, low=low, high=a.size, constant=None)
    if name == "*":
        return arithmetic.multiply(kind, *parts)
    if name not in ("+", "-"):
        return None
    last = arithmetic.negate(parts[-1]) if name == "-" else parts[-1]
    return arithmetic.add(kind, a, last) if parts[1:] else last


def _constant(result: Value, constant: Node) -> Value:
    if constant["is_null"]:
        return either(result.kind, ())
    held = constant["value"]
    if result.kind == "VARCHAR":
        return replace(result, constant=str(held), ordinary=str(held).isascii())
    if result.kind not in NUMBERS:
        return result
    number = held["upper"] * 2**64 + held["lower"] if isinstance(held, dict) else held
    return _exactly(result, number * (result.least if result.kind == "DECIMAL" else 1.0))


def _exactly(result: Value, number: float) -> Value:
    if not math.isfinite(number):
        return result
    least = abs(number) or 1.0 if result.kind in FLOATS else result.least
    signed_zero = result.kind in FLOATS and not number
    result = replace(result, low=number, high=number, least=least, constant=number)
    return replace(result, signed_zero=signed_zero, ordinary=True)
