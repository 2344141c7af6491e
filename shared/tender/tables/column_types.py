"""DuckDB's types as trees, the type that holds several others, and SQL from one to another."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from tender.sql.quoting import identifier
from tender.tables.duckdb_names import folded
from tender.tables.snapshot import Findings

PER_SECOND = {"s": 1, "ms": 1_000, "us": 1_000_000, "ns": 1_000_000_000}

_SIGNED = {"TINYINT": 8, "SMALLINT": 16, "INTEGER": 32, "BIGINT": 64}
_BITS = _SIGNED | {f"U{name}": bits for name, bits in _SIGNED.items()}
_DIGITS = {8: 3, 16: 5, 32: 10, 64: 19}
_FLOATS = {"FLOAT", "DOUBLE"}
_ZONED = "TIMESTAMP WITH TIME ZONE"
_NANOS = {"TIMESTAMP": "TIMESTAMP_NS", _ZONED: "TIMESTAMPTZ_NS", "TIME": "TIME_NS"}
_FAMILIES = (
    ("DATE", "TIMESTAMP", "TIMESTAMP_NS"),
    (_ZONED, "TIMESTAMPTZ_NS"),
    ("TIME", "TIME_NS"),
)


@dataclass(frozen=True)
class Kind:
    """A type. A LIST has one child, a MAP two, and a STRUCT one for each field."""

    name: str
    children: tuple[tuple[str, Kind], ...] = ()
    unit: str = ""
    """Of an Arrow duration, in which DuckDB sees only a BIGINT."""

    @classmethod
    def of(cls, seen: Any, stored: pa.DataType) -> Kind:
        """From DuckDB's type of a Parquet column and Arrow's."""
        stored = stored.value_type if pa.types.is_dictionary(stored) else stored
        if seen.id not in ("list", "map", "struct"):
            return cls(str(seen), unit=stored.unit if pa.types.is_duration(stored) else "")
        stored = stored.field(0).type if pa.types.is_map(stored) else stored
        inner = [stored.field(index).type for index in range(stored.num_fields)]
        inner = inner if len(inner) == len(seen.children) else [pa.null()] * len(seen.children)
        pairs = zip(seen.children, inner, strict=True)
        return cls(seen.id.upper(), tuple((name, cls.of(t, own)) for (name, t), own in pairs))

    @classmethod
    def from_json(cls, stored: Sequence[Any]) -> Kind:
        """From what `dataclasses.astuple` gives."""
        name, children, unit = stored
        return cls(name, tuple((own, cls.from_json(kind)) for own, kind in children), unit)

    def __str__(self) -> str:
        if self.name == "STRUCT":
            return f"STRUCT({', '.join(f'{identifier(n)} {t}' for n, t in self.children)})"
        inner = ", ".join(str(kind) for _, kind in self.children)
        return {"LIST": f"{inner}[]", "MAP": f"MAP({inner})"}.get(self.name, self.name)

    def leaves(self) -> list[Kind]:
        return [leaf for _, kind in self.children for leaf in kind.leaves()] or [self]

    def with_durations_as(self, other: Kind) -> Kind:
        inner = tuple((name, kind.with_durations_as(other)) for name, kind in self.children)
        return other if self.unit else Kind(self.name, inner)

    def in_nanoseconds(self) -> Kind:
        inner = tuple((name, kind.in_nanoseconds()) for name, kind in self.children)
        return Kind("TIMESTAMP_NS" if self.name == "TIMESTAMP" else self.name, inner, self.unit)

    @property
    def is_integer(self) -> bool:
        return self.name in _BITS and not self.unit

    @property
    def is_zoned(self) -> bool:
        return self.name in _FAMILIES[1]


NULL, TEXT, DOUBLE, INTERVAL = map(Kind, ('"NULL"', "VARCHAR", "DOUBLE", "INTERVAL"))


def note_long_decimals(name: str, stored: pa.DataType, findings: Findings) -> None:
    """Say so if a column holds decimals of more digits than DuckDB's."""
    if any(int(digits) > 38 for digits in re.findall(r"decimal256\((\d+)", str(stored))):
        findings.notes.append(f"'{name}' has decimals of over 38 digits, so it is read as DOUBLE.")


def common(kinds: Collection[Kind], *, second_choice: bool = False) -> Kind | None:
    """A type for the values of all these, if `misfit` finds none that it cannot hold."""
    kinds = [kind for kind in dict.fromkeys(kinds) if kind != NULL] or [NULL]
    names, first = {kind.name for kind in kinds}, kinds[0]
    if any(kind.children for kind in kinds):
        return _common_nested(kinds, second_choice) if len(names) == 1 else None
    if any(kind.unit for kind in kinds):
        if second_choice and all(kind.unit for kind in kinds):
            return max(kinds, key=lambda kind: PER_SECOND[kind.unit])
        return INTERVAL if all(kind.unit or kind == INTERVAL for kind in kinds) else None
    if len(kinds) == 1:
        return first
    if all(name in _FLOATS or _digits(name) for name in names):
        return Kind(_common_number(names, second_choice))
    if names <= {"VARCHAR", "JSON", "UUID"} or names == {"VARCHAR", "BLOB"}:
        return Kind("BLOB") if "BLOB" in names else TEXT
    for family in (family for family in _FAMILIES if names <= set(family)):
        return Kind(family[-1] if family[-1] in names and not second_choice else family[-2])
    return None


def _common_nested(kinds: list[Kind], second_choice: bool) -> Kind | None:
    fields: dict[str, list[tuple[str, Kind]]] = {}
    for name, kind in (child for parent in kinds for child in parent.children):
        fields.setdefault(folded(name), []).append((name, kind))
    children = []
    for found in fields.values():
        if not (shared := common([kind for _, kind in found], second_choice=second_choice)):
            return None
        children.append((found[0][0], shared))
    return Kind(kinds[0].name, tuple(children))


