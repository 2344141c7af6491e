"""The folder that one attempt works in, and that goes with it."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from tender.capacity import LEAST_FREE_BYTES, free_bytes
from tender.engines.work import WorkFailed
from tender.errors import DiskFull
from tender.v1 import job_pb2

_NO_ROOM = [os.strerror(number) for number in (errno.ENOSPC, errno.EDQUOT)]


@contextlib.contextmanager
def workspace(folder: Path) -> Iterator[tuple[Path, Path]]:
    """Yield a folder for outputs and one for scratch. A full disk becomes FAULT_DISK_FULL."""
    output, scratch = folder / "output", folder / "scratch"
    try:
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        output.mkdir(parents=True)
        scratch.mkdir()
        yield output, scratch
    except (WorkFailed, DiskFull, OSError) as error:
        if _lacked_room(error, folder):
            raise WorkFailed(job_pb2.FAULT_DISK_FULL, "The agent's disk is full.") from error
        raise
    finally:
        remove_folder(folder)


def remove_folder(folder: Path) -> None:
    """Remove scratch space, also where a stranger's program has locked its folders."""
    shutil.rmtree(folder, ignore_errors=True)
    for parent, children, _ in os.walk(folder):
        for child in (Path(parent, name) for name in children):
            if not child.is_symlink():
                with contextlib.suppress(OSError):
                    child.chmod(0o700)
    shutil.rmtree(folder, ignore_errors=True)


def _lacked_room(error: Exception, folder: Path) -> bool:
    """A consumer's program may say anything, so of its failure only the disk itself can tell."""
    theirs = isinstance(error, WorkFailed) and error.fault == job_pb2.FAULT_CONSUMER
    said = isinstance(error, DiskFull) or any(words in str(error) for words in _NO_ROOM)
    return (said and not theirs) or free_bytes(folder) < LEAST_FREE_BYTES
