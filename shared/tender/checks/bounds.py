"""The least and greatest numbers of a table, which say how far sums of them can differ."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

import duckdb

from tender.checks.cells import family
from tender.checks.files import file_database
from tender.sql.complaints import raise_if_out_of_memory
from tender.sql.quoting import file_list, identifier
from tender.v1 import job_pb2

Bounds = dict[str, tuple[float, float, float]]
"""By column: the least, the greatest, and the smallest size other than zero."""

_SMALLEST = 1e-30
"""Statistics do not say."""


def stated(table: job_pb2.Table) -> Bounds:
    """As the consumer has them."""
    bounds = {}
    for column in (each for each in table.columns if family(each.type) == "numbers"):
        with suppress(ValueError):
            low, high = float(column.min), float(column.max)
            if math.isfinite(low) and math.isfinite(high) and low <= high:
                bounds[column.name] = low, high, _SMALLEST
    return bounds


def measured(paths: Sequence[Path], work_dir: Path) -> Bounds | None:
    """Of the finite numbers in a table's files. None unless every value of theirs can be read."""
    scan = f"read_parquet({file_list(paths)}, hive_partitioning = false, union_by_name = true)"
    with closing(file_database(paths, work_dir)) as database:
        try:
            database.execute("pragma disable_optimizer")  # It would answer from the footers.
            described = database.execute(f"describe from {scan}").fetchall()
            names = [name for name, kind, *_ in described if family(kind) == "numbers"]
            measures = [
                f"[min({x}), max({x}), min(nullif(abs({x}), 0))]"
                for each in (f"{identifier(name)}::double" for name in names)
                for x in [f"if(isfinite({each}), {each}, null)"]
            ]
            asked = f"select {', '.join([*measures, 'max(hash(columns(*)))'])} from {scan}"
            [found] = database.execute(asked).fetchall()
        except duckdb.Error as error:
            raise_if_out_of_memory(error)
            return None
    return {
        name: (low or 0.0, high or 0.0, least or 1.0)
        for name, (low, high, least) in zip(names, found, strict=False)
    }
