"""What a method of estimating is given, and what it finds."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tender.engines.work import Monitor
from tender.v1 import job_pb2
from tender_estimator.settings import EstimatorSettings
from tender_estimator.tasks import Subject

_VAGUE_SPREAD = 1.3


@dataclass(frozen=True)
class Reading:
    """A query at its full size, on one thread of this host with memory enough. Only numbers.

    `work_seconds` is the part that grows with the input, and `log_spread` the σ of the log of the
    whole. `pinned_bytes` is the part of `memory_bytes` that cannot be spilled to disk. `rows` are
    those of the largest table. Each `source` is recalibrated apart; `basis` is for people.
    """

    source: str
    basis: str
    engine: str
    fixed_seconds: float
    work_seconds: float
    log_spread: float
    memory_bytes: float
    pinned_bytes: float
    rows: int
    read_bytes: float | None = None
    """The stored size of the columns that it reads, if the method knows them."""

    @property
    def is_vague(self) -> bool:
        """Whether it says so little that the next method should be tried too."""
        return self.log_spread > _VAGUE_SPREAD


@dataclass(frozen=True)
class Background:
    """For a probe that no quote waits for. Its monitor counts CPU time."""

    adopt: Callable[[int], None]
    """To be told the id of each subprocess as it starts."""
    keep: Callable[[Subject, Reading], None]
    """May be told a final reading early, for the quotes that come meanwhile."""


@dataclass(frozen=True)
class Inquiry:
    """The tasks to read, and a folder that is then deleted.

    The tasks most worth reading come first, and each after those that it reads. A method adds to
    `rushed` those that it left out, or read less well, in order to save time.
    """

    job: job_pb2.Job
    subjects: Sequence[Subject]
    folder: Path
    monitor: Monitor
    settings: EstimatorSettings
    background: Background | None = None
    rushed: set[Subject] = field(default_factory=set)

    @property
    def tables(self) -> list[job_pb2.Table]:
        return list({t.name: t for subject in self.subjects for t in subject.tables}.values())


@dataclass(frozen=True)
class Method:
    """`read` yields a reading for each task that it manages within the monitor's time.

    `applies` is asked of a task, an engine and the settings. A `last_resort` is used only for a
    task that no method before it has read well. Only one that works `on_this_host` goes on in the
    background.
    """

    read: Callable[[Inquiry], Iterator[tuple[Subject, Reading]]]
    applies: Callable[[Subject, str, EstimatorSettings], bool] = lambda *_: True
    last_resort: bool = False
    on_this_host: bool = True


def largest_rows(subject: Subject) -> int:
    return max((table.rows for table in subject.tables), default=0)
