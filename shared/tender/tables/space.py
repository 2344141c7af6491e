"""Running out of room on a disk, told in one way whichever library met it."""

from __future__ import annotations

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tender.errors import Action, DiskFull, Message, Remedy, TenderError
from tender.sql.complaints import complaint_of

_CAUSES = {
    errno.ENOSPC: "its disk is full",
    errno.EDQUOT: "the disk quota is used up",
    errno.EFBIG: "a file is larger than the system allows",
}


def room_errno(error: BaseException) -> int | None:
    """The error's number if it is for lack of room. DuckDB gives only the system's words."""
    if isinstance(error, OSError) and error.errno:
        return error.errno if error.errno in _CAUSES else None
    said = "" if isinstance(error, TenderError) else complaint_of(error)
    return next((number for number in _CAUSES if said.endswith(os.strerror(number))), None)


def lack_of_room(error: BaseException) -> str | None:
    """The same in plain words."""
    return _CAUSES.get(room_errno(error) or 0)


@contextmanager
def writing_in(folder: Path, chosen_by: str) -> Iterator[None]:
    """Raise `DiskFull` for a lack of room. `chosen_by` is the setting that names the folder."""
    try:
        yield
    except Exception as error:
        if cause := lack_of_room(error):
            raise _full(folder, cause, chosen_by) from None
        raise


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """An empty folder, gone afterwards."""
    try:
        parent = Path(tempfile.gettempdir())
    except FileNotFoundError:  # It has tried to write in every usual place.
        named = os.environ.get("TMPDIR") or "/tmp"
        raise _full(Path(named), "it is full or read-only", "TMPDIR") from None
    with writing_in(parent, "TMPDIR"), tempfile.TemporaryDirectory(dir=parent) as folder:
        yield Path(folder)


def _full(folder: Path, cause: str, chosen_by: str) -> DiskFull:
    remedy = Remedy(Action.FREE_SPACE, chosen_by)
    return DiskFull(Message(f"cannot write to {folder}: {cause}.", remedy))