def _common_number(names: set[str], second_choice: bool) -> str:
    if names & _FLOATS:
        decimals = {name for name in names if name.startswith("DECIMAL") and not second_choice}
        others = names - decimals - {"FLOAT"}
        return "FLOAT" if all(_BITS.get(name, 64) <= 16 for name in others) else "DOUBLE"
    if names <= _BITS.keys():
        if not names & _SIGNED.keys():
            return max(names, key=_BITS.__getitem__)
        bits = max(_BITS[name] * (1 if name in _SIGNED else 2) for name in names)
        if bits <= 64 or not second_choice:
            return next(name for name, own in _SIGNED.items() if own == min(bits, 64))
    whole, scale = map(max, zip(*filter(None, map(_digits, names)), strict=True))
    if whole + scale > 38 and second_choice:
        scale = 38 - whole
    return f"DECIMAL({min(38, whole + scale)},{scale})"


def _digits(name: str) -> tuple[int, int] | None:
    """How many an exact number may have before the point, and after it."""
    if decimal := re.fullmatch(r"DECIMAL\((\d+),(\d+)\)", name):
        return int(decimal[1]) - int(decimal[2]), int(decimal[2])
    return (_DIGITS[_BITS[name]] + (name == "UBIGINT"), 0) if name in _BITS else None


def converted(cell: str, old: Kind, new: Kind) -> str:
    """SQL for a value in another type. It is null, or rounded, where `misfit` holds."""
    if old == new:
        return cell
    if old.children and old.name == new.name:
        if old.name == "STRUCT":
            fields = (
                f"{identifier(name)} := {converted(*field)}"
                for name, field in _fields(cell, old, new)
            )
            return f"if({cell} is null, null, struct_pack({', '.join(fields)}))"
        lists = [_each(items, converted("item", *pair)) for items, *pair in _lists(cell, old, new)]
        return f"map({', '.join(lists)})" if old.name == "MAP" else lists[0]
    if old.unit and new.unit:
        return f"({cell} * {PER_SECOND[new.unit] // PER_SECOND[old.unit]})"
    if old.unit and new == INTERVAL:
        day, second = 86_400 * PER_SECOND[old.unit], PER_SECOND[old.unit]
        rest = f"to_microseconds({cell} % {day} * 1000 // {second} * 1000)"
        return f"(to_days(({cell} // {day})::integer) + {rest})"
    if (old, new.name) == (TEXT, "BLOB"):
        return f"encode({cell})"
    if old.name.startswith("DECIMAL") and new.name in _FLOATS:
        cell += "::varchar"  # Only by way of text is it always the nearest float.
    return f"null::{new}" if old == NULL else f"try_cast({cell} as {new})"


def misfit(cell: str, old: Kind, new: Kind) -> str | None:
    """SQL that is true of a value which `converted` would change. None if there can be none.

    Bounds are preferred to a round trip, since DuckDB checks them against the footers.
    """
    if old in (new, NULL) or new == TEXT or (old, new.name) == (TEXT, "BLOB"):
        return None
    if old.children and old.name == new.name:
        tests = [misfit(*field) for _, field in _fields(cell, old, new) if old.name == "STRUCT"]
        for items, *pair in _lists(cell, old, new):
            test = misfit("item", *pair)
            tests.append(test and f"list_bool_or({_each(items, test)})")
        return " or ".join(f"({test})" for test in tests if test) or None
    if old.unit and new == INTERVAL:
        step = PER_SECOND[old.unit] // 1_000
        if step > 1:
            return f"{cell} < 0 or {cell} % {step} != 0"
        return f"{cell} < 0 or {cell} > {2**31 * 86_399 * PER_SECOND[old.unit]}"
    if old.unit and new.unit:
        most = 2**63 // (PER_SECOND[new.unit] // PER_SECOND[old.unit])
        return f"{cell} < -{most} or {cell} > {most}"
    if old.name in _BITS and new == DOUBLE:
        return f"{cell} < -{2**53} or {cell} > {2**53}" if _BITS[old.name] == 64 else None
    if (old.name, new.name) == ("UBIGINT", "BIGINT"):
        return f"{cell} >= {2**63}"
    if new.name == _NANOS.get(old.name) and old.name != "TIME":
        return f"{cell} < '1677-09-23' or {cell} > '2262-04-11'"
    had, has = _digits(old.name), _digits(new.name)
    wider = had and has and had[0] <= has[0] and had[1] <= has[1] and common([old, new]) == new
    if wider or (old.name, new) == ("FLOAT", DOUBLE) or (had and sum(had) <= 15 and new == DOUBLE):
        return None
    there = converted(cell, old, new) + "::varchar" * (new.name in _FLOATS)
    return f"try_cast({there} as {old}) is distinct from {cell}"


def _fields(cell: str, old: Kind, new: Kind) -> list[tuple[str, tuple[str, Kind, Kind]]]:
    own = {folded(name): (f"({cell}).{identifier(name)}", kind) for name, kind in old.children}
    return [(name, (*own.get(folded(name), ("null", NULL)), kind)) for name, kind in new.children]


def _lists(cell: str, old: Kind, new: Kind) -> list[tuple[str, Kind, Kind]]:
    lists = {"LIST": [cell], "MAP": [f"map_keys({cell})", f"map_values({cell})"]}.get(old.name, [])
    return [(items, old.children[n][1], new.children[n][1]) for n, items in enumerate(lists)]


def _each(items: str, expression: str) -> str:
    return f"list_transform({items}, lambda item: {expression})"
