"""What the agent's own contracts have taught it about the market's clock.

The clock covers more than the run: transfer of inputs and results, and a dozen messages. For a
small job that is most of the time, and it depends on where the agent stands, so it is measured.
A busy market is measured apart from a calm one, so that a burst is not quoted after it has passed.
"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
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
_PRIOR_BUSY_FACTOR = 5
_PRIOR_LOAD_LOG_SPREAD = 0.4
_PRIOR_LOAD_RATIO = math.exp(-(_PRIOR_LOAD_LOG_SPREAD**2) / 2)
"""The median that makes the mean 1."""
_PRIOR_LOAD_WEIGHT = 5
_LOAD_RATIOS = (1 / 4, 4)
"""A queue behind one run that went wrong says little about the next queue."""
_ODD_FACTOR = 5
"""A time counts as no further than this from the median, or one laptop's sleep would be learned."""
_PRIOR_BYTES_PER_SECOND = 200e6
_PRIOR_LINKED_BYTES_PER_SECOND = 3e9
_PRIOR_TRANSFER_SECONDS = 0.05
_FILE_SECONDS = 0.005
"""What each file adds, beyond an input's first, with several being fetched at once."""
_BULK_BYTES = 4e6
"""A smaller transfer is mostly latency, and says little about the rate."""
_LEAST_OVERHEAD_SECONDS = 0.005
_HALF_LIFE_DELIVERIES = 15
_BUSY_SECONDS = 2.0

