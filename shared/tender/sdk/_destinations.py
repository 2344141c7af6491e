"""Where results go. They are gathered out of sight, and put in place only when all are there."""

from __future__ import annotations

import fcntl
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Protocol

from tender.errors import Action, BadInput, Forbidden, Message, Place, Remedy
from tender.store import open_store
from tender.tables.space import lack_of_room, writing_in

MARKER = "_SUCCESS"
OUT = Place("--out")
_STAGING = ".tender-partial-"
_PART = re.compile(r".+/part-\d{5}[^/]*")
_PARTITION = re.compile(r"[^/]+(/[^/=]+=[^/]*)+/[^/]+")


class Destination(Protocol):
    """A folder or an S3 prefix. Names are relative paths that have been checked."""

    location: str

    def check(self, names: Sequence[str]) -> None:
        """Raise BadInput unless results with these names can be written."""

    def staging_parent(self) -> Path:
        """The folder in which to gather the results."""

    def writing(self) -> AbstractContextManager[None]:
        """Turns a failure to write in that folder into a complaint that names it."""

    def commit(self, staged: Path, names: Sequence[str], partitioned: Sequence[str] = ()) -> None:
        """Put the files of `staged` in place, all or none.

        The folders that are `partitioned` keep no partition of an earlier run.
        """


def open_destination(out: str | os.PathLike[str], scratch: Path) -> Destination:
    """The destination that `out` names. Results for S3 pass through `scratch`."""
    text = os.fspath(out)
    if text.startswith("s3://"):
        return _Bucket(text.rstrip("/"), scratch)
    if not text or "\0" in text or re.match(r"[a-zA-Z][a-zA-Z0-9+]+:/", text):
        raise BadInput(f"--out: '{text}' is neither a folder nor s3://bucket/prefix.")
    return _Folder(Path(os.path.abspath(os.path.expanduser(text))))  # noqa: PTH100, PTH111


@contextmanager
def staging(parent: Path) -> Iterator[Path]:
    """An empty folder under `parent`, gone afterwards. Those of killed clients go too."""
    parent.mkdir(parents=True, exist_ok=True)
    for leftover in parent.glob(f"{_STAGING}*"):
        # Its owner locks a folder before putting anything in it.
        with suppress(OSError):
            if any(leftover.iterdir()):
                with _locked(leftover, fcntl.LOCK_NB) as abandoned:
                    if abandoned:
                        shutil.rmtree(leftover)
    folder = Path(tempfile.mkdtemp(prefix=_STAGING, dir=parent))
    try:
        with _locked(folder):
            (folder / "new").mkdir()
            yield folder / "new"
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def unusable(cause: str) -> BadInput:
    """The complaint about a folder that cannot take the results."""
    return BadInput(Message(cause, Remedy(Action.NAME_ANOTHER_FOLDER))).within(OUT)


class _Folder:
    def __init__(self, path: Path) -> None:
        self.location = str(path)
        self._path = path

    def check(self, names: Sequence[str]) -> None:
        with self.writing():
            _try_writing(self._path)
            self._refuse_obstacles(names)

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = lack_of_room(error) or error.strerror
            raise unusable(f"cannot write to {self._path}: {cause}.") from None

    def staging_parent(self) -> Path:
        return self._path if self._path.is_dir() else self._path.parent

    def commit(self, staged: Path, names: Sequence[str], partitioned: Sequence[str] = ()) -> None:
        self._refuse_obstacles([*names, *(f"{folder}/*" for folder in partitioned)])
        if not self._path.exists():
            with suppress(OSError):  # Somebody else has just made the folder.
                staged.rename(self._path)
                return
        with _locked(self._path), ExitStack() as undo:
            leaving = [name for name in names if os.path.lexists(self._path / name)]
            present = self._files_under({*_task_folders(names), *partitioned})
            leaving += (stale := _stale_parts(present, names, partitioned))
            # Old results leave first, so that old and new are never seen together. One file
            # simply replaces its namesake.
            if stale or len(names) > 1:
                for name in leaving:
                    _move(self._path / name, staged.with_name("old") / name, undo)
            for name in names:
                _move(staged / name, self._path / name, undo)
            undo.pop_all()
            for name in filter(_PARTITION.fullmatch, stale):
                for folder in Path(name).parents[:-2]:
                    with suppress(OSError):  # It holds something else.
                        (self._path / folder).rmdir()

    def _refuse_obstacles(self, names: Iterable[str]) -> None:
        for obstacle in self._obstacles(names):
            raise unusable(f"{obstacle} is in the way of a result.")

    def _obstacles(self, names: Iterable[str]) -> Iterator[Path]:
        """A link is in the way of a folder too: it could lead a result out of the destination."""
        for name in names:
            for folder in (self._path / parent for parent in Path(name).parents[:-1]):
                if folder.is_symlink() or (folder.exists() and not folder.is_dir()):
                    yield folder
            if (self._path / name).is_dir():
                yield self._path / name

    def _files_under(self, folders: Iterable[str]) -> Iterator[str]:
        for folder in folders:
            for path in (self._path / folder).rglob("*"):
                if path.is_file():
                    yield path.relative_to(self._path).as_posix()


