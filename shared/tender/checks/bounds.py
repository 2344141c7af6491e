"""What a table's values are like, which says how far sums can differ and what cannot fail."""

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

_ORDINARY = {
    "numbers": "isfinite({0}::double)",
    "text": "strlen({0}) = length({0})",
    "dates or times": "{0} is null or try(year({0}) between 1000 and 2999) is true",
}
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


def measured(paths: Sequence[Path], work_dir: Path) -> tuple[Bounds, dict[str, bool]] | None:
    """The bounds of the finite numbers in a table's files, and whether each column is ordinary.

    None unless every value of theirs can be read.
    """
    scan = _scan(paths)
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
            tests = {
                name: _ORDINARY.get(family(kind) or "", "false").format(identifier(name))
                for name, kind, *_ in described
            }
            measures += [f"bool_and({test}) is not false" for test in tests.values()]
            asked = f"select {', '.join([*measures, 'max(hash(columns(*)))'])} from {scan}"
            [found] = database.execute(asked).fetchall()
        except duckdb.Error as error:
            raise_if_out_of_memory(error)
            return None
    bounds = {
        name: (low or 0.0, high or 0.0, least or 1.0)
        for name, (low, high, least) in zip(names, found, strict=False)
    }
    return bounds, dict(zip(tests, found[len(names) :], strict=False))


def converts(paths: Sequence[Path], column: str, kind: str, work_dir: Path) -> bool:
    """Whether every value of a column can be cast to a type."""
    cell = identifier(column)
    fails = f"{cell} is not null and try_cast({cell} as {kind}) is null"
    with closing(file_database(paths, work_dir)) as database:
        try:
            database.execute("pragma disable_optimizer")
            asked = f"select 1 from {_scan(paths)} where {fails} limit 1"
            return not database.execute(asked).fetchall()
        except duckdb.Error as error:
            raise_if_out_of_memory(error)
            return False


def _scan(paths: Sequence[Path]) -> str:
    return f"read_parquet({file_list(paths)}, hive_partitioning = false, union_by_name = true)"
