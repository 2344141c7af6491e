"""An operator's first real job: a tiny one on each service, through a throwaway executor."""

from __future__ import annotations

import io
import math
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from google.protobuf.duration_pb2 import Duration
from pydantic import SecretStr

from tender.errors import BadInput, JobFailed
from tender.money import format_money, format_money_short
from tender.runtime.channel import connect
from tender.runtime.keys import key_sha256, new_id, new_key
from tender.store import ObjectStore, open_store
from tender.store.clients import typed_errors
from tender.v1 import executor_pb2 as pb
from tender.v1 import job_pb2
from tender.v1.executor_pb2_grpc import ExecutorServiceStub
from tender_executor import wiring
from tender_executor.bills import cost_nanos
from tender_executor.providers.aws import tags
from tender_executor.providers.aws.account import Account
from tender_executor.providers.aws.fleets import fleet_of
from tender_executor.providers.aws.settings import AwsSettings
from tender_executor.providers.local_settings import LocalSettings
from tender_executor.settings import ExecutorSettings
from tender_executor.transactions import run_folder

_WORK_SECONDS = 300
_TEARDOWN_SECONDS = 1_800
_CALL_SECONDS = 60
_SUM = job_pb2.Task(name="total", delivered=True, sql=job_pb2.SqlWork(query="select 20 + 22 as n"))
_COPY = job_pb2.Task(
    name="copy",
    delivered=True,
    reads=["total"],
    command=job_pb2.CommandWork(command="tail -n 1 total.csv >n", outputs=["n"]),
)
_COUNT = job_pb2.Task(
    name="count",
    delivered=True,
    reads=["lines"],
    map_reduce=job_pb2.MapReduceWork(mapper="cat", reducer="wc -l", inputs=["lines"]),
)
_LINES = b"line\n" * 42
_JOBS = {
    "ec2": job_pb2.Job(tasks=[_SUM, _COPY]),
    "rds": job_pb2.Job(tasks=[_SUM]),
    "emr": job_pb2.Job(files=[job_pb2.File(name="lines", size_bytes=len(_LINES))], tasks=[_COUNT]),
}
"""Each of their outputs is the number 42."""


@dataclass(frozen=True)
class Trial:
    """One service's job on its cheapest machine, and the most that it can cost."""

    service: str
    offer: pb.Offer
    limit_seconds: float
    worst_nanos: int


@dataclass(frozen=True)
class Outcome:
    """What a trial showed."""

    service: str
    configuration: str
    problem: str | None
    torn_down: bool
    startup_seconds: float
    teardown_seconds: float
    cost_nanos: int


