"""A block's records as columns. Arrow splits the tidy ones, and Python each of the others."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tender.tables.text.blocks import Block, Grammar
from tender.tables.text.buffers import Bytes, Mask, Places, bytes_of, lengths_of, matching
from tender.tables.text.layout import TAIL_ROWS, Layout
from tender.tables.text.records import Record

_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))
_QUOTE, _SPACE, _LINE_END = np.frombuffer(b'" \n', np.uint8)


@dataclass
class Rows:
    """Rows under a header, with an array of strings for each of its columns."""

    lines: Places
    columns: list[pa.Array]
    misfits: list[Record] = field(default_factory=list)
    """Records of another width, which are refused unless they prove to be closing remarks."""
    swallowing: int | None = None
    """The first line of a quoted value that may have taken in other rows."""

    def only(self, kept: Mask) -> Rows:
        columns = [column.filter(kept) for column in self.columns]
        return Rows(self.lines[kept], columns, self.misfits, self.swallowing)


def from_records(layout: Layout, records: Iterator[Record]) -> Rows:
    """Rows, among which an empty one is all nulls. A blank line is none, but in a lone column."""
    width = len(layout.names)
    rows, fitted = Rows(np.empty(0, np.intp), []), []
    for record in records:
        if record.cells == ["\x1a"] or (width > 1 and record.cells == [""]):
            continue
        if layout.may_hold_rows(record):
            rows.swallowing = rows.swallowing or record.line
        if layout.fits(record) or not any(record.cells):
            fitted.append(Record(record.line, (record.cells + [""] * width)[:width]))
        else:
            rows.misfits.append(record)
            if len(rows.misfits) > TAIL_ROWS:
                break
    rows.lines = np.array([record.line for record in fitted], np.intp)
    for i in range(width):
        rows.columns.append(pa.array([record.cells[i] or None for record in fitted], pa.string()))
    return rows


def split(block: Block, grammar: Grammar, layout: Layout) -> Rows:
    """A block's rows."""
    records, tidy, padded = block.records, block.tidy, False
    blank = np.zeros(len(records), np.bool_)
    if not block.is_small and grammar.dialect.delimiter.isascii():
        blank = _blank(block)
        if (retry := ~tidy & ~blank).any():
            tidy, padded = _tidy_after_all(block, retry, grammar, len(layout.names))
        tidy = tidy & ~blank
    odd = ~tidy & ~blank if len(layout.names) > 1 else ~tidy
    parts = []
    if tidy.any():
        kept = records if tidy.all() else records.filter(tidy)
        columns = _by_arrow(kept, grammar, padded=padded)
        parts.append(_fitted(Rows(block.lines[tidy], columns), layout))
    if odd.any() or not parts:
        lines = _numbered(records.filter(odd), block.lines[odd])
        parts.append(from_records(layout, grammar.dialect.records(lines)))
    return _merged(*parts) if len(parts) > 1 else parts[0]


def _blank(block: Block) -> Mask:
    first = np.frombuffer(block.content, np.uint8)[block.bounds[:-1]]
    return np.asarray((first == ord("\n")) | (first == ord("\r")))


def _tidy_after_all(block: Block, retry: Mask, grammar: Grammar, width: int) -> tuple[Mask, bool]:
    """Add the records of several lines and those with padded quotes, and say if any is padded."""
    tidy, padded = block.tidy.copy(), False
    records = block.records.view(pa.binary())
    tidy[retry] = matching(records.filter(retry), grammar.tidy)
    if grammar.dialect.quotes and (rest := retry & ~tidy).any():
        tidy[rest] = matching(records.filter(rest), grammar.padded)
        if padded := bool(tidy[rest].any()):
            # Padding is found by counting quotes, which an inch mark would upset.
            tidy[~rest] &= matching(records.filter(~rest), grammar.padded)
    if grammar.dialect.quotes:
        line = grammar.plain_line(width)
        tidy[retry] &= ~matching(records.filter(retry), rf"{line}(?:[\r\n]+{line})+[\r\n]*")
    return tidy, padded


