"""Tables at a share of their real size, made from their statistics and from what queries ask.

Rows and join keys shrink together, so that each key keeps its number of rows and joins keep their
fan-out. Bounds, common values and nulls stay as they are, so that filters keep their selectivity.
"""

from __future__ import annotations

import bisect
import itertools
import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from tender.sql.quoting import identifier, literal
from tender.v1 import job_pb2
from tender_estimator.probes import values
from tender_estimator.probes.outline import column_cells
from tender_estimator.probes.trials import DICTIONARY_VALUES
from tender_estimator.probes.usage import Usage
from tender_estimator.probes.uses import ColumnId
from tender_estimator.probes.values import Family
from tender_estimator.tasks import value_bytes

_KEPT_WHOLE = 200
"""No table, and no set of keys, shrinks below this."""
_KEPT_DISTINCT = DICTIONARY_VALUES * 4 // 5
_KEPT_PLAIN = DICTIONARY_VALUES * 6 // 5
_DICTIONARY_BYTES = 2**20
"""Parquet writers give up a dictionary at about this size, and a filter then costs far more."""
_SLOTS = 1_024
_MAX_COMMON = 256
_SORTED = 0.98
_PATTERN_SHARE = 0.05
_STRIDES = (633, 425, 749, 661, 325, 241, 367, 815)
"""Steps that go round the slots evenly, however few are taken."""
_PRIMES = (15_485_863, 32_452_843, 49_979_687, 67_867_967, 86_028_121, 104_395_301)


def _shrunk(count: int, share: float, floor: int = _KEPT_WHOLE) -> int:
    return max(0, min(count, floor), round(count * share))


@dataclass(frozen=True)
class _Column:
    table: job_pb2.Table
    column: job_pb2.Column
    place: int
    salt: int

    @property
    def distinct(self) -> int:
        rows = max(1, self.table.rows)
        return min(self.column.distinct, rows) if self.column.distinct > 0 else rows

    @property
    def is_listed(self) -> bool:
        return len(self.column.common_values) >= self.distinct

    def chance(self, outcomes: int, use: int = 0) -> str:
        return f"((hash(i + {(self.salt + use) << 24}) >> 8) % {outcomes})::BIGINT"

    def index(self, count: int, rows: int) -> str:
        """Which of `count` values row i takes."""
        if self.column.ascending >= _SORTED:
            return f"i * {count} // {rows}"
        if rows < 3 * count:  # draws by chance would miss too many values
            return f"i * {_PRIMES[self.salt % len(_PRIMES)]} % {rows} * {count} // {rows}"
        return self.chance(count)

    def slot(self, rows: int) -> str:
        """Where row i falls among the column's frequencies."""
        if self.is_listed and self.column.ascending >= _SORTED:
            return f"i * {_SLOTS} // {rows}"
        if rows <= _KEPT_WHOLE:  # too few for chance to give each value its share
            return f"i * {_STRIDES[self.place % len(_STRIDES)]} % {_SLOTS}"
        return self.chance(_SLOTS, 3)


