"""Statements, reports and books as CSV."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable

from tender.sdk.documents import to_json
from tender.tables.export import spreadsheet_safe


def csv_text(headings: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """Values are spelt as in JSON. Text that a spreadsheet would run stays text."""
    text = io.StringIO()
    # With every cell quoted, no separator inside a name can start a cell of its own.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row in (headings, *rows):
        writer.writerow([spreadsheet_safe(v) if isinstance(v, str) else to_json(v) for v in row])
    return text.getvalue()
