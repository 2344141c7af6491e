"""What a provider must do, and what the executor does for it.

A provider says where work runs. The executor owns the queue, the caps, retries and bills. It writes
each attempt down before the provider hears of it, and starts no further attempt at a step until
`tear_down` has confirmed that the last one's machines are gone, or free for another.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from tender.engines.work import Limits
from tender.fleet.placement import Pool
from tender.store import ObjectStore
from tender.v1 import executor_pb2, job_pb2, machines_pb2
from tender_executor.packages.supply import Packages
from tender_executor.providers.progress import Progress

SHARED = "{} serves other jobs too, and this one asks for machines of its own"
PYTHON = "python"
"""In a configuration's settings: what the wheels of a job's requirements must be built for. An
offer without it is withdrawn from such a job's programs."""
REUSABLE = "reusable"
"""While an attempt has saved True under this name, its rented machine is fit for another step."""


@dataclass(frozen=True)
class Reservation:
    """Instances of one kind that are paid for whether they run or not."""

    count: int
    nanos_per_hour: int
    saving_nanos_per_hour: int
    """Against the list price."""


@dataclass(frozen=True)
class KeepingRules:
    """The operator's word on rented machines that have nothing to do. By default none is kept."""

    budget_nanos: int | None = None
    period_seconds: float = 86_400
    timer_seconds: float | None = None
    """In place of the learned one."""
    longest_seconds: float = 3_600
    time_value_per_second: float = 0.0
    reservations: Mapping[str, Reservation] = field(default_factory=dict)
    """By kind."""


@dataclass(frozen=True)
class Menu:
    """A provider's answer for one job. The executor fills in each offer's pool and queue."""

    offers: Sequence[executor_pb2.Offer] = ()
    refusals: Sequence[str] = ()
    last_resort: LastResort | None = None


@dataclass(frozen=True)
class LastResort:
    """Offers for a job's SQL that are slow to list and unlikely to win.

    They are listed only if nothing else in their region can run it.
    """

    region: str
    menu: Callable[[], Menu]


@dataclass(frozen=True)
class Site:
    """The deployment that a provider serves."""

    installation: str
    """Random, and kept in the executor's database: it tells these machines from all others."""
    store: ObjectStore
    work_dir: Path
    packages: Packages | None = None


@dataclass(frozen=True)
class Attempt:
    """One try at one step. It is the same, with what was saved, for a worker that takes it over."""

    id: str
    """Unique; 24 lower-case letters, digits and one hyphen, so fit for a token or a name."""
    contract_id: str
    configuration: machines_pb2.Configuration
    job: job_pb2.Job
    tasks: Sequence[job_pb2.Task]
    inputs: Mapping[str, Mapping[str, str]]
    """For each case-folded name that the tasks read from outside, its keys by file name.

    A file has its own name, and a task's outputs theirs as results. A table is `NAME.parquet`,
    or in several parts `NAME.parquet/KEY=VALUE/part-N.parquet`.
    """
    folder: str
    """Where in the store a provider may put what it likes. It is deleted after the run."""
    labels: Mapping[str, str]
    deadline: datetime
    """When the run's time is up."""
    limits: Limits
    progress: Progress
    saved: Mapping[str, Any]
    """What `save` has stored, in this worker or one before it."""
    save: Callable[[Mapping[str, Any]], None]
    """Durably add JSON values to `saved`. Raises `Stopped` if another worker has taken over."""
    machine_id: str = ""
    """The standing machine that it borrows, or its own id if it launches one."""
    placement: executor_pb2.Placement = field(default_factory=executor_pb2.Placement)
    input_labels: Mapping[str, str] = field(default_factory=dict)
    """For each input that may stay on the machine, what quotes know it by."""
    retention_seconds: float = 0.0
    """How long after the deadline those may stay."""
    machine_labels: Collection[str] = ()
    """For a job with requirements, the labels of all that its machine has."""

    @property
    def output_folder(self) -> str:
        """Where `TASK.parquet` and `TASK/FILE` must be when `run` returns."""
        return f"{self.folder}/output"


class NoCapacity(Exception):
    """Nothing was started, so nothing is billed. The step waits and tries again, a few times."""

    def __init__(self, message: str, *, lasting: bool = False) -> None:
        super().__init__(message)
        self.lasting = lasting
        """True for a quota or a permission, where waiting will not help."""


class Interrupted(Exception):
    """Spot capacity was taken away. The step restarts on its offer's fallback."""

    def __init__(self, message: str, *, billed: bool = True) -> None:
        super().__init__(message)
        self.billed = billed


class Provider(Protocol):
    """Where work runs. One object serves many threads."""

    name: str
    """As in `Configuration.provider`."""
    pool: Pool
    """Providers that share capacity and caps have equal pools."""

    def offers(self, job: job_pb2.Job) -> Menu:
        """What could run this job or a part of it. Every quote waits for this, so make it quick.

        A configuration's id must not change between a quote and its reservation.
        """

    def run(self, attempt: Attempt) -> None:
        """Return when the outputs are in the store, having reported to `attempt.progress`.

        After a worker's death or drain it is called again with the same attempt: save each request
        before sending it, and adopt what exists. Wait with `progress.sleep`, and let its `Stopped`
        pass. Raise `WorkFailed`, `NoCapacity` or `Interrupted`; any other error counts as the
        agent's failure and is retried. End no machine here: `tear_down` always follows.
        """

    def tear_down(self, attempt: Attempt) -> bool:
        """Ask for the attempt's machines to end, and say whether they are confirmed gone.

        It is called until it says so, through errors and restarts, and also for an attempt that
        never ran. It should not wait. A machine that is `REUSABLE` is left as it is.
        The bill stops when it first returns.
        """

    def reap(self, live_attempts: Callable[[], Collection[str]]) -> None:
        """End this installation's orphans. It is called at a worker's start and then regularly.

        List first and call `live_attempts` afterwards: then whatever is listed and not live is
        an orphan, even while launches are in flight.
        """


@runtime_checkable
class Keeper(Protocol):
    """A provider whose rented machines can outlive their attempts.

    `saved` is what a machine's last attempt saved. It has `turn`, which counts its steps from 2.
    """

    name: str
    rules: KeepingRules

    def hold(self, machine_id: str, saved: Mapping[str, Any], seconds: float) -> bool:
        """Tell an idle machine to wait so much longer for a step. False if it has ended."""

    def end(self, machine_id: str, saved: Mapping[str, Any]) -> bool:
        """As `tear_down`."""


def likely_startups(usual_seconds: float) -> list[float]:
    """Equally likely start-up times for an offer, until some have been measured."""
    return [usual_seconds * factor for factor in (0.7, 1, 1, 1.3, 2)]
