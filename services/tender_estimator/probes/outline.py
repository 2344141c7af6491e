"""What a query's words and its tables' statistics say of its size, at no cost worth counting.

DuckDB takes about as long to plan a query as to run it on a probe's tables, so in a large job this
is the only evidence that every query can have at once. It orders the probes, and carries what they
find over to the queries that they did not reach.
"""

from __future__ import annotations

import bisect
import itertools
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from tender.v1 import job_pb2
from tender_estimator.probes.readings import Reading, largest_rows
from tender_estimator.tasks import Subject, cached_query_shape, value_bytes

_FIXED_SECONDS = 0.015
_CELL_SECONDS = 8e-9
"""What the median analytical query takes for each value that it reads, on one core of today."""
_RATE_SPREAD = 0.5
_USUAL_READINGS = 4
_BYTES_PER_CELL = 16
_CELLS_PER_ROW = {"join": 4, "group": 2, "distinct": 2, "over": 20}
"""With no filter, every row goes through each of these, which costs as much as reading so many."""
_RESULT_SHARE = 0.25
"""A task's result is taken to hold this share of the values that the task read."""
_DOUBT_WEIGHT = 10
_SPREAD_PICKS = 6
_SPREAD = 0.6
_DOUBTFUL_SPREAD = 1.0
_NAME = re.compile(r'"((?:[^"]|"")*)"(\.?)|(\w+)(\.?)')
_EQUALITY = re.compile(r'[\w"] ?= ?[a-z_"]|\b(?:using|natural)\b')
_ALL_COLUMNS = re.compile(r"^from\b|\.\*|\bcolumns ?\(|(?:select|,) ?\* (?!from \()")


@dataclass(frozen=True)
class Outline:
    cells: float
    """Its work, in values read. Infinite if it makes its own rows."""
    doubtful: bool
    """Whether it names more tables than it seems to join, and so may pair every row with every."""


def column_cells(table: job_pb2.Table, column: job_pb2.Column) -> float:
    """A column's values. Long text counts as several."""
    return max(table.rows, 0) * max(1.0, value_bytes(column) / _BYTES_PER_CELL)


def outlines(subjects: Sequence[Subject]) -> dict[Subject, Outline]:
    """Of tasks that each come after those that they read."""
    found: dict[Subject, Outline] = {}
    for subject in subjects:
        found[subject] = _outline(subject, found)
    return found


def by_worth(subjects: Sequence[Subject]) -> list[Subject]:
    """In the order to probe them, each after those that it reads.

    A few come first that are spread evenly over the job's work, since the tasks left unread are
    scaled from the others. Then come those with the most work or doubt.
    """
    if len(subjects) <= _SPREAD_PICKS:
        return list(subjects)
    of = outlines(subjects)
    ranked = sorted(of, key=lambda s: -of[s].cells * (_DOUBT_WEIGHT if of[s].doubtful else 1))
    usual = [s for s in ranked if math.isfinite(of[s].cells) and not of[s].doubtful]
    ends = list(itertools.accumulate(of[s].cells for s in usual))
    shares = [(pick + 0.5) / _SPREAD_PICKS for pick in range(_SPREAD_PICKS if usual else 0)]
    picks = [usual[bisect.bisect_left(ends, share * ends[-1])] for share in reversed(shares)]
    ordered: dict[Subject, None] = {}
    waiting = [*reversed(ranked), *reversed(picks)]
    while waiting:
        if unplaced := [parent for parent in waiting[-1].parents if parent not in ordered]:
            waiting += unplaced
        else:
            ordered[waiting.pop()] = None
    return list(ordered)


def priced(subjects: Sequence[Subject], read: Mapping[Subject, Reading]) -> dict[Subject, Reading]:
    """A reading for each other task, from the time and the memory for a value in those `read`.

    With n of them, their median time has the weight n / (n + 4) against the usual one.
    """
    of = {s: each for s, each in outlines(subjects).items() if 0 < each.cells < math.inf}
    known = [(r, of[s].cells) for s, r in read.items() if s in of]
    source, basis = "columns", "the size of the columns that it reads"
    fixed_seconds, cell_seconds, cell_bytes = _FIXED_SECONDS, _CELL_SECONDS, 0.0
    weight = len(known) / (len(known) + _USUAL_READINGS)
    if known:
        source, basis = "scaled columns", f"{basis}, at the rate of the job's other queries"
        fixed_seconds = median(reading.fixed_seconds for reading, _ in known)
        log_rate = median(math.log(reading.work_seconds / cells) for reading, cells in known)
        cell_seconds = math.exp(weight * log_rate) * cell_seconds ** (1 - weight)
        cell_bytes = median(reading.memory_bytes / cells for reading, cells in known)
    rate_spread = _RATE_SPREAD * math.sqrt(1 - weight)
    return {
        subject: Reading(
            source,
            basis,
            "duckdb",
            fixed_seconds=fixed_seconds,
            work_seconds=cell_seconds * each.cells,
            log_spread=math.hypot(_DOUBTFUL_SPREAD if each.doubtful else _SPREAD, rate_spread),
            memory_bytes=cell_bytes * each.cells,
            pinned_bytes=0.0,
            rows=largest_rows(subject),
        )
        for subject, each in of.items()
        if subject not in read
    }


def _outline(subject: Subject, earlier: Mapping[Subject, Outline]) -> Outline:
    texts = (subject.task.sql.query, *subject.task.sql.session.definitions)
    if None in map(cached_query_shape, texts):
        return Outline(math.inf, doubtful=True)
    text = " ".join(" ".join(texts).casefold().split())
    names = Counter(
        word or quoted.replace('""', '"')
        for quoted, dot, word, other_dot in _NAME.findall(text)
        if not (dot or other_dot)
    )
    reads, takes_all = set(map(str.casefold, subject.task.reads)), bool(_ALL_COLUMNS.search(text))
    sizes = {p.task.name.casefold(): _RESULT_SHARE * earlier[p].cells for p in subject.parents}
    for table in subject.tables:
        if table.name.casefold() in reads:
            named = [column for column in table.columns if column.name.casefold() in names]
            # Around subqueries, a star mostly stands for the few columns that they name.
            is_whole = takes_all and (not named or names["select"] <= 1)
            cells = sum(column_cells(table, c) for c in (table.columns if is_whole else named))
            sizes[table.name.casefold()] = max(cells, table.rows)
    mentions = {name: max(1, names[name]) for name in sizes}
    is_doubtful = len(_EQUALITY.findall(text)) < sum(mentions.values()) - max(1, names["select"])
    cells = sum(sizes[name] * mentions[name] for name in sizes)
    if not names["where"]:
        rows = max((t.rows for t in subject.tables if t.name.casefold() in reads), default=0)
        cells += max(rows, 0) * sum(cost * names[word] for word, cost in _CELLS_PER_ROW.items())
    return Outline(cells, is_doubtful)
