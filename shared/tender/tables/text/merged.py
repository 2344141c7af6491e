"""What the cells under a merged range hold, in the rows of a table."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence

from tender.tables.text.cells import Elapsed
from tender.tables.text.layout import Layout
from tender.tables.text.records import Record
from tender.tables.text.spellings import spelling_of
from tender.tables.text.workbook import Range

_NOTES = {
    "label": ("is repeated in each of their rows", "To have it once", "merged=first"),
    "once": ("was read in the first of them only", "To have it in each", "merged=fill"),
    "hidden": ("hides other values, which were read too", "To leave them out", "merged=first"),
}


def unmerged(
    records: Iterable[Record],
    ranges: Sequence[Range],
    layout: Layout,
    note: Callable[[str, str, str], None],
) -> Iterator[Record]:
    """A label is repeated down its rows. A quantity is not, or a sum would count it in each.

    `ranges` are in order. One that starts above the data is a title or a name, and is left alone.
    `note` is told, once for each column, what was assumed, and why and how to change it.
    """
    first_column = next((i for i, name in enumerate(layout.names, 1) if name), 1)
    waiting, stated = deque(ranges), layout.options.merged
    current: list[tuple[Range, str]] = []
    noted: set[tuple[int, str]] = set()
    for record in records:
        line, cells = record
        current = [(area, value) for area, value in current if area.bottom >= line]
        while waiting and waiting[0].top <= line:
            area = waiting.popleft()
            if area.top == line and area.left <= len(cells) and cells[area.left - 1]:
                current.append((area, cells[area.left - 1]))
        for area, value in current:
            for i in range(area.left - (line > area.top), min(area.right, len(layout.names))):
                if stated:
                    cells[i] = value if stated == "fill" else ""
                    continue
                is_label = area.left == first_column or not _is_quantity(value)
                if cells[i]:
                    outcome = "hidden" if cells[i] != value or not is_label else ""
                elif is_label and i == area.left - 1:
                    cells[i], outcome = value, "label"
                else:
                    outcome = "once"
                if outcome and (area.left, outcome) not in noted:
                    noted.add((area.left, outcome))
                    what, purpose, option = _NOTES[outcome]
                    cause = f"{layout.label}: '{value[:40]}' in the merged cells {area} {what}."
                    note(cause, purpose, option)
        yield record


def _is_quantity(value: str) -> bool:
    return isinstance(value, Elapsed) or spelling_of(value).kind == "number"
