"""The probe's subprocess: times or explains queries in the same confined DuckDB that runs jobs.

It reads the engine's orders on stdin, where `queries` lists every file that it may write, and:

    seconds     the time that it has
    background  true if that is CPU time, and the process may be made to stand still
    explain     true to plan each query, false to run it
    rungs       the sizes to try, smallest first: [[{name, sql, output, dictionary, is_foreign}]]
                where `is_foreign` says that the SQL holds a stranger's, and must be checked
    tasks       [{name, sql, reads, tables, is_read, is_cell, session, export, outputs}], with
                an output for each rung

It writes lines of JSON: {begun: a task's name}, and for each run that name and a `trials.Trial`. A
table is made when a task first needs it; if that takes too long, it says {slow_table: its name}.
"""

from __future__ import annotations

import contextlib
import json
import os
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb

from tender.engines.duckdb_child.confinement import connect, limit_memory
from tender.engines.duckdb_child.events import Watch
from tender.engines.duckdb_child.statements import (
    identifier,
    in_session,
    literal,
    parameter_value,
    select,
)
from tender.engines.duckdb_child.tables import scan
from tender.engines.duckdb_child.writing import copy, exact
from tender_estimator.probes import plans
from tender_estimator.probes.alarm import alarm
from tender_estimator.probes.orphans import end_with_parent

_FAIR_SHARES = 5
_MOST_OF_TIME_LEFT = 0.4
"""A run may take that many times its task's even share of the time left, up to this part of it."""
_REPEATS = 2
_REPEATED_TASKS = 4
"""By then the engine is warm, and in a job of many tasks the noise of each averages out."""
_REPEAT_UNDER_SECONDS = 0.1
_LEAST_RUN_SECONDS = 0.25
_LEAST_TABLE_SECONDS = 1.0
"""However late it is, a run may have the first in CPU time, and a table or a plan the second."""
_REFERENCE_ROWS = 1_000_000
_REFERENCE = f"SELECT count(*) FROM range({_REFERENCE_ROWS}) t(i) WHERE hash(i) % 7 = 0"
_ERRORS = (duckdb.Error, ValueError, ArithmeticError, MemoryError)

Orders = dict[str, Any]


class _Rung:
    """The tables at one size, in a catalogue of their own."""

    def __init__(
        self, database: duckdb.DuckDBPyConnection, number: int, tables: list[Orders]
    ) -> None:
        self.number = number
        self.unmade = {table["name"]: table for table in tables}
        self._rows: dict[str, int] = {}
        self._database = database
        self._failed: set[str] = set()
        database.execute(f"ATTACH ':memory:' AS tender_rung_{number}")

    def can_run(self, task: Orders) -> bool:
        if not self._failed.isdisjoint(name.casefold() for name in task["reads"]):
            self._failed.add(task["name"].casefold())
        return task["name"].casefold() not in self._failed

    @contextlib.contextmanager
    def making(self, name: str) -> Iterator[None]:
        """Work in this catalogue. If the work fails, so does whatever reads its result."""
        try:
            self._database.execute(f"USE tender_rung_{self.number}")
            yield
        except _ERRORS:
            self._failed.add(name.casefold())

    def session(
        self, task: Orders, settings: list[str]
    ) -> contextlib.AbstractContextManager[duckdb.DuckDBPyConnection]:
        """The connection for a task, with what the probe has set on its own."""
        first = [f"USE tender_rung_{self.number}", *(f"SET {each}" for each in settings)]
        return in_session(self._database, task["session"], first)

    def add(self, name: str, limit: contextlib.AbstractContextManager[None]) -> None:
        table = self.unmade.pop(name)
        with self.making(name):
            source = f"({table['sql']})"
            if table["is_foreign"]:
                select(self._database, table["sql"], {}).create_view(source := "tender_rows")
            if "output" not in table:
                self.view(name, table["sql"])
                return
            options = f"USE_TMP_FILE false, DICTIONARY_SIZE_LIMIT {table['dictionary']}"
            target = literal(table["output"])
            try:
                with limit:
                    self._database.execute(f"COPY {source} TO {target} ({options})")
            except duckdb.InterruptException:
                print(json.dumps({"slow_table": name}), flush=True)
                raise
            self.expose(name, table["output"])

    def expose(self, name: str, path: str) -> None:
        self.view(name, scan({"paths": [path], "format": "parquet"}))
        counted = self._database.execute(f"SELECT count(*) FROM {identifier(name)}")
        self._rows[name.casefold()] = counted.fetchall()[0][0]

    def rows(self, names: list[str]) -> int:
        return sum(self._rows.get(name.casefold(), 0) for name in names)

    def view(self, name: str, sql: str) -> None:
        self._database.execute(f"CREATE OR REPLACE VIEW {identifier(name)} AS {sql}")