_RECENT = (
    sa.select(*contracts.c["job_sha256", "expected_seconds", "measured_seconds", "run_seconds"])
    .add_columns(*contracts.c["input_bytes", "result_bytes", "transfer_seconds", "outcome"])
    .add_columns(contracts.c.load_ratio)
    .where(contracts.c.invoiced_at_us.is_not(None), contracts.c.busy == sa.bindparam("busy"))
    .order_by(contracts.c.invoiced_at_us.desc())
    .limit(100)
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

    deliveries: int
    calm_seconds: Floats
    """Equally likely times that the clock adds to a run, transfer aside."""
    busy_seconds: Floats
    """The same while the market or the host has much else to do."""
    load_ratios: Floats
    """Equally likely ratios of a real wait for others' work to the wait that the offer implied."""
    bytes_per_second: float
    errors: ErrorBounds
    result_bytes: Mapping[str, int]
    """By the hash of the job."""
    staged: frozenset[tuple[str, int]]
    """The scope and size of each input in the store. A bidder sees no hash, so size stands in."""

    @classmethod
    def read(cls, database: Database, prior_bytes_per_second: float) -> Overheads:
        with database.reading() as connection:
            calm, busy = (_deliveries(connection, busy) for busy in (False, True))
            staged = frozenset((scope, size) for scope, size in connection.execute(_STAGED).all())
        rate = _transfer_rate([*calm, *busy], prior_bytes_per_second)
        usual = _lognormal_fit(_overheads(calm, rate), _PRIOR_OVERHEAD_SECONDS, _PRIOR_LOG_SPREAD)
        crowded, log_spread = _lognormal_fit(
            _overheads(busy, rate), _PRIOR_BUSY_FACTOR * usual[0], _PRIOR_LOG_SPREAD
        )
        ratios = np.clip([r.load_ratio for r in busy if r.load_ratio is not None], *_LOAD_RATIOS)
        load = _lognormal_fit(ratios, _PRIOR_LOAD_RATIO, _PRIOR_LOAD_LOG_SPREAD, _PRIOR_LOAD_WEIGHT)
        return cls(
            len(calm) + len(busy),
            lognormal_samples(*usual),
            # A busy market slows the run itself too, by amounts that nothing here measures.
            lognormal_samples(crowded, max(log_spread, _PRIOR_LOG_SPREAD)),
            lognormal_samples(*load),
            rate,
            ErrorBounds.from_history((r.expected_seconds, r.measured_seconds) for r in calm),
            {row.job_sha256: row.result_bytes for row in reversed([*calm, *busy])},
            staged,
        )

    def transfer_seconds(self, job: job_pb2.Job, job_sha256: str, scope: str) -> float:
        """The time to fetch the inputs that are not here yet, and to return the results."""
        wanted = [(each.size_bytes, 1) for each in job.files]
        for table in job.tables:
            whole = [(table.size_bytes, max(1, table.objects))]
            wanted += [(size, 1) for size in table.part_bytes] or whole
        missing = [(max(0, size), n) for size, n in wanted if (scope, size) not in self.staged]
        moved = sum(size for size, _ in missing) + self.result_bytes.get(job_sha256, 0)
        more_files = max(0, sum(n for _, n in missing) - len(job.tables) - len(job.files))
        return moved / self.bytes_per_second + more_files * _FILE_SECONDS


class OverheadHistory:
    """Holds the latest `Overheads`, so that quoting reads no table."""

    def __init__(self, database: Database, *, links_inputs: bool) -> None:
        self._database = database
        self._prior = _PRIOR_LINKED_BYTES_PER_SECOND if links_inputs else _PRIOR_BYTES_PER_SECOND
        self._busy_until = -math.inf
        self.refresh()

    def note_busy(self) -> None:
        self._busy_until = time.monotonic() + _BUSY_SECONDS

    def is_busy(self) -> bool:
        """Whether a tender has lately said so: a burst may begin just after a calm quote."""
        return time.monotonic() < self._busy_until

    def refresh(self) -> None:
        self.overheads = Overheads.read(self._database, self._prior)


def _deliveries(connection: sa.Connection, busy: bool) -> list[sa.Row[Any]]:
    recent = connection.execute(_RECENT, {"busy": busy}).all()
    return [row for row in recent if row.outcome == terms_pb2.OUTCOME_DELIVERED and row.run_seconds]


def _overheads(rows: Sequence[sa.Row[Any]], bytes_per_second: float) -> Floats:
    left = [
        row.measured_seconds
        - row.run_seconds
        - (row.input_bytes + row.result_bytes) / bytes_per_second
        for row in rows
    ]
    return np.array([max(seconds, _LEAST_OVERHEAD_SECONDS) for seconds in left])


def _transfer_rate(rows: Sequence[sa.Row[Any]], prior_bytes_per_second: float) -> float:
    """Bytes over seconds, with no transfer taken as much slower than most."""
    sizes = [(row.input_bytes + row.result_bytes, row.transfer_seconds) for row in rows]
    prior = prior_bytes_per_second * _PRIOR_TRANSFER_SECONDS, _PRIOR_TRANSFER_SECONDS
    moved, seconds = np.array([prior, *(each for each in sizes if each[0] >= _BULK_BYTES)]).T
    paces = seconds / moved
    slowest = _ODD_FACTOR * _lower_median(paces)
    return float(moved.sum() / (moved * np.minimum(paces, slowest)).sum())


def _lognormal_fit(
    newest_first: Floats, prior: float, prior_log_spread: float, prior_weight: int = 1
) -> tuple[float, float]:
    """The median and the log spread of the next value. The guess counts as the oldest ones."""
    logs = np.log([*newest_first, *[prior] * prior_weight])
    weights = 0.5 ** (np.minimum(np.arange(len(logs)), len(newest_first)) / _HALF_LIFE_DELIVERIES)
    # Unweighted, so that a first delivery cannot outvote the guess.
    middle = _lower_median(logs[: 2 * _HALF_LIFE_DELIVERIES])
    logs = np.clip(logs, middle - math.log(_ODD_FACTOR), middle + math.log(_ODD_FACTOR))
    total, mean = weights.sum(), np.average(logs, weights=weights)
    spread_weight = _PRIOR_SPREAD_WEIGHT + prior_weight - 1
    squares = weights @ (logs - mean) ** 2 + spread_weight * prior_log_spread**2
    return math.exp(mean), math.sqrt(squares / (total - 1 + _PRIOR_SPREAD_WEIGHT))


def _lower_median(values: Floats) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2])
