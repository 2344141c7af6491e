"""A referee's run against an agent's. A difference is guilt only if no honest run could give it.

How far sums of floats can differ, and whether arithmetic can overflow, follows from the least and
greatest numbers in the tables. Given `inputs`, the Parquet files of each table by its name, those
are measured, and a table that is left out may hold anything. Otherwise the job's statistics are
believed, and they are the consumer's word.
"""

from __future__ import annotations

import filecmp
import math
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, BinaryIO

from tender.checks.blame import Hazard, excuse, is_an_error
from tender.checks.columns import flaw_of
from tender.checks.outcomes import Outcome
from tender.checks.values import Period, Rows
from tender.errors import LimitExceeded, TenderError
from tender.sql import bounded
from tender.sql.dialects import is_native
from tender.v1 import dispute_pb2, job_pb2
from tender.wire.jobs import output_names, query_output, result_name
from tender.wire.sql_work import is_partitioned

_READING = bounded.Limits("reading the job", part_seconds=10, total_seconds=60)
_MEASURING = bounded.Limits("reading the job", part_seconds=120, total_seconds=300)
_COMPARING = bounded.Limits("the comparison", part_seconds=300, total_seconds=300, wait_seconds=900)
_ALL_SECONDS = 1_800
"""By the clock. No comparison starts later."""
_MOST_DIFFERENCES = 5

Files = Mapping[str, Path]
Inputs = Mapping[str, Sequence[Path]]


@dataclass(frozen=True)
class Finding:
    verdict: dispute_pb2.Verdict.ValueType
    reason: str
    differences: Sequence[dispute_pb2.Difference] = ()


def judge_delivery(
    job: job_pb2.Job,
    delivered: Files,
    reference: Files,
    work_dir: Path,
    *,
    inputs: Inputs | None = None,
    period: Period | None = None,
) -> Finding:
    """Compare the agent's results with the referee's."""
    work_dir.mkdir(parents=True, exist_ok=True)
    found = []
    with tempfile.TemporaryDirectory(dir=work_dir) as own:
        for name, outcome in outcomes(job, delivered, reference, Path(own), inputs, period):
            found += [(name, outcome)] * bool(outcome.summary)
            if sum(each.convicts for _, each in found) == _MOST_DIFFERENCES:
                break
    if not found:
        return Finding(dispute_pb2.VERDICT_CLEARED, "The referee had the same results.")
    found.sort(key=lambda each: not each[1].convicts)
    differences = [outcome.difference(name) for name, outcome in found[:_MOST_DIFFERENCES]]
    first, summary = found[0][1], differences[0].summary
    if first.convicts:
        reason = f"{summary} No honest run could give that."
        return Finding(dispute_pb2.VERDICT_GUILTY, reason, differences)
    why = f" That proves nothing, since the query {first.doubt}." * bool(first.doubt)
    return Finding(dispute_pb2.VERDICT_INCONCLUSIVE, summary + why, differences)


def judge_blame(job: job_pb2.Job, reason: str, *, inputs: Inputs | None = None) -> Finding:
    """The agent said that the consumer's code failed, with this reason. The referee delivered."""
    start = "The referee ran the job that the agent said had failed"
    if not all(task.HasField("sql") for task in job.tasks):
        why = "a program can fail in one run and not in another"
        return Finding(dispute_pb2.VERDICT_INCONCLUSIVE, f"{start}, but {why}.")
    if not is_an_error(reason):
        return Finding(dispute_pb2.VERDICT_GUILTY, f"{start}, and its reason is no engine's error.")
    with tempfile.TemporaryDirectory() as own:
        tasks, hazards = _firmness(job, inputs, Path(own), is_blamed=True)
    unread = (rows.doubt for rows in tasks.values() if not rows.names)
    if why := next(unread, "") or excuse(hazards, reason):
        return Finding(dispute_pb2.VERDICT_INCONCLUSIVE, f"{start}, but the query {why}.")
    reason = f"{start}, and nothing in its SQL could fail that way in one run and not in another."
    return Finding(dispute_pb2.VERDICT_GUILTY, reason)


