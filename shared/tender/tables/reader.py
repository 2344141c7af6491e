"""The one table reader: any source as Parquet, with each of its files read once and remembered."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from tender.capacity import usable_cores
from tender.errors import BadInput, LimitExceeded
from tender.tables.cache import Cache
from tender.tables.options import TableOptions
from tender.tables.origins import Fleeting, Versioned, origin_of
from tender.tables.outline import Outline, as_text
from tender.tables.parts import Columns, Part, as_folders, grouped, join
from tender.tables.snapshot import Findings, Meter, Snapshot
from tender.tables.sources import SourceFile
from tender.tables.space import writing_in
from tender.wire.job_validation import MAX_COLUMNS

_MAX_NOTES = 20
_REMEMBERED_BYTES = 1 << 20
"""A smaller file is hashed sooner than its hash is stored."""
_CHUNK_BYTES = 1 << 20


@dataclass(frozen=True)
class LocalTable:
    """A table, or as much of one as a job needs, as Parquet files on this machine."""

    parts: Sequence[Part]
    columns: Columns
    notes: Sequence[str] = ()
    doubts: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_one_file(self) -> bool:
        return len(self.parts) == 1 and not self.parts[0].folders

    @property
    def path(self) -> Path:
        """Of a table that is one file."""
        (part,) = self.parts
        return part.path

    @property
    def sha256(self) -> str:
        """That of the one file, or else a digest of all the parts."""
        if self.is_one_file:
            return self.parts[0].sha256
        return _digest([(part.folders, part.sha256) for part in self.parts])


class _File(NamedTuple):
    """A piece, as the cache keeps it."""

    name: str
    key: str
    size_bytes: int
    as_is: str


class TableReader:
    """Gives a table's outline, and then the rows that are wanted. Close it afterwards.

    The source is opened only for what the cache lacks.
    """

    def __init__(
        self, source: Any, cache: Cache, options: TableOptions, base: Path, meter: Meter
    ) -> None:
        self._meter, self._stack = meter, ExitStack()
        self._origin = origin_of(source, options, base)
        self.files: Sequence[SourceFile] = getattr(self._origin, "files", ())
        """Those of the consumer's that must not change before the upload."""
        named = Path(base, source) if isinstance(source, str | os.PathLike) else None
        is_one_file = [file.path for file in self.files] == [named]
        self.cache = cache.about(named) if named and is_one_file else cache
        """Where all that is worked out from this table belongs."""
        self._fingerprints = [file.fingerprint() for file in self.files]
        self._pieces: list[_File] = []
        self._lacking: Sequence[str] = ()
        self._taken: Part | None = None

    @cached_property
    def outline(self) -> Outline:
        if isinstance(self._origin, Fleeting):
            with self.cache.scratch() as scratch:
                findings = self._origin.write(scratch, self._meter)
                self._taken = _kept(scratch, self.cache)
            return _outline(_columns_of(self._taken.path), findings)
        key = ("outline", self._origin.key)
        if known := self.cache.get(key):
            self._pieces = [_File(*piece) for piece in known["pieces"]]
            self._lacking = known["lacking"]
            return Outline.from_json(known)
        outline = self._survey()
        self._check_unchanged()
        self.cache.put(key, outline.to_json() | {"pieces": self._pieces, "lacking": self._lacking})
        return outline

    @property
    def is_plain(self) -> bool:
        """Whether the table is one Parquet file of the consumer's, once it is outlined."""
        return len(self._pieces) == 1 and bool(self._pieces[0].as_is) and not self._lacking

    def take(self, wanted: Sequence[int] | None = None, *, whole: bool = False) -> LocalTable:
        """The files of these indices, or all. With `whole`, they are joined as one."""
        outline = self.outline
        chosen = range(len(self._pieces)) if wanted is None else wanted
        if self._taken:
            parts = [self._taken]
        elif chosen and not whole:
            pieces = [self._pieces[i] for i in chosen]
            runs = grouped([p.name for p in pieces], [p.size_bytes for p in pieces])
            parts = self._parts([chosen[run.start : run.stop] for run in runs])
        elif self._as_is(chosen) and not self._lacking:
            parts = self._parts([chosen])
        else:
            parts = [self._written(chosen)]
        self._check_unchanged()
        return LocalTable(parts, outline.columns, outline.notes, outline.doubts)

    def folders_of(self, wanted: Sequence[int]) -> list[str]:
        """Those that hold these files, below the table's own."""
        return sorted({self._pieces[i].name.rpartition("/")[0] for i in wanted})

    def close(self) -> None:
        self._stack.close()

    @cached_property
    def _snapshot(self) -> Snapshot:
        assert isinstance(self._origin, Versioned)
        with writing_in(self.cache.folder, "TENDER_HOME"):
            self.cache.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            snapshot = self._stack.enter_context(self._origin.open(self.cache, self._meter))
        outlined = [piece.key for piece in self._pieces]
        if outlined and outlined != [_digest(piece.key) for piece in snapshot.pieces]:
            self.cache.put(("outline", self._origin.key), None)
            raise BadInput("it changed while it was being read. Try again.")
        return snapshot

    def _survey(self) -> Outline:
        snapshot = self._snapshot
        self._lacking = list(snapshot.lacking)
        self._pieces = [
            _File(p.name, _digest(p.key), p.size_bytes, str(p.as_is.absolute()) if p.as_is else "")
            for p in snapshot.pieces
        ]
        if len(self._pieces) == 1 and not self._lacking:
            # At once, so that a mistake in the SQL does not waste the reading.
            columns = _columns_of(self._as_is([0]) or self._written([0]).path)
        else:
            with self.cache.scratch() as scratch:
                snapshot.write([], scratch)
                columns = _columns_of(scratch)
        outline = _outline(columns, snapshot.findings)
        if len(self._pieces) < 2 and not self._lacking:
            return outline
        constants, ranges = (as_text(t, columns) for t in (snapshot.constants, snapshot.ranges))
        return replace(outline, constants=constants, ranges=ranges)

    def _parts(self, groups: Sequence[Sequence[int]]) -> list[Part]:
        """Files go as they are only if every part's folders can stand for what those lack."""
        own = [self._as_is(group) for group in groups]
        folders = [self._folders(group) for group in groups]
        if None in folders or not any(own):
            own, folders = [None] * len(groups), [""] * len(groups)
        paths = [path for path in own if path]
        hashes = dict(zip(paths, files_sha256(paths, self.cache, self._meter), strict=True))
        parts = []
        for group, path, folder in zip(groups, own, folders, strict=True):
            part = Part(path, hashes[path]) if path else self._written(group)
            parts.append(Part(part.path, part.sha256, folder or ""))
        return parts

    def _as_is(self, group: Sequence[int]) -> Path | None:
        path = self._pieces[group[0]].as_is if len(group) == 1 else ""
        return Path(path) if path else None

    def _folders(self, group: Sequence[int]) -> str | None:
        kinds, values = dict(self.outline.columns), []
        for name in self._lacking:
            texts = self.outline.constants.get(name)
            if texts is None or len({texts[i] for i in group}) > 1:
                return None
            values.append((name, kinds[name], texts[group[0]]))
        return as_folders(values)

    def _written(self, group: Sequence[int]) -> Part:
        key = ("part", [self._pieces[i].key for i in group] or self.outline.columns)
        return _remembered(key, lambda target: self._snapshot.write(group, target), self.cache)

    def _check_unchanged(self) -> None:
        for file, before in zip(self.files, self._fingerprints, strict=True):
            if not file.path.exists() or file.fingerprint() != before:
                raise BadInput(f"{file.path} changed while it was being read. Try again.")


