"""What the agent's own contracts have taught it about the market's clock.

The clock covers more than the run: transfer of inputs and results, and a dozen messages. For a
small job that is most of the time, and it depends on where the agent stands, so it is measured.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from tender.core.distributions import Floats
from tender.core.error_bounds import ErrorBounds
from tender.runtime.database import NOW_US, Database
from tender.v1 import job_pb2, terms_pb2
from tender_agent.quoting.sampling import lognormal_samples
from tender_agent.schema import contracts, inputs

_PRIOR_OVERHEAD_SECONDS = 0.1
_PRIOR_LOG_SPREAD = 0.6
_PRIOR_SPREAD_WEIGHT = 2
_PRIOR_BYTES_PER_SECOND = 200e6
_PRIOR_TRANSFER_SECONDS = 0.05
_BULK_BYTES = 4e6
"""A smaller transfer is mostly latency, and says little about the rate."""
_LEAST_OVERHEAD_SECONDS = 0.005
_HALF_LIFE_DELIVERIES = 15

_RECENT = (
    sa.select(*contracts.c["job_sha256", "expected_seconds", "measured_seconds", "run_seconds"])
    .add_columns(*contracts.c["input_bytes", "result_bytes", "transfer_seconds", "outcome"])
    .where(contracts.c.invoiced_at_us.is_not(None))
    .order_by(contracts.c.invoiced_at_us.desc())
    .limit(200)
)
_STAGED = (
    sa.select(inputs.c.consumer_scope, inputs.c.size_bytes)
    .where(inputs.c.keep_until_us > NOW_US)
    .order_by(inputs.c.keep_until_us.desc())
    .limit(5_000)
)


@dataclass(frozen=True)
class Overheads:
    """A snapshot. With no history it holds wide guesses, which the first deliveries replace."""

    deliveries: int = 0
    median_overhead_seconds: float = _PRIOR_OVERHEAD_SECONDS
    overhead_log_spread: float = _PRIOR_LOG_SPREAD
    bytes_per_second: float = _PRIOR_BYTES_PER_SECOND
    errors: ErrorBounds = field(default_factory=ErrorBounds)
    result_bytes: Mapping[str, int] = field(default_factory=dict)
    """By the hash of the job."""
    staged: frozenset[tuple[str, int]] = frozenset()
    """The scope and size of each input in the store. A bidder sees no hash, so size stands in."""

    @classmethod
    def read(cls, database: Database) -> Overheads:
        with database.reading() as connection:
            recent = connection.execute(_RECENT).all()
            staged = frozenset((scope, size) for scope, size in connection.execute(_STAGED))
        rows = [r for r in recent if r.outcome == terms_pb2.OUTCOME_DELIVERED and r.run_seconds]
        rate = _transfer_rate(rows)
        overheads = [
            row.measured_seconds - row.run_seconds - (row.input_bytes + row.result_bytes) / rate
            for row in rows
        ]
        return cls(
            len(rows),
            *_lognormal_fit(overheads),
            rate,
            ErrorBounds.from_history((r.expected_seconds, r.measured_seconds) for r in rows),
            {row.job_sha256: row.result_bytes for row in reversed(rows)},
            staged,
        )

    @cached_property
    def overhead_seconds(self) -> Floats:
        """Equally likely times that the clock adds to a run, transfer aside."""
        return lognormal_samples(self.median_overhead_seconds, self.overhead_log_spread)

    def transfer_seconds(self, job: job_pb2.Job, job_sha256: str, scope: str) -> float:
        """The time to fetch the inputs that are not here yet, and to return the results."""
        sizes = [each.size_bytes for each in job.tables] + [each.size_bytes for each in job.files]
        missing = sum(max(0, size) for size in sizes if (scope, size) not in self.staged)
        return (missing + self.result_bytes.get(job_sha256, 0)) / self.bytes_per_second


class OverheadHistory:
    """Holds the latest `Overheads`, so that quoting reads no table."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.overheads = Overheads.read(database)

    def refresh(self) -> None:
        self.overheads = Overheads.read(self._database)


def _transfer_rate(rows: Sequence[sa.Row[Any]]) -> float:
    bulk = [row for row in rows if row.input_bytes + row.result_bytes >= _BULK_BYTES]
    moved: int = sum(row.input_bytes + row.result_bytes for row in bulk)
    seconds: float = sum(row.transfer_seconds for row in bulk)
    prior_bytes = _PRIOR_BYTES_PER_SECOND * _PRIOR_TRANSFER_SECONDS
    return (moved + prior_bytes) / (seconds + _PRIOR_TRANSFER_SECONDS)


def _lognormal_fit(newest_first: Sequence[float]) -> tuple[float, float]:
    """The median and the log spread of the next value. The guess counts as the oldest one."""
    values = [*newest_first, _PRIOR_OVERHEAD_SECONDS]
    logs = [math.log(max(value, _LEAST_OVERHEAD_SECONDS)) for value in values]
    weights = [0.5 ** (age / _HALF_LIFE_DELIVERIES) for age in range(len(logs))]
    total = sum(weights)
    mean = sum(weight * log for weight, log in zip(weights, logs, strict=True)) / total
    squares = sum(weight * (log - mean) ** 2 for weight, log in zip(weights, logs, strict=True))
    squares += _PRIOR_SPREAD_WEIGHT * _PRIOR_LOG_SPREAD**2
    return math.exp(mean), math.sqrt(squares / (total - 1 + _PRIOR_SPREAD_WEIGHT))
