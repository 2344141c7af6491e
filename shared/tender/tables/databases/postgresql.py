"""The rows of a PostgreSQL server, copied in one read-only transaction."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from tender.errors import BadInput, LimitExceeded
from tender.sql.quoting import file_list
from tender.tables.databases.exact import reading, spool_beside, steady_duckdb, write_cells
from tender.tables.databases.postgresql_types import Column, described_columns
from tender.tables.databases.relations import Relation, chosen_relation, own_query
from tender.tables.options import TableOptions
from tender.tables.snapshot import Findings, Meter
from tender.units import format_size

_MAX_ROW_BYTES = 64 << 20
_CONNECT_SECONDS = 10
_URL = re.compile(r"(?:[^:@/?]*(?::(?:(?!password=)[^@/])*)?@)?[^@]*")
"""libpq would take the rest of a password with `@` or `/` in it for a host, and then name it."""
_SETTINGS = """
begin isolation level repeatable read read only;
set local datestyle = iso; set local intervalstyle = postgres; set local bytea_output = hex;
set local extra_float_digits = 3;
set local synchronize_seqscans = off; set local max_parallel_workers_per_gather = 0
"""
"""The last two keep the order of the rows from one reading to the next."""
_RELATIONS = """
select n.nspname, c.relname, pg_catalog.pg_table_is_visible(c.oid), c.relispartition
from pg_catalog.pg_class c join pg_catalog.pg_namespace n on n.oid = c.relnamespace
where c.relkind in ('r', 'p', 'v', 'm', 'f')
and n.nspname <> 'information_schema' and n.nspname !~ '^pg_'
"""


def write_postgresql(url: str, options: TableOptions, target: Path, meter: Meter) -> Findings:
    """No message holds the URL, or anything of it but the server's and the database's names."""
    findings = Findings()
    with reading("the PostgreSQL table"), spool_beside(target) as spool:
        with _connected(url) as (connection, label):
            query = own_query(options) or _relation(connection, label, options, findings).query
            columns = described_columns(connection, query, findings.notes)
            longest_bytes = _copy(connection, query, columns, spool, meter)
        source = _csv_source(spool, len(columns), longest_bytes)
        cells = [column.cell for column in columns]
        with steady_duckdb() as database:
            write_cells(database, source, cells, target, findings.notes)
    return findings


def _parameters(url: str) -> dict[str, Any]:
    rest = url.strip().partition("://")[2]
    with suppress(psycopg.Error, ValueError):  # Their words quote the URL.
        given = conninfo_to_dict(f"postgresql://{rest}")
        if _URL.fullmatch(rest) and re.fullmatch(r"[\d,]*", str(given.get("port", ""))):
            if "PGCONNECT_TIMEOUT" not in os.environ:
                given.setdefault("connect_timeout", _CONNECT_SECONDS)
            return {"fallback_application_name": "tender", **given, "client_encoding": "utf8"}
    raise BadInput(
        "the URL is not of the form postgresql://USER:PASSWORD@HOST:PORT/DATABASE?NAME=VALUE. "
        "In a name or a password write @ as %40, / as %2F, & as %26, % as %25 and a space as %20, "
        "or leave the password to PGPASSWORD or ~/.pgpass."
    )


@contextmanager
def _connected(url: str) -> Iterator[tuple[psycopg.Connection[Any], str]]:
    label = "PostgreSQL"
    try:
        with closing(psycopg.connect(autocommit=True, **_parameters(url))) as connection:
            label = f"the database {connection.info.dbname} on {connection.info.host}"
            connection.execute(_SETTINGS)
            yield connection, label
    except (psycopg.Error, UnicodeError) as error:
        said = isinstance(error, psycopg.Error) and error.diag.message_primary
        cause = " ".join((said or str(error).partition("\n")[0]).split()).rstrip(".")
        raise BadInput(f"{label} cannot be read: {cause}.") from None


def _relation(
    connection: psycopg.Connection[Any], label: str, options: TableOptions, findings: Findings
) -> Relation:
    relations = [
        Relation(schema, name, is_near)
        for schema, name, is_near, is_partition in connection.execute(_RELATIONS)
        if not is_partition or options.relation is not None or name == options.table
    ]
    return chosen_relation(relations, options, label, findings.notes)


def _copy(
    connection: psycopg.Connection[Any],
    query: str,
    columns: Sequence[Column],
    spool: Path,
    meter: Meter,
) -> int:
    """Write the rows as CSV, and give the longest's size. With a first field, none is blank."""
    names = ", ".join(f"c{place}" for place in range(len(columns)))
    values = ", ".join(column.selected for column in columns)
    statement = f"copy (select 0, {values} from (\n{query}\n) as q({names})) to stdout (format csv)"
    longest_bytes, held = 0, bytearray()
    with spool.open("wb") as sink, connection.cursor().copy(statement.encode()) as copy:
        for row in copy:
            held += row
            if len(row) > longest_bytes and (longest_bytes := len(row)) > _MAX_ROW_BYTES:
                raise LimitExceeded(f"a row passes the limit of {format_size(_MAX_ROW_BYTES)}.")
            if len(held) > 1 << 20:
                meter.advance(sink.write(held))
                held.clear()
        meter.advance(sink.write(held))
    return longest_bytes


def _csv_source(spool: Path, count: int, longest_bytes: int) -> str:
    columns = ", ".join(f"'c{place}': 'varchar'" for place in ("", *range(count)))
    line_bytes = max(2 << 20, longest_bytes + 1024)
    return (
        f"read_csv({file_list([spool])}, columns = {{{columns}}}, header = false, "
        "auto_detect = false, delim = ',', quote = '\"', escape = '\"', new_line = '\\n', "
        "allow_quoted_nulls = false, hive_partitioning = false, parallel = false, "
        f"max_line_size = {line_bytes}, buffer_size = {2 * line_bytes})"
    )
