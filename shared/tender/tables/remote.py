"""Parquet on S3, by reference: only footers are read here, and only the winner gets links."""

from __future__ import annotations

import base64
import fnmatch
import hashlib
import io
import re
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from tender.errors import BadInput, LimitExceeded
from tender.store.clients import bucket_client, typed_errors
from tender.tables.cache import Cache
from tender.tables.options import TableOptions
from tender.tables.outline import Outline, is_exact
from tender.tables.parts import runs
from tender.tables.snapshot import Meter
from tender.tables.sources import MAX_FILES, hive_partitions, is_hidden
from tender.v1 import job_pb2
from tender.wire.inputs import FEW_OBJECTS

MAX_LINK_SECONDS = 7 * 86_400

_MAX_LISTED = 4 * MAX_FILES
_KEPT_TOGETHER = 64
_KEPT_FOOTER_BYTES = 8 << 20
_FETCHED_AT_ONCE = 16
_TAIL_BYTES = 64 << 10
_LOCATION = re.compile(r"s3a?://([a-zA-Z0-9][\w.-]*)(?:/(.*))?")
_EMPTY_FOLDER = re.compile(r"([^/=]+)=(?:null)?/", re.IGNORECASE)
_PADDED = re.compile(r"[0-9]{1,18}")

_Listed = tuple[str, int, str, str]


@dataclass(frozen=True)
class RemoteTable:
    """A table that stays on S3, pinned to the versions that its statistics describe."""

    location: str
    objects: job_pb2.RemoteTable
    """Without links."""
    described: job_pb2.Table

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.objects.SerializeToString(deterministic=True)).hexdigest()

    def signed(self, seconds: float) -> job_pb2.RemoteTable:
        """The objects with links that read their pinned versions, for up to a week.

        A link stops working sooner if the credentials that sign it do.
        """
        bucket, root, _ = _parse(self.location)
        lifetime = max(1, min(round(seconds), MAX_LINK_SECONDS))
        signed = job_pb2.RemoteTable(objects=self.objects.objects)
        with typed_errors(self.location):
            client = bucket_client(bucket)
            for pinned in signed.objects:
                where = {"Bucket": bucket, "Key": root + pinned.path}
                if pinned.version_id:
                    where["VersionId"] = pinned.version_id
                pinned.url = client.generate_presigned_url("get_object", where, lifetime)
        if len(signed.objects) > FEW_OBJECTS:
            _share_ending(signed)
        return signed

    def statistics(self, name: str, *, minimal: bool) -> job_pb2.Table:
        """What bidders see."""
        table = job_pb2.Table()
        table.CopyFrom(self.described)
        table.name, table.minimal = name, minimal
        for column in table.columns if minimal else ():
            for field in ("min", "max", "common_values"):
                column.ClearField(field)
        return table


class RemoteListing:
    """An object, a prefix or a glob, listed now. Footers are fetched only for what is taken."""

    def __init__(self, location: str, cache: Cache, options: TableOptions, meter: Meter) -> None:
        self._location, self._cache, self._options, self._meter = location, cache, options, meter
        self._bucket, self._root, pattern = _parse(location)
        with typed_errors(location):
            self._client = bucket_client(self._bucket)
            self._listed = _list(self._client, self._bucket, self._root, pattern)
        if not self._listed:
            raise BadInput(f"there is no Parquet file at {location}.")
        self._place = (self._client.meta.endpoint_url, self._bucket, self._root)

    @cached_property
    def outline(self) -> Outline:
        """The first object's columns, and those of every object's folders."""
        columns = [(column.name, column.type) for column in self.take([0]).described.columns]
        folders = [hive_partitions(path) for path, *_ in self._listed]
        # Engines differ on whether these stand for no value.
        unclear = {m[1] for path, *_ in self._listed for m in _EMPTY_FOLDER.finditer(path)}
        constants = {
            name: [each[name] for each in folders]
            for name, kind in columns
            if name in folders[0] and name not in unclear and is_exact(kind)
        }
        numerals = {
            name: "integer"
            for name, values in constants.items()
            if (name, "VARCHAR") in columns and not self._options.type_of(name)
            if all(_PADDED.fullmatch(value or "0") for value in values)
        }
        return Outline(columns, numerals=numerals, constants=constants)

    def take(self, wanted: Sequence[int] | None = None) -> RemoteTable:
        """The objects of these indices, or all. A table needs one, even if all are ruled out."""
        chosen = self._listed if wanted is None else [self._listed[i] for i in wanted or [0]]
        key = ("remote table", self._place, self._listed, wanted, self._options.types)
        if not (known := self._cache.get(key)):
            with typed_errors(self._location):
                described = self._describe(chosen)
            known = [base64.b64encode(each.SerializeToString()).decode() for each in described]
            self._cache.put(key, known)
        objects_bytes, table_bytes = map(base64.b64decode, known)
        return RemoteTable(
            self._location,
            job_pb2.RemoteTable.FromString(objects_bytes),
            job_pb2.Table.FromString(table_bytes),
        )

    def _describe(self, chosen: Sequence[_Listed]) -> tuple[job_pb2.RemoteTable, job_pb2.Table]:
        from tender.tables.footer_statistics import FooterTotals

        objects, totals = job_pb2.RemoteTable(), FooterTotals()
        self._meter.expect(sum(size for _, size, *_ in chosen))
        with ThreadPoolExecutor(_FETCHED_AT_ONCE) as pool:
            first = self._listed[:1]
            totals.expect(self._label(first[0][0]), next(self._footers(first, pool))[1])
            for run in runs([path for path, *_ in chosen], [1] * len(chosen), _KEPT_TOGETHER):
                some = chosen[run.start : run.stop]
                for (path, size, etag, _), (version, footer) in zip(
                    some, self._footers(some, pool), strict=True
                ):
                    pinned = objects.objects.add(
                        path=path, size_bytes=size, etag=etag, version_id=version
                    )
                    pinned.rows = totals.add(self._label(path), pinned, footer)
                    self._meter.advance(size)
        table = totals.table([path for path, *_ in self._listed], self._options)
        table.objects = len(chosen)
        return objects, table

    def _footers(
        self, some: Sequence[_Listed], pool: ThreadPoolExecutor
    ) -> Iterator[tuple[str, bytes]]:
        """Each object's version and footer. Small footers are kept, as the table may grow."""
        if known := self._cache.get(key := ("footers", self._place, some)):
            versions, sizes, packed = known
            stream = io.BytesIO(zlib.decompress(base64.b64decode(packed)))
            yield from zip(versions, map(stream.read, sizes), strict=True)
            return
        held, size_bytes = [], 0
        for start in range(0, len(some), 2 * _FETCHED_AT_ONCE):
            fetching = some[start : start + 2 * _FETCHED_AT_ONCE]
            found = list(
                pool.map(lambda o: _fetch(self._client, self._bucket, self._root, *o[:3]), fetching)
            )
            size_bytes += sum(len(footer) for _, footer in found)
            held += found if size_bytes <= _KEPT_FOOTER_BYTES else []
            if len(held) == len(some):
                versions, footers = zip(*held, strict=True)
                packed = base64.b64encode(zlib.compress(b"".join(footers))).decode()
                self._cache.put(key, [versions, list(map(len, footers)), packed])
            yield from found

    def _label(self, path: str) -> str:
        return f"s3://{self._bucket}/{self._root}{path}"


