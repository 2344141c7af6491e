"""What all the cells of a column, and not a sample of them, say about its type.

Each batch is looked at alone. The facts of batches add up to a file's, and those to a table's.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tender.tables.text.batch import TextBatch
from tender.tables.text.digits import CODE_NAME, VERSION_NAME, Digits, measure, words_of
from tender.tables.text.durations import sort_with_durations
from tender.tables.text.json_numbers import described, telling_rows
from tender.tables.text.json_rows import cell_of
from tender.tables.text.nested import Shape, joined, shape_of
from tender.tables.text.patterns import ENOUGH_TEXT, WORDS, sort_by_spelling

MAX_CELL_CHARACTERS = 200


class Cell(NamedTuple):
    """A value, or the start of a long one, and where it stands."""

    row: int
    label: str
    line: int
    text: str

    @property
    def place(self) -> str:
        return f"{self.label}, line {self.line}"

    @property
    def shown(self) -> str:
        return f"'{self.text[:40]}'"


@dataclass
class ColumnFacts:
    """The kinds of a column's cells, counted, with the first cell of each kind, trait and form."""

    name: str
    is_named: bool = False
    """Whether it has a name in a header, or else a value."""
    counts: Counter[str] = field(default_factory=Counter)
    first: dict[str, Cell] = field(default_factory=dict)
    digits: Digits = field(default_factory=Digits)
    declared: set[str] = field(default_factory=set)
    shape: Shape = "null"
    """That of its nested JSON values."""
    is_respelled: bool = False
    """Whether Arrow has parsed some of its JSON, and so made one value of `9` and `9.0`."""

    @property
    def is_plainly_text(self) -> bool:
        """Whether further cells need not be looked at, unless a type is stated."""
        words = sum(self.counts[kind] for kind in WORDS)
        return words >= ENOUGH_TEXT and words >= 0.9 * sum(list(self.counts.values()))

    def declare(self, values: pa.Array, declared: str) -> None:
        """Take in what JSON says of a batch's values."""
        self.is_named, self.declared = True, {declared}
        if declared == "nested":
            self.shape = shape_of(values)

    def observe_parsed(self, values: pa.Array, batch: TextBatch) -> None:
        """`observe`, for JSON whose kind is known. A few of its values stand for all."""
        if pa.types.is_nested(values.type):
            kind, rows = "text", [pc.index(values.is_valid(), True).as_py()]
        else:
            kind, rows = "number", telling_rows(values)
        for row in rows:
            text = cell_of(values[row].as_py()) or ""
            cell = Cell(row, batch.label, batch.lines[row], text[:MAX_CELL_CHARACTERS])
            digits, traits = described(text) if kind == "number" else (Digits(), ())
            self.digits.add(digits)
            for key in (kind, *traits):
                self.first.setdefault(key, cell)
        self.counts[kind] = len(values) - values.null_count
        self.is_respelled = values.type != pa.int64()

    def observe(
        self, values: pa.DictionaryArray, batch: TextBatch, known: Container[str], *, stated: bool
    ) -> None:
        """Take in the column's one batch. Forms that are `known` need not be sought."""
        texts, codes = values.dictionary, values.indices
        if codes.null_count:
            codes = codes.fill_null(len(texts))
        codes = codes.to_numpy()
        uses = np.bincount(codes)
        firsts: dict[str, int] = {}
        numeric = np.zeros(len(texts), np.bool_)
        sort = sort_with_durations if "elapsed" in self.declared else sort_by_spelling
        for spelling, places in sort(texts, exhaustive=stated):
            self.counts[spelling.kind] += int(uses[places].sum())
            for key in (spelling.kind, *(f"{spelling.kind} {trait}" for trait in spelling.traits)):
                firsts[key] = min(int(places[0]), firsts.get(key, len(texts)))
            numeric[places] = spelling.kind in ("number", "code")
        if len(places := np.flatnonzero(numeric)):
            numbers = texts if len(places) == len(texts) else texts.take(places)
            name = words_of(self.name)
            is_quoted = bool(self.declared & {"strings", "mixed"})
            is_named = bool(VERSION_NAME.fullmatch(name) or CODE_NAME.fullmatch(name))
            self.digits, forms = measure(numbers, known, may_be_codes=is_quoted or is_named)
            firsts |= {key: int(places[index]) for key, index in forms.items()}
            if is_quoted:
                firsts["form quoted"] = int(places[0])
        for key, index in firsts.items():
            row, text = int((codes == index).argmax()), texts[index].as_py()
            self.first[key] = Cell(row, batch.label, batch.lines[row], text[:MAX_CELL_CHARACTERS])

    def add(self, later: ColumnFacts, rows_before: int, *, stated: bool) -> None:
        """Take in the facts of the rows that follow."""
        self.is_named |= later.is_named
        self.declared |= later.declared
        self.shape = joined(self.shape, later.shape)
        self.is_respelled |= later.is_respelled
        if self.is_plainly_text and not stated:
            return
        self.counts.update(later.counts)
        self.digits.add(later.digits)
        for key, cell in later.first.items():
            if key not in self.first:
                self.first[key] = cell._replace(row=rows_before + cell.row)
        if "form measure" in self.first:
            self.digits.dotted = []

    def to_json(self) -> list[Any]:
        """All but the cells' labels, which are their file's."""
        first = {key: (cell.row, cell.line, cell.text) for key, cell in self.first.items()}
        digits = list(vars(self.digits).values())
        of_json = [sorted(self.declared), self.shape, self.is_respelled]
        return [self.name, self.is_named, self.counts, first, digits, *of_json]

    @classmethod
    def from_json(cls, stored: list[Any], label: str) -> ColumnFacts:
        name, is_named, counts, first, digits, declared, *of_json = stored
        cells = {key: Cell(row, label, line, text) for key, (row, line, text) in first.items()}
        return cls(name, is_named, Counter(counts), cells, Digits(*digits), set(declared), *of_json)
