"""What queries do with their tables' columns: which they read, join, and compare with what."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field

from tender.errors import TenderError
from tender.sql import bounded
from tender_estimator.probes.readings import Inquiry
from tender_estimator.probes.uses import ColumnId, Join, QueryText, Uses
from tender_estimator.tasks import Subject

_PARSING_SHARE = 0.25
_MOST_PARSING_SECONDS = 2.0


@dataclass
class Usage:
    read: dict[Subject, set[ColumnId]] = field(default_factory=dict)
    joins: list[list[Join]] = field(default_factory=list)
    """The equalities between columns, one list for each query."""
    mentioned: dict[ColumnId, list[str]] = field(default_factory=lambda: defaultdict(list))
    patterns: dict[ColumnId, list[str]] = field(default_factory=lambda: defaultdict(list))

    @classmethod
    def of(cls, inquiry: Inquiry) -> Usage:
        """A query that is too long, too late or not understood counts as reading every column."""
        usage, texts = cls(), list(map(_text, inquiry.subjects))
        for subject, text, uses in zip(
            inquiry.subjects, texts, _parsed(inquiry, texts), strict=True
        ):
            if uses is None:
                uses = Uses(
                    {column for column in text.columns if column[0] in text.reads}, [], {}, {}
                )
            usage.read[subject] = uses.read
            usage.joins.append(uses.joins)
            for column, values in uses.mentioned.items():
                usage.mentioned[column] += values
            for column, values in uses.patterns.items():
                usage.patterns[column] += values
        return usage


def _text(subject: Subject) -> QueryText:
    columns = [(t.name.casefold(), c.name.casefold()) for t in subject.tables for c in t.columns]
    return QueryText(subject.task.sql.query, columns, set(map(str.casefold, subject.task.reads)))


def _parsed(inquiry: Inquiry, texts: list[QueryText]) -> list[Uses | None]:
    parameters = {
        name.casefold(): str(getattr(value, kind))
        for name, value in inquiry.job.parameters.items()
        if (kind := value.WhichOneof("kind"))
    }
    left = inquiry.monitor.remaining_seconds
    seconds = min(left * _PARSING_SHARE, _MOST_PARSING_SECONDS)
    if seconds > 0 and any(text.columns for text in texts):
        limits = bounded.Limits("parsing", 1.5 * seconds, 1.5 * seconds, wait_seconds=left)
        with suppress(TenderError):
            function = "tender_estimator.probes.parsing:uses_of"
            return list(bounded.call(function, limits, texts, parameters, seconds))
    return [None] * len(texts)
