"""Where the table lies in a file or a sheet: titles above it, its header, totals below it."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from tender.errors import BadInput, LimitExceeded
from tender.tables.options import TableOptions
from tender.tables.text.records import Record
from tender.tables.text.spellings import spelling_of

HEAD_ROWS = 200
"""How many rows are looked at to find the header."""
TAIL_ROWS = 20
"""How many are looked at to find totals and remarks."""
MAX_COLUMNS = 2_000

_UNIT = re.compile(r"[-=]*|[(\[]\D{1,20}[)\]]")
_USUAL_DATA = re.compile(
    r"-?\d{1,18}(\.\d{1,18})?|20\d\d-(0[1-9]|1[0-2])-(0[1-9]|1\d|2[0-8])", re.A
)
_ESCAPED = re.compile(r'\\"|\\\n[^"]*"')
"""A backslash and a quote, among cells joined by line ends. The quote may have closed a cell."""
_PERIOD = re.compile(r"(19|20)\d\d(-\d\d-\d\d)?")
TOTAL = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|gesamt|gesamtergebnis|итого|合计|合計) ?:?",
    re.IGNORECASE,
)
_CLOSING = re.compile(
    r"\W*(?:(?:report |file |data |last )?(?:generated|exported|printed|created|produced|prepared"
    r"|downloaded|extracted|retrieved|updated|run|erstellt|exportiert|gedruckt|généré|exporté"
    r"|generado)(?: (?:on|at|by|from|with|am|le|el)\b| ?:| \d)"
    r"|(?:sources?|notes?|quelle|stand|fuente) ?:|(?:data )?as of |page \d+ of \d"
    r"|end of (?:report|file|data)|©|copyright )",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """The columns of a file. A name is empty where the header has none."""

    label: str
    names: list[str]
    first_line: int
    options: TableOptions
    header: Sequence[str] = ()
    """The header's cells as they were written."""
    delimiter: str = ""
    """Empty for a sheet."""

    def fits(self, record: Record) -> bool:
        """Whether a record has a cell for each name, and nothing beyond the last."""
        cells = record.cells
        is_short = any(self.names[len(cells) :]) and not self.options.uneven
        return not (is_short or any(cells[len(self.names) :]))

    def fit(self, record: Record, last: Sequence[Record] = ()) -> list[str]:
        """A record's cells, one for each column. `last` are the last records of the file."""
        width, cells = len(self.names), record.cells
        if len(cells) == width:
            return cells
        if self.fits(record):
            return (cells + [""] * width)[:width]
        cause = (
            f"{self.label}, line {record.line}: {len(cells)} value{'s' * (len(cells) != 1)} "
            f"where the header has {width}."
        )
        closing = last[last.index(record) :] if record in last else []
        is_footer = closing and not any(map(self._is_row, closing))
        choices = [self.footer_option(closing)] if is_footer else []
        is_escaped = _ESCAPED.search("\n".join(cells)) and not self._has_escaped_separator(cells)
        if self.options.escape is None and self.delimiter and is_escaped:
            purpose = "If a backslash escapes a quote here"
            raise BadInput(self.options.doubt(cause, "escape=backslash", purpose=purpose))
        if len(cells) < width:
            raise BadInput(self.options.doubt(cause, "uneven=true", *choices))
        cause += " Put quotes around a value that holds the separator."
        if choices and self.options.table:
            raise BadInput(self.options.doubt(cause, *choices, purpose="If it is a remark"))
        raise BadInput(cause)

    def _is_row(self, row: Record) -> bool:
        is_full = _filled(row) == len(self.names) > 1 and not self.is_closing(row)
        return self.fits(row) and (_has_data(row) or is_full)

    def _has_escaped_separator(self, cells: list[str]) -> bool:
        """No option undoes those."""
        return any(cell.endswith("\\") and not cell.startswith('"') for cell in cells[:-1])

    def may_hold_rows(self, record: Record) -> bool:
        """Whether each line of a quoted value could be a row. Refuses one where they seem to be."""
        text = self.delimiter.join(record.cells)
        if not self.delimiter or self.options.quotes or not ("\n" in text or "\r" in text):
            return False
        lines = [line.split(self.delimiter) for line in re.split(r"[\r\n]+", text)]
        if any(len(cells) != len(self.names) for cells in lines):
            return False
        # What ends in an inch mark would pass for a number without it.
        last = max(i for i, cell in enumerate(record.cells) if "\n" in cell or "\r" in cell)
        lines[-1][max(last - len(record.cells), -len(self.names))] += '"'
        compared = [
            (above.strip(), below.strip())
            for cells in lines[1:TAIL_ROWS]
            for above, below in zip(lines[0], cells, strict=True)
        ]
        pairs = Counter((is_data(a), is_data(b)) for a, b in compared if a and b)
        unlike = pairs[True, False] + pairs[False, True]
        is_tabbed = self.delimiter == "\t" and len(self.names) > 1 and all(map(all, compared))
        if pairs[True, True] > unlike or (is_tabbed and not unlike):
            cause = (
                f"{self.label}, line {record.line}: a quote opens here and closes "
                f"{len(lines) - 1:,} line{'s' * (len(lines) > 2)} later, yet each looks like a row."
            )
            raise BadInput(self.options.doubt(cause, "quotes=false", "quotes=true"))
        return pairs[True, True] >= unlike

    def footer_option(self, closing: Sequence[Record]) -> str:
        """The option that leaves out these last records. In text it counts lines."""
        count = len(closing)
        if self.delimiter:
            texts = ('"' + self.delimiter.join(row.cells) + '"' for row in closing)
            lines = (line for text in texts for line in re.split(r"[\r\n]", text))
            count = sum(bool(line.strip(f" \t{self.delimiter}")) for line in lines)
        return f"footer_rows={count + (self.options.footer_rows or 0)}"

    def refuse_totals(self, last: Sequence[Record]) -> None:
        """A row of totals, read as data, would count everything twice."""
        if self.options.footer_rows is not None:
            return
        at = len(last) - 1
        while at > 0 and not _total_in(last[at], last) and self._is_remark(last[at]):
            at -= 1
        if at > 0 and (word := _total_in(last[at], last)) and _has_data(last[at - 1]):
            cause = f"{self.label}, line {last[at].line}: {_not_data(word)}"
            choices = ["footer_rows=0"] if all(map(self.fits, last[at:])) else []
            raise BadInput(self.options.doubt(cause, self.footer_option(last[at:]), *choices))

    def _is_remark(self, row: Record) -> bool:
        """Whether a row could be a note under the table."""
        is_lone = _filled(row) == 1 < len(self.names)
        return is_lone or not (_has_data(row) and self.fits(row)) or self.is_closing(row)

    def is_closing(self, row: Record) -> bool:
        """Whether a row says when or from what the table was made."""
        is_sparse = _filled(row) < max(3, len(self.names)) or not self.fits(row)
        return is_sparse and bool(_CLOSING.match(" ".join(filter(None, row.cells))))


