"""What the operator reads: the reasons behind quotes, and profit and loss."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from tender.errors import BadInput, NotFound, TenderError
from tender.runtime.database import MICROS, Database
from tender.units import month_bounds
from tender.v1 import agent_operator_pb2 as pb
from tender.v1 import fleet_pb2, terms_pb2
from tender.v1.fleet_pb2_grpc import FleetServiceStub
from tender.wire.pages import MAX_PAGE_SIZE, page_size
from tender.wire.text import checked_text
from tender_agent.quotes import Quotes
from tender_agent.schema import contracts, idle_costs
from tender_agent.stakes import COMPENSATION, IS_CONVICTED
from tender_agent.trial_budget import IS_TRIAL, TRIAL_COST

_log = logging.getLogger(__name__)

_DEFAULT_QUOTES = 20
_EXECUTOR_SECONDS = 3.0
_ORDER = (contracts.c.invoiced_at_us, contracts.c.contract_id)
_MONEY = (
    *contracts.c["labels", "outcome", "revenue_nanos", "cost_nanos"],
    *contracts.c["stake_nanos", "returned_nanos", "penalty_nanos"],
    COMPENSATION.label("compensation_nanos"),
    IS_CONVICTED.label("convicted"),
    IS_TRIAL.label("trial"),
    sa.case((IS_TRIAL, TRIAL_COST)).label("trial_cost_nanos"),
)
_WAS_A_SALE = contracts.c.outcome.is_distinct_from(
    terms_pb2.OUTCOME_VOIDED
) | contracts.c.labels.is_not(None)
"""Labels come with the award. Voided before that, as for want of credit, nothing was sold."""


@dataclass(frozen=True)
class Books:
    """A contract counts in the month (UTC) of its invoice, as it does in the market's ledger.

    So does what a verdict on it takes, whenever that comes.
    """

    database: Database
    quotes: Quotes
    fleet: FleetServiceStub

    def explanations(self, request: pb.ListExplanationsRequest) -> pb.ListExplanationsResponse:
        size = min(request.limit, MAX_PAGE_SIZE) if request.limit > 0 else _DEFAULT_QUOTES
        rows = self.quotes.newest(size + 1, _place(request.page_token))
        explained = [_explanation(row.explanation, row.won, row.why_lost) for row in rows[:size]]
        quoted = contracts.c.quote_id.in_([each.quote_id for each in explained])
        with self.database.reading() as connection:
            accepted = connection.execute(
                sa.select(*contracts.c["quote_id", "contract_id"]).where(quoted, _WAS_A_SALE)
            )
            contract_of = {row.quote_id: row.contract_id for row in accepted}
        for each in explained:
            if each.quote_id in contract_of:
                each.contract_id, each.won = contract_of[each.quote_id], True
        token = _next_token(rows, size)
        return pb.ListExplanationsResponse(explanations=explained, next_page_token=token)

    def explanation(self, quote_or_contract_id: str) -> pb.Explanation:
        checked_text("id", quote_or_contract_id, 200)
        named = sa.or_(
            *(column == quote_or_contract_id for column in contracts.c["quote_id", "contract_id"])
        )
        query = sa.select(*contracts.c["contract_id", "explanation"]).where(named)
        with self.database.reading() as connection:
            contract = connection.execute(query).first()
        if contract and contract.explanation:
            explanation = _explanation(contract.explanation, True)
            explanation.contract_id = contract.contract_id
            return explanation
        if quote := self.quotes.find(quote_or_contract_id):
            return _explanation(quote.explanation, quote.won, quote.why_lost)
        raise NotFound(f"This agent has no quote or contract '{quote_or_contract_id[:64]}'.")

    def entries(self, request: pb.ListBookEntriesRequest) -> pb.ListBookEntriesResponse:
        size = page_size(request.page)
        details = contracts.c["explanation", "expected_seconds", "measured_seconds"]
        query = sa.select(*_ORDER, *_MONEY, *details).where(_booked_in(request.month))
        if request.guaranteed:
            query = query.where(contracts.c.stake_nanos.is_not(None))
        if place := _place(request.page.token):
            query = query.where(sa.tuple_(*_ORDER) < place)
        with self.database.reading() as connection:
            rows = connection.execute(query.order_by(*map(sa.desc, _ORDER)).limit(size + 1)).all()
        token = _next_token(rows, size)
        return pb.ListBookEntriesResponse(entries=map(_entry, rows[:size]), next_page_token=token)

    def totals(self, month: str, label: str) -> list[pb.BookTotal]:
        query = sa.select(contracts.c.invoiced_at_us, *_MONEY).where(_booked_in(month))
        totals: dict[tuple[str, str], pb.BookTotal] = {}
        wanted = month and f"{month_bounds(month)[0]:%Y-%m}"
        self.copy_idle_costs()
        with self.database.reading() as connection:
            for when, nanos in connection.execute(sa.select(idle_costs)):
                if nanos and wanted in ("", when):
                    totals[when, ""] = pb.BookTotal(
                        month=when, cost_nanos=nanos, idle_cost_nanos=nanos
                    )
            for row in connection.execute(query):
                issued = datetime.fromtimestamp(row.invoiced_at_us // MICROS, UTC)
                key = f"{issued:%Y-%m}", (row.labels or {}).get(label, "")
                total = totals.setdefault(key, pb.BookTotal(month=key[0], label_value=key[1]))
                total.contracts += 1
                total.delivered += row.outcome == terms_pb2.OUTCOME_DELIVERED
                total.revenue_nanos += row.revenue_nanos
                total.cost_nanos += row.cost_nanos or 0
                total.trials += row.trial
                total.trial_cost_nanos += row.trial_cost_nanos or 0
                total.trial_machine_cost_nanos += row.trial * (row.cost_nanos or 0)
                total.guaranteed += row.stake_nanos is not None
                total.convicted += row.convicted
                total.compensation_nanos += row.compensation_nanos
                total.returned_nanos += row.returned_nanos
                total.penalty_nanos += row.penalty_nanos
        return [totals[key] for key in sorted(totals)]

    def copy_idle_costs(self) -> None:
        try:
            months = self.fleet.ListIdleCosts(fleet_pb2.ListIdleCostsRequest(), _EXECUTOR_SECONDS)
        except TenderError as error:
            _log.debug("the books keep their last idle costs: %s", error)
            return
        insert = self.database.insert(idle_costs)
        upsert = insert.on_conflict_do_update(
            index_elements=[idle_costs.c.month], set_={"nanos": insert.excluded.nanos}
        )
        if rows := [
            {"month": when, "nanos": nanos} for when, nanos in sorted(months.nanos.items())
        ]:
            with self.database.transaction(durable=False) as connection:
                connection.execute(upsert, rows)


def _next_token(rows: Sequence[sa.Row[Any]], size: int) -> str:
    """If rows are left after a page: its last row's time and id, which are the first columns."""
    return "{}:{}".format(*rows[size - 1]) if len(rows) > size else ""


