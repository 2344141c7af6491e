"""Brings an attempt's inputs from the store to this host, and its outputs back."""

from __future__ import annotations

import contextlib
import secrets
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from tender.engines.work import Work, WorkFailed, outputs_of
from tender.engines.workspace import remove_folder, workspace
from tender.errors import NotFound
from tender.v1 import job_pb2
from tender_executor.providers.interface import Attempt, Site
from tender_executor.providers.requirements import installed


@contextlib.contextmanager
def staged(attempt: Attempt, site: Site) -> Iterator[Work]:
    """Yield the attempt as work on local files, and store what it leaves if it succeeds."""
    # A worker that has lost its lease may still be using the last folder.
    folder = site.work_dir / f"{attempt.id}.{secrets.token_hex(4)}"
    with workspace(folder) as (output, scratch), installed(attempt, site) as packages:
        inputs = _fetch(attempt, site, folder / "input")
        limits, progress, name = attempt.limits, attempt.progress, work_id(site, attempt.id)
        job, tasks = attempt.job, attempt.tasks
        yield Work(job, tasks, inputs, output, scratch, limits, progress, name, packages)
        progress.check()
        site.store.delete(attempt.output_folder)
        for task in attempt.tasks:
            for name, path in outputs_of(task, output).items():
                site.store.put_file(f"{attempt.output_folder}/{name}", path)


def unstage(attempt: Attempt, site: Site) -> None:
    """Remove what an attempt has left on this host."""
    for folder in site.work_dir.glob(f"{attempt.id}.*"):
        remove_folder(folder)


def remove_orphans(site: Site, live_attempts: Callable[[], Collection[str]]) -> None:
    """Remove the folders of attempts that are over."""
    folders = list(site.work_dir.glob("att-*"))
    live = live_attempts()
    for folder in folders:
        if folder.stem not in live:
            remove_folder(folder)


def work_id(site: Site, attempt_id: str) -> str:
    """What an engine calls an attempt on a server that other installations may use too."""
    return f"{site.installation}-{attempt_id}"


def _fetch(attempt: Attempt, site: Site, folder: Path) -> dict[str, dict[str, Path]]:
    fetched: dict[str, dict[str, Path]] = {}
    for place, (name, keys) in enumerate(attempt.inputs.items()):
        fetched[name] = {file: folder / str(place) / file for file in keys}
        for file, key in keys.items():
            attempt.progress.check()
            try:
                site.store.get_file(key, fetched[name][file])
            except NotFound as error:
                message = f"The agent's copy of '{name}' is gone."
                raise WorkFailed(job_pb2.FAULT_AGENT, message) from error
    return fetched
