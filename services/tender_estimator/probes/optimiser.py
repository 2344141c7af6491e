"""DuckDB's optimiser, told only each table's size: its row estimates, priced on this host.

No query runs, so it still answers where a probe fails on made-up values or runs out of time.
"""

from __future__ import annotations

from collections.abc import Iterator

from tender_estimator.probes.readings import Inquiry, Method, Reading, largest_rows
from tender_estimator.tasks import Subject

_COST_PER_CELL_READ = 1.5
_COST_PER_CELL_WRITTEN = 6.0
_SPREAD = 0.8


def _read(inquiry: Inquiry) -> Iterator[tuple[Subject, Reading]]:
    from tender_estimator.probes.plans import opaque_table
    from tender_estimator.probes.synthesis import Synthesis
    from tender_estimator.probes.trials import run_trials
    from tender_estimator.probes.usage import Usage

    usage = Usage.of(inquiry)
    synthesis = Synthesis(inquiry.tables, usage)
    tables = {
        table.name: opaque_table([(each.name, each.type) for each in table.columns], table.rows)
        for table in inquiry.tables
    }
    planned = run_trials(inquiry, [tables], explain=True)
    for subject, [plan, *_] in planned.items():
        cells = synthesis.cells(usage.read[subject])
        cells += sum(planned[parent][0].written for parent in subject.parents)
        cost = plan.cost + _COST_PER_CELL_READ * cells + _COST_PER_CELL_WRITTEN * plan.written
        reading = Reading(
            "optimiser",
            "the optimiser's row estimates",
            "duckdb",
            fixed_seconds=plan.seconds,
            work_seconds=cost * plan.unit,
            log_spread=_SPREAD,
            memory_bytes=plan.held_bytes,
            pinned_bytes=plan.pinned_bytes,
            rows=largest_rows(subject),
            read_bytes=usage.read_bytes(subject),
        )
        yield subject, reading


METHOD = Method(_read, last_resort=True)
