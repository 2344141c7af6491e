"""Jobs run by the real engines, and their results as an agent might alter them."""

import functools
import re
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tender.checks.columns import flaw_in
from tender.checks.verdicts import judge_delivery, outcomes
from tender.engines.duckdb_engine import DuckDbEngine
from tender.engines.work import Limits
from tender.v1 import dispute_pb2, job_pb2
from tender.wire.jobs import result_name
from tests.support.engines import make_work
from tests.support.executor import sql_task


@dataclass
class Run:
    job: job_pb2.Job
    results: dict
    folder: Path

    def only(self, *names):
        """As if these tasks alone were delivered."""
        job, needed = job_pb2.Job(), set(names)
        job.CopyFrom(self.job)
        del job.tasks[:]
        for task in reversed(self.job.tasks):
            if task.name in needed:
                needed.update(task.reads)
                job.tasks.insert(0, task)
                job.tasks[0].delivered = task.name in names
        own = {t.sql.export.file or f"{t.name}.parquet" for t in job.tasks if t.delivered}
        results = {n: path for n, path in self.results.items() if n.partition("/")[0] in own}
        return Run(job, results, self.folder)

    def with_bytes(self, change):
        folder, results = Path(tempfile.mkdtemp(dir=self.folder)), {}
        for number, (name, path) in enumerate(self.results.items()):
            results[name] = folder / str(number)
            results[name].write_bytes(change(path.read_bytes()))
        return replace(self, results=results)

    def with_rows(self, change):
        def rewritten(content):
            pq.write_table(
                change(pq.read_table(pa.BufferReader(content))), sink := pa.BufferOutputStream()
            )
            return sink.getvalue().to_pybytes()

        return self.with_bytes(rewritten)

    def flaw(self):
        return flaw_in(
            self.job, {n: functools.partial(p.open, "rb") for n, p in self.results.items()}
        )

    def against(self, referee, **options):
        return judge_delivery(self.job, self.results, referee.results, self.folder, **options)

    def each_against(self, referee, inputs=None, period=None):
        """Every result's outcome by its task, from one reading of the job."""
        found = outcomes(self.job, self.results, referee.results, self.folder, inputs, period)
        return {name.removesuffix(".parquet"): outcome for name, outcome in found}


def verdict(finding):
    return dispute_pb2.Verdict.Name(finding.verdict).removeprefix("VERDICT_").lower()


def tasks_of(queries, tables):
    """Each reads the tables and earlier tasks that it names."""
    tasks, names = [], list(tables)
    for name, query in queries.items():
        words = set(re.findall(r"\w+", query))
        tasks.append(sql_task(name, query, *(each for each in names if each in words)))
        names.append(name)
    return tasks


def describe(job, files):
    """Give the tables their rows and bounds, as a consumer's client would."""
    with duckdb.connect(config={"threads": 1}) as database:
        for table in job.tables:
            rows = database.read_parquet([str(path) for path in files[table.name]])
            [(table.rows, *ends)] = rows.aggregate(
                "count(*), [min(columns(*))::varchar, max(columns(*))::varchar]"
            ).fetchall()
            for column, (low, high) in zip(table.columns, ends, strict=True):
                if low is not None:
                    column.min, column.max = low, high


def run(folder, tasks, tables=(), *, engine=None, threads=1, **job_fields):
    """`tasks` may be queries by name. Results lie in files whose names tell nothing."""
    tables = dict(tables)
    tasks = tasks_of(tasks, tables) if isinstance(tasks, dict) else tasks
    work = make_work(folder, tasks, tables, limits=Limits(threads, 2**30), **job_fields)
    describe(work.job, {name: work.files_of(name.casefold()).values() for name in tables})
    (engine or DuckDbEngine()).run(work)
    results, by_name = {}, {task.name: task for task in tasks}
    for number, path in enumerate(sorted(p for p in work.output.rglob("*") if p.is_file())):
        output = path.relative_to(work.output).as_posix()
        task = by_name[output.partition("/")[0].removesuffix(".parquet")]
        if task.delivered:
            results[result_name(task, output)] = path.rename(work.scratch / f"result{number}")
    return Run(work.job, results, work.scratch)


def changing(column, change=None, row=0):
    """Alter one cell: a number by a thousandth and one, unless told how."""

    def altered(table):
        place = (
            column % table.num_columns
            if isinstance(column, int)
            else table.column_names.index(column)
        )
        cells = table.column(place).to_pylist()
        cells[row] = (change or _other)(cells[row])
        return table.set_column(place, table.field(place), pa.array(cells, table.field(place).type))

    return altered


def _other(cell):
    return f"{cell}!" if isinstance(cell, str) else (cell or 0) + (cell or 0) // 1000 + 1


def without_a_row(table):
    return table.slice(1)


def reversed_rows(table):
    return pc.take(table, list(reversed(range(len(table))))) if len(table) else table