class _Probe:
    def __init__(self, orders: Orders) -> None:
        self._clock = time.process_time if orders["background"] else time.monotonic
        self._ends_at = self._clock() + orders["seconds"]
        self._readers = Counter(name for task in orders["tasks"] for name in task["tables"])
        self._watch = Watch(orders["result_bytes"], orders["result_files"])
        self._settings = orders["settings"]
        self._database = connect(orders)
        given = orders["parameters"].items()
        self._values = {name: parameter_value(*value) for name, value in given}
        self._rungs = [_Rung(self._database, *each) for each in enumerate(orders["rungs"])]

    def prepare(self, task: Orders, tasks_left: int) -> None:
        """A table may take the share of the time left that its readers have of the tasks left."""
        for name in task["tables"]:
            share = max(_MOST_OF_TIME_LEFT, self._readers[name] / tasks_left)
            for rung in (rung for rung in self._rungs if name in rung.unmade):
                rung.add(name, self._limit(self._database, share, _LEAST_TABLE_SECONDS))

    def time(self, task: Orders, tasks_left: int, repeats: int) -> None:
        """The sizes take turns, so that a change in the host's speed touches them alike."""
        started, share = time.thread_time(), min(_MOST_OF_TIME_LEFT, _FAIR_SHARES / tasks_left)
        for _ in range(repeats):
            for rung in self._rungs:
                if not rung.can_run(task):
                    return
                with rung.making(task["name"]), rung.session(task, self._settings) as session:
                    self._run(session, task, rung, share)
            if time.thread_time() - started > _REPEAT_UNDER_SECONDS:
                return

    def explain(self, task: Orders, unit_seconds: float) -> None:
        [rung] = self._rungs
        if not rung.can_run(task):
            return
        with (
            rung.making(task["name"]),
            rung.session(task, self._settings) as session,
            self._limit(session, _MOST_OF_TIME_LEFT, _LEAST_TABLE_SECONDS),
        ):
            started = time.thread_time()
            result = select(session, task["sql"], self._values)
            [statement] = session.extract_statements(result.sql_query())
            named = {name.casefold() for name in statement.named_parameters}
            values = {name: v for name, v in self._values.items() if name.casefold() in named}
            explained = f"EXPLAIN (FORMAT json) {statement.query}"
            text = session.execute(explained, values).fetchall()
            plan, seconds = {"children": json.loads(text[0][1])}, time.thread_time() - started
            rows = plans.rows(plan)
            written = rows * len(result.columns)
            _say(task, seconds, **plans.summary(plan), written=written, unit=unit_seconds)
            if task["is_read"]:
                columns = list(zip(result.columns, map(str, result.types), strict=True))
                stand_in = plans.opaque_table(columns, int(rows))
                rung.view(task["name"], plans.any_row(columns) if task["is_cell"] else stand_in)

    def unit_seconds(self) -> float:
        """What this host takes for the simplest work on one row."""
        times = []
        for _ in range(3):
            started = time.thread_time()
            self._database.execute(_REFERENCE).fetchall()
            times.append(time.thread_time() - started)
        return min(times) / _REFERENCE_ROWS

    def _limit(
        self, connection: duckdb.DuckDBPyConnection, share: float, least_seconds: float
    ) -> contextlib.AbstractContextManager[None]:
        late_at = self._clock() + (self._ends_at - self._clock()) * share
        return alarm(connection.interrupt, lambda: self._clock() > late_at, least_seconds)

    def _run(
        self, session: duckdb.DuckDBPyConnection, task: Orders, rung: _Rung, share: float
    ) -> None:
        output = task["outputs"][rung.number]
        sizes = {"rows": rung.rows(task["tables"]), "own_rows": rung.rows(task["reads"])}
        self._watch.begin(task["name"], Path(output))
        with self._limit(session, share, _LEAST_RUN_SECONDS):
            started = bound = time.thread_time()
            try:
                result = select(session, task["sql"], self._values)
                bound = time.thread_time()
                if task["export"]:
                    copy(result, output, task["export"])
                else:
                    exact(result).write_parquet(output, use_tmp_file=False)
            except duckdb.InterruptException:
                _say(task, time.thread_time() - bound, **sizes, cut=True)
                raise
            seconds = time.thread_time() - bound
        profile = json.loads(session.get_profiling_information(format="json"))
        summary = plans.summary({"children": profile.get("operator", [])})
        _say(task, seconds, binding_seconds=bound - started, **sizes, **summary)
        if task["is_read"]:
            rung.expose(task["name"], output)


def _say(task: Orders, seconds: float, **details: float) -> None:
    print(json.dumps({"task": task["name"], "seconds": seconds, **details}), flush=True)


def main() -> None:
    orders = json.load(sys.stdin)
    if orders["background"]:
        end_with_parent()
    limit_memory(orders["memory_bytes"], orders["threads"])
    probe, tasks = _Probe(orders), orders["tasks"]
    unit_seconds = probe.unit_seconds() if orders["explain"] else 0.0
    for place, task in enumerate(tasks):
        print(json.dumps({"begun": task["name"]}), flush=True)
        probe.prepare(task, len(tasks) - place)
        if orders["explain"]:
            probe.explain(task, unit_seconds)
        else:
            probe.time(task, len(tasks) - place, _REPEATS if place < _REPEATED_TASKS else 1)
    os._exit(0)


if __name__ == "__main__":
    main()
