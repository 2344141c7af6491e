"""What an error or a note says, as data: where, the cause, and what would mend it.

The text of a message is its wording for the terminal and for Python. The console has its own, in
`tender.console.messages`. Code that raises names an `Action`, and never a flag or a command.
"""

from __future__ import annotations

import enum
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any


class Action(enum.StrEnum):
    """Something that a user can do. The values are stored and cross the wire."""

    ADD_TABLE = enum.auto()
    ADD_FILE_AS_TABLE = enum.auto()
    GIVE_PARAMETER = enum.auto()
    GIVE_AS_SQL = enum.auto()
    QUOTE_SQL_IN_YAML = enum.auto()
    SET_TABLE_OPTION = enum.auto()
    SET_COLUMN_TYPE = enum.auto()
    SAVE_AS_PLAIN_CSV = enum.auto()
    SAVE_AS_UTF8 = enum.auto()
    GIVE_AS_DBT = enum.auto()
    COMPILE_DBT = enum.auto()
    COMPILE_DBT_IN_FULL = enum.auto()
    GIVE_TABLE = enum.auto()
    LEAVE_OUT = enum.auto()
    SHARE_LESS = enum.auto()
    NAME_ANOTHER_FOLDER = enum.auto()
    FREE_SPACE = enum.auto()
    LIST_AGENTS = enum.auto()
    LIST_JOBS = enum.auto()
    FIND_QUOTE = enum.auto()
    CHECK_STATUS = enum.auto()
    FETCH_RESULTS = enum.auto()
    ISSUE_KEY = enum.auto()
    OPEN_DISPUTE = enum.auto()
    GIVE_DEADLINE = enum.auto()


@dataclass(frozen=True)
class Remedy:
    """One way to mend what a message complains of."""

    action: Action
    subject: str = ""
    """The table, parameter, file or contract to act on."""
    options: tuple[str, ...] = ()
    """Table options, as `NAME=VALUE`, of which one is to be set."""
    purpose: str = ""
    """When or why to do it, where the cause does not say: "If they are one table"."""

    def __str__(self) -> str:
        advice = _FOR_THE_TERMINAL[self.action].format(
            subject=self.subject, options=" or ".join(self.options), first="".join(self.options[:1])
        )
        advice += " 0 means no header." * ("header_row=0" in self.options)
        return f"{self.purpose}: {advice}" if self.purpose else advice


@dataclass(frozen=True)
class Place:
    """A file, or a key of a job or an argument, and the line in it if that is known."""

    name: str
    line: int | None = None

    def __str__(self) -> str:
        return self.name if self.line is None else f"{self.name}, line {self.line}"


class Message(str):
    """A sentence for a user that keeps its parts. `places` go from the outermost inwards."""

    cause: str
    remedies: tuple[Remedy, ...]
    places: tuple[Place, ...]

    def __new__(cls, cause: str, *remedies: Remedy, places: Iterable[Place] = ()) -> Message:
        places = tuple(places)
        text = ": ".join([*map(str, places), " ".join([cause, *map(str, remedies)])])
        message = super().__new__(cls, text)
        message.cause, message.remedies, message.places = cause, remedies, places
        return message

    @classmethod
    def of(cls, text: str) -> Message:
        """Plain text is all cause."""
        return text if isinstance(text, Message) else cls(text)

    def within(self, *places: Place) -> Message:
        """The same, with these places before its own."""
        return Message(self.cause, *self.remedies, places=(*places, *self.places))

    def to_json(self) -> dict[str, Any]:
        """The parts, as `from_json` reads them."""
        return {
            "cause": self.cause,
            "remedies": [asdict(remedy) for remedy in self.remedies],
            "places": [asdict(place) for place in self.places],
        }

    @classmethod
    def from_json(cls, parts: Mapping[str, Any]) -> Message:
        """Raises ValueError for an action that this release does not know."""
        remedies = (
            Remedy(Action(each["action"]), each["subject"], tuple(each["options"]), each["purpose"])
            for each in parts["remedies"]
        )
        return cls(parts["cause"], *remedies, places=(Place(**each) for each in parts["places"]))


_FOR_THE_TERMINAL = {
    Action.ADD_TABLE: "Add it under tables, or as --table NAME=PATH.",
    Action.ADD_FILE_AS_TABLE: (
        "SQL reads only the job's tables: list the file under tables (--table NAME=PATH), or "
        "allow its folder with --files-in DIR."
    ),
    Action.GIVE_PARAMETER: "Give it under params, or as --param {subject}=VALUE.",
    Action.GIVE_AS_SQL: "Give it as --sql {subject}.",
    Action.QUOTE_SQL_IN_YAML: (
        "In a job file ' #' starts a comment: put SQL that has one under `sql: |`."
    ),
    Action.SET_TABLE_OPTION: (
        "Set the table option {options} (in a job file, or as --table-option {subject}.{first})."
    ),
    Action.SET_COLUMN_TYPE: "If a column should not be text, set its table's option types.",
    Action.SAVE_AS_PLAIN_CSV: "Save it as plain CSV: UTF-8, one header line, numbers like 1234.5.",
    Action.SAVE_AS_UTF8: "Save it as UTF-8.",
    Action.GIVE_AS_DBT: "Give it as --dbt {subject}.",
    Action.COMPILE_DBT: "Run `dbt compile` in the project.",
    Action.COMPILE_DBT_IN_FULL: "Run `dbt compile --full-refresh` in the project.",
    Action.GIVE_TABLE: "Give its rows under tables, or as --table {subject}=PATH.",
    Action.LEAVE_OUT: "Leave it out, under exclude or as --exclude {subject}.",
    Action.SHARE_LESS: "Share a smaller sample, or say statistics: minimal.",
    Action.NAME_ANOTHER_FOLDER: "Name another folder.",
    Action.FREE_SPACE: "Make room there, or choose another place with {subject}.",
    Action.LIST_AGENTS: "`tender agents` lists them.",
    Action.LIST_JOBS: "`tender jobs` lists your contracts.",
    Action.FIND_QUOTE: "Use an id that `tender quote` printed.",
    Action.CHECK_STATUS: "Look again with `tender status {subject}`.",
    Action.FETCH_RESULTS: "`tender fetch {subject}` gets its results.",
    Action.ISSUE_KEY: "To give that same {subject} another key, use `tender admin issue-key`.",
    Action.OPEN_DISPUTE: "`tender dispute {subject}` asks for a verdict, and waits for it.",
    Action.GIVE_DEADLINE: "Give deadline or due under preferences, or as --deadline or --due.",
}
