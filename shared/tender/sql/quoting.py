"""Names, text and files as SQL spells them, in DuckDB's dialect and PostgreSQL's."""

from __future__ import annotations

import glob
from collections.abc import Iterable
from pathlib import Path


def literal(text: object) -> str:
    """Text as a SQL string, for places where DuckDB takes no parameter."""
    return "'" + str(text).replace("'", "''") + "'"


def identifier(name: str) -> str:
    """A name as SQL quotes it."""
    return '"' + name.replace('"', '""') + '"'


def file_list(paths: Iterable[Path]) -> str:
    """Just these files, though DuckDB takes every name for a glob."""
    return f"[{', '.join(literal(glob.escape(str(path.absolute()))) for path in paths)}]"


def parquet_scan(paths: Iterable[Path]) -> str:
    """The rows of Parquet files that have one schema, in order, whatever their folders' names."""
    return f"read_parquet({file_list(paths)}, hive_partitioning = false)"
