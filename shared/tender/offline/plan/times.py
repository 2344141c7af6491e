"""Measured times that are kept apart from their workflow, as Taverna's must be."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from statistics import fmean

from tender.errors import BadInput


def read_times(path: Path, workflow_file: Path) -> dict[str, float]:
    """Each task's mean seconds, from a table with the columns task and seconds.

    If the table has a `file` column, only the rows that name the workflow's file count; if it has
    `top_level`, the rows where that is false do not.
    """
    from tender.tables.text.rows import find_column, need_column, read_text_rows

    table = read_text_rows(path)
    task = need_column(table, ("task", "id", "processor"))
    seconds = table.numbers(need_column(table, ("seconds", "span_seconds")))
    file, top_level = find_column(table, ("file",)), find_column(table, ("top_level",))
    measured = defaultdict(list)
    for (_, cells), value in zip(table.rows, seconds, strict=True):
        elsewhere = file is not None and Path(cells[file].strip()).name != workflow_file.name
        nested = top_level is not None and cells[top_level].strip().lower() in ("false", "no", "0")
        if value is not None and not elsewhere and not nested:
            measured[cells[task].strip()].append(value)
    if not measured:
        raise BadInput(f"{path} has no times for {workflow_file.name}.")
    return {name: fmean(values) for name, values in measured.items()}
