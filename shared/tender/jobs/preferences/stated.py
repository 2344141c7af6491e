"""The `preferences` block of a job: what time is worth, as the consumer wrote it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

from tender.core.utility import DEFAULT_TIME_VALUE, Piece, Preferences, Utility
from tender.errors import Action, BadInput, Message, Remedy
from tender.jobs.fields import blaming, keyed, share, text
from tender.jobs.preferences.due import Due
from tender.money import parse_money, to_dollars
from tender.units import parse_duration

PREFERENCE_KEYS = ("time_value", "deadline", "due", "budget", "min_on_time", "utility", "guarantee")
PIECE_KEYS = ("until", "constant", "per_time", "per_price")

_RATE = re.compile(r"(.+?)\s*(?:/|\sper\s|\san?\s)\s*(.+)", re.IGNORECASE)


@dataclass(frozen=True)
class StatedPreferences:
    """What a consumer said. None means that the default applies."""

    time_value: float | None = None
    """In dollars a second."""
    deadline: float | None = None
    """In seconds."""
    due: Due | None = None
    budget: int | None = None
    """In nano-dollars."""
    min_on_time: float | None = None
    utility: Utility | None = None
    guarantee: int | None = None
    """In nano-dollars: what no result by the deadline costs the consumer."""

    @classmethod
    def parse(cls, block: object) -> StatedPreferences:
        """Read a `preferences` block."""
        return cls().updated(block)

    def updated(self, block: object) -> StatedPreferences:
        """These preferences, with whatever a block says in place of what they said."""
        changes: dict[str, Any] = {}
        for key, value in keyed(block, PREFERENCE_KEYS).items():
            with blaming(key):
                changes[key] = _READERS[key](value)
        if "time_value" in changes and "utility" in changes:
            raise BadInput(
                "give time_value or utility, not both: a utility says what time is worth."
            )
        if "time_value" in changes or "utility" in changes:
            changes = {"time_value": None, "utility": None, **changes}
        stated = replace(self, **changes)
        with blaming("utility"):
            stated.resolved()
        return stated

    def limited(self, block: object) -> StatedPreferences:
        """As `updated`, but of two budgets the lower stands."""
        stated = self.updated(block)
        budgets = [each.budget for each in (self, stated) if each.budget is not None]
        return replace(stated, budget=min(budgets, default=None))

    def resolved(self, seconds_until_due: float | None = None) -> Preferences:
        """The preferences with their defaults, and the sooner of the deadline and the due time.

        A guarantee is among them only once there is a deadline: see `check_complete`.
        """
        limits = [limit for limit in (self.deadline, seconds_until_due) if limit is not None]
        resolved = Preferences(
            DEFAULT_TIME_VALUE if self.time_value is None else self.time_value,
            min(limits, default=None),
            None if self.budget is None else to_dollars(self.budget),
            Preferences.min_on_time if self.min_on_time is None else self.min_on_time,
            self.utility,
        )
        if self.guarantee is None or resolved.hard_deadline_seconds is None:
            return resolved
        return replace(resolved, guarantee=to_dollars(self.guarantee))

    def check_complete(self) -> None:
        """Refuse a guarantee with no deadline. Until the job is used, an update may bring one."""
        if self.guarantee is not None and not self.due and self.resolved().guarantee is None:
            cause = "A guarantee pays if no result comes by the deadline, and this job has none."
            raise BadInput(Message(cause, Remedy(Action.GIVE_DEADLINE)))


def parse_rate(value: object) -> float:
    """Read `$0.01/min`, `15c per hour` or `$1/10m` as dollars a second."""
    spelled = text(value)
    if match := _RATE.fullmatch(spelled[:100]):
        period = match[2] if match[2][0].isdigit() else f"1{match[2]}"
        return to_dollars(parse_money(match[1])) / _seconds(period)
    if re.fullmatch(r"\$?0+(\.0*)?c?", spelled):
        return 0.0
    raise BadInput(f"'{spelled[:70]}' is not money for a time. Write it as $0.01/min or $5/h.")


def _seconds(value: object) -> float:
    seconds = value.total_seconds() if isinstance(value, timedelta) else parse_duration(text(value))
    if seconds < 0.001:
        raise BadInput(f"'{value}' leaves no time. Give a duration above zero.")
    return seconds


def _deadline(value: object) -> float:
    if isinstance(value, str) and re.match(r"[\d-]* ?\d\d?:\d\d", value):
        raise BadInput(f"'{value}' is a time of day. Give that as due, or a duration such as 10m.")
    return _seconds(value)


def _guarantee(value: object) -> int:
    nanos = parse_money(text(value))
    try:
        Preferences(deadline_seconds=1, guarantee=to_dollars(nanos))
    except ValueError as error:
        raise BadInput(f"it{str(error).removeprefix('guarantee')}.") from None
    return nanos


def _signed_dollars(value: object) -> float:
    spelled = text(value).replace("−", "-").replace("$-", "-$")
    return to_dollars(parse_money(spelled.removeprefix("-"))) * (-1 if spelled[0] == "-" else 1)


def _weight(value: object) -> float:
    try:
        return float(text(value))
    except ValueError:
        raise BadInput(f"'{value}' is not a number. Use 1, or 0 where price is ignored.") from None


def _utility(value: object) -> Utility:
    if isinstance(value, Utility):
        return value
    if not isinstance(value, list | tuple):
        raise BadInput(f"expected a list of pieces, each with some of {', '.join(PIECE_KEYS)}.")
    readers = dict(zip(PIECE_KEYS, (_seconds, _signed_dollars, parse_rate, _weight), strict=True))
    pieces = []
    for number, piece in enumerate(value, 1):
        with blaming(f"piece {number}"):
            fields = {"until": math.inf}
            for key, item in keyed(piece, PIECE_KEYS).items():
                with blaming(key):
                    fields[key] = readers[key](item)
            pieces.append(Piece(**fields))
    return Utility(tuple(pieces))


_READERS: dict[str, Callable[[Any], object]] = {
    "time_value": parse_rate,
    "deadline": _deadline,
    "due": Due.parse,
    "budget": lambda value: parse_money(text(value)),
    "min_on_time": share,
    "utility": _utility,
    "guarantee": _guarantee,
}