def _place(token: str) -> tuple[int, str] | None:
    if not token:
        return None
    if not (last := re.fullmatch(r"([0-9]{1,18}):([!-~]+)", token)):
        raise BadInput("page.token is not one that this agent gave.")
    return int(last[1]), last[2]


def _booked_in(month: str) -> sa.ColumnElement[bool]:
    sold, issued = contracts.c.quote_id.is_not(None) & _WAS_A_SALE, contracts.c.invoiced_at_us
    if not month:
        return sold & issued.is_not(None)
    start, end = (round(moment.timestamp()) * MICROS for moment in month_bounds(month))
    return sold & (issued >= start) & (issued < end)


def _explanation(stored: bytes, won: bool | None, why_lost: str = "") -> pb.Explanation:
    explanation = pb.Explanation.FromString(stored)
    if won is not None:
        explanation.won, explanation.why_lost = won, why_lost
    return explanation


def _entry(row: sa.Row[Any]) -> pb.BookEntry:
    explanation = pb.Explanation.FromString(row.explanation)
    entry = pb.BookEntry(
        contract_id=row.contract_id,
        job_name=explanation.job_name,
        labels=row.labels,
        outcome=row.outcome,
        configuration=explanation.configuration,
        expected_seconds=row.expected_seconds,
        measured_seconds=row.measured_seconds,
        revenue_nanos=row.revenue_nanos,
        cost_nanos=row.cost_nanos,
        cost_is_final=row.cost_nanos is not None,
        trial=row.trial,
        trial_cost_nanos=row.trial_cost_nanos,
        stake_nanos=row.stake_nanos,
        compensation_nanos=row.compensation_nanos,
        convicted=row.convicted,
        returned_nanos=row.returned_nanos,
        penalty_nanos=row.penalty_nanos,
    )
    entry.time.FromMicroseconds(row.invoiced_at_us)
    return entry
