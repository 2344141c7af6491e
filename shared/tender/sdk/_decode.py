"""The gateway's messages as the SDK's types."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Context, Decimal
from typing import Any

from google.protobuf.timestamp_pb2 import Timestamp

from tender.jobs import parameters
from tender.money import decimal_string, to_decimal, to_nanos
from tender.sdk._why_best import why_best
from tender.sdk.accounts import Balance, SpendingCap, StatementLine, StatementSum, StatementTotals
from tender.sdk.contracts import Contract, Invoice, LogLine, ResultFile, Task, UnservedRun
from tender.sdk.disputes import Correction, Difference, Dispute, Overruling
from tender.sdk.guarantees import Guarantee, Refund
from tender.sdk.quotes import (
    Agent,
    AgentRecord,
    Cost,
    Decline,
    DirectEstimate,
    DirectParts,
    Interval,
    Quote,
    Tender,
)
from tender.sdk.work import Work, WorkTask
from tender.v1 import contract_pb2, dispute_pb2, gateway_pb2, job_pb2, ledger_pb2, terms_pb2
from tender.wire.charging import RULES, charge_nanos, rules_version
from tender.wire.terms import GUARANTEED_RULES_VERSION

_SLOPE_DIGITS = Context(prec=15)
_LIKELY_TIMES = 20


def tender(
    message: contract_pb2.Tender,
    deadline_seconds: float | None,
    notes: tuple[str, ...],
    guarantee_nanos: int | None = None,
) -> Tender:
    quotes = tuple(map(_quote, message.quotes))
    return Tender(
        tender_id=message.tender_id,
        quotes=quotes,
        declined=tuple(Decline(each.agent, each.reason) for each in message.declined),
        direct_estimate=_direct(message),
        mechanism="vcg" if message.mechanism == terms_pb2.MECHANISM_VCG else "posted",
        deadline_seconds=deadline_seconds,
        notes=notes,
        guarantee=None if guarantee_nanos is None else _dollars(guarantee_nanos),
        why_best=why_best(quotes),
    )


def contract(message: contract_pb2.Contract) -> Contract:
    invoice = _invoice(message.invoice) if message.HasField("invoice") else None
    direct, seconds = _direct(message), message.elapsed.ToNanoseconds() / 1e9
    is_own_job = not message.checks and message.dispute.verdict != dispute_pb2.VERDICT_GUILTY
    is_alike = message.direct.HasField("restatement") and not message.invoice.staked_nanos
    compared = invoice is not None and is_own_job and is_alike
    correction = message.dispute.correction
    saving_nanos = message.direct.expected_cost_nanos - message.invoice.charged_nanos
    return Contract(
        contract_id=message.contract_id,
        state=word(contract_pb2.ContractState, message.state),
        name=message.job_name,
        consumer=message.consumer,
        key=message.key or None,
        labels=dict(sorted(message.labels.items())),
        quote=_quote(message.quote),
        direct_estimate=direct,
        created_at=_moment(message.create_time),
        started_at=_moment(message.start_time),
        seconds=seconds,
        price=invoice.charged if invoice else None,
        outcome=word(terms_pb2.Outcome, message.outcome) if message.outcome else None,
        reason=message.reason or None,
        invoice=invoice,
        tasks=tuple(map(_task, message.tasks)),
        files=tuple(ResultFile(r.name, r.size_bytes, r.sha256) for r in message.results),
        files_expire_at=_moment(message.results_expire_time),
        revision=message.revision,
        saving=_dollars(saving_nanos) if compared else None,
        seconds_saved=message.direct.expected_seconds - seconds if compared else None,
        compensation=_dollars(message.invoice.compensation_nanos + correction.compensation_nanos),
        returned=_dollars(correction.returned_nanos),
        dispute=dispute(message.dispute) if message.HasField("dispute") else None,
        checks=message.checks or None,
        cancellation_fee=_cancellation_fee(message, seconds),
    )


def work(job: job_pb2.Job) -> Work:
    return Work(
        tasks=tuple(map(_work_task, job.tasks)),
        tables=tuple(table.name for table in job.tables),
        parameters={
            name: parameters.from_proto(job.parameters[name]) for name in sorted(job.parameters)
        },
        dialect=word(job_pb2.Dialect, job.dialect or job_pb2.DIALECT_DUCKDB),
        minimal_statistics=any(table.minimal for table in job.tables),
        plain_sql=all(
            task.sql == job_pb2.SqlWork(query=task.sql.query or " ") for task in job.tasks
        ),
    )


def dispute(message: dispute_pb2.Dispute) -> Dispute:
    return Dispute(
        contract_id=message.contract_id,
        agent=message.agent,
        verdict=word(dispute_pb2.Verdict, message.verdict) if message.verdict else None,
        reason=message.reason or None,
        open=message.open,
        random=message.random,
        opened_at=_moment(message.open_time),
        decided_at=_moment(message.verdict_time),
        referee=message.referee or None,
        check_contract_id=message.check_contract_id or None,
        check_price=_dollars(message.check_price_nanos),
        budget=_dollars(message.budget_nanos) if message.HasField("budget_nanos") else None,
        check_share=message.check_share,
        differences=tuple(map(_difference, message.differences)),
        correction=_correction(message.correction) if message.HasField("correction") else None,
        overrulings=tuple(map(_overruling, message.overrulings)),
    )


def unserved_run(message: contract_pb2.UnservedRun) -> UnservedRun:
    labels, time = dict(sorted(message.labels.items())), message.time.ToDatetime(UTC)
    return UnservedRun(message.job_name, message.consumer, message.key or None, labels, time)


def log_line(message: contract_pb2.LogLine) -> LogLine:
    return LogLine(message.sequence, _moment(message.time), message.task, message.text)


def agent(message: gateway_pb2.AgentListing) -> Agent:
    return Agent(
        name=message.name,
        description=message.description,
        regions=tuple(message.regions),
        online=message.online,
        last_seen_at=_moment(message.last_seen_time),
        record=_record(message.record),
        trouble=message.trouble or None,
        referee=message.referee,
    )


def balance(message: ledger_pb2.Balance) -> Balance:
    cap = SpendingCap(
        _dollars(message.cap.limit_nanos),
        word(ledger_pb2.Period, message.cap.period),
        _dollars(message.spent_in_period_nanos),
    )
    return Balance(
        available=_dollars(message.available_nanos),
        held=_dollars(message.held_nanos),
        play_money=message.play_money,
        cap=cap if message.HasField("cap") else None,
        debt=_dollars(message.debt_nanos),
        receivable=_dollars(message.receivable_nanos),
    )


def statement_line(message: ledger_pb2.StatementLine) -> StatementLine:
    return StatementLine(
        transfer_id=message.transfer_id,
        time=_moment(message.time),
        kind=word(ledger_pb2.TransferKind, message.kind),
        contract_id=message.contract_id or None,
        memo=message.memo,
        available_change=_dollars(message.available_change_nanos),
        held_change=_dollars(message.held_change_nanos),
        available_after=_dollars(message.available_after_nanos),
        purpose=_purpose(message.purpose),
        job_name=message.job_name or None,
        checks=message.checks or None,
    )


def statement_totals(message: ledger_pb2.StatementTotals) -> StatementTotals:
    return StatementTotals(
        opening=_dollars(message.opening_nanos),
        sums=tuple(map(_statement_sum, message.sums)),
        closing=_dollars(message.closing_nanos),
        closing_held=_dollars(message.closing_held_nanos),
        first_at=_moment(message.first_time),
    )


def word(enum: Any, number: int) -> str:
    """An enum's value without its prefix, in lower case; `unspecified` if it is new to us."""
    values = enum.DESCRIPTOR.values_by_number
    prefix = values[0].name.removesuffix("UNSPECIFIED")
    return str(values.get(number, values[0]).name.removeprefix(prefix).lower())