def _by_arrow(records: pa.Array, grammar: Grammar, *, padded: bool) -> list[pa.Array]:
    dialect = grammar.dialect
    codes, sizes = bytes_of(records), lengths_of(records)
    starts = np.cumsum(sizes) - sizes
    if dialect.backslash:
        codes = np.frombuffer(codes.tobytes().replace(b'\\"', b'""'), np.uint8)
    if padded or codes[0] > 0x7F or codes[-1] != _LINE_END:
        # The first line end keeps Arrow from dropping a byte-order mark.
        codes, starts = (
            np.concatenate([[_LINE_END], codes, [_LINE_END]], dtype=np.uint8),
            starts + 1,
        )
    if padded:
        codes, starts = _unpadded(codes, starts)
    names = [str(i) for i in range(grammar.width)]
    table = pa.csv.read_csv(
        pa.BufferReader(pa.py_buffer(codes)),
        pa.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(codes) + 1),
        pa.csv.ParseOptions(
            delimiter=dialect.delimiter, quote_char=dialect.quotes and '"', newlines_in_values=True
        ),
        pa.csv.ConvertOptions(
            check_utf8=False,
            column_types=dict.fromkeys(names, pa.string()),
            null_values=[""],
            strings_can_be_null=True,
        ),
    )
    columns = [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]
    trimmed = {i: new for i, old in enumerate(columns) if (new := _trimmed(old)) is not None}
    if trimmed and dialect.quotes and (codes == _QUOTE).any():
        for i, quoted in enumerate(_quoted(codes, starts, columns[: max(trimmed) + 1])):
            if i in trimmed and quoted.any():
                trimmed[i] = pc.if_else(quoted, columns[i], trimmed[i])
    return [trimmed.get(i, column) for i, column in enumerate(columns)]


def _unpadded(codes: Bytes, starts: Places) -> tuple[Bytes, Places]:
    """Without the spaces before an opening quote and after a closing one."""
    quotes = np.flatnonzero(codes == _QUOTE)
    kept = np.ones(len(codes), np.bool_)
    for places, step in ((quotes[::2], -1), (quotes[1::2], 1)):
        while len(places := places[codes[places + step] == _SPACE] + step):
            kept[places] = False
    return codes[kept], starts - np.searchsorted(np.flatnonzero(~kept), starts)


def _trimmed(column: pa.Array) -> pa.Array | None:
    """Without spaces around its values, or None if there are none."""
    codes = bytes_of(column)
    if not len(codes) or codes.view(np.int8).min() > _SPACE:
        return None
    if codes.max() < 0x80:
        trimmed = pc.ascii_trim(column, "".join(filter(str.isascii, _SPACES)))
    else:
        trimmed = pc.utf8_trim(column, _SPACES)
    if len(bytes_of(trimmed)) == len(codes):
        return None
    empty = pc.equal(pc.binary_length(trimmed), 0)
    return pc.if_else(empty, None, trimmed) if empty.true_count else trimmed


def _quoted(codes: Bytes, starts: Places, columns: list[pa.Array]) -> Iterator[Mask]:
    """Which cells of each column were in quotes. Arrow does not say, but their lengths do."""
    for column in columns:
        quoted = codes[starts] == _QUOTE
        yield quoted
        starts = starts + lengths_of(column) + 1
        if quoted.any():
            starts += 2 * quoted
            if (bytes_of(column) == _QUOTE).any():
                starts += quoted * pc.count_substring(column, '"').fill_null(0).to_numpy()


def _fitted(rows: Rows, layout: Layout) -> Rows:
    """With the header's width, where rows end in a separator and the header does not, or so."""
    width, columns = len(layout.names), rows.columns
    if any(column.null_count < len(column) for column in columns[width:]):
        over = np.logical_or.reduce([np.asarray(column.is_valid()) for column in columns[width:]])
        rows.misfits = [record_at(rows, int(i)) for i in np.flatnonzero(over)[: TAIL_ROWS + 1]]
        rows = rows.only(~over)
    absent = [pa.nulls(len(rows.lines), pa.string())] * (width - len(columns))
    rows.columns = rows.columns[:width] + absent
    return rows


def record_at(rows: Rows, index: int) -> Record:
    """One row as a record."""
    return Record(int(rows.lines[index]), [c[index].as_py() or "" for c in rows.columns])


def _numbered(records: pa.Array, lines: Places) -> Iterator[tuple[int, str]]:
    for record, first in zip(records.view(pa.binary()).to_pylist(), lines.tolist(), strict=True):
        yield from enumerate(map(bytes.decode, record.splitlines(keepends=True)), first)


def _merged(tidy: Rows, odd: Rows) -> Rows:
    lines = np.concatenate([tidy.lines, odd.lines])
    order = np.argsort(lines, kind="stable")
    pairs = zip(tidy.columns, odd.columns, strict=True)
    columns = [pa.concat_arrays(pair).take(order) for pair in pairs]
    return Rows(lines[order], columns, sorted(tidy.misfits + odd.misfits), odd.swallowing)