def outcomes(
    job: job_pb2.Job,
    delivered: Files,
    reference: Files,
    work_dir: Path,
    inputs: Inputs | None,
    period: Period | None = None,
) -> Iterator[tuple[str, Outcome]]:
    """Of each result whose bytes are not the referee's, by its name."""
    firmness = cache(lambda: _firmness(job, inputs, work_dir, period)[0])
    deadline = time.monotonic() + _ALL_SECONDS
    for task in (task for task in job.tasks if task.delivered):
        if not task.HasField("sql"):
            yield from _by_bytes(task, delivered, reference)
            continue
        name, is_folder = result_name(task, query_output(task)), is_partitioned(task.sql.export)
        theirs, ours = (
            {
                n: side[n]
                for n in sorted(side)
                if (n.startswith(f"{name}/") if is_folder else n == name)
            }
            for side in (delivered, reference)
        )
        if theirs.keys() == ours.keys() and all(_is_same(theirs[n], ours[n]) for n in ours):
            continue
        if not is_folder and not (theirs and ours):
            yield name, _absence(is_agents=bool(ours), is_promised=True)
        elif (flaw := _flaw(job, task, theirs)) and not _flaw(job, task, ours):
            yield flaw[0], Outcome(flaw[1])
        elif time.monotonic() > deadline:
            yield name, Outcome("was not compared, since the others took too long", None)
        else:
            yield name, _by_rows(job, task, firmness()[task.name], (theirs, ours), work_dir)


def _is_same(one: Path, other: Path) -> bool:
    return filecmp.cmp(one, other, shallow=False)


def _absence(*, is_agents: bool, is_promised: bool) -> Outcome:
    if not is_agents:
        return Outcome("is not among the referee's results", None)
    if is_promised:
        return Outcome("is missing")
    return Outcome("is missing, but a program may write other files in each run", None)


def _by_bytes(
    task: job_pb2.Task, delivered: Files, reference: Files
) -> Iterator[tuple[str, Outcome]]:
    theirs, ours = (
        {name for name in side if name.startswith(f"{task.name}/")}
        for side in (delivered, reference)
    )
    for name in sorted(theirs | ours):
        if name not in theirs & ours:
            is_promised = name in output_names(task) or not theirs
            yield name, _absence(is_agents=name in ours, is_promised=is_promised)
        elif not _is_same(delivered[name], reference[name]):
            why = "a program may write other bytes in each run"
            yield name, Outcome(f"is not the same as the referee's, but {why}", None)


def _flaw(job: job_pb2.Job, task: job_pb2.Task, files: Files) -> tuple[str, str] | None:
    return flaw_of(job, [task], {name: partial(_opened, path) for name, path in files.items()})


def _opened(path: Path) -> BinaryIO:
    return path.open("rb")


def _by_rows(
    job: job_pb2.Job, task: job_pb2.Task, rows: Rows, files: tuple[Files, Files], work_dir: Path
) -> Outcome:
    is_duckdbs = is_native(job, job_pb2.DIALECT_DUCKDB)
    asked = task.sql.SerializeToString(), rows, tuple(map(dict, files)), is_duckdbs, work_dir
    outcome = _within(_COMPARING, "tender.checks.comparison:compare", *asked)
    return outcome or Outcome("could not be compared within the market's limits", None)


def _firmness(
    job: job_pb2.Job,
    inputs: Inputs | None,
    work_dir: Path,
    period: Period | None = None,
    *,
    is_blamed: bool = False,
) -> tuple[dict[str, Rows], set[Hazard]]:
    given = inputs and {name: list(paths) for name, paths in inputs.items()}
    limits, function = _MEASURING if inputs else _READING, "tender.checks.firmness:firmness_of"
    unread = Rows((), math.inf, "cannot be read within the market's limits")
    found = _within(limits, function, job.SerializeToString(), given, period, is_blamed, work_dir)
    return found or ({task.name: unread for task in job.tasks}, set())


def _within(limits: bounded.Limits, function: str, *arguments: object) -> Any:
    """None past the limits. A process that cannot start, or is killed, is an error."""
    started = time.monotonic()
    try:
        return bounded.call(function, limits, *arguments)
    except TenderError as error:
        if isinstance(error, LimitExceeded) or time.monotonic() > started + limits.wait_seconds:
            return None
        raise
