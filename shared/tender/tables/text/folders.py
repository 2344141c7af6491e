"""What the files of one table share: their columns, and the values in their folders' names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pyarrow as pa

from tender.errors import BadInput
from tender.tables.options import TableOptions
from tender.tables.snapshot import Findings
from tender.tables.text.batch import TextBatch
from tender.tables.text.table_facts import TableFacts, observe
from tender.tables.text.typed import readings_of


def partition_columns(
    partitions: Mapping[str, Mapping[str, str | None]], options: TableOptions, findings: Findings
) -> pa.Table:
    """The typed values of each file's Hive folders: one row for each file."""
    names: dict[str, str] = {}
    for name in (name for values in partitions.values() for name in values):
        names.setdefault(name.casefold(), name)
    folded = [{name.casefold(): v for name, v in values.items()} for values in partitions.values()]
    texts = {
        n: pa.array([each.get(key) for each in folded], pa.string()) for key, n in names.items()
    }
    batch = TextBatch("the list of folders", range(1, len(partitions) + 1), texts)
    facts, cells = observe(batch, options, TableFacts())
    readings = readings_of(facts, options, findings)
    return pa.table({n: reading.convert(cells[n.casefold()]) for n, reading in readings.items()})


def same_columns(
    label: object, names: Sequence[str], first: tuple[object, Sequence[str]], options: TableOptions
) -> None:
    """Refuse a file whose columns are not the first file's: it is probably another table."""
    own, expected = ({name.casefold(): name for name in n} for n in (names, first[1]))
    if own.keys() != expected.keys() and not options.uneven:
        key = min(own.keys() ^ expected.keys())
        has, lacks = (label, first[0]) if key in own else (first[0], label)
        raise BadInput(
            options.doubt(
                f"{has} has a column '{(own | expected)[key]}' and {lacks} does not.",
                "uneven=true",
                purpose="If they are one table",
            )
        )