def find_layout(label: str, head: list[Record], options: TableOptions, notes: list[str]) -> Layout:
    """Find the header among a file's first records."""
    rows = [record for record in head if any(record.cells)]
    if not rows:
        raise BadInput(f"{label} is empty: a table needs at least a header.")
    if options.header_row == 0:
        header = _numbered_header(label, rows, options, notes)
    elif options.header_row is None:
        header = _guess_header(label, rows, options, notes)
    else:
        header = next((row for row in rows if row.line == options.header_row), Record(0, []))
        if not header.cells:
            raise BadInput(f"{label} has no header on line {options.header_row} (header_row).")
    if sum(map(bool, header.cells)) > MAX_COLUMNS:
        raise LimitExceeded(f"{label} has more than the limit of {MAX_COLUMNS:,} columns.")
    names = _distinct([clean_name(cell) for cell in header.cells], label, notes)
    written = header.cells
    under = next((row for row in rows if row.line > header.line), None)
    if under and not options.first_row and _is_units(under, rows):
        notes.append(
            f"{label}, line {under.line}: the units or rule under the header were left out."
        )
        header = under
    body = [row for row in rows if row.line > header.line]
    unsettled = options.table and not options.first_row and len(body) > 2 and _has_data(body[0])
    if unsettled and (word := _total_in(body[0], body)):
        cause = f"{label}, line {body[0].line}: {_not_data(word)}"
        raise BadInput(options.doubt(cause, *(f"first_row={row.line}" for row in body[1::-1])))
    after = next((record.line for record in head if record.line > header.line), header.line + 1)
    return Layout(label, names, max(after, options.first_row or 0), options, written)