def _share_ending(table: job_pb2.RemoteTable) -> None:
    """Say once what all links hold: a session's token alone can take a kilobyte."""
    links = [
        (place, query.split("&"))
        for place, _, query in (o.url.partition("?") for o in table.objects)
    ]
    shared = set(links[0][1]).intersection(*(fields for _, fields in links))
    table.url_ending = "".join(f"&{field}" for field in sorted(shared))
    for pinned, (place, fields) in zip(table.objects, links, strict=True):
        pinned.url = f"{place}?{'&'.join(field for field in fields if field not in shared)}"


def _parse(location: str) -> tuple[str, str, str]:
    """The bucket, the folder that paths are relative to, and what is named below that folder."""
    match = _LOCATION.fullmatch(location.strip())
    if match is None:
        raise BadInput(
            f"'{location}' is not s3://BUCKET/PREFIX. Download other kinds of link first."
        )
    key = match[2] or ""
    cut = re.split(r"[*?\[]", key)[0].rfind("/") + 1
    return match[1], key[:cut], key[cut:]


def _list(client: Any, bucket: str, root: str, pattern: str) -> list[_Listed]:
    """The path, size, ETag and time of each object that matches, or lies in a folder that does."""
    fixed = re.split(r"[*?\[]", pattern)[0]
    pages = client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=root + fixed)
    found = []
    for seen, item in enumerate(item for page in pages for item in page.get("Contents", ())):
        path = item["Key"][len(root) :]
        parts = path.split("/")
        is_data = item["Size"] and not any(
            map(is_hidden, parts[1 if fixed == pattern != "" else 0 :])
        )
        if is_data and _matches(parts, pattern.rstrip("/").split("/") if pattern else []):
            found.append((path, item["Size"], item["ETag"], item["LastModified"].isoformat()))
        if len(found) > MAX_FILES or seen > _MAX_LISTED:
            raise LimitExceeded(
                f"s3://{bucket}/{root}{pattern} has more than the limit of {MAX_FILES:,} files. "
                "Name fewer partitions with a glob, as in day=2026-01-*."
            )
    return found


def _matches(parts: list[str], pattern: list[str]) -> bool:
    if not pattern or not parts:
        return not pattern
    if pattern[0] == "**":
        return any(_matches(parts[i:], pattern[1:]) for i in range(len(parts)))
    return fnmatch.fnmatchcase(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:])


def _fetch(
    client: Any, bucket: str, root: str, path: str, size: int, etag: str
) -> tuple[str, bytes]:
    """An object's version, and a Parquet file of its footer alone, from one or two ranged reads."""
    from tender.tables.footers import MAX_FOOTER_BYTES, footer_bytes

    def last(count: int) -> tuple[bytes, str]:
        span = f"bytes={max(0, size - count)}-{size - 1}"
        reply = client.get_object(Bucket=bucket, Key=root + path, Range=span, IfMatch=etag)
        return reply["Body"].read(), reply.get("VersionId", "null")

    tail, version = last(_TAIL_BYTES)
    needed = int.from_bytes(tail[-8:-4], "little") + 12
    if tail.endswith(b"PAR1") and len(tail) < needed <= min(size, MAX_FOOTER_BYTES):
        tail, version = last(needed)
    try:
        footer = footer_bytes(io.BytesIO(tail))
    except BadInput as error:
        raise BadInput(
            f"s3://{bucket}/{root}{path}: {error}. Only Parquet is read on S3."
        ) from None
    return "" if version == "null" else version, footer
