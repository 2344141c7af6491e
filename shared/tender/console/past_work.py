"""What any job was for: as the console wrote it down, or else as the market still has it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tender.console.draft import Draft, Query
from tender.console.purchases import Purchases
from tender.console.quoted import QuotedJob, QuotedTable, TableToday
from tender.console.sessions import Session
from tender.errors import RateLimited, TenderError, Unauthenticated, Unreachable
from tender.jobs.kinds import RESULT
from tender.jobs.parameters import Parameter
from tender.jobs.preferences.stated import StatedPreferences
from tender.sdk import Contract, Work


@dataclass(frozen=True)
class PastWork:
    job: QuotedJob
    tables: Sequence[TableToday]
    labels: Mapping[str, str]
    """The contract's. The editor's one field could not hold a value with a comma."""
    bought_here: bool = True
    """If not, its preferences and its tables' files are unknown."""
    dialect: str = "duckdb"
    is_whole: bool = True
    """Whether its text is SQL, and all that there is to the job."""

    @property
    def fits_editor(self) -> bool:
        return self.is_whole and self.dialect == "duckdb"


def past_work(session: Session, contract: Contract) -> PastWork | None:
    """The context of `parts/work.html`. None if nobody has kept it."""
    if purchase := Purchases(session.workspace).get(contract.contract_id):
        return PastWork(purchase.job, purchase.job.tables_today(session.workspace), contract.labels)
    try:
        work = session.client.work(contract)
    except (Unauthenticated, Unreachable, RateLimited):
        raise
    except TenderError:  # It is deleted, or the market is too old to tell.
        return None
    query = Query(
        contract.name,
        _script(work),
        {name: _spelled(value) for name, value in work.parameters.items()},
        ", ".join(f"{label}={value}" for label, value in contract.labels.items()),
        work.minimal_statistics,
    )
    job = QuotedJob(Draft(query), StatedPreferences(), [QuotedTable(name) for name in work.tables])
    tables = job.tables_today(session.workspace)
    return PastWork(job, tables, contract.labels, False, work.dialect, work.plain_sql)


def _script(work: Work) -> str:
    if [task.name for task in work.tasks] == [RESULT]:
        return work.tasks[0].text
    return "\n\n".join(
        f"-- name: {task.name}\n{task.text}{';' * (task.kind == 'sql')}" for task in work.tasks
    )


def _spelled(value: Parameter) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
