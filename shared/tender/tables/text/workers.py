"""Work on every core, with results in order and only a few of them in memory."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from tender.capacity import usable_cores

_MAX_THREADS = 16
"""Beyond this, they would only wait for the one thread that cuts a file into blocks."""

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Workers:
    """Threads, which serve because Arrow works outside the interpreter's lock."""

    pool: ThreadPoolExecutor | None = None
    ahead: int = 0

    def map(self, work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        """Like the built-in `map`, down to which of several errors is raised."""
        if self.pool is None:
            yield from map(work, items)
            return
        pending: deque[Future[Outcome]] = deque()
        source = iter(items)
        while True:
            try:
                pending.append(self.pool.submit(work, next(source)))
            except StopIteration:
                break
            except Exception:
                while pending:
                    yield pending.popleft().result()
                raise
            if len(pending) > self.ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


ALONE = Workers()
"""The calling thread does the work."""


@contextmanager
def all_cores() -> Iterator[Workers]:
    """Workers that drop what they have not begun when the block is left."""
    count = min(usable_cores(), _MAX_THREADS)
    pool = ThreadPoolExecutor(count)
    try:
        yield Workers(pool, count)
    finally:
        pool.shutdown(cancel_futures=True)
