"""The child's life: its orders, then its queries in turn."""

from __future__ import annotations

import json
import os
import socket
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import duckdb

from tender.engines.duckdb_child.confinement import connect, limit_memory, protect
from tender.engines.duckdb_child.events import Watch, fail, say
from tender.engines.duckdb_child.peaks import PROFILING, Peak
from tender.engines.duckdb_child.statements import in_session, parameter_value, select
from tender.engines.duckdb_child.surveys import survey
from tender.engines.duckdb_child.tables import Tables
from tender.engines.duckdb_child.writing import copy, write_parquet

_AGENTS_ERRORS = (OSError, duckdb.IOException, duckdb.InternalException, duckdb.FatalException)
_PROFILING = [f"{name} = {value}" for name, value in PROFILING.items()]


def _run(
    database: duckdb.DuckDBPyConnection,
    tables: Tables,
    query: dict[str, Any],
    values: dict[str, Any],
    watch: Watch,
) -> None:
    task, output = query["name"], query["output"]
    say("started", task)
    started = time.perf_counter()
    watch.begin(task, Path(output))
    with (
        in_session(database, query.get("session"), [f"SET {s}" for s in _PROFILING]) as session,
        tables.binding(query["sql"], partial(select, session, query["sql"], values)) as rows,
    ):
        result = rows.limit(0) if query.get("empty") else rows
        peak = Peak(session)
        if query.get("export"):
            copy(session, result, output, query["export"], peak.read)
        elif output.endswith(".csv"):
            quoting = "all" if query.get("quoted") else None
            result.write_csv(output, header=True, quoting=quoting, use_tmp_file=False)
            peak.read()
        else:
            write_parquet(session, result, output, peak.read)
            tables.declare(task, {"paths": [output], "format": "parquet", "result": True})
    watch.check()
    if Path(output).is_file():
        protect([output])
    say("finished", task, seconds=time.perf_counter() - started, peak_bytes=peak.size_bytes)


def _profiled(orders: dict[str, Any]) -> dict[str, Any]:
    """A session's connection is made once the settings are locked, and so needs these left open."""
    opened = PROFILING if any(query.get("session") for query in orders["queries"]) else ()
    return orders | {
        "settings": [*orders.get("settings", ()), *_PROFILING],
        "session_settings": [*orders.get("session_settings", ()), *opened],
    }


def _note(text: str) -> None:
    say("note", "", text=text)


def _survey(database: duckdb.DuckDBPyConnection, tables: Tables, asked: dict[str, Any]) -> None:
    inputs = [column for name in asked["inputs"] for column in tables.columns(name)]
    plan, notes = survey(database, asked["path"], inputs, asked["declared"], asked["like"])
    Path(asked["output"]).write_text(json.dumps(plan))
    for note in notes:
        _note(note)


def main() -> None:
    orders = json.loads(sys.stdin.readline())
    limit_memory(orders["memory_bytes"], orders["threads"])
    watch, task, fault = Watch(orders["result_bytes"], orders["result_files"]), "", "agent"
    try:
        os.chdir(orders.get("folder", "."))
        database = connect(_profiled(orders))
        fault = "consumer"
        values = {name: parameter_value(*given) for name, given in orders["parameters"].items()}
        tables = Tables(database, _note)
        for name, table in orders["tables"].items():
            tables.declare(name, table)
        if orders.get("survey"):
            _survey(database, tables, orders["survey"])
        for query in orders["queries"]:
            task = query["name"]
            _run(database, tables, query, values, watch)
    except (MemoryError, duckdb.OutOfMemoryException) as error:
        fail(task, "exhausted", str(error) or "out of memory.")
    except _AGENTS_ERRORS as error:
        fail(task, "agent", str(error))
    except (duckdb.Error, ValueError, ArithmeticError) as error:
        fail(task, "exhausted" if "bad_alloc" in str(error) else fault, str(error))
    os._exit(0)  # freeing DuckDB's buffers one by one would only add to the consumer's time


def _fork_on_request() -> None:
    """Serve `tender.engines.forking` on the socket that is stdin. Only a child returns."""
    line = socket.socket(fileno=os.dup(0))
    while True:
        asked, streams, _, _ = socket.recv_fds(line, 32, 3)
        if not asked:
            os._exit(0)
        if not streams:
            answer = os.waitstatus_to_exitcode(os.waitpid(int(asked), 0)[1])
        elif len(list(Path("/proc/self/task").iterdir())) > 1:  # another might hold a lock
            answer = 0
        elif (answer := os.fork()) == 0:
            line.close()
            os.setsid()
            for number, stream in enumerate(streams):
                os.dup2(stream, number)
                os.close(stream)
            return
        for stream in streams:
            os.close(stream)
        line.send(b"%d" % answer)


if __name__ == "__main__":
    if "--fork" in sys.argv:
        _fork_on_request()
    main()