class _Bucket:
    """S3 cannot show several objects at once, so a marker that lists them is written last."""

    def __init__(self, url: str, scratch: Path) -> None:
        self.location = url
        self._store = open_store(url)
        self._scratch = scratch

    def check(self, names: Sequence[str]) -> None:
        with self.writing():
            _try_writing(self._scratch)
        probe = f"{_STAGING}{os.urandom(8).hex()}"
        try:
            self._store.write(probe, [b""])
            self._store.delete(probe)
        except (BadInput, Forbidden) as error:
            cause = str(error).replace(f"/{probe}", "")
            raise BadInput(f"--out: cannot write to {cause}") from None
        self._refuse_folders_called(names)

    def staging_parent(self) -> Path:
        return self._scratch

    def writing(self) -> AbstractContextManager[None]:
        return writing_in(self._scratch, "TENDER_HOME")

    def commit(self, staged: Path, names: Sequence[str], partitioned: Sequence[str] = ()) -> None:
        self._refuse_folders_called(names)
        folders = {*_task_folders(names), *partitioned}
        present = [key for folder in folders for key in self._store.keys(folder)]
        self._store.delete(MARKER)
        with ExitStack() as undo:
            for name in names:
                self._store.put_file(name, staged / name)
                undo.callback(self._store.delete, name)
            for name in _stale_parts(present, names, partitioned):
                self._store.delete(name)
            self._store.write(MARKER, [json.dumps({"results": list(names)}).encode()])
            undo.pop_all()

    def _refuse_folders_called(self, names: Sequence[str]) -> None:
        """Deleting an object from a store deletes everything below its name as well."""
        for name in (MARKER, *names):
            if next(self._store.keys(name), None):
                raise BadInput(f"--out: {self.location}/{name}/ is in the way of a result.")


def _try_writing(folder: Path) -> None:
    """A full disk may still take an empty file, so this one has a byte."""
    nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    with tempfile.TemporaryFile(prefix=_STAGING, dir=nearest, buffering=0) as probe:
        probe.write(b"\0")


def _task_folders(names: Iterable[str]) -> set[str]:
    return {name.partition("/")[0] for name in names if _PART.fullmatch(name)}


def _stale_parts(
    present: Iterable[str], names: Sequence[str], partitioned: Sequence[str]
) -> list[str]:
    """An earlier run's `TASK/part-NNNNN` or `FILE/key=value/*`, which would mix with these."""
    return sorted(
        name
        for name in set(present) - set(names)
        if (_PARTITION if name.partition("/")[0] in partitioned else _PART).fullmatch(name)
    )


def _move(source: Path, target: Path, undo: ExitStack) -> None:
    def back() -> None:
        if not os.path.lexists(source):
            target.replace(source)

    target.parent.mkdir(parents=True, exist_ok=True)
    undo.callback(back)
    source.replace(target)


@contextmanager
def _locked(folder: Path, flags: int = 0) -> Iterator[bool]:
    """Hold a folder's lock, if it can be had: some network file systems have none."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        held = False
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | flags)
            held = True
        yield held
    finally:
        os.close(descriptor)
