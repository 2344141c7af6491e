"""Telling a lake table from plain files, which would bring its deleted and replaced rows back."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

from tender.errors import BadInput
from tender.tables.lakes.store import Listed, Store, bucket_and_key, place_of
from tender.tables.links import is_s3
from tender.tables.sources import Glob, is_hidden, split_glob

READ = {
    "delta": "the folder that holds _delta_log",
    "iceberg": "the folder that holds metadata/, or a .metadata.json file in there",
}
"""The kinds that are read, and how to name one. Each has an extra of its own name."""

_LIBRARIES = {"delta": "deltalake", "iceberg": "pyiceberg"}
_UUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_METADATA = rf"(?:v\d+|\d+-[\w-]+|{_UUID})(?:\.gz)?\.metadata\.json(?:\.gz)?"
_MARKS = {
    ".hoodie": ("hudi", ".*"),
    "_delta_log": ("delta", r"\d{20}\..*|_last_checkpoint"),
    "metadata": ("iceberg", rf"{_METADATA}|version-hint\.text|snap-\d+-.*avro|{_UUID}-m\d+\.avro"),
    "schema": ("paimon", r"schema-\d+"),
    "_versions": ("lance", r"\d+\.manifest"),
}
"""A folder in a table's root: the kind of table, and the name of a file that the folder holds."""
_MARKED = re.compile(
    "|".join(f"(?:^|(?<=/))({re.escape(mark)})/(?:{name})$" for mark, (_, name) in _MARKS.items())
)
_DUCKLAKE = re.compile(rf"ducklake-{_UUID}(-delete)?\.parquet$")
_BYSTANDER = re.compile(
    r"(\.(csv|tsv|txt|xlsx|jsonl|ndjson)|(?<!\d{16})(?<!\.metadata)\.json)(\.\w{2,3})?$", re.I
)
"""Files that are no part of a table, though somebody has saved them in its folder."""
_LINK = re.compile(r"s3://[a-zA-Z0-9][\w.-]*(/.*)?", re.DOTALL)
_MAX_LISTED = 200_000


@dataclass(frozen=True)
class Lake:
    """A table, and how its log stood when it was found."""

    kind: str
    root: str
    log: Sequence[Listed]
    named: str = ""
    """The metadata file by which an Iceberg table was named."""
    store: Store = field(default_factory=Store)

    def check_readable(self) -> None:
        if problem := _unreadable(self.kind):
            raise BadInput(f"{self.root} is {_a_table(self.kind)}. {problem}")


def lake_at(place: str, wanted: str | None, store: Store | None = None) -> Lake | None:
    """The table whose root or metadata file this is. `wanted` picks among a folder's logs."""
    store, named = store or Store(), ""
    if match := re.fullmatch(r"(.*)/metadata/([^/]*\.metadata\.json(\.gz)?)", place):
        if wanted != "iceberg" and not re.fullmatch(_METADATA, match[2]):
            return None
        place, named, marks = match[1], match[2], {"iceberg": "metadata"}
    elif not (marks := _marks_in(place, _MARKS, store)):
        return None
    kind = wanted if wanted in marks else next(iter(marks))
    if kind not in READ:
        return Lake(kind, place, ())
    log = [file for file in store.listing(f"{place}/{marks[kind]}") if file.name[-5:] != ".avro"]
    return Lake(kind, place, log, named, store)


class Survey:
    """Notices the tables around and among the folders that a search for files goes through."""

    def __init__(self) -> None:
        self._store = Store()
        self._climbed: set[Path] = set()
        self._tables: dict[str, str] = {}

    def look(self, place: Path, names: Sequence[str] | None) -> None:
        """A `sources.Lookout`."""
        if names is not None:
            self._note(place, [mark for mark in _MARKS if mark in names])
        elif (is_link := place.is_symlink()) or place.parent not in self._climbed:
            for folder in place.resolve().parents:
                if folder not in self._climbed:
                    self._climbed.add(folder)
                    self._note(folder, _MARKS)
            if not is_link and place.name not in ("", ".."):
                self._climbed.add(place.parent)

    def refuse_parts_of_tables(self, files: Iterable[str]) -> None:
        for file in files:
            may_be_inside = self._tables and not _BYSTANDER.search(file)
            _refuse_part(os.path.realpath(file) if may_be_inside else file, self._tables)

    def _note(self, folder: Path, marks: Iterable[str]) -> None:
        if marks and (kinds := _marks_in(str(folder), marks, self._store)):
            self._tables[str(folder.resolve())] = next(iter(kinds))


