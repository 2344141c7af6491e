"""The files of a lake table, on this machine or on S3. A place is an absolute path or a link."""

from __future__ import annotations

import io
import itertools
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from tender.errors import BadInput, Forbidden
from tender.tables.cache import Cache
from tender.tables.fence import Fence
from tender.tables.links import is_s3, scheme_of


class Listed(NamedTuple):
    """A file in a folder."""

    name: str
    size_bytes: int
    modified_seconds: float
    mark: str
    """Changes whenever the content may have."""


def place_of(location: str) -> str:
    """One spelling for `s3a://b/k` and `s3://b/k`, and for `file:/p`, `file:///p` and `/p`."""
    if is_s3(location):
        return f"s3://{location.partition('://')[2]}"
    if location.startswith("file:"):
        return "/" + location.removeprefix("file:").removeprefix("//localhost/").lstrip("/")
    return location


def bucket_and_key(place: str) -> tuple[str, str]:
    bucket, _, key = place.removeprefix("s3://").partition("/")
    return bucket, key


class Store:
    """Reaches S3 through boto3, so that all of the user's AWS settings apply."""

    def __init__(self, fence: Fence | None = None) -> None:
        self.fence = fence
        self._clients: dict[str, Any] = {}

    def check(self, place: str) -> None:
        """Refuse a file that a table's metadata names, if it is beyond the fence."""
        if self.fence:
            self.fence.check(place, f"the table's file {place}")

    @contextmanager
    def s3(self, place: str) -> Iterator[Any]:
        """A client for the bucket of a place."""
        from tender.store.clients import bucket_client, typed_errors

        bucket, _ = bucket_and_key(place)
        with typed_errors(place):
            if bucket not in self._clients:
                self._clients[bucket] = bucket_client(bucket)
            yield self._clients[bucket]

    def objects(self, prefix: str, most: int | None = None, **more: str) -> Iterator[Any]:
        """What S3 lists under a prefix."""
        bucket, key = bucket_and_key(prefix)
        paging = {"MaxItems": most, "PageSize": min(most or 1_000, 1_000)}
        with self.s3(prefix) as client:
            pages = client.get_paginator("list_objects_v2")
            for page in pages.paginate(Bucket=bucket, Prefix=key, PaginationConfig=paging, **more):
                yield from page.get("Contents", ())

    def possible_folders(self, folder: str, names: Iterable[str]) -> list[str]:
        """Those of these names that one request to S3 does not rule out."""
        if not is_s3(folder):
            return list(names)
        bucket, key = bucket_and_key(f"{folder}/")
        with suppress(Forbidden), self.s3(folder) as client:
            page = client.list_objects_v2(Bucket=bucket, Prefix=key, Delimiter="/", MaxKeys=200)
            seen = {each["Prefix"] for each in page.get("CommonPrefixes", ())}
            return [name for name in names if page["IsTruncated"] or f"{key}{name}/" in seen]
        return list(names)

    def some_names(self, folder: str) -> list[str]:
        """Enough of what a folder holds to tell what it is for. Nothing if it cannot be seen."""
        if is_s3(folder):
            start = len(bucket_and_key(folder)[1]) + 1
            with suppress(Forbidden):
                return [item["Key"][start:] for item in self.objects(f"{folder}/", 100)]
            return []
        with suppress(OSError), os.scandir(folder) as entries:
            return [entry.name for entry in itertools.islice(entries, 1_000)]
        return []

    def listing(self, folder: str) -> list[Listed]:
        """The files of a folder, by name."""
        if is_s3(folder):
            start = len(bucket_and_key(folder)[1]) + 1
            return [
                Listed(o["Key"][start:], o["Size"], o["LastModified"].timestamp(), o["ETag"])
                for o in self.objects(f"{folder}/", Delimiter="/")
            ]
        listed = []
        with os.scandir(folder) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):  # A writer's temporary file.
                    status = entry.stat()
                    mark = str(status.st_ctime_ns)
                    listed.append(Listed(entry.name, status.st_size, status.st_mtime, mark))
        return sorted(listed)

    def read(self, place: str) -> bytes:
        self.check(place)
        if not is_s3(place):
            return Path(place).read_bytes()
        self._download(place, content := io.BytesIO())
        return content.getvalue()

    @contextmanager
    def on_disk(self, place: str, cache: Cache) -> Iterator[Path]:
        """The file itself, or a copy that lasts as long as the block."""
        self.check(place)
        if not is_s3(place):
            yield Path(place)
            return
        with cache.scratch() as copy:
            with copy.open("wb") as sink:
                self._download(place, sink)
            yield copy

    def _download(self, place: str, sink: IO[bytes]) -> None:
        bucket, key = bucket_and_key(place)
        with self.s3(place) as client:
            shutil.copyfileobj(client.get_object(Bucket=bucket, Key=key)["Body"], sink, 1 << 20)


def check_reachable(place: str, root: str) -> str:
    """A file that a table names. A table on S3 has no say over this machine's files."""
    if is_s3(place) or (Path(place).is_absolute() and not is_s3(root)):
        return place
    where = f"on {scheme_of(place)}://" if scheme_of(place) else "outside it"
    raise BadInput(f"{root} has a file {where}, which Tender does not read: {place}.")