class Smoke:
    """Runs trials on an executor of its own, so that it touches no other's machines."""

    def __init__(
        self, settings: AwsSettings, stub: ExecutorServiceStub, store: ObjectStore
    ) -> None:
        self._settings, self._stub, self._store = settings, stub, store

    def trials(self, services: Sequence[str], cap_nanos: int) -> list[Trial]:
        """Refuses unless even the worst case, every dead-man switch firing, is within the cap."""
        trials = [self._trial(service) for service in services]
        if (worst := sum(trial.worst_nanos for trial in trials)) > cap_nanos:
            raise BadInput(
                f"At worst this would cost {format_money_short(worst)}, which passes the cap of "
                f"{format_money_short(cap_nanos)}. Raise --cap, or name fewer services."
            )
        return trials

    def run(self, trial: Trial, tell: Callable[[str], None]) -> Outcome:
        """Whatever happens, also on Ctrl-C, it waits for the teardown."""
        run, problem = new_id("smoke"), None
        try:
            self._submit(run, trial)
            view = self._watch(run, lambda v: v.state != pb.RUN_STATE_RUNNING, math.inf)
            problem = self._problem(view)
        finally:
            tell(f"{trial.service}: waiting for the teardown")
            ended_at = time.monotonic()
            self._stub.CancelRun(pb.CancelRunRequest(contract_id=run), _CALL_SECONDS)
            view = self._watch(run, lambda v: v.torn_down, _TEARDOWN_SECONDS)
            teardown_seconds = time.monotonic() - ended_at
            self._store.delete(run_folder(run))
        with typed_errors("Confirming the teardown"):
            running = fleet_of(trial.service, Account(self._settings)).running()
        return Outcome(
            trial.service,
            trial.offer.configuration.id,
            problem,
            view.torn_down and not any(each.tags.get(tags.CONTRACT) == run for each in running),
            sum(attempt.startup_seconds for attempt in view.attempts),
            teardown_seconds,
            sum(attempt.cost_nanos for attempt in view.attempts),
        )

    def _trial(self, service: str) -> Trial:
        if service not in self._settings.services:
            raise BadInput(f"'{service}' is not among {', '.join(self._settings.services)}.")
        listed = self._stub.ListOffers(pb.ListOffersRequest(job=_JOBS[service]), _CALL_SECONDS)
        offers = [
            offer
            for offer in listed.offers
            if offer.configuration.provider == service
            and not offer.configuration.spot
            and len(offer.kinds) >= len(_JOBS[service].tasks)
        ]
        if not offers:
            raise JobFailed(f"{service} offers nothing: {'; '.join(listed.refusals)}.")
        offer = min(offers, key=lambda each: each.billing.nanos_per_hour)
        limit_seconds = self._settings.services[service].startup_limit_seconds + _WORK_SECONDS
        worst_nanos = cost_nanos(offer.billing, limit_seconds + self._settings.grace_seconds)
        return Trial(service, offer, limit_seconds, worst_nanos)

    def _submit(self, run: str, trial: Trial) -> None:
        job, limit = _JOBS[trial.service], Duration(seconds=math.ceil(trial.limit_seconds))
        step = pb.Step(
            tasks=[task.name for task in job.tasks],
            configuration=trial.offer.configuration,
            billing=trial.offer.billing,
        )
        reservation = pb.ReserveCapacityRequest(
            contract_id=run,
            plan=pb.Plan(job=job, steps=[step]),
            max_queue_seconds=_CALL_SECONDS,
            lifetime=limit,
        )
        self._stub.ReserveCapacity(reservation, _CALL_SECONDS)
        submission = pb.SubmitRunRequest(contract_id=run, time_limit=limit)
        for file in job.files:
            self._store.write(key := f"{run_folder(run)}/{file.name}", [_LINES])
            submission.inputs.add(name=file.name, keys=[key])
        self._stub.SubmitRun(submission, _CALL_SECONDS)

    def _watch(
        self, run: str, enough: Callable[[pb.WatchRunResponse], bool], seconds: float
    ) -> pb.WatchRunResponse:
        until, request = time.monotonic() + seconds, pb.WatchRunRequest(contract_id=run)
        while True:
            view: pb.WatchRunResponse = self._stub.WatchRun(request, _CALL_SECONDS)
            if enough(view) or time.monotonic() > until:
                return view
            request.known_revision, request.wait.seconds = view.revision, 5

    def _problem(self, view: pb.WatchRunResponse) -> str | None:
        import pyarrow.parquet

        if view.state != pb.RUN_STATE_SUCCEEDED:
            return view.reason
        for output in view.outputs:
            with self._store.open(output.key) as file:
                content = file.read()
            if output.name.endswith(".parquet"):
                content = str(pyarrow.parquet.read_table(io.BytesIO(content))[0][0]).encode()
            if content.strip() != b"42":
                return f"{output.name} holds {content[:50]!r}, not 42."
        return None


@contextmanager
def smoke(settings: AwsSettings, store: str, cap_nanos: int) -> Iterator[Smoke]:
    """An executor that tries each step once, under this cap on spending."""
    key, capped = new_key(), settings.model_copy(update={"spend_cap": format_money(cap_nanos)})
    with tempfile.TemporaryDirectory(prefix="tender-smoke-") as folder:
        own: dict[str, Any] = {
            "database_url": SecretStr(f"sqlite:///{folder}/executor.db"),
            "agent_key_hashes": (key_sha256(key),),
            "store": store,
            "work_dir": Path(folder),
            "local": LocalSettings(enabled=False),
            "aws": capped,
            "max_attempts": 1,
            "sweep_seconds": min(settings.poll_seconds, 1),
        }
        # Validation would add the real executor's settings from the environment.
        executor = ExecutorSettings.model_construct(**own)
        with wiring.serve(executor) as address, connect(address, key) as channel:
            yield Smoke(capped, ExecutorServiceStub(channel), open_store(store))
