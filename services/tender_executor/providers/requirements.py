"""What a provider calls to give a step its job's requirements, here or on a remote machine."""

from __future__ import annotations

import copy
import secrets
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from tender.engines.workspace import workspace
from tender.runner.packages import pack
from tender.v1 import executor_pb2, host_pb2, job_pb2
from tender.wire.jobs import kind_of
from tender_executor.providers.interface import PYTHON, Attempt, Site

_SAVED = "packages"


def needs_packages(job: job_pb2.Job, kinds: Sequence[job_pb2.WorkKind.ValueType]) -> bool:
    """Whether an engine or an offer with these kinds of task would run a program that has any."""
    tasks = job.tasks if job.requirements else ()
    return any(kind_of(task) in kinds and not task.HasField("sql") for task in tasks)


def for_python(
    offers: Iterable[executor_pb2.Offer], job: job_pb2.Job, python: str
) -> list[executor_pb2.Offer]:
    """The offers, saying where it matters which Python their programs get."""
    marked = list(offers)
    for place, offer in enumerate(marked):
        if needs_packages(job, offer.kinds):
            marked[place] = copy.deepcopy(offer)
            marked[place].configuration.settings[PYTHON] = python
    return marked


def installed(attempt: Attempt, site: Site) -> AbstractContextManager[Path | None]:
    """The folder of the step's packages on this host, if it has any."""
    if not (site.packages and (task := _first_program(attempt))):
        return nullcontext()
    python, threads = attempt.configuration.settings[PYTHON], attempt.limits.threads
    return site.packages.installed(attempt.job, python, threads, task, attempt.progress)


def ship(attempt: Attempt, site: Site) -> None:
    """Put the step's packages in the store, unless its machine or an earlier worker has them."""
    if shipped(attempt) or not (site.packages and (task := _first_program(attempt))):
        return
    python, key, progress = attempt.configuration.settings[PYTHON], "", attempt.progress
    if (set_id := site.packages.id_of(attempt.job, python)) not in attempt.machine_labels:
        key, folder = f"{attempt.folder}/packages.zip", f"{attempt.id}.{secrets.token_hex(4)}"
        with workspace(site.work_dir / folder) as (_, scratch):
            with site.packages.installed(attempt.job, python, 1, task, progress) as packages:
                pack(packages, scratch / "packages.zip", progress.check)
            site.store.put_file(key, scratch / "packages.zip")
    attempt.save({_SAVED: [attempt.id, {"id": set_id, "key": key, "python": python}]})


def shipped(attempt: Attempt) -> host_pb2.StepPackages | None:
    """What `ship` has done. A borrowed machine's `saved` may still hold an earlier step's."""
    attempt_id, fields = attempt.saved.get(_SAVED, ("", {}))
    return host_pb2.StepPackages(**fields) if attempt_id == attempt.id else None


def _first_program(attempt: Attempt) -> str | None:
    tasks = attempt.tasks if attempt.job.requirements else ()
    return next((task.name for task in tasks if not task.HasField("sql")), None)
