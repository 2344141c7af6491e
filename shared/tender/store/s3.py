"""An object store in an S3 bucket."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from boto3.s3.transfer import TransferConfig, create_transfer_manager
from botocore.exceptions import BotoCoreError, ClientError
from s3transfer.exceptions import RetriesExceededError as DownloadFailed

from tender.errors import BadInput, Forbidden, NotFound, Unreachable
from tender.store.clients import bucket_client, error_code, typed_errors
from tender.store.interface import check_key

if TYPE_CHECKING:
    from mypy_boto3_s3 import S3Client

MAX_LINK_SECONDS = 7 * 86_400
PART_BYTES = 8 * 2**20

_PARTS_PER_SIZE = 1_000
"""Parts double in size after this many, so that S3's 10,000 can hold its largest object."""
_DELETE_BATCH = 1_000
_LOCATION = re.compile(r"s3://([a-zA-Z0-9][\w.-]{2,254})(?:/+(.*?))?/*")


class S3Store:
    """Keys lie below `s3://bucket/prefix`. Nothing is sent to AWS until the first use."""

    def __init__(self, location: str) -> None:
        match = _LOCATION.fullmatch(location)
        if match is None:
            raise BadInput(f"'{location}' is not s3://BUCKET/PREFIX.")
        self.bucket = match[1]
        self.prefix = f"{check_key(match[2])}/" if match[2] else ""

    @cached_property
    def _client(self) -> S3Client:
        return bucket_client(self.bucket)

    def url(self, key: str) -> str:
        """The object's `s3://` address."""
        return f"s3://{self.bucket}/{self.prefix}{check_key(key)}"

    def write(self, key: str, chunks: Iterable[bytes]) -> None:
        parts = _parts(chunks)
        with self._about(key):
            first = next(parts)
            if len(first) < PART_BYTES:
                self._client.put_object(**self._at(key), Body=first)
            else:
                self._write_parts(key, chain([first], parts))

    def put_file(self, key: str, source: Path) -> None:
        with self._about(key), self._transfers() as transfers:
            transfers.upload(str(source), self.bucket, self.prefix + key).result()

    def get_file(self, key: str, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with self._about(key), self._transfers() as transfers:
                transfers.download(self.bucket, self.prefix + key, str(target)).result()
        except DownloadFailed as error:
            raise Unreachable(f"{self.url(key)}: the download kept breaking off.") from error

    def open(self, key: str) -> BinaryIO:
        with self._about(key):
            head = self._client.head_object(**self._at(key))
        pinned = {**self._at(key), "IfMatch": head["ETag"]}
        ranges = _Ranges(self._client, pinned, head["ContentLength"], self.url(key))
        return io.BufferedReader(ranges, min(head["ContentLength"] + 1, PART_BYTES))

    def read(self, key: str, most_bytes: int | None = None) -> bytes:
        """A small object, or the start of any, in one request."""
        span: dict[str, Any] = {"Range": f"bytes=0-{most_bytes - 1}"} if most_bytes else {}
        with self._about(key):
            try:
                return self._client.get_object(**self._at(key) | span)["Body"].read()
            except ClientError as error:
                if error_code(error) == "InvalidRange":  # An empty object has no range.
                    return b""
                raise

    def size(self, key: str) -> int | None:
        with suppress(NotFound), self._about(key):
            return self._client.head_object(**self._at(key))["ContentLength"]
        return None

    def keys(self, folder: str) -> Iterator[str]:
        with self._about(folder):
            listing = self._client.get_paginator("list_objects_v2")
            for page in listing.paginate(Bucket=self.bucket, Prefix=f"{self.prefix}{folder}/"):
                for each in page.get("Contents", ()):
                    if not each["Key"].endswith("/"):  # The console's marker of a folder.
                        yield each["Key"].removeprefix(self.prefix)

    def delete(self, key: str) -> None:
        keys = chain([key], self.keys(key))
        with self._about(key):
            while batch := list(islice(keys, _DELETE_BATCH)):
                objects: Any = [{"Key": self.prefix + each} for each in batch]
                reply = self._client.delete_objects(
                    Bucket=self.bucket, Delete={"Objects": objects, "Quiet": True}
                )
                if failures := reply.get("Errors"):
                    raise Forbidden(f"{self.url(key)} was not deleted: {failures[0]['Message']}.")

    def free_bytes(self) -> float:
        return float("inf")

    def local_path(self, key: str) -> None:
        return None

    def link(self, key: str, seconds: float) -> str:
        """It lasts a week at most, and no longer than the credentials that sign it."""
        return self._signed("get_object", key, seconds)

    def upload_link(self, key: str, seconds: float) -> str:
        """A URL to which one PUT of at most 5 GiB writes the object."""
        return self._signed("put_object", key, seconds)

    def copy(self, source_key: str, key: str) -> None:
        """Copy within S3, so that no byte passes through this host."""
        with self._about(source_key), self._transfers() as transfers:
            transfers.copy(self._at(source_key), self.bucket, self.prefix + check_key(key)).result()

    def _signed(self, operation: str, key: str, seconds: float) -> str:
        lifetime = max(1, min(round(seconds), MAX_LINK_SECONDS))
        with self._about(key):
            return self._client.generate_presigned_url(operation, self._at(key), lifetime)

    def _write_parts(self, key: str, parts: Iterable[bytes]) -> None:
        upload = self._at(key)
        upload["UploadId"] = self._client.create_multipart_upload(**upload)["UploadId"]
        try:
            sent: list[Any] = []
            for number, part in enumerate(filter(None, parts), 1):
                reply = self._client.upload_part(**upload, PartNumber=number, Body=part)
                sent.append({"PartNumber": number, "ETag": reply["ETag"]})
            self._client.complete_multipart_upload(**upload, MultipartUpload={"Parts": sent})
        except BaseException:
            with suppress(BotoCoreError, ClientError):
                self._client.abort_multipart_upload(**upload)
            raise

    def _transfers(self) -> Any:
        config = TransferConfig(max_concurrency=8, preferred_transfer_client="classic")
        return create_transfer_manager(self._client, config)

    def _at(self, key: str) -> dict[str, Any]:
        return {"Bucket": self.bucket, "Key": self.prefix + key}

    def _about(self, key: str) -> AbstractContextManager[None]:
        return typed_errors(self.url(key))


def _parts(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Regroup a stream into parts. Only the last is short, and it may be empty."""
    pending, made = bytearray(), 0
    for chunk in chunks:
        pending += chunk
        while len(pending) >= (size := PART_BYTES << made // _PARTS_PER_SIZE):
            yield bytes(memoryview(pending)[:size])
            del pending[:size]
            made += 1
    yield bytes(pending)


class _Ranges(io.RawIOBase):
    """Reads one version of an object, a ranged request at a time."""

    def __init__(self, client: S3Client, pinned: dict[str, Any], size: int, url: str) -> None:
        self._client, self._pinned, self._size, self._url = client, pinned, size, url
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError(f"cannot seek before the start of {self._url}")
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        data = self._next(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        return self._next(self._size)

    def _next(self, most: int) -> bytes:
        end = min(self._position + most, self._size)
        if end <= self._position:
            return b""
        with typed_errors(self._url):
            span = f"bytes={self._position}-{end - 1}"
            data = self._client.get_object(**self._pinned, Range=span)["Body"].read()
        self._position += len(data)
        return data
