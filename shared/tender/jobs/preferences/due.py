"""A time on a wall clock by which a result is needed."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo

from tender.errors import BadInput, did_you_mean

_DUE = re.compile(
    r"(?:(?P<day>\d{4}-\d\d-\d\d)[T ]+)?(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)"
    r"(?:\.\d+)?)?|(?= ?[ap]m))\s*(?:(?P<half>[ap])m\b)?\s*(?P<zone>[A-Z+-].*)?",
    re.IGNORECASE | re.ASCII,
)
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])([01]?\d)(?::?([0-5]\d))?", re.IGNORECASE)


@dataclass(frozen=True)
class Due:
    """`07:00 Europe/London`, on one day or on whichever comes next. No zone means the machine's."""

    clock: time
    zone: tzinfo | None = None
    day: date | None = None

    @classmethod
    def parse(cls, value: object) -> Due:
        """Read `07:00`, `7am Europe/London`, `2026-01-31 07:00 UTC` or a datetime."""
        if isinstance(value, datetime):
            moment = value.astimezone(UTC)
            return cls(moment.time(), UTC, moment.date())
        match = _DUE.fullmatch(" ".join(str(value).split()))
        try:
            if match is None:
                raise ValueError(value)
            hour = int(match["hour"])
            if match["half"] and hour <= 12:
                hour = hour % 12 + 12 * (match["half"].lower() == "p")
            clock = time(hour, int(match["minute"] or 0), int(match["second"] or 0))
            day = date.fromisoformat(match["day"]) if match["day"] else None
        except ValueError:
            raise BadInput(
                f"'{value}' is not a time. Write it as 07:00 Europe/London or 2026-01-31 07:00 UTC."
            ) from None
        if day and not 2000 <= day.year <= 2999:
            raise BadInput(f"'{value}' is not in this millennium.")
        return cls(clock, _zone(match["zone"]) if match["zone"] else None, day)

    def after(self, now: datetime) -> datetime:
        """The moment meant, in UTC: the first time after `now` that the clock shows it.

        A time that the clocks skip is due when they jump past it. With a day, it may be past.
        """
        today = now.astimezone(self.zone).date()
        days = [self.day] if self.day else [today, today + timedelta(days=1)]
        moments = [moment for day in days for moment in self._on(day)]
        return next((moment for moment in moments if moment > now), moments[-1])

    def _on(self, day: date) -> list[datetime]:
        wall = datetime.combine(day, self.clock)
        for _ in range(24 * 60 + 1):
            readings = {wall.replace(tzinfo=self.zone, fold=f).astimezone(UTC) for f in (0, 1)}
            real = [m for m in readings if m.astimezone(self.zone).replace(tzinfo=None) == wall]
            if real:
                return sorted(real)
            wall = wall.replace(second=0) + timedelta(minutes=1)
        raise BadInput(f"the clocks in {self.zone} never show {day} {self.clock}.")

    def __str__(self) -> str:
        clock = self.clock.isoformat("seconds" if self.clock.second else "minutes")
        return " ".join(str(part) for part in (self.day, clock, self.zone) if part)


def _zone(name: str) -> tzinfo:
    from zoneinfo import ZoneInfo, available_timezones

    if name.upper() in ("Z", "UTC", "GMT"):
        return UTC
    if offset := _OFFSET.fullmatch(name):
        distance = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-distance if offset[1] == "-" else distance)
    if "/" in name:
        try:
            return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            pass
    # An abbreviation such as EST or BST names several zones, or one for half the year.
    places = sorted(zone for zone in available_timezones() if "/" in zone)
    wanted = "/" + name.replace(" ", "_").casefold()
    same = [zone for zone in places if f"/{zone.casefold()}".endswith(wanted)]
    if len(same) == 1:
        return ZoneInfo(same[0])
    hint = did_you_mean(name, places) or " Name a place, such as Europe/London, or UTC."
    raise BadInput(f"'{name}' is not a time zone.{hint}")