def clean_name(name: str) -> str:
    """A column's name without padding, line breaks or invisible characters."""
    return " ".join(re.sub("[\ufeff\u200b\0]", "", unicodedata.normalize("NFC", name)).split())


def _numbered_header(
    label: str, rows: list[Record], options: TableOptions, notes: list[str]
) -> Record:
    """Names for a table that has none, on the line before its first row."""
    rows = [row for row in rows if row.line >= (options.first_row or 0)] or rows
    first = rows[_first_full(rows)]
    above = [row for row in rows if row.line < first.line]
    is_titled = above and _filled(first) > max(len(row.cells) for row in above)
    if is_titled:
        notes.append(f"{label}: the data starts on line {first.line}; what is above was left out.")
    width = len((first if is_titled else rows[0]).cells)
    return Record(first.line - 1 if is_titled else 0, [f"column{i + 1}" for i in range(width)])


def _guess_header(
    label: str, rows: list[Record], options: TableOptions, notes: list[str]
) -> Record:
    index = _after_details(rows, _first_full(rows))
    header, above, below = rows[index], rows[:index], rows[index + 1 :]
    wide = [row for row in above if not any(header.cells[len(row.cells) :])]
    if not _is_labels(header) and _names_periods(header, below):
        cause = f"{label}, line {header.line} was read as the header, though it has a year."
        notes.append(options.doubt(cause, "header_row=0", purpose="If it is data"))
    elif not _is_labels(header):
        data = next(cell for cell in header.cells if is_data(cell))
        choices = [f"header_row={row.line}" for row in wide[-1:]]
        choices += [f"header_row={header.line}", "header_row=0"]
        cause = f"this should be the header, but '{data[:40]}' looks like data."
        raise BadInput(options.doubt(f"{label}, line {header.line}: {cause}", *choices))
    if above:
        set_apart = header.line - above[-1].line > 1
        under_titles = _filled(header) > 2 and all(_filled(row) == 1 for row in above)
        if not (set_apart or under_titles or any(map(_has_data, below))):
            choices = [f"header_row={row.line}" for row in (header, *wide[:1])]
            cause = f"{label}: the header could be on line {header.line} or above it."
            raise BadInput(options.doubt(cause, *choices))
        notes.append(f"{label}: the header is on line {header.line}; what is above was left out.")
    return header


def _first_full(rows: list[Record]) -> int:
    """The first row with a cell for nearly every column in use."""
    use = Counter(i for row in rows for i, cell in enumerate(row.cells) if cell)
    usual_length = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    longest = max(usual_length, len(rows[0].cells))
    in_use = [i for i in sorted(use) if i < longest]
    for index, row in enumerate(rows):
        named = [i for i in in_use if i < len(row.cells) and row.cells[i]]
        if len(named) == len(in_use) or (named == in_use[1:] and _is_labels(row)):
            return index
        if len(named) > max(1, len(in_use) / 2) and _is_labels(row):
            first_data = next((i for i in range(index + 1, len(rows)) if _has_data(rows[i])), None)
            if first_data == index + 1 or (first_data is None and len(named) > 2):
                return index
    return max(range(len(rows)), key=lambda index: _filled(rows[index]))


