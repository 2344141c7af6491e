"""Arrow tables and data frames."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pyarrow as pa

from tender.errors import BadInput
from tender.tables.parquet import write_parquet
from tender.tables.snapshot import Findings


def write_frame(frame: Any, target: Path) -> Findings:
    """Write an Arrow table, a data frame, or anything else that gives an Arrow stream."""
    try:
        if type(frame).__module__.startswith("pandas"):
            table = pa.Table.from_pandas(frame.reset_index(drop=not any(frame.index.names)))
            frame = table.replace_schema_metadata()
        reader = pa.RecordBatchReader.from_stream(frame)
        if not reader.schema.names:
            raise BadInput("it has no columns")
        for field in reader.schema:
            if pa.types.is_duration(field.type):
                raise BadInput(
                    f"Parquet has no type for the durations in '{field.name}'. Use seconds."
                )
        batches = (batch.replace_schema_metadata() for batch in reader)
        write_parquet(batches, reader.schema, target)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise BadInput(
            f"this {type(frame).__name__} cannot be stored as a table: {error}"
        ) from None
    return Findings()
