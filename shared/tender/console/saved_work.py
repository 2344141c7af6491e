"""The queries and preferences that a consumer has named, and keeps until deleting them."""

from __future__ import annotations

import secrets
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from tender.console.records import Records, encoded
from tender.console.workspace import Workspace
from tender.errors import BadInput, LimitExceeded, NotFound
from tender.units import format_size

MAX_SAVED = 500
MAX_SAVED_BYTES = 20 << 20
MAX_NAME_CHARACTERS = 200
_WRITING = threading.Lock()


class NameTaken(BadInput):
    """Something else is saved under the name."""


@dataclass(frozen=True)
class Saved:
    id: str
    kind: str
    """`query` or `preferences`. Each kind has its own names."""
    name: str
    content: Mapping[str, Any]
    saved_at: datetime


class SavedWork:
    """One consumer's."""

    def __init__(self, workspace: Workspace) -> None:
        self._records = Records(workspace.subfolder("saved"))

    def listed(self) -> list[Saved]:
        """By name."""
        found = filter(None, (self._read(entry.id) for entry in self._records.entries()))
        return sorted(found, key=lambda each: each.name.casefold())

    def size_bytes(self) -> int:
        return sum(entry.size_bytes for entry in self._records.entries())

    def get(self, saved_id: str) -> Saved:
        if (found := self._read(saved_id)) is None:
            raise NotFound("You have saved no such thing, or it has been deleted.")
        return found

    def save(self, kind: str, name: str, content: Mapping[str, Any], *, overwrite: bool) -> Saved:
        """Other content under the same name is lost only with `overwrite`."""
        saved = Saved(secrets.token_hex(8), kind, _checked(name), content, datetime.now(UTC))
        with _WRITING:
            if earlier := self._namesake(saved):
                if not overwrite and encoded(earlier.content) != encoded(content):
                    raise _taken(earlier)
                saved = replace(saved, id=earlier.id)
            others = [each.size_bytes for each in self._records.entries() if each.id != saved.id]
            size_bytes = sum(others) + len(encoded(_fields(saved)))
            if len(others) >= MAX_SAVED or size_bytes > MAX_SAVED_BYTES:
                raise LimitExceeded(
                    f"There is room for {MAX_SAVED} saved queries and preferences, in "
                    f"{format_size(MAX_SAVED_BYTES)}. Delete some on the Saved page first."
                )
            self._records.put(saved.id, _fields(saved))
        return saved

    def rename(self, saved_id: str, name: str) -> Saved:
        with _WRITING:
            saved = replace(self.get(saved_id), name=_checked(name))
            if other := self._namesake(saved):
                raise _taken(other)
            self._records.put(saved.id, _fields(saved))
        return saved

    def delete(self, saved_id: str) -> None:
        with _WRITING:
            self._records.delete(saved_id)

    def _namesake(self, saved: Saved) -> Saved | None:
        others = (each for each in self.listed() if each.kind == saved.kind and each.id != saved.id)
        return next(
            (each for each in others if each.name.casefold() == saved.name.casefold()), None
        )

    def _read(self, saved_id: str) -> Saved | None:
        if (fields := self._records.get(saved_id)) is None:
            return None
        saved_at = datetime.fromisoformat(fields["saved_at"])
        return Saved(saved_id, fields["kind"], fields["name"], fields["content"], saved_at)


def _fields(saved: Saved) -> dict[str, Any]:
    saved_at = saved.saved_at.isoformat()
    return {"kind": saved.kind, "name": saved.name, "content": saved.content, "saved_at": saved_at}


def _checked(name: str) -> str:
    if not (name := " ".join(name.split())):
        raise BadInput("Give it a name, to find it by on the Saved page.")
    if len(name) > MAX_NAME_CHARACTERS:
        raise BadInput(f"A name has at most {MAX_NAME_CHARACTERS} characters.")
    return name


def _taken(other: Saved) -> NameTaken:
    what = "another query" if other.kind == "query" else "other preferences"
    return NameTaken(f"You have saved {what} as “{other.name}”.")
