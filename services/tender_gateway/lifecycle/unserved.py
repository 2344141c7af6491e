"""Runs that found no acceptable quote. They leave no contract, and reports count them."""

from __future__ import annotations

from tender.errors import IdReused
from tender.runtime.database import NOW_US, Database
from tender.runtime.keys import Caller, Role
from tender.v1 import contract_pb2, gateway_pb2
from tender.wire.job_validation import validate_labels
from tender.wire.pages import page_number, page_size
from tender.wire.text import checked_text
from tender.wire.times import micros_of
from tender_gateway.lifecycle.search import MAX_KEY_CHARACTERS
from tender_gateway.schema import unserved_runs

_RUNS = unserved_runs.c


class UnservedRuns:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._insert = database.insert(unserved_runs).values(created_us=NOW_US)

    def record(self, consumer: str, request: gateway_pb2.RecordUnservedRunRequest) -> None:
        """Keep the run, unless its request or its key has been recorded."""
        told = request.run
        validate_labels(told.labels)
        name = checked_text("job_name", told.job_name, 200)
        run = contract_pb2.UnservedRun(job_name=name, labels=told.labels)
        row = {
            "consumer": consumer,
            "request_id": checked_text("request_id", request.request_id, 200, required=True),
            "key": checked_text("key", told.key, MAX_KEY_CHARACTERS) or None,
            "run": run.SerializeToString(),
        }
        same = (_RUNS.consumer == consumer) & (_RUNS.request_id == request.request_id)
        with self._database.transaction() as connection:
            connection.execute(self._insert.on_conflict_do_nothing(), row)
            kept = connection.execute(unserved_runs.select().where(same)).first()
        if kept and (kept.key, contract_pb2.UnservedRun.FromString(kept.run)) != (row["key"], run):
            raise IdReused(f"The request_id '{request.request_id}' was used for another run.")

    def page(
        self, caller: Caller, request: gateway_pb2.ListUnservedRunsRequest
    ) -> tuple[list[contract_pb2.UnservedRun], str]:
        """One page of those that the caller may see, and the token of the next."""
        size = page_size(request.page)
        query = unserved_runs.select().order_by(_RUNS.run_id.desc()).limit(size)
        if caller.role is not Role.OPERATOR:
            query = query.where(_RUNS.consumer == caller.name)
        if request.HasField("recorded_from"):
            query = query.where(_RUNS.created_us >= micros_of(request.recorded_from))
        if request.HasField("recorded_before"):
            query = query.where(_RUNS.created_us < micros_of(request.recorded_before))
        if request.page.token:
            query = query.where(_RUNS.run_id < page_number(request.page.token))
        with self._database.reading() as connection:
            rows = connection.execute(query).all()
        runs = [contract_pb2.UnservedRun.FromString(row.run) for row in rows]
        for run, row in zip(runs, rows, strict=True):
            run.consumer, run.key = row.consumer, row.key or ""
            run.time.FromMicroseconds(row.created_us)
        return runs, str(rows[-1].run_id) if len(rows) == size else ""
