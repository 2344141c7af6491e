"""The files that DuckDB's paths and globs name, found without a look outside one folder."""

from __future__ import annotations

import fnmatch
import itertools
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from tender.errors import BadInput, LimitExceeded, did_you_mean
from tender.tables.links import scheme_of, without_password
from tender.tables.sources import MAX_FILES, SourceFile, split_glob

_MAX_PATH = 4_096
_MAX_NAMES = 10 * MAX_FILES


@dataclass(frozen=True)
class Fence:
    """What is said of a place outside the folder never depends on whether it exists."""

    folder: Path
    """With its links followed."""
    base: Path
    """Where else a relative path may start: the job's folder, or the working one."""

    def files(self, patterns: Sequence[str]) -> list[SourceFile]:
        """In DuckDB's order. Each one's `relative` is what DuckDB would call it."""
        found: list[SourceFile] = []
        for pattern in patterns:
            found += self._either(pattern, folders=False)
            if len(found) > MAX_FILES:
                raise LimitExceeded(
                    f"'{pattern}' names more than the limit of {MAX_FILES:,} files."
                )
        return found

    def place(self, path: str) -> Path:
        """The one file or folder of this name, with its links followed."""
        found = self._either(path, folders=True)
        if len(found) > 1:
            raise BadInput(f"'{path}' matches {len(found):,} names. Name one.")
        return found[0].path.resolve()

    def is_folder(self, path: str) -> bool:
        name = _plain(path)
        return any(os.path.isdir(start / name) for start in self._starts(name))  # noqa: PTH112

    def holds(self, place: str | Path) -> bool:
        is_local = "\0" not in str(place) and not scheme_of(place)
        return is_local and Path(os.path.realpath(place)).is_relative_to(self.folder)

    def check(self, place: str | Path, shown: str) -> None:
        if not self.holds(place):
            raise self._outside(shown)

    def check_links(self, folder: Path) -> None:
        """For a folder in which a library will look around by itself."""
        waiting, seen = [folder], {folder}
        while waiting:
            for entry in _entries(waiting.pop()):
                if entry.is_symlink():
                    self.check(entry.path, f"the link {entry.path}")
                if _is_folder(entry) and (real := Path(entry.path).resolve()) not in seen:
                    seen.add(real)
                    waiting.append(real)

    def _outside(self, shown: str) -> BadInput:
        return BadInput(f"{shown} leads out of {self.folder}, and only files below that are read.")

    def _either(self, pattern: str, *, folders: bool) -> list[SourceFile]:
        name = _plain(pattern)
        if not (starts := self._starts(name)):
            raise self._outside(f"'{pattern}'")
        found = [files for start in starts if (files := self._matches(start, name, folders))]
        if not found:
            raise BadInput(self._absent(name, starts))
        if len(found) > 1 and _real(found[0]) != _real(found[1]):
            raise BadInput(
                f"'{pattern}' could be {found[0][0].path} or {found[1][0].path}. "
                "Write the whole path."
            )
        return found[0]

    def _starts(self, name: str) -> list[Path]:
        """Those from which a pattern gets into the folder before its first wildcard."""
        fixed = split_glob(Path(name).parts)[0]
        starts = [Path("/")] if name.startswith("/") else [self.folder, self.base]
        return [start for start in dict.fromkeys(starts) if self._enters(start, fixed)]

    def _enters(self, start: Path, parts: Sequence[str]) -> bool:
        """A way through a place outside and back by `..` would tell whether that place exists."""
        for count, (before, part) in enumerate(itertools.pairwise(parts), 1):
            if part == ".." != before and not self.holds(start.joinpath(*parts[:count])):
                return False
        return self.holds(start.joinpath(*parts))

    def _matches(self, start: Path, name: str, folders: bool) -> list[SourceFile]:
        fixed, rest = split_glob(name.split("/"))
        if rest.count("**") > 1 or ".." in rest:
            raise BadInput(
                f"'{name}' is not taken: a glob has ** once, and no .. after a wildcard."
            )
        names = [name]
        if rest:
            fixed, rest = split_glob(Path(name).parts)
            names = [str(Path(*fixed)) if fixed else ""]
            for count, part in enumerate(rest, 1):
                below = (self._below(start, each, part, count == len(rest)) for each in names)
                names = list(itertools.islice(itertools.chain.from_iterable(below), _MAX_NAMES + 1))
                if len(names) > _MAX_NAMES:
                    raise LimitExceeded(f"'{name}' passes the limit of {_MAX_NAMES:,} names.")
        exists = os.path.exists if folders else os.path.isfile
        names = sorted((each for each in names if exists(start / each)), key=os.path.split)
        if rest and not names and self._enters(start, Path(name).parts) and exists(start / name):
            names = [name]  # Its own name has a wildcard.
        return [SourceFile(start / each, each) for each in names]

    def _below(self, start: Path, folder: str, part: str, is_last: bool) -> Iterator[str]:
        """The names that one part of a pattern leads to. `**` follows no link, as in DuckDB."""
        prefix = f"{folder.rstrip('/')}/" if folder else ""
        if part == "**":
            yield from () if is_last else (folder,)
            for entry in _entries(start / folder):
                if entry.is_dir(follow_symlinks=False):
                    yield from self._below(start, prefix + entry.name, part, is_last)
                elif is_last and not entry.is_symlink():
                    yield prefix + entry.name
        elif split_glob([part])[1]:
            for entry in _entries(start / folder):
                if fnmatch.fnmatchcase(entry.name, part):
                    if entry.is_symlink():
                        self.check(entry.path, f"the link '{prefix}{entry.name}'")
                    yield prefix + entry.name
        else:
            self.check(start / folder / part, f"'{prefix}{part}'")
            yield prefix + part

    def _absent(self, name: str, starts: Sequence[Path]) -> str:
        if split_glob(name.split("/"))[1]:
            return f"no file below {self.folder} matches '{name}'."
        if place := next((s / name for s in starts if os.path.exists(s / name)), None):  # noqa: PTH110
            what = "a folder" if place.is_dir() else "not a regular file"
            return f"'{name}' is {what}. Name a file, or files by a glob."
        parents = [(start / name).parent for start in starts]
        beside = [entry.name for each in parents if self.holds(each) for entry in _entries(each)]
        return (
            f"'{name}' is not below {self.folder}.{did_you_mean(Path(name).name, beside[:2_000])}"
        )


def _plain(pattern: str) -> str:
    """A path as the system takes it. DuckDB knows `~`, but not `~name`."""
    if pattern.startswith(("file:///", "file://localhost/")):
        pattern = pattern.removeprefix("file://").removeprefix("localhost")
    if scheme := scheme_of(pattern):
        raise BadInput(
            f"a {scheme}:// link is no file in the folder. Give it to the job as a table."
        )
    if not pattern.strip() or "\0" in pattern or len(pattern) > _MAX_PATH:
        raise BadInput(f"{without_password(pattern[:200])!r} is not a path.")
    is_home = pattern.partition("/")[0] == "~"
    return os.path.expanduser(pattern) if is_home else pattern.replace("\\", "/")  # noqa: PTH111


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as listing:
            return list(listing)
    except PermissionError:
        raise BadInput(f"the folder {folder} may not be read.") from None
    except OSError:
        return []


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # Links that lead in a circle.
        return False


def _real(files: Sequence[SourceFile]) -> list[Path]:
    return [file.path.resolve() for file in files]
