"""Many small files of delimited text, read as one block where nothing in them calls for care.

A file's head and end take milliseconds to judge, however few its rows are.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tender.errors import BadInput
from tender.tables.options import TableOptions
from tender.tables.text.batch import TextBatch
from tender.tables.text.blocks import Block, Grammar
from tender.tables.text.buffers import Places, cut, matching
from tender.tables.text.delimited import DELIMITERS, open_delimited
from tender.tables.text.layout import TOTAL, Layout
from tender.tables.text.margins import data_rows, may_be_remark
from tender.tables.text.splitting import split
from tender.tables.text.text_file import SHARED_BYTES, TextFile

_FEW_FILES = 64
"""So many are read one by one, and then each has facts of its own in the cache."""
_BUNDLE_FILES = range(3, 513)


@dataclass(frozen=True)
class Bundle:
    """Files with one header, and the rows that each would give by itself, with their folders'."""

    files: Sequence[TextFile]
    rows: list[int]
    """How many each file has."""
    batch: TextBatch
    held: set[str]
    """The header's names in lower case."""


def bundled(
    files: Sequence[TextFile], options: TableOptions, among: int
) -> Iterator[Bundle | TextFile]:
    """The same files in order, as many in bundles as can be. They are `among` so many to read."""
    if among <= _FEW_FILES or options.footer_rows or options.encoding not in (None, "utf-8"):
        yield from files
        return
    for is_fit, run in groupby(files, lambda file: file.is_small and file.format == "csv"):
        for some in _in_blocks(run):
            yield from _halved(some, options) if is_fit else some


def _in_blocks(files: Iterator[TextFile]) -> Iterator[list[TextFile]]:
    some: list[TextFile] = []
    size_bytes = 0
    for file in files:
        some.append(file)
        size_bytes += file.size_bytes
        if len(some) == _BUNDLE_FILES[-1] or size_bytes > SHARED_BYTES.stop:
            yield some
            some, size_bytes = [], 0
    yield some


def _halved(files: list[TextFile], options: TableOptions) -> Iterator[Bundle | TextFile]:
    if len(files) not in _BUNDLE_FILES:
        yield from files
        return
    bundle = None
    with suppress(BadInput, OSError, UnicodeError):  # Read by itself, the file will say why.
        bundle = _bundle(files, options)
    if bundle:
        yield bundle
    else:
        yield from _halved(files[: len(files) // 2], options)
        yield from _halved(files[len(files) // 2 :], options)


def _bundle(files: list[TextFile], options: TableOptions) -> Bundle | None:
    notes: list[str] = []
    with open_delimited(files[0].source.path, options, notes) as first:
        layout, grammar = first.layout, Grammar(first.dialect, len(first.layout.names))
    bodies = _bodies(files) if _has_plain_header(layout) and not notes else None
    if not bodies or not (content := b"".join(bodies)):
        return None
    content.decode()
    ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n")) + 1
    bounds, numbers = np.concatenate([[0], ends]), np.arange(len(ends))
    lines = cut(content, bounds)
    if not matching(lines.view(pa.binary()), grammar.tidy).all() or _has_odd_line(lines, grammar):
        return None
    counts = np.array([body.count(b"\n") for body in bodies], np.intp)
    starts = np.cumsum(counts) - counts
    last = lines.take((starts + counts - 1)[counts > 0]).to_pylist()
    if any(may_be_remark(row, layout) for row in grammar.dialect.records(enumerate(last))):
        return None
    block = Block(memoryview(content), bounds, numbers, np.ones(len(ends), np.bool_))
    (rows,) = data_rows(layout, [split(block, grammar, layout)], notes)
    held = {name.casefold() for name in layout.names}
    folders = _folders(files, counts, held)
    if notes or folders is None or len(rows.lines) != len(ends):
        return None
    columns = dict(zip(layout.names, rows.columns, strict=True)) | folders
    numbers += layout.first_line - np.repeat(starts, counts)
    batch = TextBatch(layout.label, numbers.data, columns, layout.delimiter)
    return Bundle(files, counts.tolist(), batch, held)


def _has_plain_header(layout: Layout) -> bool:
    """Whether any file that starts with this header has this layout, if its rows are tidy."""
    others = set(DELIMITERS) - {layout.delimiter}
    is_clear = bool(layout.options.delimiter) or others.isdisjoint("".join(layout.header))
    is_first = layout.first_line == 2 and layout.options.header_row != 0
    is_named = len(layout.names) > 1 and all(layout.names)
    return is_first and is_named and is_clear and layout.delimiter.isascii()


def _bodies(files: list[TextFile]) -> list[bytes] | None:
    """The lines under the header, if all the files have the first one's."""
    bodies, headers = [], set()
    for file in files:
        header, _, body = file.source.path.read_bytes().partition(b"\n")
        headers.add(header := header.removesuffix(b"\r"))
        if len(headers) > 1 or b"\r" in header:
            return None
        body = body.rstrip(b"\r\n")
        bodies.append(body and body + b"\n")
    return bodies


def _has_odd_line(lines: pa.Array, grammar: Grammar) -> bool:
    """Whether any could be units, totals or an empty row, or could change its file's dialect."""
    mark, other = grammar.mark, "[^0-9a-z]"
    no_words = rf"^(?:{other}|[(\[].*[)\]])*$"
    total = rf"(?:^|{mark}){other}*(?:{TOTAL.pattern}){other}*(?:{mark}|$)"
    odd = rf'{no_words}|{total}|[\x00-\x08\x0e-\x1a]|\\"|\r[^\n]'
    return bool(pc.match_substring_regex(lines, odd, ignore_case=True).true_count)


def _folders(files: list[TextFile], counts: Places, held: set[str]) -> dict[str, pa.Array] | None:
    """The columns that folders give, if they give each file the same ones."""
    given = [file.source.partitions for file in files]
    if len({tuple(each) for each in given}) > 1:
        return None
    owners = np.repeat(np.arange(len(files)), counts)
    names = [name for name in given[0] if name.casefold() not in held]
    return {n: pa.array([each[n] for each in given], pa.string()).take(owners) for n in names}
