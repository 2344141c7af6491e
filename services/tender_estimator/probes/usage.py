"""What queries do with their tables' columns: which they read, join, and compare with what."""

from __future__ import annotations

import pickle
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

from tender.engines.work import Stopped
from tender.errors import TenderError
from tender.sql import bounded
from tender.sql.tokens import tokens
from tender_estimator.probes.readings import Inquiry
from tender_estimator.probes.trials import run_module
from tender_estimator.probes.uses import ColumnId, Join, Parsed, QueryText, Uses
from tender_estimator.tasks import Subject, value_bytes

_PARSING_SHARE = 0.25
_MOST_PARSING_SECONDS = 2.0
_USEFUL_SHARE = 1 / 15
"""What takes more of the time than this to parse could not be probed in the rest."""
_IDLE_SECONDS = 0.1
"""A short parse says little of the load, so it is joined to this much on an idle host."""
_PARSER = "tender_estimator.probes.parsing"


class Usage:
    """A query that is too long, `late` or not understood counts as reading every column."""

    def __init__(self, subjects: Sequence[Subject], parsed: Parsed) -> None:
        self._parsed = parsed
        self._uses = dict(zip(subjects, parsed.uses, strict=False))
        self.late = set(subjects[len(parsed.uses) :])
        self.core_share = (parsed.cpu_seconds + _IDLE_SECONDS) / (
            max(parsed.clock_seconds, parsed.cpu_seconds) + _IDLE_SECONDS
        )
        """How much of a core the parser got, which is what a probe can expect."""
        self.read: dict[Subject, set[ColumnId]] = {}
        self.joins: list[list[Join]] = []
        """The equalities between columns, one list for each query."""
        self.mentioned: dict[ColumnId, list[str]] = defaultdict(list)
        self.patterns: dict[ColumnId, list[str]] = defaultdict(list)
        for subject in subjects:
            if (uses := self._uses.get(subject)) is None:
                text = _text(subject)
                uses = Uses({each for each in text.columns if each[0] in text.reads}, [], {}, {})
            self.read[subject] = uses.read
            self.joins.append(uses.joins)
            for column, values in uses.mentioned.items():
                self.mentioned[column] += values
            for column, values in uses.patterns.items():
                self.patterns[column] += values

    @classmethod
    def of(cls, inquiry: Inquiry) -> Usage:
        return cls(inquiry.subjects, _parsed(inquiry, list(map(_text, inquiry.subjects))))

    def only(self, subjects: Sequence[Subject]) -> Usage:
        """That of some of the tasks."""
        return Usage(subjects, self._parsed._replace(uses=list(map(self._uses.get, subjects))))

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


def _parsed(inquiry: Inquiry, texts: list[QueryText]) -> Parsed:
    parameters = {
        name.casefold(): str(getattr(value, kind))
        for name, value in inquiry.job.parameters.items()
        if (kind := value.WhichOneof("kind"))
    }
    left = inquiry.monitor.remaining_seconds
    seconds, useful = left * _PARSING_SHARE, left * _USEFUL_SHARE
    if seconds > 0 and any(text.columns for text in texts):
        with suppress(TenderError, Stopped):
            if inquiry.background:
                return _parsed_apart(inquiry, texts, parameters, seconds, useful, True)
            seconds = min(seconds, _MOST_PARSING_SECONDS)
            limits = bounded.Limits("parsing", 1.5 * seconds, 1.5 * seconds, wait_seconds=left)
            arguments = texts, parameters, seconds, useful, False
            return Parsed(*bounded.call(f"{_PARSER}:uses_of", limits, *arguments))
    return Parsed([None] * len(texts))


def _parsed_apart(inquiry: Inquiry, *arguments: object) -> Parsed:
    """The bounded workers serve quotes, and cannot be made to give way."""
    file = inquiry.folder / "parsing"
    file.write_bytes(pickle.dumps(arguments))
    if run_module(inquiry, [_PARSER, str(file)]) != 0:
        raise TenderError("The parser failed.")
    return Parsed(*pickle.loads(file.read_bytes()))._replace(clock_seconds=0.0)