class Synthesis:
    def __init__(self, tables: Sequence[job_pb2.Table], usage: Usage) -> None:
        self._usage = usage
        self._read = set[ColumnId]().union(*usage.read.values())
        self._columns = {
            _id(t, c): _Column(t, c, place, zlib.crc32(f"{t.name}.{c.name}".encode()))
            for t in tables
            for place, c in enumerate(t.columns)
        }
        self._keys = self._key_sets()
        self._partners = self._composite_keys()
        self._dates = [
            text
            for name, texts in usage.mentioned.items()
            if Family.of(self._columns[name].column) in (Family.DATE, Family.INSTANT)
            for text in texts
        ]

    def cells(self, names: set[ColumnId] | None = None) -> float:
        """The values of these columns, or of all that are read; long text counts as several."""
        columns = (self._columns[name] for name in (self._read if names is None else names))
        return sum(column_cells(each.table, each.column) for each in columns)

    def is_opaque(self, names: set[ColumnId]) -> bool:
        """Whether any of these columns is of a type that is left null."""
        return any(Family.of(self._columns[name].column) is Family.OTHER for name in names)

    def select(self, table: job_pb2.Table, share: float) -> str:
        """The query that makes a table. Columns that nothing reads are null."""
        columns = []
        for column in table.columns:
            name = _id(table, column)
            value = self._value(name, share) if name in self._read and table.rows > 0 else "NULL"
            columns.append(f"TRY_CAST({value} AS {column.type}) AS {identifier(column.name)}")
        return f"SELECT {', '.join(columns)} FROM range({_shrunk(table.rows, share)}) t(i)"

    def _value(self, name: ColumnId, share: float) -> str:
        own = self._columns[name]
        value = self._key(name, share) if name in self._keys else self._attribute(name, share)
        if nulls := round(_SLOTS * own.column.nulls / own.table.rows):
            return f"CASE WHEN {own.chance(_SLOTS, 1)} >= {nulls} THEN {value} END"
        return value

    def _attribute(self, name: ColumnId, share: float) -> str:
        own = self._columns[name]
        rows, family = _shrunk(own.table.rows, share), Family.of(own.column)
        is_plain = own.distinct * value_bytes(own.column) > _DICTIONARY_BYTES
        count = min(rows, _shrunk(own.distinct, share, _KEPT_PLAIN if is_plain else _KEPT_DISTINCT))
        index = own.index(count, rows)
        usual = values.nth_value(family, index, count, self._span(name), own.column.mean_bytes)
        common = [(each.value, each.frequency) for each in own.column.common_values[:_MAX_COMMON]]
        if family is Family.TEXT and not own.is_listed:
            common += self._sought(name)
        listed = f"TRY_CAST([{', '.join(literal(v) for v, _ in common)}] AS {own.column.type}[])"
        typed = f"TRY_CAST({usual} AS {own.column.type})"
        return _mixed(own, rows, listed, [weight for _, weight in common], typed)

    def _sought(self, name: ColumnId) -> list[tuple[str, float]]:
        """Text that queries look for. Without it their filters would pass no row."""
        own = self._columns[name]
        known = {each.value for each in own.column.common_values}
        equal = dict.fromkeys(text for text in self._usage.mentioned[name] if text not in known)
        alike = dict.fromkeys(text.replace("%", "") for text in self._usage.patterns[name])
        sought = [(text, max(1 / own.distinct, 1 / _SLOTS)) for text in equal]
        return [*sought, *((text, _PATTERN_SHARE) for text in alike)][:_MAX_COMMON]

    def _key(self, name: ColumnId, share: float) -> str:
        """Columns that are joined draw on one set of values."""
        members = [self._columns[member] for member in self._keys[name]]
        spans = [self._span(member) for member in self._keys[name]]
        bounds = min(low for low, _ in spans), max(high for _, high in spans)
        length = max(member.column.mean_bytes for member in members)
        family, count = Family.of(self._columns[name].column), self._key_count(name, share)
        index = self._key_index(name, share)
        if name in self._partners:
            leader, variants, is_owner = self._partners[name]
            variant = f"i % {variants}" if is_owner else self._columns[name].chance(variants, 2)
            stride = max(1, count // variants)
            index = f"(({self._key_index(leader, share)}) + ({variant}) * {stride}) % {count}"
        return values.nth_value(family, index, count, bounds, length)

    def _key_count(self, name: ColumnId, share: float) -> int:
        return _shrunk(max(self._columns[member].distinct for member in self._keys[name]), share)

    def _key_index(self, name: ColumnId, share: float) -> str:
        own, whole = self._columns[name], self._key_count(name, share)
        count, common = _shrunk(own.distinct, share), own.column.common_values[:_MAX_COMMON]
        rows = _shrunk(own.table.rows, share)
        usual = f"({own.index(count, rows)}) * {whole} // {count}"
        # A key that is merely a little above the mean would stand out once the keys are fewer.
        hot = [each for each in common if each.frequency * count > 2]
        listed = str([zlib.crc32(each.value.encode()) % whole for each in hot])
        return _mixed(own, rows, listed, [each.frequency for each in hot], usual)

    def _span(self, name: ColumnId) -> values.Span:
        own = self._columns[name]
        is_date = Family.of(own.column) in (Family.DATE, Family.INSTANT)
        mentioned = self._dates if is_date else self._usage.mentioned[name]
        return values.span(own.column, own.distinct, mentioned)

    def _key_sets(self) -> dict[ColumnId, frozenset[ColumnId]]:
        """The columns that each is joined with. Those whose values are all known keep them."""
        sets: dict[ColumnId, frozenset[ColumnId]] = {}
        for left, right in itertools.chain(*self._usage.joins):
            if right not in sets.get(left, ()):
                merged = frozenset({left, right}).union(sets.get(left, ()), sets.get(right, ()))
                sets.update(dict.fromkeys(merged, merged))
        return {
            name: members
            for name, members in sets.items()
            if not all(self._columns[member].is_listed for member in members)
        }

    def _composite_keys(self) -> dict[ColumnId, tuple[ColumnId, int, bool]]:
        """Two tables that join on two columns must hold the same pairs.

        Maps the lesser column to the greater, the values that it takes for each of the greater's,
        and whether its table is the smaller one, which holds each pair once.
        """
        partners = {}
        for joins in self._usage.joins:
            between = defaultdict(list)
            for left, right in joins:
                if left[0] != right[0] and left in self._keys:
                    pair = sorted((left, right), key=lambda name: self._columns[name].table.rows)
                    between[left[0], right[0]].append(pair)
            for pairs in (pairs for pairs in between.values() if len(pairs) == 2):
                lesser, greater = sorted(pairs, key=lambda pair: self._columns[pair[0]].distinct)
                owner = self._columns[greater[0]]
                variants = max(1, round(owner.table.rows / owner.distinct))
                partners[lesser[0]] = (greater[0], variants, True)
                partners[lesser[1]] = (greater[1], variants, False)
        return partners


def _mixed(own: _Column, rows: int, listed: str, frequencies: Sequence[float], usual: str) -> str:
    """Each of the listed values with its frequency, and the usual one for the rest of the rows."""
    ends = list(itertools.accumulate(frequencies))
    if not ends or not ends[-1] > 0:
        return usual
    present = max(1 - own.column.nulls / own.table.rows, ends[-1])
    taken = _SLOTS if own.is_listed and len(ends) >= own.distinct else _SLOTS * ends[-1] / present
    count, slot = max(1, round(taken)), own.slot(rows)
    choices = [1 + bisect.bisect(ends, (n + 0.5) / count * ends[-1]) for n in range(count)]
    common = f"({listed})[('{choices}'::INTEGER[])[1 + {slot}]]"
    return (
        common if count == _SLOTS else f"CASE WHEN {slot} < {count} THEN {common} ELSE {usual} END"
    )


def _id(table: job_pb2.Table, column: job_pb2.Column) -> ColumnId:
    return table.name.casefold(), column.name.casefold()