def _quote(message: contract_pb2.RankedQuote) -> Quote:
    has_loss = message.HasField("worst_loss")
    return Quote(
        quote_id=message.quote.quote_id,
        agent=message.quote.agent,
        configuration=message.quote.configuration,
        region=message.quote.region,
        expected_seconds=message.expected_seconds,
        p05_seconds=message.p05_seconds,
        p95_seconds=message.p95_seconds,
        likely_seconds=_thinned(message.quote.time_quantiles_seconds),
        expected_price=_dollars(message.expected_price_nanos),
        max_price=_dollars(message.max_price_nanos),
        expected_utility=message.expected_utility,
        delivery_probability=message.delivery_probability,
        intervals=tuple(map(_interval, message.terms.intervals)),
        record=_record(message.record),
        basis=message.quote.basis,
        expires_at=_moment(message.quote.expire_time),
        objection=message.objection or None,
        rules_version=rules_version(message.terms),
        dedicated=message.quote.dedicated,
        guarantee=_guarantee(message.terms),
        worst_loss=_dollars(to_nanos(message.worst_loss)) if has_loss else None,
        referees=tuple(message.referees),
        uncheckable=message.uncheckable or None,
        cost=_cost(message.cost) if message.HasField("cost") else None,
    )


def _cost(message: contract_pb2.QuoteCost) -> Cost:
    parts = [to_nanos(each) for each in (message.price, message.time, message.risk, message.record)]
    return Cost(*map(_dollars, [*parts, sum(parts)]))


