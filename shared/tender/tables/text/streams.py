"""Opening a file whatever it is wrapped in, and telling its format by its content."""

from __future__ import annotations

import io
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, cast

from tender.errors import BadInput, LimitExceeded
from tender.tables.options import TableOptions
from tender.tables.sources import is_hidden
from tender.tables.space import lack_of_room
from tender.units import format_size

_MAX_WRAPPINGS = 3
_MAX_UNPACKED_RATIO = 200
_UNPACKED_BYTES_ALWAYS_READ = 1 << 30
_JSON_START = re.compile(
    r'(?>(?:\s|```\w*|(?:#|//).*\n)*)(?:\[\s*)?\{\s*["}]|\s*\[\s*(?:\[|\]\s*$)'
)
_MARKUP_START = re.compile(r"\s*<(?:!doctype|html|\?xml|table)", re.IGNORECASE)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel workbook",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"ARROW1": "an Arrow file",
    b"Obj\x01": "an Avro file",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
}


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """A file's content, out of any gzip, bzip2, xz, zstd or zip around it."""
    import lzma
    import zipfile

    try:
        with ExitStack() as stack:
            stream: IO[bytes] = stack.enter_context(path.open("rb"))
            plain = stream
            for _ in range(_MAX_WRAPPINGS):
                inner = _unwrap(stream, path)
                if inner is None:
                    break
                stream = stack.enter_context(io.BufferedReader(cast("io.RawIOBase", inner)))
            yield stream if stream is plain else io.BufferedReader(_Unpacked(stream, path), 1 << 16)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if lack_of_room(error):  # In the place where the caller puts what it reads.
            raise
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise BadInput(f"{path} cannot be read: {cause}.") from None


def check_unpacked(path: Path, size_bytes: int) -> None:
    """Refuse a small file that would fill the disk or the memory."""
    if size_bytes <= _UNPACKED_BYTES_ALWAYS_READ:
        return
    if size_bytes > _MAX_UNPACKED_RATIO * path.stat().st_size:
        raise LimitExceeded(
            f"{path} unpacks to more than {format_size(_UNPACKED_BYTES_ALWAYS_READ)} and "
            f"{_MAX_UNPACKED_RATIO} times its own size. If that is right, unpack it first."
        )


class _Unpacked(io.RawIOBase):
    def __init__(self, stream: IO[bytes], path: Path) -> None:
        self._stream, self._path, self._read_bytes = cast("io.BufferedReader", stream), path, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._stream.readinto(buffer)
        self._read_bytes += count
        check_unpacked(self._path, self._read_bytes)
        return count


def _unwrap(stream: IO[bytes], path: Path) -> object | None:
    import bz2
    import gzip
    import lzma

    head = cast("io.BufferedReader", stream).peek(16)
    if head.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stream)
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", head):
        return bz2.BZ2File(stream)
    if head.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(stream)
    if head.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow as pa

        return cast("object", pa.CompressedInputStream(stream, "zstd"))
    if head.startswith(b"PK\x03\x04") and stream.seekable():
        return _only_member(stream, path)
    return None


def _only_member(stream: IO[bytes], path: Path) -> IO[bytes] | None:
    import zipfile

    archive = zipfile.ZipFile(stream)
    names = archive.namelist()
    if {name.lower().lstrip("/\\") for name in names} & {"[content_types].xml", "mimetype"}:
        check_unpacked(path, sum(member.file_size for member in archive.infolist()))
        stream.seek(0)
        return None
    members = [n for n in names if not n.endswith("/") and not any(map(is_hidden, n.split("/")))]
    if len(members) != 1:
        raise BadInput(f"{path} holds {len(members)} files. Unpack it and name the one to read.")
    try:
        return archive.open(members[0])
    except RuntimeError as error:
        raise BadInput(f"{path} cannot be unpacked: {error}. Unpack it first.") from None


def database_format(head: bytes) -> str | None:
    """`sqlite` or `duckdb`, if a file that starts so is a database."""
    if head.startswith(b"SQLite format 3\0"):
        return "sqlite"
    return "duckdb" if head[8:12] == b"DUCK" and head[16:20] == bytes(4) else None


def detect_format(path: Path, options: TableOptions) -> str:
    """One of `options.FORMATS`. The file's name plays no part."""
    with open_bytes(path) as stream:
        head = stream.read(4096)
    if options.format:
        return options.format
    if head.startswith(b"PAR1") and not head[4:5].isalnum() and head[4:5] not in b",;\t|_ \r\n":
        return "parquet"
    if head.startswith(b"PK\x03\x04"):
        return "xlsx"
    if database := database_format(head):
        return database
    text = head.replace(b"\0", b"").decode("ascii", "ignore")
    other = next((what for magic, what in _OTHER_FORMATS.items() if head.startswith(magic)), None)
    if head[257:262] == b"ustar":
        other = "a tar archive"
    elif _MARKUP_START.match(text):
        other = "an HTML or XML page"
    if other:
        raise BadInput(f"{path} is {other}. Save the table as CSV, xlsx, JSON Lines or Parquet.")
    return "jsonl" if _JSON_START.match(text) else "csv"
