"""Results that have been fetched, and a whole run."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import IO, Any

from tender.errors import BadInput, did_you_mean
from tender.jobs.dbt.verdicts import Verdict
from tender.sdk.contracts import Contract
from tender.sdk.disputes import Dispute
from tender.sdk.quotes import Quote
from tender.store import open_store

__all__ = ["Results", "Run", "Verdict"]


@dataclass(frozen=True)
class Results:
    """Result files that are in place. A name is a relative path, such as `revenue.parquet`."""

    location: str
    """The folder, or the S3 prefix."""
    names: Sequence[str]
    tests: Sequence[Verdict] = ()
    """Those of a dbt project."""
    skipped: Sequence[str] = ()
    """Those of the names that lie under `skipped/`, since they come after a failed test."""

    @property
    def paths(self) -> list[str]:
        """Each file's absolute path or S3 URL."""
        return [f"{self.location.rstrip('/')}/{name}" for name in self.names]

    def arrow(self, name: str | None = None) -> Any:
        """A query's result as a `pyarrow.Table`. With only one result, no name is needed."""
        import pyarrow.parquet

        with self._open(self._table(name)) as file:
            stored = pyarrow.parquet.ParquetFile(file)
            table = stored.read()
            intervals = {c.path for c in stored.schema if c.converted_type == "INTERVAL"}
        for place, own in enumerate(table.column_names):
            if own in intervals:
                table = table.set_column(place, own, _as_intervals(table.column(place)))
        return table

    def pandas(self, name: str | None = None, *, numeric: bool = False) -> Any:
        """A query's result as a `pandas.DataFrame`; pandas must be installed.

        Decimals, which any sum of integers is, come as `Decimal` objects. With `numeric` they are
        `int64` if their type has no fraction and they fit, and otherwise the nearest `float64`.
        """
        table = self.arrow(name)
        for place, column in enumerate(table.columns if numeric else ()):
            table = table.set_column(place, table.column_names[place], _as_numbers(column))
        return table.to_pandas()

    def _table(self, name: str | None) -> str:
        tables = [each.removesuffix(".parquet") for each in self.names if each.endswith(".parquet")]
        if not tables:
            raise BadInput("None of these results is Parquet. Read the files in `paths` instead.")
        if name is None and len(tables) > 1:
            raise BadInput(f"Name one of the results: {', '.join(tables)}.")
        wanted = tables[0] if name is None else name.removesuffix(".parquet")
        if wanted not in tables:
            raise BadInput(f"There is no result '{wanted}'.{did_you_mean(wanted, tables)}")
        return f"{wanted}.parquet"

    @contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        remote = self.location.startswith("s3://")
        with (
            open_store(self.location).open(name) if remote else Path(self.location, name).open("rb")
        ) as file:
            yield file


def _as_intervals(column: Any) -> Any:
    """Arrow gives Parquet's months, days and milliseconds as bytes. No duration holds a month."""
    import pyarrow as pa

    parts = [value and struct.unpack("<3I", value) for value in column.to_pylist()]
    if any(part and part[0] for part in parts):
        nanos = [part and (part[0], part[1], part[2] * 1_000_000) for part in parts]
        return pa.array(nanos, pa.month_day_nano_interval())
    return pa.array([part and part[1] * 86_400_000 + part[2] for part in parts], pa.duration("ms"))


def _as_numbers(column: Any) -> Any:
    import pyarrow as pa

    if not pa.types.is_decimal(column.type):
        return column
    if column.type.scale == 0:
        with suppress(pa.ArrowInvalid):
            return column.cast(pa.int64())
    return column.cast(pa.string()).cast(pa.float64())  # A direct cast can miss the nearest float.


@dataclass(frozen=True)
class Run:
    """A job that was delivered, paid for and fetched."""

    contract: Contract
    results: Results
    failed_attempts: tuple[Contract, ...] = ()
    """Contracts that an agent failed before this one. They were free, and a guarantee paid."""

    @property
    def contract_id(self) -> str:
        """The settled contract."""
        return self.contract.contract_id

    @property
    def quote(self) -> Quote:
        """The quote that was accepted."""
        return self.contract.quote

    @property
    def seconds(self) -> float:
        """The time by the market's clock."""
        return self.contract.seconds

    @property
    def price(self) -> Decimal:
        """What was charged, in dollars."""
        return self.contract.price or Decimal("0.00")

    @property
    def compensation(self) -> Decimal:
        """What this contract's agent paid under its guarantee."""
        return self.contract.compensation

    @property
    def total_compensation(self) -> Decimal:
        """The same, with what the agents of the failed attempts paid."""
        return sum((each.compensation for each in self.failed_attempts), self.compensation)

    @property
    def dispute(self) -> Dispute | None:
        """The referee's check, if there was one."""
        return self.contract.dispute