def read_table(
    source: Any, cache: Cache, options: TableOptions | None = None, base: Path = Path()
) -> LocalTable:
    """All of a table, as one file."""
    reader = TableReader(source, cache, options or TableOptions("table"), base, Meter())
    try:
        return reader.take(whole=True)
    finally:
        reader.close()
        cache.trim()


def join_parts(table: LocalTable, cache: Cache) -> Part:
    """A table as one file, from its parts alone."""

    def write(target: Path) -> None:
        join(table.parts, table.columns, target)

    return _remembered(("joined", table.sha256, table.columns), write, cache)


def files_sha256(paths: Sequence[Path], cache: Cache, meter: Meter) -> list[str]:
    """The content hash of each file, remembered if it is large."""

    def one(path: Path) -> str:
        status = path.stat()
        key = (
            "sha256",
            str(path.absolute()),
            status.st_size,
            status.st_mtime_ns,
            status.st_ctime_ns,
        )
        if status.st_size < _REMEMBERED_BYTES:
            return _sha256(path, Meter())
        if (digest := cache.get(key)) is None:
            meter.expect(status.st_size)
            cache.put(key, digest := _sha256(path, meter))
        return str(digest)

    if len(paths) < 2:
        return list(map(one, paths))
    pool = ThreadPoolExecutor(usable_cores(), "hashing")
    try:
        return list(pool.map(one, paths))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _remembered(key: object, write: Callable[[Path], None], cache: Cache) -> Part:
    if (digest := cache.get(key)) and cache.touch(_place(digest, cache)):
        return Part(_place(digest, cache), digest)
    with cache.scratch() as scratch:
        write(scratch)
        part = _kept(scratch, cache)
    cache.put(key, part.sha256)
    return part


def _kept(scratch: Path, cache: Cache) -> Part:
    """Give a Parquet file its place in the cache."""
    digest = _sha256(scratch, Meter())
    return Part(scratch.replace(_place(digest, cache)), digest)


def _place(digest: str, cache: Cache) -> Path:
    return cache.path(digest, ".parquet").absolute()


def _outline(columns: Columns, findings: Findings) -> Outline:
    notes = findings.notes[:_MAX_NOTES]
    return Outline(columns, notes, findings.doubts, findings.orders, findings.numerals)


def _columns_of(path: Path) -> Columns:
    from tender.tables.footers import read_footer

    try:
        columns = read_footer(path).columns
    except BadInput as error:
        raise BadInput(f"{path} cannot be read: {error}.") from None
    if len(columns) > MAX_COLUMNS:
        raise LimitExceeded(f"{path} has more than the limit of {MAX_COLUMNS:,} columns.")
    return list(columns)


def _sha256(path: Path, meter: Meter) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            digest.update(chunk)
            meter.advance(len(chunk))
    return digest.hexdigest()


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()
