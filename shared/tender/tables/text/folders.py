"""What the files of one table share: their columns, and the values in their folders' names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pyarrow as pa

from tender.errors import BadInput
from tender.tables.options import TableOptions
from tender.tables.snapshot import Findings
from tender.tables.text.batch import TextBatch
from tender.tables.text.typed import TextColumns


def partition_columns(
    partitions: Mapping[str, Mapping[str, str | None]], options: TableOptions, findings: Findings
) -> pa.Table:
    """The typed values of each file's Hive folders: one row for each file."""
    names = dict.fromkeys(name for values in partitions.values() for name in values)
    texts = {n: pa.array([v.get(n) for v in partitions.values()], pa.string()) for n in names}
    columns = TextColumns(options)
    table = columns.observe(TextBatch("the list of folders", range(1, len(partitions) + 1), texts))
    readings = columns.readings(findings)
    return pa.table(
        {n: reading.convert(table[n].combine_chunks()) for n, reading in readings.items()}
    )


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
