"""A column of two results in a form that can be compared, whichever engines wrote them."""

from __future__ import annotations

import re
from dataclasses import dataclass

from duckdb.sqltypes import DuckDBPyType

_FAMILIES = {
    "numbers": r"U?(TINY|SMALL|BIG)INT|U?INTEGER|HUGEINT|FLOAT|DOUBLE|DECIMAL\([\d, ]+\)",
    "text": "VARCHAR|JSON",
    "truth values": "BOOLEAN",
    "dates or times": r"DATE|TIMESTAMP(_\w+| WITH TIME ZONE)?",
}
_FLOATS = ("float", "double")
_LISTS = ("list", "array")
_STRUCTS = ("struct", "tuple")


@dataclass(frozen=True)
class Form:
    """SQL for a cell: what must be equal, and the floats that must be near."""

    exact: str | None
    floats: str | None = None
    """One DOUBLE if `exact` is None, and otherwise a list of them."""


def family(kind: str) -> str | None:
    """What a type holds, for those that stay in their family whoever writes them as Parquet."""
    return next((name for name, kinds in _FAMILIES.items() if re.fullmatch(kinds, kind)), None)


def form(cell: str, own: DuckDBPyType, other: DuckDBPyType, *, inexact: bool = False) -> Form:
    """The other result's form, from the same types the other way round, is of the same types."""
    families = family(str(own)), family(str(other))
    if families == ("numbers", "numbers"):
        if inexact or own.id in _FLOATS or other.id in _FLOATS:
            return Form(None, f"{cell}::double")
        return Form(cell if own == other else _digits(cell))
    if nested := _nested(cell, own, other):
        return nested
    if own == other:
        return Form(cell)
    if families == ("dates or times", "dates or times"):
        return Form(f"try_cast({cell} as timestamp)")
    if {own.id, other.id} == {"interval", "varchar"}:
        return Form(f"coalesce(try_cast({cell} as interval)::varchar, {cell}::varchar)")
    return Form(f"{cell}::varchar")


def number_in_text(cell: str) -> Form:
    """Text that is no number, such as the word for a null, must be equal."""
    number = f"try_cast({cell} as double)"
    return Form(f"if({number} is null, {cell}, '0')", f"[{number}]")


def _digits(cell: str) -> str:
    """No one type holds every decimal."""
    text = f"regexp_replace({cell}::varchar, '^(-?)\\.', '\\10.')"
    return f"if(contains({text}, '.'), rtrim(rtrim({text}, '0'), '.'), {text})"


def _nested(cell: str, own: DuckDBPyType, other: DuckDBPyType) -> Form | None:
    if own.id in _LISTS and other.id in _LISTS:
        item = f"x{len(cell)}_{len(str(own))}"
        inner = _listed(form(item, _parts(own)[0], _parts(other)[0]))
        floats = inner.floats and f"flatten(list_transform({cell}, lambda {item}: {inner.floats}))"
        return Form(f"list_transform({cell}, lambda {item}: {inner.exact})", floats)
    if own.id == other.id == "map":
        fields = [_parts(own), _parts(other)]
        entries = [f"struct(k {key}, v {value})[]" for key, value in fields]
        return _nested(f"map_entries({cell})", *map(DuckDBPyType, entries))
    if own.id in _STRUCTS and other.id in _STRUCTS and len(_parts(own)) == len(_parts(other)):
        pairs = enumerate(zip(_parts(own), _parts(other), strict=True), 1)
        forms = [_listed(form(f"struct_extract_at({cell}, {n})", *pair)) for n, pair in pairs]
        exact = ", ".join(f"f{n} := {each.exact}" for n, each in enumerate(forms))
        floats = ", ".join(each.floats for each in forms if each.floats)
        return Form(
            f"struct_pack(absent := {cell} is null, {exact})",
            f"flatten([{floats}])" if floats else None,
        )
    return None


def _parts(kind: DuckDBPyType) -> list[DuckDBPyType]:
    return [part for _, part in kind.children if isinstance(part, DuckDBPyType)]


def _listed(inner: Form) -> Form:
    return inner if inner.exact else Form(f"{inner.floats} is null", f"[{inner.floats}]")