def _after_details(rows: list[Record], first: int) -> int:
    """Step over export details as wide as the table, where an empty row sets them apart."""
    for index in range(first + 1, min(len(rows) - 1, first + 12)):
        before, row, after = rows[index - 1 : index + 2]
        if row.line - before.line > 1 and after.line - row.line == 1:
            heads_data = _is_labels(row) and _has_data(after) and _filled(row) >= _filled(after)
            details = all(
                _filled(detail) <= 2 and _shape(detail) != _shape(after)
                for detail in rows[first:index]
            )
            return index if heads_data and details else first
    return first


def _is_labels(row: Record) -> bool:
    """Whether a row could be a header. Years or dates in rising order can be names."""
    data = [cell for cell in row.cells if is_data(cell)]
    periods = all(map(_PERIOD.fullmatch, data))
    counted = [cell for cell in row.cells if cell] == [str(i) for i in range(len(data))]
    return not data or (len(data) > 1 and (counted or (periods and data == sorted(set(data)))))


def _names_periods(row: Record, below: list[Record]) -> bool:
    """Whether a row has only names and years or days, and is unlike the rows below it."""
    if not all(_PERIOD.fullmatch(cell) for cell in row.cells if is_data(cell)):
        return False
    for i, name in enumerate(row.cells):
        cells = (other.cells[i] for other in below if i < len(other.cells))
        under = [found for cell in cells if (found := spelling_of(cell)).kind != "missing"]
        own = spelling_of(name)
        if under and own.kind == "text" and all(s.kind in ("number", "date") for s in under):
            return True
        alike = (s.kind in (own.kind, "code") and "fraction" not in s.traits for s in under)
        if under and is_data(name) and not any(alike):
            return True
        sizes = [len(other.cells[i].lstrip("-")) for other in below if any(other.cells[i : i + 1])]
        is_apart = len(sizes) > 1 and (max(sizes) < 4 or min(sizes) > 4)
        if name.startswith("20") and name.isdigit() and is_apart and not is_data(row.cells[0]):
            return True
    return False


def _is_units(row: Record, rows: list[Record]) -> bool:
    """Whether a row has only dashes and words in brackets, one of them above a number."""
    below = next((later for later in rows if later.line > row.line), row)
    above_data = any(cell and data for cell, data in zip(row.cells, _shape(below), strict=False))
    return above_data and len(row.cells) > 1 and all(map(_UNIT.fullmatch, row.cells))


def _total_in(row: Record, rows: Sequence[Record]) -> str | None:
    """The row's first word, if that is one for a total and no other row has it there."""
    index = next((i for i, cell in enumerate(row.cells) if cell and not is_data(cell)), 0)
    word = row.cells[index]
    uses = sum(other.cells[index : index + 1] == [word] for other in rows)
    return word if TOTAL.fullmatch(word) and uses == 1 else None


def _not_data(word: str) -> str:
    return f"'{word}' looks like a row of totals, not of data."


def is_data(cell: str) -> bool:
    """Whether a cell is a number, a date or the like, which a name seldom is."""
    if _USUAL_DATA.fullmatch(cell):
        return True
    return any(map(str.isdigit, cell)) and spelling_of(cell).kind != "text"


def _has_data(row: Record) -> bool:
    return any(map(is_data, row.cells))


def _shape(row: Record) -> list[bool]:
    return [is_data(cell) for cell in row.cells]


def _filled(row: Record) -> int:
    return sum(map(bool, row.cells))


def _distinct(names: list[str], label: str, notes: list[str]) -> list[str]:
    taken = {name.casefold() for name in names}
    seen: set[str] = set()
    distinct = []
    for name in names:
        if name and name.casefold() in seen:
            numbered = (f"{name}_{n}" for n in range(2, len(names) + 3))
            renamed = next(new for new in numbered if new.casefold() not in taken)
            notes.append(f"{label} has another column named '{name}'; it is called '{renamed}'.")
            taken.add(renamed.casefold())
            distinct.append(renamed)
        else:
            seen.add(name.casefold())
            distinct.append(name)
    return distinct
