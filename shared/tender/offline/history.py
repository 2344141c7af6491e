"""Reads past runs, and questions about future ones, from CSV files or spreadsheets."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from tender.core.estimation import Question, Run
from tender.errors import BadInput, did_you_mean
from tender.processor import FASTEST, SLOWEST
from tender.tables.text.rows import read_text_rows
from tender.tables.text.spellings import BOOLEANS

MAX_RUNS = 1_000_000
MAX_QUESTIONS = 50_000

_RESPELLINGS_NAMED = 5
_NAMES = ("job", "machine")
_NUMBERS = ("nodes", "vcpus", "memory_gib", "input_size")
_MACHINE_FACTS = {"physical_cores": "cores", "core_speed": "core_speed"}
_RUN_FACTS = {**_MACHINE_FACTS, "peak_memory_gib": "peak_memory_gib"}
"""Optional columns, and the fields that they fill."""
_FACT_RANGES = {
    "physical_cores": (0.01, 100_000),
    "core_speed": (SLOWEST, FASTEST),
    "peak_memory_gib": (1e-6, 100_000),
}
_COMPLETED = {
    **BOOLEANS,
    **dict.fromkeys(["yes", "y", "t", "1", "1.0"], True),
    **dict.fromkeys(["no", "n", "f", "0", "0.0"], False),
}

_Row = TypeVar("_Row")
Notify = Callable[[str], object]


def read_history(path: Path, notify: Notify = lambda _: None) -> list[Run]:
    """The runs in a file. `notify` is told of anything that was assumed or left out."""
    sheet = _Sheet(path, MAX_RUNS, (*_NAMES, *_NUMBERS, "seconds"), notify)
    count = len(sheet.lines)
    completed = sheet.flags("completed") if sheet.has("completed") else [True] * count
    order = sheet.numbers("order") if sheet.has("order") else [0.0] * count
    seconds = sheet.numbers("seconds", needed=completed)
    rows = zip(*sheet.questions(), seconds, completed, order, strict=True)
    timed = [done or time > 0 for done, time in zip(completed, seconds, strict=True)]
    runs = list(sheet.build(Run, rows, timed, _RUN_FACTS))
    if len(runs) < count:
        notify(f"{path}: left out {count - len(runs):,} unfinished runs that have no time.")
    if not runs:
        raise BadInput(f"{path} has no runs. Add a row for each past run under the header.")
    return runs


def read_questions(
    path: Path, notify: Notify = lambda _: None, history: Sequence[Run] = ()
) -> list[Question]:
    """The questions in a file, in its order, with names spelled as `history` spells them."""
    sheet = _Sheet(path, MAX_QUESTIONS, (*_NAMES, *_NUMBERS), notify)
    rows = zip(*sheet.questions(history), strict=True)
    return list(sheet.build(Question, rows, [True] * len(sheet.lines), _MACHINE_FACTS))


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


class _Sheet:
    """A table whose columns are found by name, whatever their case, spacing and order."""

    def __init__(self, path: Path, max_rows: int, required: Sequence[str], notify: Notify) -> None:
        self._path, self._notify = path, notify
        self._table = read_text_rows(path, max_rows)
        self._header = [re.sub(r"[\W_]+", "_", h).strip("_").lower() for h in self._table.header]
        self._spare = [
            written
            for written, name in zip(self._table.header, self._header, strict=True)
            if name not in required
        ]
        self.lines = [row.line for row in self._table.rows]
        for name in required:
            if name not in self._header:
                raise BadInput(
                    f"{path} has no column '{name}'.{did_you_mean(name, self._spare)} "
                    f"The columns needed are {', '.join(required)}."
                )
        for text in self._table.notes:
            notify(text)

    def has(self, name: str) -> bool:
        """Whether an optional column is there. A misspelt one is refused: it would be ignored."""
        if name in self._header:
            return True
        for written in self._spare:
            if get_close_matches(written.lower(), [name], cutoff=0.85):
                raise BadInput(
                    f"{self._path} has a column '{written}'. Did you mean '{name}'? "
                    "If not, give it another name."
                )
        return False

    def questions(self, known: Sequence[Question] = ()) -> list[Sequence[object]]:
        """The columns that make a `Question`."""
        names = (self._names(name, {getattr(each, name) for each in known}) for name in _NAMES)
        return [*names, *map(self.numbers, _NUMBERS)]

    def numbers(self, name: str, needed: Sequence[bool] | None = None) -> list[float]:
        """A column of numbers. An empty cell is 0 in a row where none is `needed`."""
        values = self._table.numbers(self._index(name))
        for row, value in enumerate(values):
            if value is None and (needed is None or needed[row]):
                raise self._fault(row, f"{name} has no value. Fill it in or remove the row")
        return [value or 0.0 for value in values]

    def flags(self, name: str) -> list[bool]:
        """A column of true and false."""
        texts = self._texts(name)
        for row, text in enumerate(texts):
            if text.lower() not in _COMPLETED:
                raise self._fault(row, f"{name} is '{text[:40]}'. Write true or false")
        return [_COMPLETED[text.lower()] for text in texts]

    def build(
        self,
        kind: Callable[..., _Row],
        rows: Iterable[tuple[Any, ...]],
        keep: Sequence[bool],
        optional: Mapping[str, str],
    ) -> Iterator[_Row]:
        """One object for each row kept, with the line named if its values are refused."""
        facts = {to: self._facts(name) for name, to in optional.items() if name in self._header}
        for row, values in enumerate(rows):
            try:
                if keep[row]:
                    yield kind(*values, **{name: each[row] for name, each in facts.items()})
            except ValueError as error:
                raise self._fault(row, str(error)) from None

    def _facts(self, name: str) -> list[float | None]:
        """None where a cell is empty or 0. A column that holds other things is somebody's own."""
        least, most = _FACT_RANGES[name]
        try:
            values = [value or None for value in self._table.numbers(self._index(name))]
            for row, value in enumerate(values):
                if value and not least <= value <= most:
                    raise self._fault(row, f"{name} is {value:g}, not from {least:g} to {most:g}")
        except BadInput as error:
            self._notify(f"{error} The column '{name}' is left out.")
            return [None] * len(self.lines)
        return values

    def _names(self, column: str, known: Iterable[str]) -> list[str]:
        """Names that differ only in case, spacing or Unicode form are one, as first spelled."""
        texts, first = self._texts(column), {_folded(name): name for name in known}
        spelled = {text: first.setdefault(_folded(text), text) for text in dict.fromkeys(texts)}
        changed = [(text, name) for text, name in spelled.items() if text != name]
        for text, name in changed[:_RESPELLINGS_NAMED]:
            self._notify(f"{self._path}: the {column} '{text}' is taken to be '{name}'.")
        return [spelled[text] for text in texts]

    def _texts(self, name: str) -> list[str]:
        index = self._index(name)
        texts = [row.cells[index].strip() for row in self._table.rows]
        if "" in texts:
            raise self._fault(texts.index(""), f"{name} is empty. Fill it in or remove the row")
        return texts

    def _index(self, name: str) -> int:
        if self._header.count(name) > 1:
            raise BadInput(f"{self._path} has more than one column '{name}'. Keep one.")
        return self._header.index(name)

    def _fault(self, row: int, message: str) -> BadInput:
        return BadInput(f"{self._path}, line {self.lines[row]}: {message}.")
