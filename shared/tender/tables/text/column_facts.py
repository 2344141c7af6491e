"""What all the cells of a column, and not a sample of them, say about its type."""

from __future__ import annotations

import json
import re
from collections import Counter
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from tender.tables.text.batch import TextBatch
from tender.tables.text.spellings import Spelling, spelling_of

WHOLE = r"(?:0|-?[1-9]\d{0,17})"
ISO_DATE = (
    r"[1-9]\d{3}-(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])"
    r"|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31)"
)
ISO_TIMESTAMP = ISO_DATE + r"[T ](?:[01]\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d{1,6})?)?"
ISO_ZONED = ISO_TIMESTAMP + r"(?:Z|[-+](?:0\d|1[0-4])(?::?[0-5]\d)?)"
LOCAL_TIMESTAMP = (
    r"^(?P<day>\d\d?[-/.]\d\d?[-/.]\d{2,4}) "
    r"(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))?$"
)

# The commonest spellings, which Arrow recognises a whole batch at a time. The order matters.
_COMMON = (
    (r"-?[1-9]\d{0,2}", Spelling("number", ("bare",))),
    (WHOLE, Spelling("number")),
    (r"-?[1-9]\d{0,2}\.\d\d0", Spelling("number", ("padded", "open:."))),
    (r"-?[1-9]\d{0,2},\d\d0", Spelling("number", ("padded", "open:,"))),
    (r"-?[1-9]\d{0,2}\.\d{3}", Spelling("number", ("open:.",))),
    (r"-?\d{1,20}\.\d{1,30}(?:[eE][-+]?\d\d?)?", Spelling("number", ("point", "fraction"))),
    (r"-?[1-9]\d{0,2},\d{3}", Spelling("number", ("open:,",))),
    (r"-?\d{1,20},\d{1,30}", Spelling("number", ("comma", "fraction"))),
    (r"-?[1-9]\d{0,2}(?:,\d{3}){1,5}\.\d{1,9}", Spelling("number", ("point", "fraction"))),
    (r"-?[1-9]\d{0,2}(?:\.\d{3}){1,5},\d{1,9}", Spelling("number", ("comma", "fraction"))),
    (ISO_DATE, Spelling("date")),
    (ISO_TIMESTAMP, Spelling("date", ("clock", "unzoned"))),
    (ISO_ZONED, Spelling("date", ("clock", "zoned"))),
    (r"0\d+", Spelling("code")),
)
_IDENTIFIER = re.compile(r"(?=.*\d)(?=.*[A-Za-z]|.*\d-\d)[A-Za-z0-9]+(?:[-/_][A-Za-z0-9]+)*")
_ENOUGH_TEXT = 1_000


@dataclass(frozen=True, order=True)
class Cell:
    """A value and where it stands."""

    row: int
    place: str
    text: str


@dataclass
class ColumnFacts:
    """The kinds of a column's cells, counted, with the first cell of each kind and trait."""

    name: str
    exhaustive: bool = False
    """Whether to go on looking once the column is plainly text."""
    counts: Counter[str] = field(default_factory=Counter)
    first: dict[str, Cell] = field(default_factory=dict)
    declared: set[str] = field(default_factory=set)
    nested_type: pa.DataType | None = field(default_factory=pa.null)
    """The one type that holds all nested JSON values so far, if there is one."""

    def observe(self, values: pa.Array, batch: TextBatch, rows_before: int, declared: str) -> None:
        """Take in one batch of the column."""
        if values.null_count == len(values):
            return
        self.declared.add(declared)
        if declared == "nested":
            self._widen(values)
        if self._plainly_text():
            return
        alike = at_midnight(values)
        counted = pc.value_counts(alike.drop_null())
        rest = pa.table({"text": counted.field(0), "count": counted.field(1)})
        found: dict[Spelling, str] = {}
        for pattern, spelling in _COMMON:
            matches = pc.match_substring_regex(rest["text"], f"^{pattern}$")
            if matched := rest.filter(matches):
                self.counts[spelling.kind] += pc.sum(matched["count"]).as_py()
                found[spelling] = matched["text"][0].as_py()
                rest = rest.filter(pc.invert(matches))
        for start in range(0, len(rest), _ENOUGH_TEXT):
            part = rest.slice(start, _ENOUGH_TEXT).to_pydict()
            for text, count in zip(part["text"], part["count"], strict=True):
                spelling = _with_identifiers(text)
                self.counts[spelling.kind] += count
                found.setdefault(spelling, text)
            if self._plainly_text():
                break
        self._remember(found, alike, values, batch, rows_before)

    def _plainly_text(self) -> bool:
        words = self.counts["text"] + self.counts["identifier"]
        return not self.exhaustive and words >= max(_ENOUGH_TEXT, 0.9 * self.counts.total())

    def _remember(
        self,
        found: dict[Spelling, str],
        alike: pa.Array,
        values: pa.Array,
        batch: TextBatch,
        rows_before: int,
    ) -> None:
        for spelling, text in found.items():
            keys = [spelling.kind, *(f"{spelling.kind} {trait}" for trait in spelling.traits)]
            if all(key in self.first and self.first[key].row < rows_before for key in keys):
                continue
            index = pc.index(alike, text).as_py()
            text = values[index].as_py()
            cell = Cell(rows_before + index, f"{batch.label}, line {batch.lines[index]}", text[:40])
            for key in keys:
                self.first[key] = min(cell, self.first.get(key, cell))

    def _widen(self, values: pa.Array) -> None:
        if self.nested_type is None:
            return
        try:
            seen = pa.array([json.loads(text) for text in values.drop_null().to_pylist()]).type
            schemas = [pa.schema({"value": kind}) for kind in (self.nested_type, seen)]
            self.nested_type = pa.unify_schemas(schemas, promote_options="permissive").types[0]
        except (pa.ArrowException, OverflowError):
            self.nested_type = None


def at_midnight(values: pa.Array) -> pa.Array:
    """`31/01/2026 10:15` as `31/01/2026 00:00`, since a column has few days to parse."""
    if not pc.any(pc.match_substring_regex(values, LOCAL_TIMESTAMP)).as_py():
        return values
    return pc.replace_substring_regex(values, LOCAL_TIMESTAMP, r"\1 00:00")


def _with_identifiers(text: str) -> Spelling:
    spelling = spelling_of(text)
    if spelling.kind == "text" and len(text) <= 64 and _IDENTIFIER.fullmatch(text):
        return Spelling("identifier")
    return spelling
