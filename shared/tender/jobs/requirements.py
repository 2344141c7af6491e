"""Reading a job's `requirements`: a list, or files in pip's format."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from tender.errors import BadInput, LimitExceeded
from tender.jobs.fields import MAX_CHARACTERS, blaming, texts
from tender.tables.text.encoding import read_text
from tender.wire.requirements import MAX_REQUIREMENTS, Requirement, parse_requirements

_MAX_FILES = 50
_FILE = re.compile(r"[^;@#\n]*\.(txt|in|lock)", re.IGNORECASE)
_OTHER_FILE = re.compile(
    r"(.*/)?(Pipfile(\.lock)?|(uv|poetry|pdm)\.lock|setup\.(py|cfg)|py.*\.toml|environment\.ya?ml)"
)
_COMMENT = re.compile(r"(^|\s)#.*")
_OPTION = re.compile(r"(--[\w-]+|-\w)[\s=]*(.*)")
_HASH = re.compile(r"\s--hash(?:=|\s+)(\S+)")
_ALWAYS_SO = ("--only-binary", "--prefer-binary", "--require-hashes")
_REFUSED = {
    "packages come only from the agent's index, which its operator chooses": (
        *("-i", "--index-url", "--extra-index-url", "--no-index"),
        *("-f", "--find-links", "--trusted-host"),
    ),
    "only released wheels are installed. Send your own modules with the job's files": (
        *("-e", "--editable", "--no-binary"),
    ),
    "pin the versions in the requirements themselves": ("-c", "--constraint", "--pre"),
}


def read_requirements(value: object, base: Path) -> tuple[str, ...]:
    """As they go on the wire: in one spelling and order, so that the same list is the same job."""
    reader = _Reader()
    for item in _rejoined(texts(value)):
        alone = not isinstance(value, list | tuple)
        if "://" not in item and not item.startswith("-") and _is_file(item, base, alone):
            reader.read_file(base / Path(item).expanduser())
        else:
            for _, line in _lines(item):
                reader.read_line(line, base)
    lines = tuple(sorted(map(str, reader.found)))
    parse_requirements(lines)
    return lines


def _rejoined(items: Sequence[str]) -> list[str]:
    """YAML cuts `[pandas>=2,<3]` at the comma."""
    whole: list[str] = []
    for item in items:
        if whole and item.startswith(("<", ">", "!=", "==", "~=")):
            whole[-1] += f",{item}"
        else:
            whole.append(item)
    return whole


def _is_file(item: str, base: Path, alone: bool) -> bool:
    """In a list a file needs one of the usual endings, or `-r`: a package may share its name."""
    named_as_path = alone and re.search(r"[/\\]|requirements", item)
    exists = named_as_path and os.path.isfile(base / item)  # noqa: PTH113
    return bool(exists or _FILE.fullmatch(item) or (alone and _OTHER_FILE.fullmatch(item)))


class _Reader:
    def __init__(self) -> None:
        self.found: set[Requirement] = set()
        self._files: set[Path] = set()

    def read_file(self, path: Path) -> None:
        if _OTHER_FILE.fullmatch(path.name):
            raise BadInput(
                f"{path.name} is not in pip's format. Export a requirements.txt from it, or list "
                "the packages."
            )
        if not os.path.isfile(path):  # noqa: PTH113
            raise BadInput(f"there is no file {path}.")
        if path.resolve() in self._files:
            return
        self._files.add(path.resolve())
        if len(self._files) > _MAX_FILES:
            raise LimitExceeded(f"it takes in more than the limit of {_MAX_FILES} files.")
        for number, line in _lines(read_text(path, MAX_CHARACTERS)):
            with blaming(f"{path}, line {number}"):
                self.read_line(line, path.parent)

    def read_line(self, line: str, base: Path) -> None:
        option = _OPTION.fullmatch(line)
        if option is None:
            text = _HASH.sub("", line).strip()
            if other := re.search(r"\s(--[\w-]+)", text):
                raise _refusal(other[1])
            self.found.add(Requirement.parse(text, [h.lower() for h in _HASH.findall(line)]))
            if len(self.found) > MAX_REQUIREMENTS:
                raise LimitExceeded(f"there are more than the limit of {MAX_REQUIREMENTS}.")
        elif option[1] in ("-r", "--requirement"):
            if "://" in option[2]:
                raise BadInput(f"{option[1]} takes a file on this machine, and not a URL.")
            self.read_file(base / option[2].strip("'\"").replace("\\", "/"))
        elif option[1] not in _ALWAYS_SO:
            raise _refusal(option[1])


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that says something, joined with those that continue it, and its number."""
    first, parts = 0, list[str]()
    for number, line in enumerate([*text.split("\n"), ""], 1):
        first = first if parts else number
        said = _COMMENT.sub("", line).rstrip()
        parts.append(said.removesuffix("\\"))
        if not said.endswith("\\"):
            if whole := " ".join("".join(parts).split()):
                yield first, whole
            parts.clear()


def _refusal(option: str) -> BadInput:
    why = next((why for why, options in _REFUSED.items() if option in options), "remove it")
    return BadInput(f"the option {option[:70]} is not allowed: {why}.")