def _cancellation_fee(message: contract_pb2.Contract, seconds: float) -> Decimal | None:
    terms = message.quote.terms
    if message.outcome or not terms.intervals or rules_version(terms) not in RULES:
        return None
    return _dollars(charge_nanos(terms, terms_pb2.OUTCOME_CANCELLED, seconds))


def _work_task(task: job_pb2.Task) -> WorkTask:
    kind = task.WhichOneof("work") or "sql"
    lines = {
        "sql": [task.sql.query],
        "command": [task.command.command],
        "map_reduce": [task.map_reduce.mapper, task.map_reduce.reducer],
        "spark": [shlex.join([task.spark.script, *task.spark.arguments])],
    }[kind]
    return WorkTask(task.name, kind, "\n".join(filter(None, lines)), task.delivered)


def _guarantee(terms: terms_pb2.Terms) -> Guarantee | None:
    """An older market passes on whatever an agent puts in its terms, and pays none of it."""
    if terms.rules_version < GUARANTEED_RULES_VERSION or not terms.HasField("guarantee"):
        return None
    return Guarantee(
        price=_dollars(terms.intervals[0].price_at_start_nanos),
        promised_seconds=terms.guarantee.promised_seconds,
        cutoff_seconds=terms.intervals[-1].start_seconds,
        refunds=tuple(map(_refund, terms.guarantee.refunds)),
        miss=_dollars(terms.guarantee.miss_nanos),
    )


def _refund(message: terms_pb2.Refund) -> Refund:
    amounts = _dollars(message.at_start_nanos), _dollars(message.at_end_nanos)
    return Refund(message.start_seconds, message.end_seconds, *amounts)


def _difference(message: dispute_pb2.Difference) -> Difference:
    return Difference(
        result=message.result,
        summary=message.summary,
        columns=tuple(message.columns),
        agent_rows=tuple(tuple(row.cells) for row in message.agent_rows),
        referee_rows=tuple(tuple(row.cells) for row in message.referee_rows),
    )


def _correction(message: ledger_pb2.Correction) -> Correction:
    return Correction(
        returned=_dollars(message.returned_nanos),
        compensation=_dollars(message.compensation_nanos),
        check=_dollars(message.check_nanos),
        forfeit=_dollars(message.forfeit_nanos),
        time=_moment(message.time),
    )


