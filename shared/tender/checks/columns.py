"""The free check: a query's result is Parquet, with the columns that the query binds to."""

from __future__ import annotations

import hashlib
import logging
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from typing import TYPE_CHECKING, BinaryIO

from tender.errors import BadInput, LimitExceeded, NotFound
from tender.sql import bounded
from tender.v1 import job_pb2
from tender.wire.jobs import query_output, result_name
from tender.wire.sql_work import export_format, is_partitioned

if TYPE_CHECKING:
    from tender.checks.shapes import Shape

_log = logging.getLogger(__name__)

_LIMITS = bounded.Limits("checking the columns", part_seconds=5, total_seconds=20, wait_seconds=60)
_MOST_JOBS = 256
_MOST_PARTITIONS = 3
"""Of one export, since each may take requests to S3 while the clock runs."""
_BATCH_BYTES = 16 << 20

_lock = threading.Lock()
_known: OrderedDict[bytes, Future[dict[str, Shape]]] = OrderedDict()


def expect(job: job_pb2.Job) -> None:
    """Do ahead of time what `flaw_in` will need. It never raises."""
    if any(map(_gives_parquet, job.tasks)):
        import tender.tables.footers  # noqa: F401

        _shapes(job)


def flaw_in(job: job_pb2.Job, results: Mapping[str, Callable[[], BinaryIO]]) -> str | None:
    """What is certainly wrong with the results, going by their footers alone.

    What opening or reading one raises is passed on.
    """
    flaw = flaw_of(job, job.tasks, results)
    return f"'{flaw[0]}' {flaw[1]}." if flaw else None


def flaw_of(
    job: job_pb2.Job, among: Iterable[job_pb2.Task], results: Mapping[str, Callable[[], BinaryIO]]
) -> tuple[str, str] | None:
    """The first flawed result of some tasks, and the rest of a sentence about it."""
    tasks = [task for task in among if _gives_parquet(task)]
    if not tasks:
        return None
    from tender.tables.footers import footer_bytes

    shapes, batch, size_bytes = _shapes(job), [], 0
    for task in tasks:
        shape = None if is_partitioned(task.sql.export) else shapes.get(task.name)
        for name in _files_of(task, results):
            if name not in results:
                return name, "is missing"
            with results[name]() as file:
                try:
                    batch.append((name, footer_bytes(file), shape))
                except NotFound:
                    raise
                except LimitExceeded:
                    continue
                except BadInput:
                    return name, "is not Parquet, or is cut short"
            if (size_bytes := size_bytes + len(batch[-1][1])) > _BATCH_BYTES:
                if flaw := _first_flaw(batch):
                    return flaw
                batch, size_bytes = [], 0
    return _first_flaw(batch)


def _gives_parquet(task: job_pb2.Task) -> bool:
    is_text = task.sql.HasField("export") and export_format(task.sql.export) != "parquet"
    return task.delivered and task.HasField("sql") and not is_text


def _files_of(task: job_pb2.Task, results: Mapping[str, object]) -> Iterator[str]:
    name = result_name(task, query_output(task))
    if is_partitioned(task.sql.export):
        yield from sorted(n for n in results if n.startswith(f"{name}/"))[:_MOST_PARTITIONS]
    else:
        yield name


def _first_flaw(footers: list[tuple[str, bytes, Shape | None]]) -> tuple[str, str] | None:
    try:
        flaw: tuple[str, str] | None = bounded.call(
            "tender.checks.shapes:first_flaw", _LIMITS, footers
        )
    except Exception as error:  # An honest agent must not fail because the check did.
        _log.warning("a delivery's columns could not be checked: %s", error)
        return None
    return flaw


def _shapes(job: job_pb2.Job) -> dict[str, Shape]:
    """A job is bound once, whatever its statistics, and whoever else asks meanwhile."""
    bare = job_pb2.Job(tasks=job.tasks, parameters=job.parameters, dialect=job.dialect)
    for table in job.tables:
        columns = [job_pb2.Column(name=each.name, type=each.type) for each in table.columns]
        bare.tables.add(name=table.name, columns=columns)
    serialised = bare.SerializeToString(deterministic=True)
    key, own = hashlib.sha256(serialised).digest(), Future[dict[str, "Shape"]]()
    with _lock:
        answer = _known.setdefault(key, own)
        _known.move_to_end(key)
        if len(_known) > _MOST_JOBS:
            _known.popitem(last=False)
    if answer is own:
        shapes = {}
        try:
            shapes = bounded.call("tender.checks.shapes:shapes_of", _LIMITS, serialised)
        except LimitExceeded:
            pass
        except Exception as error:
            _log.warning("a job's columns could not be worked out: %s", error)
            with _lock:
                _known.pop(key, None)
        finally:
            own.set_result(shapes)
    return answer.result()
