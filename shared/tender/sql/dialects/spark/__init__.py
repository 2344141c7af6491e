"""DuckDB's dialect as Spark SQL, for Spark 3.5 and 4 in ANSI mode and UTC.

Spark's types and names follow rules of its own, so nothing is left to them: every name is resolved
here as DuckDB would, and every value is given the type that DuckDB gives it.
"""

from __future__ import annotations

import re

_TYPES = {
    **{name: name for name in ("BOOLEAN", "TINYINT", "SMALLINT", "BIGINT", "FLOAT", "DOUBLE")},
    "INTEGER": "INT",
    "HUGEINT": "DECIMAL(38,0)",
    "UTINYINT": "SMALLINT",
    "USMALLINT": "INT",
    "UINTEGER": "BIGINT",
    "UBIGINT": "DECIMAL(20,0)",
    "VARCHAR": "STRING",
    "BLOB": "BINARY",
    "DATE": "DATE",
    "TIMESTAMP": "TIMESTAMP_NTZ",
    "TIMESTAMP WITH TIME ZONE": "TIMESTAMP",
    '"NULL"': "INT",
}


def type_name(duckdb_type: str) -> str | None:
    """The type of Spark's that holds the same values, if it has one."""
    if duckdb_type.endswith("[]"):
        element = type_name(duckdb_type[:-2])
        return element and f"ARRAY<{element}>"
    is_decimal = re.fullmatch(r"DECIMAL\(\d+,\d+\)", duckdb_type)
    return duckdb_type if is_decimal else _TYPES.get(duckdb_type)


def identifier(name: str) -> str:
    """A name as Spark quotes it."""
    return "`" + name.replace("`", "``") + "`"


def literal(text: str) -> str:
    """Text as a Spark string, which `tender.sql.tokens` also reads as one.

    Spark would put a setting in place of `${name}`, even between quotes.
    """
    return "'" + re.sub(r"[\\'$\x00-\x1f]", lambda found: f"\\u{ord(found[0]):04X}", text) + "'"
