"""Times each query on the rows that the consumer chose to share, and on a part of them."""

from __future__ import annotations

from collections.abc import Iterator

from tender_estimator.probes.readings import Inquiry, Method, Reading
from tender_estimator.tasks import Subject

_ONE_TABLE = ("sample", "a run on the shared sample", 0.35)
_JOINED = ("joined sample", "a run on the shared samples", 0.7)
"""Rows that are sampled apart seldom join, so a sample understates all the work after a join."""


def _read(inquiry: Inquiry) -> Iterator[tuple[Subject, Reading]]:
    from tender.engines.duckdb_child import scan
    from tender.engines.queries import table_orders
    from tender_estimator.probes.growth import Provenance, extrapolate
    from tender_estimator.probes.trials import climb

    files, scans = [], {}
    for number, table in enumerate(inquiry.tables):
        files.append(inquiry.folder / f"sample-{number}.parquet")
        files[-1].write_bytes(table.sample)
        scans[table.name] = scan(table_orders(files[-1:]))

    def rung(part: float) -> dict[str, str]:
        return {name: f"{sql} LIMIT {100 * part:f}%" for name, sql in scans.items()}

    for subject, trials in climb(inquiry, rung, files).items():
        provenance = Provenance(*(_ONE_TABLE if len(subject.tables) == 1 else _JOINED))
        yield subject, extrapolate(subject, trials, provenance)


def _is_shared(subject: Subject, *_: object) -> bool:
    return bool(subject.tables) and all(table.sample for table in subject.tables)


METHOD = Method(_read, _is_shared)
