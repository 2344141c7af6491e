"""Runs queries in a confined DuckDB subprocess: the parent's side of `duckdb_child`."""

from __future__ import annotations

import atexit
import importlib.util
import json
import os
import sys
import tempfile
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from tender.engines.forking import ForkServer
from tender.engines.processes import run_process
from tender.engines.work import MAX_OUTPUT_FILES, Limits, Monitor, WorkFailed
from tender.sql.complaints import unwrapped
from tender.sql.quoting import identifier
from tender.v1 import job_pb2
from tender.wire.notes import NOTE
from tender.wire.sql_work import SESSION_SETTINGS, copy_options

_CHILD = (sys.executable, "-S", "-P", "-m", "tender.engines.duckdb_child")

TableOrders = dict[str, Any]
"""How the child finds one table: see `table_orders`."""


@dataclass(frozen=True)
class Query:
    """One SELECT in DuckDB's dialect. Later queries see its result as a table of its name."""

    name: str
    sql: str
    output: Path
    """Parquet, unless it ends in `.csv` or there is an export."""
    quoted: bool = False
    """Whether CSV has quotes around every value."""
    empty: bool = False
    """Whether to write only the columns, and compute no row."""
    session: dict[str, Any] | None = None
    """See `session_orders`."""
    export: str = ""
    """See `export_orders`. The output must have a folder to itself, and no query sees it."""


def session_orders(work: job_pb2.SqlWork) -> dict[str, Any] | None:
    """What holds for this query alone, if anything does."""
    if not (session := work.session).ByteSize():
        return None
    return {
        "settings": [(each.name, each.value) for each in session.settings],
        "definitions": list(session.definitions),
        "variables": [(each.name, f"FROM {identifier(each.value)}") for each in session.variables],
    }


def export_orders(work: job_pb2.SqlWork) -> str:
    """The options with which COPY writes this query's result, if it does."""
    return copy_options(work.export) if work.HasField("export") else ""


def table_orders(paths: Sequence[Path], table: job_pb2.Table | None = None) -> TableOrders:
    """A table in CSV or Parquet. With its statistics, `key=value` folders become columns."""
    csv = paths[0].suffix.lower() == ".csv" and table is None
    orders = {"paths": [str(path) for path in paths], "format": "csv" if csv else "parquet"}
    if table is None:
        return orders
    folders = {folder for path in paths for folder in path.parent.parts if "=" in folder}
    keys = {unquote(folder.partition("=")[0]) for folder in folders}
    partitions = {column.name: column.type for column in table.columns if column.name in keys}
    if len(paths) == 1 and not partitions:
        return orders
    return orders | {"columns": [c.name for c in table.columns], "partitions": partitions}


def parameter_orders(parameters: Mapping[str, job_pb2.Value]) -> dict[str, tuple[str, Any]]:
    """A job's parameters as JSON."""
    kinds = {name: value.WhichOneof("kind") for name, value in parameters.items()}
    return {
        name: (kind, getattr(parameters[name], kind)) if kind else ("null", None)
        for name, kind in kinds.items()
    }


def child_orders(
    queries: Sequence[Query],
    tables: Mapping[str, TableOrders],
    parameters: Mapping[str, job_pb2.Value],
    limits: Limits,
    scratch: Path,
) -> dict[str, Any]:
    """What the child reads on stdin."""
    return {
        "threads": limits.threads,
        "memory_bytes": limits.memory_bytes,
        "folder": str(scratch),
        "spill_folder": str(scratch / "spill"),
        "spill_bytes": limits.scratch_bytes,
        "result_bytes": limits.result_bytes,
        "result_files": MAX_OUTPUT_FILES,
        "session_settings": SESSION_SETTINGS,
        "tables": dict(tables),
        "parameters": parameter_orders(parameters),
        "queries": [vars(query) | {"output": str(query.output)} for query in queries],
    }


class Events:
    """Hears the child's lines, and tells a monitor."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.seconds: dict[str, float] = {}
        self.task = ""
        self.failure: WorkFailed | None = None

    def hear(self, line: str) -> None:
        try:
            event = json.loads(line)
            kind, self.task = event["event"], event["task"] or self.task
        except (ValueError, TypeError, KeyError):
            return  # a query can make DuckDB itself print
        if kind == "started":
            self._monitor.started(self.task)
        elif kind == "finished":
            self.seconds[self.task] = event["seconds"]
            self._monitor.held(self.task, event["peak_bytes"])
            self._monitor.finished(self.task, event["seconds"])
        elif kind == "note":
            self._monitor.log(self.task, NOTE + event["text"])
        elif kind == "failed":
            fault = job_pb2.FAULT_CONSUMER if event["fault"] == "consumer" else job_pb2.FAULT_AGENT
            # A query's error may quote the consumer's text, which must not pass for a wrapper.
            said = event["message"] if event["fault"] == "consumer" else unwrapped(event["message"])
            message, exhausted = said.split("\n\n")[0], event["fault"] == "exhausted"
            self.failure = WorkFailed(fault, message, task=self.task, exhausted=exhausted)


def run_queries(
    queries: Sequence[Query],
    tables: Mapping[str, TableOrders],
    parameters: Mapping[str, job_pb2.Value],
    limits: Limits,
    scratch: Path,
    monitor: Monitor,
    survey: Mapping[str, Any] | None = None,
) -> dict[str, float]:
    """Write each query's result as Parquet, and return its seconds. Paths must be absolute.

    Raises `WorkFailed`, or `Stopped` when the monitor says so.
    """
    events, complaints = Events(monitor), deque[str](maxlen=3)
    asked = child_orders(queries, tables, parameters, limits, scratch) | {"survey": survey}
    orders = json.dumps(asked).encode()
    status = None
    if sys.platform == "linux":
        status = _FORKS.run(orders, monitor.check, events.hear, complaints.append)
    if status is None:
        with tempfile.TemporaryFile(dir=scratch) as stdin:
            stdin.write(orders)
            stdin.seek(0)
            status = run_process(
                _CHILD,
                environment=child_environment(),
                folder=scratch,
                check=monitor.check,
                stdin=stdin,
                stdout=events.hear,
                stderr=complaints.append,
            )
    if events.failure:
        raise events.failure
    if status != 0:
        message = f"DuckDB ended with status {status}. {' '.join(complaints)}".strip()
        raise WorkFailed(job_pb2.FAULT_AGENT, message, task=events.task, retry=True)
    return events.seconds


def child_environment() -> dict[str, str]:
    """Enough to find Tender and duckdb without `site`, and none of this process's secrets."""
    found = importlib.util.find_spec("duckdb")
    packages = Path(found.origin).parents[1] if found and found.origin else ""
    kept = {name: os.environ[name] for name in ("LD_LIBRARY_PATH",) if name in os.environ}
    path = f"{Path(__file__).parents[2]}{os.pathsep}{packages}"
    return {"PYTHONPATH": path, "TZ": "UTC", "OPENBLAS_NUM_THREADS": "1", **kept}


_FORKS = ForkServer([*_CHILD, "--fork"], child_environment)
atexit.register(_FORKS.stop)
