"""From PostgreSQL's types, by way of its own text for each value, to DuckDB's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import psycopg

from tender.errors import BadInput
from tender.tables.databases.exact import Cell

_CERTAIN = {"bool": "BOOLEAN", "int2": "SMALLINT", "int4": "INTEGER", "int8": "BIGINT"}
"""Those whose every value fits."""
_CERTAIN |= {"oid": "BIGINT", "float4": "FLOAT", "float8": "DOUBLE", "uuid": "UUID", "time": "TIME"}
_CERTAIN |= dict.fromkeys(("text", "varchar", "bpchar", "name", "char", "unknown"), "VARCHAR")
_LIKELY = {"date": "DATE", "timestamp": "TIMESTAMP", "timestamptz": "TIMESTAMPTZ"}
_LIKELY |= {"interval": "INTERVAL", "json": "JSON", "jsonb": "JSON", "bytea": "BLOB"}
_LIKELY |= {"numeric": "DECIMAL", "money": "DECIMAL"}
_ERA = r"if(suffix({}, ' BC'), regexp_replace({}, '^(\S+)(.*) BC$', '\1 (BC)\2'), {})"
_CLEANED = dict.fromkeys(("date", "timestamp", "timestamptz"), _ERA)
_CLEANED |= {"interval": "replace({}, '+', '')", "bytea": "unhex({}[3:])"}
_CLEANED |= {"bpchar": "rtrim({}, ' ')"}
_ELEMENTS = (
    r"""list_transform(regexp_extract_all({}, '(?s)"(?:[^"\\]|\\.)*"|[^,{ }]+'), lambda e: case """
    r"""when e[1] = '"' then regexp_replace(e[2:-2], '(?s)\\(.)', '\1', 'g') """
    "when e <> 'NULL' then e end)"
)
_TYPES = """
select t.oid, e.oid is not null, coalesce(b.typname, e.typname, t.typname),
  coalesce(b.typtype, e.typtype, t.typtype) = 'e',
  coalesce(b.typnamespace, e.typnamespace, t.typnamespace) = 'pg_catalog'::regnamespace
from pg_catalog.pg_type t
left join pg_catalog.pg_type e on e.typarray = t.oid and e.typdelim = ','
left join pg_catalog.pg_type b on b.oid = e.typbasetype
where t.oid = any(%s::oid[])
"""
"""Whether each type is an array, and its own or its elements' name, and if an enum or built in."""


@dataclass(frozen=True)
class Column:
    selected: str
    """What the server is asked for."""
    cell: Cell


def described_columns(
    connection: psycopg.Connection[Any], query: str, notes: list[str]
) -> list[Column]:
    """A query's columns. Only one whole statement can be prepared, so no other gets further."""
    described = connection.pgconn.prepare(b"", query.encode())
    if described.status == psycopg.pq.ExecStatus.COMMAND_OK:
        described = connection.pgconn.describe_prepared(b"")
    if described.status != psycopg.pq.ExecStatus.COMMAND_OK:
        raise psycopg.errors.error_from_result(described)
    if not (oids := [described.ftype(place) for place in range(described.nfields)]):
        raise BadInput("the table has no columns, or the option query is not one SELECT.")
    kinds = {oid: rest for oid, *rest in connection.execute(_TYPES, [oids])}
    columns = []
    for place, oid in enumerate(oids):
        name = (described.fname(place) or b"").decode()
        is_array, kind, is_enum, is_built_in = kinds[oid]
        if is_enum:
            notes.append(f"column '{name}' is an enum. It is read as text, and sorts as text.")
        elif not (is_built_in and (kind in _CERTAIN or kind in _LIKELY)):
            notes.append(f"column '{name}' has the type {kind}, and is read as text.")
        elif kind == "bpchar" and described.fmod(place) - 4 != 1:
            notes.append(f"column '{name}' is read without its padding, as a cast to text is.")
        known = kind if is_built_in else "text"
        columns.append(_column(name, f"c{place}", known, described.fmod(place), is_array))
    return columns


def _column(name: str, own: str, kind: str, modifier: int, is_array: bool) -> Column:
    wanted = _CERTAIN.get(kind) or _LIKELY.get(kind, "VARCHAR")
    digits, places = divmod(modifier - 4, 1 << 16)
    if kind == "numeric" and 0 <= places <= digits <= 38 and digits:
        wanted = f"DECIMAL({digits}, {places})"
    selected = f"{own}::numeric{'[]' * is_array}" if kind == "money" else own
    cleaned = _CLEANED.get(kind, "{}")
    if is_array:
        is_irregular = f"prefix({own}, '{{{{') or prefix({own}, '[')"
        elements = _ELEMENTS.replace("{}", own)
        return Column(selected, Cell(name, own, wanted, elements, cleaned, is_irregular))
    if kind in _LIKELY and kind != "bytea":
        return Column(selected, Cell(name, own, wanted, cleaned=cleaned))
    return Column(selected, Cell(name, f"{cleaned.replace('{}', own)}::{wanted}"))
