"""From a file, a glob or a folder to the files that it names."""

from __future__ import annotations

import fnmatch
import itertools
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from tender.errors import BadInput, LimitExceeded, did_you_mean
from tender.tables.links import without_password

MAX_FILES = 100_000

_WILDCARD = re.compile(r"[*?\[]")
_DIGITS = re.compile(r"(\d+)")
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"

Lookout = Callable[[Path, Sequence[str] | None], None]
"""Is shown each folder that is listed, with the names in it. With None, it is shown a place that
was reached by name or by a link, and whose parents were therefore not listed."""


@dataclass(frozen=True)
class SourceFile:
    """One file, and its path below the folder or the fixed part of the glob that named it."""

    path: Path
    relative: str

    @property
    def partitions(self) -> dict[str, str | None]:
        return hive_partitions(self.relative)

    def fingerprint(self) -> tuple[str, str, int, int, int]:
        """Changes whenever the content may have, even if a copy kept the modification time."""
        place = str(self.path)
        status = os.stat(place)  # noqa: PTH116 (pathlib takes longer than the system call)
        if not self.path.is_absolute():
            place = os.path.join(os.getcwd(), place)  # noqa: PTH109, PTH118
        return place, self.relative, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def hive_partitions(relative: str) -> dict[str, str | None]:
    """The column values that folders such as `day=2026-01-31/` stand for."""
    pairs = (folder.partition("=") for folder in relative.split("/")[:-1])
    return {
        unquote(name): None if value in ("", _HIVE_NULL) else unquote(value)
        for name, equals, value in pairs
        if name and equals
    }


def is_hidden(name: str) -> bool:
    """Whether a name in a folder is bookkeeping: `.DS_Store`, `_SUCCESS`, Excel's `~$` lock."""
    return "=" not in name and (
        name.startswith((".", "_", "~$")) or name.lower() in ("thumbs.db", "desktop.ini")
    )


class Glob:
    """A pattern that is matched name by name, so that no folder is listed twice.

    A state is the set of the pattern's parts that the next name may match. All that lies below a
    match is a match too.
    """

    def __init__(self, parts: Sequence[str]) -> None:
        self._parts = [*parts, "*"] if parts and parts[-1] == "**" else list(parts)
        self._tests = [re.compile(fnmatch.translate(part)).match for part in self._parts]
        self.start = self._reached([0])

    def after(self, state: frozenset[int], name: str) -> frozenset[int]:
        """The state below this name. It is empty if nothing there can match."""
        if self.matches(state):
            return state
        return self._reached(i + (self._parts[i] != "**") for i in state if self._tests[i](name))

    def matches(self, state: frozenset[int]) -> bool:
        return len(self._parts) in state

    def _reached(self, places: Iterable[int]) -> frozenset[int]:
        reached = set()
        for place in places:
            reached.add(place)
            while self._parts[place : place + 1] == ["**"]:
                reached.add(place := place + 1)
        return frozenset(reached)


def split_glob(parts: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
    """The parts of a path before its first wildcard, and the rest."""
    fixed = len(list(itertools.takewhile(lambda part: not _WILDCARD.search(part), parts)))
    return parts[:fixed], parts[fixed:]


def find_files(
    patterns: Iterable[str | os.PathLike[str]],
    base: Path = Path(),
    lookout: Lookout = lambda place, names: None,
) -> list[SourceFile]:
    """The files that paths, folders and globs name, each once, in a repeatable order."""
    found: dict[str, SourceFile] = {}
    here = os.getcwd() if not base.is_absolute() else ""  # noqa: PTH109
    for pattern in patterns:
        files = list(itertools.islice(_expand(os.fspath(pattern), base, lookout), MAX_FILES + 1))
        if not files:
            raise BadInput(_absent(base / pattern))
        for file in sorted(files, key=lambda file: natural_order(file.relative)):
            found.setdefault(os.path.join(here, file.path), file)  # noqa: PTH118
        if len(found) > MAX_FILES:
            raise LimitExceeded(f"{pattern} names more than the limit of {MAX_FILES:,} files.")
    return list(found.values())


def locate(pattern: str, base: Path) -> Path | None:
    """The file or folder of this very name, however its slashes and accents were typed."""
    if not pattern.strip() or "\0" in pattern:
        raise BadInput(f"{without_password(pattern)!r} is not a path.")
    portable = _portable(pattern)
    spellings = [pattern, portable, *(unicodedata.normalize(f, portable) for f in ("NFC", "NFD"))]
    paths = (base / spelling for spelling in spellings)
    # A name that is too long is absent, not an error.
    return next((path for path in paths if os.path.exists(path)), None)  # noqa: PTH110


def natural_order(name: str) -> list[str]:
    """A key that sorts `2` before `10`."""
    return [part.zfill(20) if part.isdigit() else part for part in _DIGITS.split(name)]


def _portable(pattern: str) -> str:
    return os.path.expanduser(pattern).replace("\\", "/")  # noqa: PTH111 (never raises)


def _expand(pattern: str, base: Path, lookout: Lookout) -> Iterator[SourceFile]:
    if (root := locate(pattern, base)) is not None:
        rest: Sequence[str] = ()
        if root.is_file():
            lookout(root, None)
            yield SourceFile(root, root.name)
            return
        if not root.is_dir():
            raise _irregular(root)
    else:
        fixed, rest = split_glob(Path(_portable(pattern)).parts)
        root = base.joinpath(*fixed)
        if not (rest and os.path.isdir(root)):  # noqa: PTH112
            return
    lookout(root, None)
    yield from _below(root, Glob(rest), lookout)


def _below(root: Path, glob: Glob, lookout: Lookout) -> Iterator[SourceFile]:
    waiting = [(root, "", glob.start)]
    while waiting:
        folder, prefix, state = waiting.pop()
        try:
            with os.scandir(folder) as listing:
                entries = list(listing)
        except PermissionError:
            if glob.matches(state):
                raise
            continue
        lookout(folder, [entry.name for entry in entries])
        for entry in entries:
            if is_hidden(entry.name) or not (below := glob.after(state, entry.name)):
                continue
            if entry.is_symlink() and _leads_somewhere(entry):
                lookout(folder / entry.name, None)
            if entry.is_dir():
                waiting.append((folder / entry.name, f"{prefix}{entry.name}/", below))
            elif glob.matches(below):
                if not entry.is_file():
                    raise _irregular(entry.path)
                yield SourceFile(folder / entry.name, prefix + entry.name)


def _leads_somewhere(link: os.DirEntry[str]) -> bool:
    try:
        return link.is_dir() or link.is_file()
    except OSError as error:  # Links that lead in a circle.
        raise BadInput(f"{link.path} cannot be followed: {error.strerror}.") from None


def _irregular(path: object) -> BadInput:
    return BadInput(f"{path} is not a regular file. Save its content in one first.")


def _absent(path: Path) -> str:
    if os.path.isdir(path):  # noqa: PTH112
        return f"the folder {path} holds no files."
    if (shown := without_password(str(path))) != str(path):
        return f"{shown} is no file, and no URL of the form postgresql://USER@HOST/DATABASE."
    if _WILDCARD.search(str(path)):
        return f"no file matches {path}."
    beside = os.listdir(path.parent) if os.path.isdir(path.parent) else []  # noqa: PTH112, PTH208
    return f"{path} does not exist.{did_you_mean(path.name, beside[:2_000])}"