def lake_on_s3(link: str, wanted: str | None) -> Lake | None:
    """The table that a link names, or None for plain objects. A part of a table is refused."""
    store, place = Store(), _checked(link)
    if lake := _named_on_s3(place, wanted, store):
        return lake
    _refuse_parts_on_s3(place, store)
    return None


def is_plain_on_s3(link: str) -> bool:
    """Whether a link names objects that belong to no lake table."""
    store, place = Store(), _checked(link)
    if _named_on_s3(place, None, store):
        return False
    with suppress(_PartOfTable):
        _refuse_parts_on_s3(place, store)
        return True
    return False


class _PartOfTable(BadInput):
    pass


def _checked(link: str) -> str:
    if not _LINK.fullmatch(place := place_of(link.strip())) or re.match(r"s3://[^/]*:", place):
        raise BadInput("the link is not s3://BUCKET/PREFIX. Keys belong in your AWS settings.")
    return place.rstrip("/")


def _named_on_s3(place: str, wanted: str | None, store: Store) -> Lake | None:
    return None if split_glob(place.split("/"))[1] else lake_at(place, wanted, store)


def _refuse_parts_on_s3(place: str, store: Store) -> None:
    from concurrent.futures import ThreadPoolExecutor

    fixed, rest = split_glob(place.split("/"))
    top, bucket = "/".join(fixed), f"s3://{bucket_and_key(place)[0]}"
    prefix = re.split(r"[*?\[]", place)[0] if rest or top != bucket else f"{bucket}/"
    files = [f"{bucket}/{item['Key']}" for item in store.objects(prefix, _MAX_LISTED)]
    tables = {}
    for file in files:
        if mark := _MARKED.search(file):
            tables[file[: mark.start() - 1]] = _MARKS[mark[mark.lastindex or 0]][0]
    folders = ["/".join(fixed[:depth]) for depth in range(3, len(fixed) + bool(rest))]
    with ThreadPoolExecutor(8) as pool:
        marks = pool.map(lambda folder: _marks_in(folder, _MARKS, store), folders)
        tables |= {f: next(iter(kinds)) for f, kinds in zip(folders, marks, strict=True) if kinds}
    for file in _matching(files, top, Glob(rest)):
        _refuse_part(file, tables)


def _matching(files: Iterable[str], top: str, glob: Glob) -> Iterator[str]:
    for file in files:
        if file == top or file.startswith(f"{top}/"):
            state = glob.start
            for name in file[len(top) :].split("/")[1:]:
                state = frozenset() if is_hidden(name) or not name else glob.after(state, name)
            if glob.matches(state):
                yield file


def _marks_in(folder: str, marks: Iterable[str], store: Store) -> dict[str, str]:
    """The kinds of table whose root a folder is, each with the folder of its log."""
    found = {}
    for mark in store.possible_folders(folder, marks):
        kind, pattern = _MARKS[mark]
        if any(re.fullmatch(pattern, name) for name in store.some_names(f"{folder}/{mark}")):
            found[kind] = mark
    return found


def _refuse_part(file: str, tables: dict[str, str]) -> None:
    if _DUCKLAKE.search(file):
        raise _PartOfTable(f"{file} is part of a DuckLake table. {_unreadable('ducklake')}")
    folder = file if tables and not _BYSTANDER.search(file) else ""
    while folder := folder.rpartition("/" if is_s3(file) else os.sep)[0]:
        if kind := tables.get(folder):
            advice = f"Name the table by itself: {folder}. " if kind in READ else ""
            raise _PartOfTable(
                f"{file} is part of {_a_table(kind)} at {folder}, whose files may hold deleted "
                f"and replaced rows. {advice}{_unreadable(kind)}".rstrip()
            )


def _a_table(kind: str) -> str:
    return f"{'an' if kind == 'iceberg' else 'a'} {kind.title()} table"


def _unreadable(kind: str) -> str:
    if kind not in READ:
        return "Tender does not read that format: export the table's rows as plain Parquet."
    if find_spec(_LIBRARIES[kind]) is None:
        return f"Reading it takes an extra: pip install 'tender-market[{kind}]'."
    return ""
