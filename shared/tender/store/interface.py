"""What an object store can do."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, Protocol

from tender.errors import BadInput

CHUNK_BYTES = 2**20


class ObjectStore(Protocol):
    """Objects by key. An object appears whole or not at all; a missing one is `NotFound`."""

    def write(self, key: str, chunks: Iterable[bytes]) -> None:
        """Store a stream. If the stream raises, nothing is stored."""

    def put_file(self, key: str, source: Path) -> None:
        """Store a file, which must not be changed afterwards."""

    def get_file(self, key: str, target: Path) -> None:
        """Fetch an object into a file, which must be treated as read-only."""

    def open(self, key: str) -> BinaryIO:
        """A seekable reader."""

    def size(self, key: str) -> int | None:
        """An object's size in bytes, or None if there is none."""

    def keys(self, folder: str) -> Iterator[str]:
        """The keys below `folder/`."""

    def delete(self, key: str) -> None:
        """Remove an object, and every one below `key/`. Removing what is gone succeeds."""

    def free_bytes(self) -> float:
        """How much more it can hold; infinite where nobody can tell."""

    def local_path(self, key: str) -> Path | None:
        """Where the object lies on this machine, for a store that is a folder."""

    def link(self, key: str, seconds: float) -> str | None:
        """A URL that reads the object for a while, for a store that can sign one."""


def check_key(key: str) -> str:
    """Refuse a key that could lead out of its store."""
    if "\0" in key or any(part in ("", ".", "..") for part in key.split("/")):
        raise BadInput(f"{key!r} is not a relative path made of plain names.")
    return key


def chunks_of(reader: BinaryIO) -> Iterator[bytes]:
    """Read to the end in pieces that fit a gRPC message, and close the reader."""
    with reader:
        while chunk := reader.read(CHUNK_BYTES):
            yield chunk
