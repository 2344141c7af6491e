"""The gateway's messages as the SDK's types."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Context, Decimal
from typing import Any

from google.protobuf.timestamp_pb2 import Timestamp

from tender.money import decimal_string, to_decimal
from tender.sdk.accounts import Balance, SpendingCap, StatementLine
from tender.sdk.contracts import Contract, Invoice, LogLine, ResultFile, Task, UnservedRun
from tender.sdk.quotes import (
    Agent,
    AgentRecord,
    Decline,
    DirectEstimate,
    DirectParts,
    Interval,
    Quote,
    Tender,
)
from tender.v1 import contract_pb2, gateway_pb2, job_pb2, ledger_pb2, terms_pb2
from tender.wire.charging import rules_version

_SLOPE_DIGITS = Context(prec=15)
_LIKELY_TIMES = 20


def tender(
    message: contract_pb2.Tender, deadline_seconds: float | None, notes: tuple[str, ...]
) -> Tender:
    return Tender(
        tender_id=message.tender_id,
        quotes=tuple(map(_quote, message.quotes)),
        declined=tuple(Decline(each.agent, each.reason) for each in message.declined),
        direct_estimate=_direct(message),
        mechanism="vcg" if message.mechanism == terms_pb2.MECHANISM_VCG else "posted",
        deadline_seconds=deadline_seconds,
        notes=notes,
    )


def contract(message: contract_pb2.Contract) -> Contract:
    invoice = _invoice(message.invoice) if message.HasField("invoice") else None
    direct, seconds = _direct(message), message.elapsed.ToNanoseconds() / 1e9
    compared = invoice is not None and message.direct.HasField("restatement")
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
    )


def word(enum: Any, number: int) -> str:
    """An enum's value without its prefix, in lower case; `unspecified` if it is new to us."""
    values = enum.DESCRIPTOR.values_by_number
    prefix = values[0].name.removesuffix("UNSPECIFIED")
    return str(values.get(number, values[0]).name.removeprefix(prefix).lower())


def _quote(message: contract_pb2.RankedQuote) -> Quote:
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
    )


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
    ratio = message.time_ratio or 1.0
    return AgentRecord(message.tenders_quoted, message.delivered, message.failed, ratio)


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
    )


def _task(message: job_pb2.TaskProgress) -> Task:
    state = word(job_pb2.TaskState, message.state)
    return Task(message.task, state, message.configuration, message.attempt, message.seconds)


def _dollars(nanos: int) -> Decimal:
    return Decimal(decimal_string(nanos))


def _moment(stamp: Timestamp) -> datetime | None:
    return stamp.ToDatetime(UTC) if stamp.seconds else None
