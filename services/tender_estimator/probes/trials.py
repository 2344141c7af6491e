"""Starts the probe's subprocess, and collects what it measures."""

from __future__ import annotations

import contextlib
import json
import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tender_estimator
from tender.engines.processes import run_process
from tender.engines.queries import (
    child_environment,
    child_orders,
    export_orders,
    session_orders,
    table_orders,
)
from tender.engines.work import Limits, Stopped
from tender.sql.dialects import Untranslatable, translations
from tender.v1 import job_pb2
from tender.wire.sql_work import SESSION_SETTINGS
from tender_estimator.probes.readings import Inquiry
from tender_estimator.tasks import Subject, with_ancestors

DICTIONARY_VALUES = 5_000
"""A rung's column with more values than this is stored plainly, as it would be at full size."""
_DISK_BYTES = 2 * 2**30
_STEP = 1 / 16

Rung = Mapping[str, str]
"""The query that makes each table, by the table's name."""


@dataclass(frozen=True)
class Trial:
    """One query on one rung, in CPU seconds. If it was `cut` short they are a lower bound.

    `rows` are those of all the tables behind it, and `own_rows` of the tables and tasks that it
    reads itself. A query that was only planned also has the values `written`, and this host's
    `unit` of cost in seconds. For the rest see `plans.summary`.
    """

    seconds: float
    binding_seconds: float = 0.0
    rows: int = 0
    own_rows: int = 0
    cut: bool = False
    work: float = 0.0
    cost: float = 0.0
    held_bytes: float = 0.0
    pinned_bytes: float = 0.0
    written: float = 0.0
    unit: float = 0.0


def climb(
    inquiry: Inquiry, rung: Callable[[float], Rung], reads: Sequence[Path] = ()
) -> dict[Subject, list[Trial]]:
    """Time each task on `rung(1)` and on a small part of it, which shows its fixed cost.

    A task that is cut short is tried on a still smaller part, to see how its work grows.
    """
    low, high = rung(_STEP), rung(1.0)
    if low == high:
        return run_trials(inquiry, [high], reads=reads)
    trials = run_trials(inquiry, [low, high], reads=reads)
    if cut := [subject for subject in trials if any(trial.cut for trial in trials[subject])]:
        again = replace(inquiry, subjects=with_ancestors(cut, inquiry.subjects))
        smaller = run_trials(again, [rung(_STEP**3), rung(_STEP**2)], reads=reads)
        for subject in cut:
            trials[subject] += smaller[subject]
    return trials


def run_trials(
    inquiry: Inquiry, rungs: Sequence[Rung], *, explain: bool = False, reads: Sequence[Path] = ()
) -> dict[Subject, list[Trial]]:
    """Each task's trials, as far up the rungs as it got. `reads` are files that the rungs use."""
    subjects = {subject.task.name: subject for subject in inquiry.subjects}
    trials: dict[Subject, list[Trial]] = defaultdict(list)

    def hear(line: str) -> None:
        with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError):
            event = json.loads(line)
            subject, trial = subjects[event.pop("task")], Trial(**event)
            trials[subject].append(trial)

    with tempfile.TemporaryFile(dir=inquiry.folder) as stdin, contextlib.suppress(Stopped):
        stdin.write(json.dumps(_orders(inquiry, rungs, explain, reads)).encode())
        stdin.seek(0)
        inquiry.monitor.check()
        run_process(
            [sys.executable, "-S", "-P", "-m", "tender_estimator.probes.child"],
            environment=_environment(),
            folder=inquiry.folder,
            check=inquiry.monitor.check,
            stdin=stdin,
            stdout=hear,
            stderr=lambda line: None,  # it may quote the consumer's values
        )
    return trials


def _orders(
    inquiry: Inquiry, rungs: Sequence[Rung], explain: bool, reads: Sequence[Path]
) -> dict[str, Any]:
    outputs: list[dict[str, Any]] = []

    def output(export: str = "") -> str:
        name = f"{len(outputs)}/{export}" if export else f"{len(outputs)}.parquet"
        outputs.append({"output": str(inquiry.folder / name), "export": export})
        return str(inquiry.folder / name)

    queries = _in_duckdb(inquiry.job)
    parents = {parent for subject in inquiry.subjects for parent in subject.parents}
    cells = {each.value.casefold() for t in inquiry.job.tasks for each in t.sql.session.variables}
    tasks = [
        {
            "name": subject.task.name,
            "sql": queries.get(subject.task.name, subject.task.sql.query),
            "reads": list(subject.task.reads),
            "tables": [table.name for table in subject.tables],
            "is_read": subject in parents,
            "is_cell": subject.task.name.casefold() in cells,
            "session": session_orders(subject.task.sql),
            "export": export_orders(subject.task.sql),
            "outputs": [output(subject.task.sql.export.file) for _ in rungs],
        }
        for subject in inquiry.subjects
    ]
    ladder = [
        [
            {"name": name, "sql": sql, "dictionary": DICTIONARY_VALUES}
            | ({} if explain else {"output": output()})
            for name, sql in rung.items()
        ]
        for rung in rungs
    ]
    limits = Limits(1, inquiry.settings.probe_memory_bytes, _DISK_BYTES, _DISK_BYTES)
    files = {str(path): table_orders([path]) for path in reads}
    return child_orders([], files, inquiry.job.parameters, limits, inquiry.folder) | {
        "queries": outputs,
        "session_settings": [*SESSION_SETTINGS, "enable_profiling"],
        "settings": [] if explain else ["enable_profiling = 'no_output'"],
        "seconds": inquiry.monitor.remaining_seconds,
        "explain": explain,
        "rungs": ladder,
        "tasks": tasks,
    }


def _in_duckdb(job: job_pb2.Job) -> dict[str, str]:
    try:
        return translations(job, job_pb2.DIALECT_DUCKDB)
    except Untranslatable:
        return {}  # as written its answer may differ, but a probe needs only its time


def _environment() -> dict[str, str]:
    environment = child_environment()
    root = str(Path(tender_estimator.__path__[0]).parent)
    return environment | {"PYTHONPATH": os.pathsep.join([root, environment["PYTHONPATH"]])}
