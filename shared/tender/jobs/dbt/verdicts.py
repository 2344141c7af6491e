"""The one result that holds a project's test verdicts: the SQL for it, and its reading.

It carries the project's graph as well, so any client can tell what a failed test holds back.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tender.errors import TenderError
from tender.sql.quoting import literal

if TYPE_CHECKING:
    from tender.jobs.dbt.manifest import Node

RESULT = "_dbt_tests"
FAILING = ("fail", "error")

_COLUMNS = ["place", "unique_id", "name", "result", "parents", "status", "failures"]
_MAX_ROWS = 20_000


@dataclass(frozen=True)
class Verdict:
    """How one dbt test came out."""

    name: str
    unique_id: str
    status: str
    """`pass`, `warn`, `fail`, `skipped`, or `error` if its `fail_calc` gave no number."""
    failures: int | None
    """The rows that fail it, or its `fail_calc`. None if it was skipped."""


@dataclass(frozen=True)
class Verdicts:
    tests: tuple[Verdict, ...] = ()
    held_back: tuple[str, ...] = ()
    """The results of the models that dbt would have skipped."""


def judging(test: Node, code: str) -> str:
    """A query with one row: the test's status and failures. The code starts on its first line."""
    config = test.config
    count = " ".join(config.fail_calc.splitlines())
    fails = f"when {count} {config.error_if} then 'fail' " * (config.severity.lower() == "error")
    limit = "" if config.limit is None else f"limit {config.limit}"
    return (
        f"select case when ({count}) is null then 'error' {fails}"
        f"when {count} {config.warn_if} then 'warn' else 'pass' end as status, "
        f"cast({count} as bigint) as failures from ({code}\n{limit}) dbt_internal_test"
    )


def together(judged: Mapping[int, str]) -> str:
    """The rows of several tests' relations, each with its test's place among the nodes."""
    return "\nunion all ".join(
        f"select {at} as place, * from {name}" for at, name in judged.items()
    )


def gathering(nodes: Sequence[Node], results: Mapping[str, str], batches: Sequence[str]) -> str:
    """A row for each node, given after its parents. Each batch is a query from `together`."""
    places = {node.unique_id: place for place, node in enumerate(nodes)}
    rows = []
    for key, node in zip(places, nodes, strict=True):
        parents = sorted({places[parent] for parent in node.depends_on.nodes if parent in places})
        texts = (key, node.label, results.get(key, ""), " ".join(map(str, parents)))
        rows.append(f"({places[key]}, {', '.join(map(literal, texts))})")
    return "\n".join(
        [
            f"select {', '.join(_COLUMNS)} from (values",
            ",\n".join(rows),
            f") nodes({', '.join(_COLUMNS[:5])}) left join (",
            "\nunion all ".join(batches),
            ") verdicts using (place) order by place",
        ]
    )


def read_verdicts(path: Path) -> Verdicts | None:
    """None for a file that only has the name."""
    import pyarrow as pa
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            if file.schema_arrow.names != _COLUMNS or file.metadata.num_rows > _MAX_ROWS:
                return None
            return _decide(sorted(file.read().to_pylist(), key=lambda row: row["place"]))
    except (pa.ArrowException, AttributeError, LookupError, TypeError, ValueError):
        raise TenderError("The tests' verdicts arrived in a form that cannot be read.") from None


def _decide(rows: Sequence[Mapping[str, Any]]) -> Verdicts:
    """As `dbt build` does: a failed test stops whatever comes after all that the test reads.

    Sets of nodes are the bits of an integer.
    """
    parents: list[int] = []
    ancestors: list[int] = []
    for row in rows:
        direct = above = 0
        for place in map(int, row["parents"].split()):
            above |= ancestors[place]
            direct |= 1 << place
        parents.append(direct)
        ancestors.append(direct | above)
    failed = {read for row, read in zip(rows, parents, strict=True) if row["status"] in FAILING}
    stopped = sum(
        1 << place
        for place, above in enumerate(ancestors)
        if any(read and read & above == read for read in failed)
    )
    tests = []
    for row, read in zip(rows, parents, strict=True):
        if not row["unique_id"].startswith("test."):
            continue
        if row["status"] not in ("pass", "warn", *FAILING):
            raise ValueError(row["status"])
        count = None if row["failures"] is None else int(row["failures"])
        outcome = ("skipped", None) if read & stopped else (row["status"], count)
        tests.append(Verdict(str(row["name"]), row["unique_id"], *outcome))
    held = (row["result"] for place, row in enumerate(rows) if stopped >> place & 1)
    return Verdicts(tuple(tests), tuple(filter(None, held)))
