"""An empty DuckDB, to ask about somebody's SQL."""

from __future__ import annotations

import duckdb

from tender.sql.quoting import literal
from tender.wire.sql_work import SESSION_SETTINGS


def confined_database() -> duckdb.DuckDBPyConnection:
    """A database with no rows, no files, no extensions and no view of Python's variables.

    It bounds neither time nor memory: give it a consumer's SQL only under `tender.sql.bounded`.
    """
    database = duckdb.connect(
        config={"threads": 1, "async_threads": 0, "python_enable_replacements": False}
    )
    database.execute(
        "set autoinstall_known_extensions = false; "
        "set autoload_known_extensions = false; set temp_directory = ''; "
        "set enable_progress_bar = false; set TimeZone = 'UTC'; "
        f"set allowed_configs = [{', '.join(map(literal, SESSION_SETTINGS))}]; "
        "set enable_external_access = false; set lock_configuration = true"
    )
    return database


def new_session(database: duckdb.DuckDBPyConnection) -> duckdb.DuckDBPyConnection:
    """A connection whose settings and temporary objects go when it is closed."""
    return database.cursor().execute("set session TimeZone = 'UTC'")
