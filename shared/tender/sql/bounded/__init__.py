"""Work on somebody's SQL, in a process whose processor time and memory are limited.

A line of SQL can keep a parser or a binder busy for hours. DuckDB's `interrupt` and `memory_limit`
do not reach its binder, and nothing stops a thread that is in sqlglot, so only a process will do.
"""

from __future__ import annotations

import time
from typing import Any

from tender.sql.bounded.pool import POOL
from tender.sql.bounded.worker import Limits, Parts

__all__ = ["Limits", "Parts", "call"]


def call(function: str, limits: Limits, *arguments: object) -> Any:
    """What `MODULE:NAME` returns or raises, or `LimitExceeded`. Any thread may call this.

    It goes by name so that the caller need not import it. It may be a generator: see `Parts`.
    """
    deadline = time.monotonic() + limits.wait_seconds
    with POOL.lend(function.partition(":")[0], limits, deadline) as process:
        return process.call(function, limits, arguments, deadline)
