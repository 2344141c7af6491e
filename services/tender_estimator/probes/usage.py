"""What queries do with their tables' columns: which they read, join, and compare with what."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from tender.errors import TenderError
from tender.sql import bounded
from tender.sql.tokens import tokens
from tender_estimator.probes.readings import Inquiry
from tender_estimator.probes.uses import ColumnId, Join, QueryText, Uses
from tender_estimator.tasks import Subject, value_bytes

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

    def read_bytes(self, subject: Subject) -> float:
        """The part of its tables' stored size that a query reads, if all columns pack alike."""
        total = 0.0
        for table in subject.tables:
            name, columns = table.name.casefold(), table.columns
            read = [each for each in columns if (name, each.name.casefold()) in self.read[subject]]
            share = sum(map(value_bytes, read)) / max(sum(map(value_bytes, columns)), 1)
            total += max(table.size_bytes, 0) * share
        return total


def _text(subject: Subject) -> QueryText:
    columns = [(t.name.casefold(), c.name.casefold()) for t in subject.tables for c in t.columns]
    work, reads = subject.task.sql, set(map(str.casefold, subject.task.reads))
    cells = {parent.task.name.casefold(): parent.task.sql.query for parent in subject.parents}
    variables = tuple(
        (each.name.casefold(), cells.get(each.value.casefold(), ""))
        for each in work.session.variables
    )
    macros = tuple(body for each in work.session.definitions for body in _bodies(each))
    return QueryText(work.query, columns, reads, macros, variables)


def _bodies(definition: str) -> Iterator[str]:
    """The body of a macro, or of each of its overloads, as a query."""
    outer, depth = [], 0
    for token in tokens(definition):
        depth -= token.text in (")", "]", "}")
        if depth == 0:
            outer.append(token)
        depth += token.text in ("(", "[", "{")
    words = [token.text.lower() for token in outer]
    if words[:1] == ["type"] or "as" not in words[:-1]:
        return
    # `, (x) AS y` begins an overload, except among a table macro's columns.
    first = words.index("as")
    is_table = words[first + 1] == "table"
    head = [",", "(", ")", "as", "table"][: 4 + is_table]
    heads = [at for at in range(first, len(words)) if words[at : at + len(head)] == head]
    starts = [outer[first + is_table].end, *(outer[at + len(head) - 1].end for at in heads)]
    ends = [*(outer[at].start for at in heads), len(definition)]
    for start, end in zip(starts, ends, strict=True):
        yield ("" if is_table else "SELECT ") + definition[start:end]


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
