"""Installed sets of packages that stay on a machine. Threads and processes may share the folder.

`ID/` appears whole or not at all. Whoever uses it holds `ID.lock` shared, and whoever builds or
deletes it holds that alone, so a process that is killed blocks nobody.
"""

from __future__ import annotations

import fcntl
import os
import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tender.engines.workspace import remove_folder

_MAX_SETS = 200
_PAUSE_SECONDS = 0.05

Build = Callable[[Path, Path], object]
"""Fills its first folder. The second is scratch space on the same disk."""


class PackageCache:
    """What was used least lately goes first, and never while it is in use."""

    def __init__(self, folder: Path, most_bytes: int) -> None:
        self.folder, self._most_bytes = folder, most_bytes

    def size_of(self, set_id: str) -> int | None:
        """None unless it is here."""
        try:
            return int((self.folder / set_id / "size").read_text())
        except (OSError, ValueError):
            return None

    def ids(self) -> list[str]:
        return [name for name in self._known() if self.size_of(name) is not None]

    @contextmanager
    def use(self, set_id: str, build: Build, check: Callable[[], object]) -> Iterator[Path]:
        """Yield its folder, built if nobody has yet. `check` raises to stop waiting for another."""
        try:
            while True:
                make_private(self.folder)
                with self._locked(set_id, fcntl.LOCK_SH) as lock:
                    if lock is not None and self._is_here_or_built(set_id, lock, build):
                        os.utime(lock)
                        self._trim()
                        yield self.folder / set_id / "packages"
                        return
                check()
                time.sleep(random.uniform(0, 2 * _PAUSE_SECONDS))
        finally:
            self._trim()

    def _is_here_or_built(self, set_id: str, lock: int, build: Build) -> bool:
        """A lock is let go for a moment when its kind changes, hence the second looks."""
        if self.size_of(set_id) is not None:
            return True
        if not _take(lock, fcntl.LOCK_EX):
            return False
        if self.size_of(set_id) is None:
            self._build(set_id, build)
        return _take(lock, fcntl.LOCK_SH) and self.size_of(set_id) is not None

    def _build(self, set_id: str, build: Build) -> None:
        self._delete(set_id)
        partial = self.folder / f"{set_id}.partial"
        packages, scratch = partial / "packages", partial / "scratch"
        try:
            packages.mkdir(parents=True)
            scratch.mkdir()
            build(packages, scratch)
            remove_folder(scratch)
            (partial / "size").write_text(str(folder_bytes(packages)))
            partial.rename(self.folder / set_id)
        finally:
            remove_folder(partial)

    def _trim(self) -> None:
        """It also clears away what a killed build has left."""
        sizes = {name: self.size_of(name) for name in self._known()}
        total, count = sum(filter(None, sizes.values())), len(sizes)
        for name, size in sizes.items():
            if size is None or total > self._most_bytes or count > _MAX_SETS:
                with self._locked(name, fcntl.LOCK_EX) as lock:
                    if lock is not None and self.size_of(name) == size:
                        self._delete(name)
                        (self.folder / f"{name}.lock").unlink()
                        total, count = total - (size or 0), count - 1

    def _delete(self, set_id: str) -> None:
        (self.folder / set_id / "size").unlink(missing_ok=True)
        remove_folder(self.folder / set_id)
        remove_folder(self.folder / f"{set_id}.partial")

    def _known(self) -> list[str]:
        """The least lately used first."""
        used_at = {}
        for lock in self.folder.glob("*.lock"):
            with suppress(FileNotFoundError):
                used_at[lock.stem] = lock.stat().st_mtime_ns
        return sorted(used_at, key=used_at.__getitem__)

    @contextmanager
    def _locked(self, set_id: str, kind: int) -> Iterator[int | None]:
        try:
            lock = os.open(self.folder / f"{set_id}.lock", os.O_RDWR | os.O_CREAT, 0o600)
        except FileNotFoundError:  # the whole folder has been wiped
            yield None
            return
        try:
            yield lock if _take(lock, kind) else None
        finally:
            os.close(lock)


def make_private(folder: Path) -> None:
    """And any missing parent: one may be the folder in which consumers' data will lie."""
    if not folder.is_dir():
        make_private(folder.parent)
        folder.mkdir(mode=0o700, exist_ok=True)


def folder_bytes(folder: Path) -> int:
    """The size of its files, which may be changing."""
    total = 0
    for parent, _, files in os.walk(folder):
        for name in files:
            with suppress(FileNotFoundError):
                total += os.lstat(Path(parent, name)).st_size
    return total


def _take(lock: int, kind: int) -> bool:
    """False if another has it, or has deleted its file."""
    try:
        fcntl.flock(lock, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return os.fstat(lock).st_nlink > 0
