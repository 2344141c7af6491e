"""Preferences written down: as a block to save, and in plain words."""

from __future__ import annotations

import math
from typing import Any

import yaml

from tender.core.utility import Piece, Preferences
from tender.jobs.preferences.stated import StatedPreferences
from tender.money import format_money, format_money_short, to_nanos
from tender.units import format_duration, parse_duration

NO_DEADLINE = "There is no deadline."


def to_block(stated: StatedPreferences) -> dict[str, Any]:
    """The value of a job's `preferences` key, which reads back as the same preferences."""
    block: dict[str, Any] = {}
    if stated.time_value is not None:
        block["time_value"] = _rate(stated.time_value)
    if stated.deadline is not None:
        block["deadline"] = _duration(stated.deadline)
    if stated.due is not None:
        block["due"] = str(stated.due)
    if stated.budget is not None:
        block["budget"] = format_money(stated.budget)
    if stated.guarantee is not None:
        block["guarantee"] = format_money(stated.guarantee)
    if stated.min_on_time is not None:
        block["min_on_time"] = stated.min_on_time
    if stated.utility is not None:
        block["utility"] = [_piece(piece) for piece in stated.utility.pieces]
    return block


def to_yaml(stated: StatedPreferences) -> str:
    """The lines to paste into a job file."""
    return yaml.safe_dump({"preferences": to_block(stated)}, sort_keys=False)


def describe(stated: StatedPreferences) -> list[str]:
    """Sentences that say what the market will take these preferences to mean."""
    preferences = stated.resolved()
    sentences = _worth_of_time(preferences)
    if (deadline := preferences.hard_deadline_seconds) is not None:
        sentences.append(
            f"After {format_duration(deadline)} a result is of no use, and it is free."
        )
    if stated.due is not None:
        sentences.append(f"The result is due at {stated.due}. Any later it is of no use, and free.")
    elif deadline is None:
        sentences.append(NO_DEADLINE)
    if stated.budget is not None:
        sentences.append(f"You never pay more than {format_money(stated.budget)}.")
    if stated.guarantee is not None:
        sentences.append(
            "Only guaranteed quotes will do: the agent pays you for the time that it is late, and "
            f"{format_money(stated.guarantee)} more if no result comes in time."
        )
        if deadline is None and stated.due is None:
            sentences.append("That needs a deadline or a due time before the job can be quoted.")
    elif chance := preferences.min_on_time:
        sentences.append(
            f"A quote needs at least a {100 * chance:g}% chance of delivering in time."
        )
    return sentences


def _worth_of_time(preferences: Preferences) -> list[str]:
    pieces, sentences = preferences.pieces, []
    for i, (start, piece) in enumerate(zip(preferences.starts, pieces, strict=True)):
        drop = to_nanos((pieces[max(0, i - 1)](start, 0) - piece(start, 0)) / piece.per_price)
        if abs(drop) > start / 60 + 2:  # More than the rounding of a saved block.
            sentences.append(
                f"At {format_duration(start)} a result {'loses' if drop > 0 else 'gains'} "
                f"{format_money_short(abs(drop))} of its worth at once."
            )
        span = _span(start, piece.until) if len(pieces) > 1 else ""
        per_second = piece.per_time / piece.per_price
        claim = "you would not pay anything more to have the result sooner."
        if per_second:
            minute, hour = (format_money_short(to_nanos(per_second * s)) for s in (60, 3_600))
            claim = f"you would pay up to {minute} more for each minute saved ({hour} an hour)."
        sentences.append(f"{span}, {claim}" if span else claim[0].upper() + claim[1:])
    return sentences


def _span(start: float, end: float) -> str:
    if end == math.inf:
        return f"After {format_duration(start)}"
    if start == 0:
        return f"Up to {format_duration(end)}"
    return f"From {format_duration(start)} to {format_duration(end)}"


def _piece(piece: Piece) -> dict[str, Any]:
    fields: dict[str, Any] = {} if piece.until == math.inf else {"until": _duration(piece.until)}
    fields["constant"] = format_money(to_nanos(piece.constant))
    if piece.per_time:
        fields["per_time"] = _rate(piece.per_time)
    if piece.per_price != 1:
        fields["per_price"] = piece.per_price
    return fields


def _rate(per_second: float) -> str:
    return f"{format_money(to_nanos(60 * per_second))}/min"


def _duration(seconds: float) -> str:
    short = format_duration(seconds)
    return (
        short
        if parse_duration(short) == seconds
        else f"{seconds:.3f}".rstrip("0").rstrip(".") + "s"
    )
