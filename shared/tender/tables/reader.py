"""The one table reader: any source, read once into Parquet and remembered."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from typing import Any

from tender.errors import BadInput, Message
from tender.tables.cache import Cache
from tender.tables.options import TableOptions
from tender.tables.sources import SourceFile, find_files

_MAX_NOTES = 20


@dataclass(frozen=True)
class LocalTable:
    """A table as one Parquet file: the consumer's own if that is what it was, else the cache's."""

    path: Path
    sha256: str
    notes: Sequence[str] = ()
    """What the reader assumed or left out. Show these."""
    doubts: Mapping[str, str] = field(default_factory=dict)
    """Columns kept as text because their meaning is open, each with the question to ask."""


def read_table(
    source: Any, cache: Cache, options: TableOptions | None = None, base: Path = Path()
) -> LocalTable:
    """Read a file, glob or folder, a list of those, an Arrow table or a data frame."""
    options = options or TableOptions("table")
    paths = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(paths, list | tuple):
        return _read_frame(source, cache)
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise BadInput("a table is a path, a list of paths, an Arrow table or a data frame.")
    files = find_files(paths, base)
    fingerprints = [file.fingerprint() for file in files]
    key = ("read", fingerprints, astuple(options))
    if known := cache.get(key):
        table = LocalTable(Path(known["path"]), known["sha256"], *findings_from_json(known))
        if table.path == files[0].path.absolute() or cache.touch(table.path):
            return table
    table = _read_files(files, cache, options)
    if fingerprints != [file.fingerprint() for file in files]:
        raise BadInput(f"{files[0].path} changed while it was being read. Try again.")
    findings = findings_to_json(table.notes, table.doubts)
    cache.put(key, {"path": str(table.path), "sha256": table.sha256, **findings})
    cache.trim()
    return table


def findings_to_json(notes: Sequence[str], doubts: Mapping[str, str]) -> dict[str, Any]:
    """A table's notes and doubts in a form to store, which keeps their remedies."""
    return {
        "notes": [Message.of(note).to_json() for note in notes],
        "doubts": {column: Message.of(doubt).to_json() for column, doubt in doubts.items()},
    }


def findings_from_json(stored: Mapping[str, Any]) -> tuple[list[str], dict[str, str]]:
    """The notes and doubts that `findings_to_json` stored."""
    doubts = {column: Message.from_json(doubt) for column, doubt in stored["doubts"].items()}
    return [Message.from_json(note) for note in stored["notes"]], dict(doubts)


def file_sha256(file: SourceFile, cache: Cache) -> str:
    """The content hash of a file, remembered if it is large."""
    if file.path.stat().st_size < 1 << 20:
        return _sha256(file.path)
    key = ("hash", file.fingerprint())
    if (digest := cache.get(key)) is None:
        cache.put(key, digest := _sha256(file.path))
    return str(digest)


def _read_files(files: list[SourceFile], cache: Cache, options: TableOptions) -> LocalTable:
    from tender.tables.text.streams import detect_format

    formats = {file: detect_format(file.path, options) for file in files}
    if set(formats.values()) == {"parquet"}:
        if replace(options, format=None, uneven=False) != TableOptions(options.table):
            raise BadInput(
                f"{files[0].path} is Parquet: it has no text for table options to settle."
            )
        with files[0].path.open("rb") as first:
            plain = len(files) == 1 and not files[0].partitions and first.read(4) == b"PAR1"
        if plain:
            return LocalTable(files[0].path.absolute(), _sha256(files[0].path))

    from tender.tables.convert import convert_files
    from tender.tables.text.typed import Findings

    findings = Findings()
    with cache.scratch() as scratch:
        convert_files(formats, scratch, options, findings)
        return replace(
            _kept(scratch, cache), notes=findings.notes[:_MAX_NOTES], doubts=findings.doubts
        )


def _read_frame(frame: Any, cache: Cache) -> LocalTable:
    from tender.tables.convert import convert_frame

    with cache.scratch() as scratch:
        convert_frame(frame, scratch)
        table = _kept(scratch, cache)
    cache.trim()
    return table


def _kept(scratch: Path, cache: Cache) -> LocalTable:
    digest = _sha256(scratch)
    return LocalTable(scratch.replace(cache.path(digest, ".parquet")).absolute(), digest)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
