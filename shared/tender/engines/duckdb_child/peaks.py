"""The most memory that one query wanted, by DuckDB's profiler.

The process's own high-water mark would not do, since it keeps what earlier queries have freed.
"""

from __future__ import annotations

import json

import duckdb

_METRICS = ("peak_buffer_memory", "peak_temp_dir_size")
PROFILING = {
    "tracked_metrics": str([f"system.{name}" for name in _METRICS]),
    "profiling_coverage": "'ALL'",
    "enable_profiling": "'no_output'",
}
"""Settings that each connection needs for itself."""


class Peak:
    """What a connection held and had spilled together, at most. Zero if DuckDB does not say."""

    def __init__(self, database: duckdb.DuckDBPyConnection) -> None:
        self._database = database
        self.size_bytes = 0

    def read(self) -> None:
        """Call it straight after a statement: the next one replaces its profile."""
        try:
            system = json.loads(self._database.get_profiling_information(format="json"))["system"]
            self.size_bytes = max(self.size_bytes, sum(int(system[name]) for name in _METRICS))
        except (duckdb.Error, ValueError, LookupError, TypeError):
            return  # a query with a session can change what is profiled
