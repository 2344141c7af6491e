"""Reads a log of jobs: a table with `arrival` and `seconds`, or a SWIM file."""

from __future__ import annotations

import math
import random
import re
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path

from tender.errors import BadInput, LimitExceeded
from tender.fleet.timer import Arrival
from tender.offline.replay.assumptions import Assumptions
from tender.offline.replay.columns import amounts, moments
from tender.tables.text.delimited import data_records, open_delimited
from tender.tables.text.encoding import open_text
from tender.tables.text.rows import NoOptions, TextRows, need_column, read_text_rows
from tender.tables.text.streams import detect_format
from tender.units import MAX_SECONDS, format_duration

MAX_JOBS = 250_000

_SWIM_COLUMNS = ("name", "arrival", "gap", "input bytes", "shuffle bytes", "output bytes")
_SWIM_ROW = re.compile(r'\s*"?[^\W\d][\w-]*"?(?: *([\t,;| ]) *"?-?\d[\d.E+]*"?){5}')


def read_log(
    path: Path, assumed: Assumptions, notify: Callable[[str], object] = lambda _: None
) -> list[Arrival]:
    """The jobs in order of arrival, the first at zero. `notify` is told what was left out."""
    swim = _read_swim(path)
    table = swim or read_text_rows(path, MAX_JOBS)
    for text in table.notes:
        notify(text)
    if swim:
        sizes = zip(*(amounts(swim, index) for index in (3, 4, 5)), strict=True)
        seconds = [assumed.overhead_seconds + sum(row) / assumed.bytes_per_second for row in sizes]
    else:
        seconds = amounts(table, need_column(table, ["seconds"]))
    arrivals = moments(table, need_column(table, ["arrival"]), notify)
    if not arrivals:
        raise BadInput(f"{path} has no jobs. Add a row for each under the header.")
    first, last = min(arrivals), max(arrivals)
    if last - first > MAX_SECONDS:
        one, other = (table.rows[arrivals.index(at)].line for at in (first, last))
        raise LimitExceeded(
            f"{path}: the arrivals on lines {one} and {other} are further apart than the limit of "
            "366 days. A number is taken to be seconds."
        )
    jobs = [Arrival(at - first, each) for at, each in zip(arrivals, seconds, strict=True)]
    kept = [job for job in jobs if job.seconds <= assumed.longest_job_seconds]
    longest = format_duration(assumed.longest_job_seconds)
    if not kept:
        raise BadInput(f"{path}: every job takes over {longest}, the longest that is replayed.")
    if len(kept) < len(jobs):
        notify(f"{path}: left out {len(jobs) - len(kept):,} of {len(jobs):,} jobs: over {longest}.")
    return sorted(kept, key=lambda job: job.at)


def thinned(jobs: Sequence[Arrival], share: float, seed: int | None = None) -> list[Arrival]:
    """This share of the jobs: evenly spaced from the first, or with a seed, drawn at random."""
    if not 0 < share <= 1:
        raise BadInput(f"The share of the jobs must be above 0 and at most 1, not {share:g}.")
    count = math.floor((len(jobs) - 1) * share) + 1
    if seed is None:
        return [jobs[round(turn / share)] for turn in range(count)]
    return [jobs[index] for index in sorted(random.Random(seed).sample(range(len(jobs)), count))]


def _read_swim(path: Path) -> TextRows | None:
    """SWIM's files have no header, so the first row tells them from a table."""
    if not path.is_file() or detect_format(path, NoOptions()) != "csv":
        return None
    with open_text(path, NoOptions(), []) as text:
        first_row = _SWIM_ROW.match(text.read(1_000))
    if first_row is None:
        return None
    notes = [f"{path} has no header, and is read as a SWIM file."]
    with open_delimited(path, NoOptions(header_row=0, delimiter=first_row[1]), notes) as file:
        records = data_records(file.layout, file.dialect.records(file.lines))
        rows = list(islice(records, MAX_JOBS + 1))
    if len(rows) > MAX_JOBS:
        raise LimitExceeded(f"{path} has more than the limit of {MAX_JOBS:,} rows.")
    file.layout.refuse_totals(rows[-20:])
    header = [*_SWIM_COLUMNS, *file.layout.names[len(_SWIM_COLUMNS) :]]
    return TextRows(path, header, rows, first_row[1], notes)
