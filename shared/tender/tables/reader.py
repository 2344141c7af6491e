"""The one table reader: any source, read once into Parquet and remembered."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tender.errors import BadInput, Message
from tender.tables.cache import Cache
from tender.tables.options import TableOptions
from tender.tables.origins import Fleeting, origin_of
from tender.tables.snapshot import Meter
from tender.tables.sources import SourceFile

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
    origin = origin_of(source, options, base)
    if isinstance(origin, Fleeting):
        with cache.scratch() as scratch:
            findings = origin.write(scratch, Meter())
            table = replace(_kept(scratch, cache), notes=findings.notes, doubts=findings.doubts)
        cache.trim()
        return table
    if known := cache.get(key := ("table", origin.key)):
        table = LocalTable(Path(known["path"]), known["sha256"], *findings_from_json(known))
        if table.path.parent != cache.folder.absolute() or cache.touch(table.path):
            return table
    fingerprints = [file.fingerprint() for file in origin.files]
    with cache.scratch() as scratch, origin.open(cache, Meter()) as snapshot:
        if len(snapshot.pieces) == 1 and (own := snapshot.pieces[0].as_is) and not snapshot.lacking:
            table = LocalTable(own.absolute(), _sha256(own))
        else:
            snapshot.write(range(len(snapshot.pieces)), scratch)
            table = _kept(scratch, cache)
    findings = snapshot.findings
    table = replace(table, notes=findings.notes[:_MAX_NOTES], doubts=findings.doubts)
    if fingerprints != [file.fingerprint() for file in origin.files]:
        raise BadInput(f"{origin.files[0].path} changed while it was being read. Try again.")
    stored = findings_to_json(table.notes, table.doubts)
    cache.put(key, {"path": str(table.path), "sha256": table.sha256, **stored})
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


def _kept(scratch: Path, cache: Cache) -> LocalTable:
    digest = _sha256(scratch)
    return LocalTable(scratch.replace(cache.path(digest, ".parquet")).absolute(), digest)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
