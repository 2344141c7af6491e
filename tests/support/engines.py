"""Running an engine directly, on files in a folder."""

import tempfile
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from tender.engines.work import Limits, Monitor, Work
from tender.v1 import job_pb2

LIMITS = Limits(threads=1, memory_bytes=512 * 2**20)


class Heard(Monitor):
    def __init__(self, limit_seconds=240):
        super().__init__(limit_seconds)
        self.events, self.lines, self.peaks = [], [], {}

    def started(self, task):
        self.events.append(("started", task))

    def held(self, task, peak_bytes):
        self.peaks[task] = peak_bytes

    def finished(self, task, seconds):
        self.events.append(("finished", task))

    def log(self, task, text):
        self.lines.append(text)


def make_work(folder, tasks, inputs=None, *, limits=LIMITS, monitor=None, **job_fields):
    """Each input is a file's bytes, a table's columns, an Arrow table or a Parquet file."""
    room = Path(tempfile.mkdtemp(dir=folder))
    job, given = job_pb2.Job(tasks=tasks, **job_fields), {}
    for number, (name, content) in enumerate((inputs or {}).items()):
        path = room / str(number)
        if isinstance(content, bytes):
            path.write_bytes(content)
            job.files.add(name=name)
            given[name.casefold()] = {name: path}
            continue
        if isinstance(content, Path):
            path.write_bytes(content.read_bytes())
        else:
            pq.write_table(pa.table(content), path)
        with duckdb.connect(config={"threads": 1}) as database:
            described = database.execute("describe from read_parquet(?)", [str(path)]).fetchall()
        job.tables.add(name=name, columns=[{"name": row[0], "type": row[1]} for row in described])
        given[name.casefold()] = {f"{name}.parquet": path}
    for name in ("output", "scratch"):
        (room / name).mkdir()
    return Work(job, tasks, given, room / "output", room / "scratch", limits, monitor or Heard())


def run(engine, folder, tasks, inputs=None, **options):
    """Return the folder of outputs."""
    work = make_work(folder, tasks, inputs, **options)
    assert engine.refusal(work.job) is None, engine.refusal(work.job)
    engine.run(work)
    return work.output


def rows(path):
    return [tuple(row.values()) for row in pq.read_table(path).to_pylist()]
