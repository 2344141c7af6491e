"""Starts the probe's subprocess, and collects what it measures."""

from __future__ import annotations

import contextlib
import json
import os
import re
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import tender_estimator
from tender.engines.processes import Listener, run_process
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
_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9_ ]*(\([0-9, ]+\))?(\[\])*")
"""A column's type is all that enters a table's SQL unquoted. With these it needs no check, which
would take as long as making a small table."""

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


Finished = Callable[[Subject, Sequence[Trial]], None]
"""Hears early of a task whose trials are over, and none was cut short."""


def climb(
    inquiry: Inquiry,
    rung: Callable[[float], Rung],
    reads: Sequence[Path] = (),
    finished: Finished = lambda *_: None,
) -> dict[Subject, list[Trial]]:
    """Time each task on `rung(1)` and on a small part of it, which shows its fixed cost.

    A task that is cut short is tried on a still smaller part, to see how its work grows.
    """
    low, high = rung(_STEP), rung(1.0)
    if low == high:
        return run_trials(inquiry, [high], reads=reads, finished=finished)
    trials = run_trials(inquiry, [low, high], reads=reads, finished=finished)
    if cut := [subject for subject in trials if any(trial.cut for trial in trials[subject])]:
        again = replace(inquiry, subjects=with_ancestors(cut, inquiry.subjects))
        smaller = run_trials(again, [rung(_STEP**3), rung(_STEP**2)], reads=reads)
        for subject in cut:
            trials[subject] += smaller[subject]
        if inquiry.monitor.remaining_seconds <= 0:
            inquiry.rushed.update(cut)
    return trials


def run_trials(
    inquiry: Inquiry,
    rungs: Sequence[Rung],
    *,
    explain: bool = False,
    reads: Sequence[Path] = (),
    finished: Finished = lambda *_: None,
) -> dict[Subject, list[Trial]]:
    """Each task's trials, as far up the rungs as it got. `reads` are files that the rungs use.

    If a task ends the subprocess, another goes on with the tasks that come after it.
    """
    subjects = {subject.task.name: subject for subject in inquiry.subjects}
    trials: dict[Subject, list[Trial]] = defaultdict(list)
    begun: list[Subject] = []

    def hear(line: str) -> None:
        with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError):
            event = json.loads(line)
            if table := event.get("slow_table"):
                readers = (s for s in subjects.values() if any(t.name == table for t in s.tables))
                inquiry.rushed.update(readers)
            elif "begun" in event:
                if begun and begun[-1] in trials and not any(t.cut for t in trials[begun[-1]]):
                    finished(begun[-1], trials[begun[-1]])
                begun.append(subjects[event["begun"]])
            else:
                subject, trial = subjects[event.pop("task")], Trial(**event)
                trials[subject].append(trial)

    with contextlib.suppress(Stopped):
        while inquiry.subjects:
            inquiry.monitor.check()
            begun.clear()
            with tempfile.TemporaryFile(dir=inquiry.folder) as stdin:
                stdin.write(json.dumps(_orders(inquiry, rungs, explain, reads)).encode())
                stdin.seek(0)
                status = run_module(inquiry, ["tender_estimator.probes.child"], stdin, hear)
            if status == 0 or not begun:
                break
            inquiry = replace(inquiry, subjects=_after(begun[-1], inquiry.subjects))
    return trials


def _after(failed: Subject, ordered: Sequence[Subject]) -> list[Subject]:
    """The tasks that follow it and do not need it, with those that they read."""
    lost = {failed}
    later = ordered[ordered.index(failed) + 1 :]
    for subject in later:
        if not lost.isdisjoint(subject.parents):
            lost.add(subject)
    return with_ancestors((subject for subject in later if subject not in lost), ordered)


def run_module(
    inquiry: Inquiry,
    arguments: Sequence[str],
    stdin: IO[bytes] | None = None,
    hear: Listener = lambda line: None,
) -> int:
    """Run a module of ours under the inquiry's monitor, and return its exit status."""
    inquiry.monitor.check()
    return run_process(
        [sys.executable, "-S", "-P", "-m", *arguments],
        environment=_environment(),
        folder=inquiry.folder,
        check=inquiry.monitor.check,
        stdin=stdin,
        stdout=hear,
        stderr=lambda line: None,  # it may quote the consumer's values
        started=inquiry.background.adopt if inquiry.background else lambda pid: None,
    )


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
    odd = {t.name for t in inquiry.tables if not all(_PLAIN.fullmatch(c.type) for c in t.columns)}
    ladder = [
        [
            {"name": name, "sql": sql, "dictionary": DICTIONARY_VALUES, "is_foreign": name in odd}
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
        "background": inquiry.background is not None,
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
