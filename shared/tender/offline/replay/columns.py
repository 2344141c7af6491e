"""A log's columns as numbers, with the line named where a cell is refused."""

from __future__ import annotations

import math
from collections.abc import Callable
from datetime import UTC, date, datetime, time

from tender.errors import BadInput
from tender.tables.text.rows import TextRows
from tender.tables.text.spellings import parse_moment, parse_time, spelling_of

_LATEST_SECOND = 1e11
"""The year 5138 in Unix time. A greater number counts some smaller unit."""
_SERIAL_DAYS = range(40_000, 55_000)
"""A spreadsheet's numbers for the days from 2009 to 2050."""
_TIMESTAMP = "2026-01-31 09:30:00"


def amounts(table: TextRows, index: int) -> list[float]:
    """A column of numbers, each zero or more."""
    found = []
    for row, value in enumerate(table.numbers(index)):
        if value is None:
            raise _fault(table, row, index, "Fill it in or remove the row")
        if not 0 <= value < math.inf:
            raise _fault(table, row, index, "Write a finite number, zero or more")
        found.append(value)
    return found


def moments(table: TextRows, index: int, notify: Callable[[str], object]) -> list[float]:
    """Seconds on one clock, from numbers, timestamps or times of day. The first row says which."""
    cells = [row.cells[index] for row in table.rows]
    kind = spelling_of(cells[0]).kind if cells else "number"
    if kind == "date":
        return _timestamps(table, index, cells)
    if kind == "time":
        notify(f"{table.path}: the arrivals have no dates, and are taken to be on one day.")
        return [_time_of_day(table, row, index) for row in range(len(cells))]
    if kind == "text":
        raise _fault(table, 0, index, f"Write seconds, or a timestamp such as {_TIMESTAMP}")
    seconds = amounts(table, index)
    for row, value in enumerate(seconds):
        if value > _LATEST_SECOND:
            raise _fault(table, row, index, "That is too large for seconds: is it milliseconds?")
    if _are_serial_days(seconds):
        advice = f"write seconds from zero, or a timestamp such as {_TIMESTAMP}"
        raise _fault(table, 0, index, f"It could be a spreadsheet's number for a date: {advice}")
    return seconds


def _are_serial_days(values: list[float]) -> bool:
    """As seconds, they would be a few minutes around noon, timed finer than a millisecond."""
    return (
        all(int(value) in _SERIAL_DAYS for value in values)
        and any(value != round(value, 3) for value in values)
        and max(values) - min(values) <= 366
    )


def _time_of_day(table: TextRows, row: int, index: int) -> float:
    if (clock := parse_time(table.rows[row].cells[index])) is None:
        raise _fault(table, row, index, "Write a time of day, as in the first row")
    return datetime.combine(date(1970, 1, 1), clock, UTC).timestamp()


def _timestamps(table: TextRows, index: int, cells: list[str]) -> list[float]:
    first: dict[str, int] = {}
    for row, spelling in enumerate(map(spelling_of, cells)):
        if spelling.kind != "date":
            raise _fault(table, row, index, "Write a date and time, as in the first row")
        for trait in spelling.traits:
            first.setdefault(trait, row)
    if "clock" not in first:
        raise _fault(table, 0, index, "Add the time of day")
    for one, other, what in (("zoned", "unzoned", "time zone"), ("dmy", "mdy", "order of date")):
        if one in first and other in first:
            earlier, later = sorted((first[one], first[other]))
            advice = f"Line {table.rows[earlier].line} has '{cells[earlier]}': write the {what}"
            raise _fault(table, later, index, f"{advice} alike in every row")
    if "open" in first and not first.keys() & {"dmy", "mdy"}:
        advice = f"The day or the month could be first: write timestamps as {_TIMESTAMP}"
        raise _fault(table, first["open"], index, advice)
    order = "mdy" if "mdy" in first else "dmy"
    return [_unix_seconds(day) for cell in cells if (day := parse_moment(cell, order))]


def _unix_seconds(day: date) -> float:
    moment = day if isinstance(day, datetime) else datetime.combine(day, time())
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _fault(table: TextRows, row: int, index: int, advice: str) -> BadInput:
    line, cells = table.rows[row]
    value = f"'{cells[index][:40]}'" if cells[index] else "empty"
    stop = "" if advice.endswith("?") else "."
    return BadInput(f"{table.path}, line {line}: {table.header[index]} is {value}. {advice}{stop}")
