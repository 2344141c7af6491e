"""What the process and its database may reach, and how much they may take."""

from __future__ import annotations

import contextlib
import glob
import os
import resource
import sys
from pathlib import Path
from typing import Any

import duckdb

from tender.engines.duckdb_child.statements import literal

_BUFFER_SHARE = 0.8
"""DuckDB's own limit covers only its buffers, so it stands below the hard one."""
_OVERHEAD_BYTES = 512 * 2**20
_THREAD_BYTES = 32 * 2**20
"""Address space that the interpreter and each thread map, and mostly never touch."""
_CAPABILITIES_VERSION = 0x20080522
_CAP_DAC_OVERRIDE = 1 << 1


def limit_memory(memory_bytes: int, threads: int) -> None:
    """Put a hard limit on this process, which DuckDB's own `memory_limit` is not."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    ceiling = memory_bytes + _OVERHEAD_BYTES + threads * _THREAD_BYTES
    with contextlib.suppress(ValueError, OSError):  # macOS has no such limit
        resource.setrlimit(resource.RLIMIT_DATA, (ceiling, ceiling))


def protect(paths: list[str]) -> None:
    """DuckDB may write to any file that it may read, so the system has to forbid it."""
    for path in map(Path, paths):
        with contextlib.suppress(OSError):  # another user's, or on a read-only disk
            path.chmod(path.stat().st_mode & 0o444)


def _obey_file_modes() -> None:
    """Give up root's power to write to read-only files. Threads started later inherit this."""
    if sys.platform == "linux" and os.geteuid() == 0:
        import ctypes

        libc = ctypes.CDLL(None)
        header, sets = (ctypes.c_uint32 * 2)(_CAPABILITIES_VERSION, 0), (ctypes.c_uint32 * 6)()
        libc.capget(header, sets)
        sets[0] &= ~_CAP_DAC_OVERRIDE
        if libc.capset(header, sets) != 0:
            raise OSError("cannot give up CAP_DAC_OVERRIDE.")


def connect(orders: dict[str, Any]) -> duckdb.DuckDBPyConnection:
    """A database that reaches only the tables and outputs of the orders."""
    _obey_file_modes()
    database = duckdb.connect(
        config={
            "threads": orders["threads"],
            "memory_limit": f"{int(orders['memory_bytes'] * _BUFFER_SHARE)}B",
            "temp_directory": orders["spill_folder"],
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "allow_persistent_secrets": False,
            "python_enable_replacements": False,
        }
    )
    paths = [path for table in orders["tables"].values() for path in table["paths"]]
    paths += [orders["survey"]["path"]] if orders.get("survey") else []
    protect(paths)
    paths += [query["output"] for query in orders["queries"]]
    paths += [glob.escape(path) for path in paths]
    exports = (query for query in orders["queries"] if query.get("export"))
    folders = [str(Path(query["output"]).parent) for query in exports]
    # The order matters: each of the last three forbids changing what comes before it.
    for setting in (
        "GLOBAL TimeZone = 'UTC'",
        "enable_progress_bar = false",
        "parquet_metadata_cache = true",
        *orders.get("settings", ()),
        f"max_temp_directory_size = '{orders['spill_bytes']}B'",
        f"allowed_configs = {_listed(orders.get('session_settings', []))}",
        f"allowed_directories = {_listed(folders)}",
        f"allowed_paths = {_listed(paths)}",
        "enable_external_access = false",
        "lock_configuration = true",
    ):
        database.execute(f"SET {setting}")
    return database


def _listed(texts: list[str]) -> str:
    return f"[{', '.join(map(literal, dict.fromkeys(texts)))}]"