def _overruling(message: dispute_pb2.Overruling) -> Overruling:
    replaced, verdict = (word(dispute_pb2.Verdict, v) for v in (message.replaced, message.verdict))
    return Overruling(message.operator, replaced, verdict, message.reason, _moment(message.time))


def _thinned(quantiles: Sequence[float]) -> tuple[float, ...]:
    levels = ((i + 0.5) / _LIKELY_TIMES for i in range(_LIKELY_TIMES))
    return tuple(quantiles[int(level * len(quantiles))] for level in levels if quantiles)


def _interval(message: terms_pb2.Interval) -> Interval:
    slope = _dollars(0)
    if change := message.price_at_end_nanos - message.price_at_start_nanos:
        length = Decimal(repr(message.end_seconds)) - Decimal(repr(message.start_seconds))
        slope = _SLOPE_DIGITS.divide(to_decimal(change), length)
    return Interval(
        start=message.start_seconds,
        end=message.end_seconds if message.HasField("end_seconds") else None,
        probability=message.probability,
        expected_seconds=message.expected_seconds,
        price_at_start=_dollars(message.price_at_start_nanos),
        price_per_second=slope,
    )


def _record(message: contract_pb2.AgentRecord) -> AgentRecord:
    return AgentRecord(
        tenders_quoted=message.tenders_quoted,
        delivered=message.delivered,
        failed=message.failed,
        time_ratio=message.time_ratio or 1.0,
        cleared=message.cleared,
        convicted=message.convicted,
        inconclusive=message.inconclusive,
        inputs_changed=message.inputs_changed,
        reservations_refused=message.reservations_refused,
    )


def _direct(message: contract_pb2.Tender | contract_pb2.Contract) -> DirectEstimate | None:
    if not message.HasField("direct"):
        return None
    direct = message.direct
    return DirectEstimate(
        configuration=direct.configuration,
        expected_seconds=direct.expected_seconds,
        expected_cost=_dollars(direct.expected_cost_nanos),
        agent=direct.agent or None,
        parts=_direct_parts(direct.parts) if direct.HasField("parts") else None,
        restated=direct.restatement.measured,
        checked=direct.restatement.checked,
        capped=direct.restatement.capped,
    )


def _direct_parts(message: terms_pb2.DirectParts) -> DirectParts:
    return DirectParts(
        startup_seconds=message.startup_seconds,
        load_seconds=message.load_seconds,
        work_seconds=message.work_seconds,
        transfer_seconds=message.transfer_seconds,
        rate_per_hour=_dollars(message.billing.nanos_per_hour),
        minimum_seconds=message.billing.minimum_seconds,
    )


def _invoice(message: ledger_pb2.Invoice) -> Invoice:
    return Invoice(
        held=_dollars(message.held_nanos),
        charged=_dollars(message.charged_nanos),
        released=_dollars(message.released_nanos),
        issued_at=_moment(message.issue_time),
        play_money=message.play_money,
        staked=_dollars(message.staked_nanos),
        compensation=_dollars(message.compensation_nanos),
        excused=message.excused,
    )


def _statement_sum(message: ledger_pb2.StatementSum) -> StatementSum:
    kind, purpose = word(ledger_pb2.TransferKind, message.kind), _purpose(message.purpose)
    return StatementSum(kind, purpose, message.movements, _dollars(message.change_nanos))


def _purpose(number: int) -> str | None:
    return word(ledger_pb2.TransferPurpose, number) if number else None


def _task(message: job_pb2.TaskProgress) -> Task:
    state = word(job_pb2.TaskState, message.state)
    return Task(message.task, state, message.configuration, message.attempt, message.seconds)


def _dollars(nanos: int) -> Decimal:
    return Decimal(decimal_string(nanos))


def _moment(stamp: Timestamp) -> datetime | None:
    return stamp.ToDatetime(UTC) if stamp.seconds else None
