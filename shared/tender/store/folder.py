"""An object store in a local folder."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from tender import capacity
from tender.errors import DiskFull, NotFound
from tender.store.interface import check_key

_ABANDONED_SECONDS = 86_400
_WRITE_AHEAD_BYTES = 8 * 2**20


class FolderStore:
    """Writes beside the objects and renames into place. Files are hard-linked, not copied."""

    def __init__(self, root: Path) -> None:
        self._root = root.resolve()
        self._partial = self._root / ".partial"
        self._root.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._partial.mkdir(exist_ok=True)
        for leftover in self._partial.iterdir():
            with suppress(FileNotFoundError):
                if leftover.stat().st_ctime < time.time() - _ABANDONED_SECONDS:
                    leftover.unlink()

    def write(self, key: str, chunks: Iterable[bytes]) -> None:
        with self._placing(key) as partial, partial.open("wb") as file:
            begun = 0
            for chunk in chunks:
                file.write(chunk)
                # On Linux this sets the disk to work now, and leaves little to the last flush.
                if (size := file.tell() - begun) >= _WRITE_AHEAD_BYTES and sys.platform == "linux":
                    os.posix_fadvise(file.fileno(), begun, size, os.POSIX_FADV_DONTNEED)
                    begun += size

    def put_file(self, key: str, source: Path) -> None:
        with self._placing(key) as partial:
            link_or_copy(source, partial)

    def get_file(self, key: str, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        target.unlink(missing_ok=True)
        link_or_copy(self._existing(key), target)

    def open(self, key: str) -> BinaryIO:
        return self._existing(key).open("rb")

    def size(self, key: str) -> int | None:
        path = self.local_path(key)
        return path.stat().st_size if path.is_file() else None

    def keys(self, folder: str) -> Iterator[str]:
        for path in sorted(self.local_path(folder).rglob("*")):
            if path.is_file():
                yield path.relative_to(self._root).as_posix()

    def delete(self, key: str) -> None:
        path = self.local_path(key)
        with suppress(FileNotFoundError):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()

    def free_bytes(self) -> float:
        return capacity.free_bytes(self._root)

    def local_path(self, key: str) -> Path:
        return self._root / check_key(key)

    def link(self, key: str, seconds: float) -> None:
        return None

    def _existing(self, key: str) -> Path:
        path = self.local_path(key)
        if not path.is_file():
            raise NotFound(f"The store has no object '{key}'.")
        return path

    @contextmanager
    def _placing(self, key: str) -> Iterator[Path]:
        target, partial = self.local_path(key), self._partial / secrets.token_hex(16)
        try:
            yield partial
            _flush(partial)
            changed = [target.parent, *(p.parent for p in target.parents if not p.exists())]
            target.parent.mkdir(parents=True, exist_ok=True)
            partial.replace(target)
            for folder in changed:
                _flush(folder)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise DiskFull("The store's disk is full.") from error
            raise
        finally:
            partial.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    """A result that has been paid for must outlive a power cut, and so must its name."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def link_or_copy(source: Path, target: Path) -> None:
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copyfile(source, target)
