"""Brings an attempt's inputs from the store to this host, and its outputs back."""

from __future__ import annotations

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from tender.capacity import LEAST_FREE_BYTES, free_bytes
from tender.engines.work import Work, WorkFailed, outputs_of
from tender.errors import DiskFull, NotFound
from tender.v1 import job_pb2
from tender_executor.providers.interface import Attempt, Site

_NO_ROOM = [os.strerror(number) for number in (errno.ENOSPC, errno.EDQUOT)]


@contextlib.contextmanager
def staged(attempt: Attempt, site: Site) -> Iterator[Work]:
    """Yield the attempt as work on local files, and store what it leaves if it succeeds."""
    # A worker that has lost its lease may still be using the last folder.
    folder = site.work_dir / f"{attempt.id}.{secrets.token_hex(4)}"
    output, scratch = folder / "output", folder / "scratch"
    try:
        site.work_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        output.mkdir(parents=True)
        scratch.mkdir()
        inputs = _fetch(attempt, site, folder / "input")
        limits, progress, name = attempt.limits, attempt.progress, work_id(site, attempt.id)
        yield Work(attempt.job, attempt.tasks, inputs, output, scratch, limits, progress, name)
        progress.check()
        site.store.delete(attempt.output_folder)
        for task in attempt.tasks:
            for name, path in outputs_of(task, output).items():
                site.store.put_file(f"{attempt.output_folder}/{name}", path)
    except (WorkFailed, DiskFull, OSError) as error:
        if _lacked_room(error, folder):
            raise WorkFailed(job_pb2.FAULT_DISK_FULL, "The agent's disk is full.") from error
        raise
    finally:
        remove_folder(folder)


def _lacked_room(error: Exception, folder: Path) -> bool:
    """A consumer's program may say anything, so of its failure only the disk itself can tell."""
    theirs = isinstance(error, WorkFailed) and error.fault == job_pb2.FAULT_CONSUMER
    said = isinstance(error, DiskFull) or any(words in str(error) for words in _NO_ROOM)
    return (said and not theirs) or free_bytes(folder) < LEAST_FREE_BYTES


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


def remove_folder(folder: Path) -> None:
    """Remove scratch space, also where a stranger's program has locked its folders."""
    shutil.rmtree(folder, ignore_errors=True)
    for parent, children, _ in os.walk(folder):
        for child in (Path(parent, name) for name in children):
            if not child.is_symlink():
                with contextlib.suppress(OSError):
                    child.chmod(0o700)
    shutil.rmtree(folder, ignore_errors=True)
