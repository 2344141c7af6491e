"""`Job.requirements`: Python packages by name, which only an agent's own index may supply."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from tender.errors import BadInput, LimitExceeded

EVERYWHERE = ("duckdb", "numpy", "pyarrow", "scipy")
"""What a program's `python3` can import without asking."""
MAX_REQUIREMENTS = 500
MAX_CHARACTERS = 500
"""Of one requirement, without its hashes."""
MAX_HASHES = 10_000
"""Of all together. `pip-compile` lists one for every wheel of every platform."""

_HASH_OPTION = " --hash="
_HASH = re.compile(r"sha256:[0-9a-f]{64}|sha384:[0-9a-f]{96}|sha512:[0-9a-f]{128}")
_PLAIN = re.compile(r"""(?!.*\s-)[\w .,;<>=!~*+()\[\]'"-]+""", re.ASCII)
"""What no installer can take for an option, a comment, a variable or a second line."""
_URL = re.compile(r"://|@|^(git|hg|svn|bzr)\+|^file:", re.IGNORECASE)
_PATH = re.compile(r"^[.~]|[/\\]|\.(whl|zip|egg|t[gbxl]z|tar(\.\w+)?)\s*(\[|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Requirement:
    """One package. `str` gives its form on the wire."""

    name: str
    """Normalised, as an index has it."""
    text: str
    """With its extras, versions and marker."""
    hashes: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str, hashes: Sequence[str] = ()) -> Requirement:
        """A URL may hold a password, so no complaint repeats one."""
        from packaging import requirements, utils  # An instance's runner has no `packaging`.

        before_marker = text.partition(";")[0].strip()
        if _URL.search(before_marker):
            name = re.match(r"[\w.-]{1,70}(?=(\[.*\])?\s*@)", before_marker)
            what = f"'{name[0]}' is given by a URL" if name else "a URL is not allowed"
            raise BadInput(f"{what}: packages come only from the agent's index, by name.")
        if _PATH.search(before_marker):
            raise BadInput(
                f"'{text[:70]}' is a path: packages come only from the agent's index, by name."
            )
        if len(text) > MAX_CHARACTERS:
            raise LimitExceeded(f"'{text[:70]}' is longer than {MAX_CHARACTERS} characters.")
        try:
            parsed = requirements.Requirement(text)
        except (requirements.InvalidRequirement, RecursionError):
            parsed = None
        if parsed is None or not _PLAIN.fullmatch(str(parsed)):
            raise BadInput(f"{text[:70]!r} is not a requirement, like pandas or pandas>=2.2,<3.")
        if wrong := next((each for each in hashes if not _HASH.fullmatch(each)), None):
            raise BadInput(f"{wrong[:80]!r} is not a hash, like sha256: and 64 hex digits.")
        parsed.name = utils.canonicalize_name(parsed.name)
        return cls(parsed.name, str(parsed), tuple(sorted(set(hashes))))

    def __str__(self) -> str:
        return _HASH_OPTION.join((self.text, *self.hashes))


def parse_requirements(lines: Sequence[str]) -> list[Requirement]:
    """Those of a job on the wire. It refuses any that is malformed or past a limit."""
    hashes = sum(line.count(_HASH_OPTION) for line in lines)
    for what, count, limit in (
        ("requirements", len(lines), MAX_REQUIREMENTS),
        ("hashes in its requirements", hashes, MAX_HASHES),
    ):
        if count > limit:
            raise LimitExceeded(f"the job has {count:,} {what}, and the limit is {limit:,}.")
    parts = (line.split(_HASH_OPTION) for line in lines)
    return [Requirement.parse(text, own) for text, *own in parts]
