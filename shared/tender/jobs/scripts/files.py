"""The files that a script reads, each of which becomes a table, and those that it writes."""

from __future__ import annotations

import fnmatch
import posixpath
import re

from tender.errors import BadInput, Message, Place
from tender.jobs.named_files import FileRead
from tender.jobs.scripts.drafts import Draft, Named
from tender.sql.statements import ADD_FILE, Source

_FILE = re.compile(
    r"[/\\]|\.(csv|tsv|txt|parquet|json|jsonl|ndjson|xlsx|gz|zst|db|duckdb)$", re.IGNORECASE
)


class Files:
    def __init__(self, allowed: bool) -> None:
        self._allowed = allowed
        self.read: dict[FileRead, tuple[Named, list[Place]]] = {}
        self.written: dict[str, Draft] = {}

    def check_allowed(self, subject: str) -> None:
        if not self._allowed:
            raise BadInput(Message(f"{subject} outside the job.", ADD_FILE))

    def has(self, relation: object) -> bool:
        return relation in (*(table for table, _ in self.read.values()), *self.written.values())

    def table(self, read: FileRead, source: Source, name: str = "") -> Named:
        """What the script itself has written is read from its task, never from an earlier run."""
        for path, draft in self.written.items():
            if any(_may_match(path, pattern) for pattern in read.paths):
                is_whole = [posixpath.normpath(each) for each in read.paths] == [path]
                if draft.export or read.options or not is_whole:
                    raise BadInput(
                        f"the script writes '{path}', which is a result and not there to be read. "
                        "Keep its rows with CREATE TABLE, and read that."
                    )
                return draft
        self.check_allowed(f"'{read.paths[0]}' is a file")
        if read not in self.read:
            words = re.findall(r"\w+", name or base_name(read.paths[0]))
            self.read[read] = Named("_".join(words) or "file", may_be_large=True), source.places()
        return self.read[read][0]


def base_name(path: str) -> str:
    return re.split(r"[/\\]", path)[-1]


def is_file_name(name: str) -> bool:
    return bool(_FILE.search(name))


def _may_match(written: str, pattern: str) -> bool:
    pattern = posixpath.normpath(pattern)
    if pattern == written or pattern.startswith(f"{written}/"):
        return True
    is_as_deep = "**" in pattern or pattern.count("/") == written.count("/")
    return is_as_deep and fnmatch.fnmatchcase(written, pattern.replace("**/", "*"))
