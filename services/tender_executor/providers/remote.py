"""The worker's side of a step on a remote machine: its orders, and what the runner reports."""

from __future__ import annotations

import math

from tender.engines import spark_sql
from tender.engines.commands import CommandEngine
from tender.engines.duckdb_engine import DuckDbEngine
from tender.engines.sandbox import Sandbox
from tender.engines.work import Engine, Limits, WorkFailed
from tender.v1 import executor_pb2, host_pb2, job_pb2
from tender.wire.features import features_of
from tender_executor.providers.interface import Attempt
from tender_executor.providers.progress import Transfers
from tender_executor.providers.requirements import shipped

_JUDGES = (DuckDbEngine(), CommandEngine(Sandbox(allow_unsandboxed=True)))
"""Only asked what they can run: this host needs no sandbox, and a runner always uses its own."""


def refusal(engine: Engine, job: job_pb2.Job) -> str | None:
    """Why a machine that has this engine could still not run its share of the job."""
    if isinstance(engine, spark_sql.SparkSqlEngine):
        return spark_sql.refusal(job)
    return next((judge.refusal(job) for judge in _JUDGES if judge.name == engine.name), None)


def step_orders(attempt: Attempt, limits: Limits) -> host_pb2.StepOrders:
    seconds = attempt.progress.remaining_seconds
    orders = host_pb2.StepOrders(
        attempt_id=attempt.id,
        job=attempt.job,
        tasks=[task.name for task in attempt.tasks],
        engine=attempt.configuration.engine,
        threads=limits.threads,
        memory_bytes=limits.memory_bytes,
        result_bytes=limits.result_bytes,
        scratch_bytes=limits.scratch_bytes,
        limit_seconds=seconds,
        keep_seconds=seconds + attempt.retention_seconds,
        packages=shipped(attempt),
    )
    for table in orders.job.tables:
        table.ClearField("sample")
    for name, keys in attempt.inputs.items():
        orders.inputs.add(name=name, keys=keys, label=attempt.input_labels.get(name, ""))
    return orders


def heeding(job: job_pb2.Job, offers: list[executor_pb2.Offer]) -> list[executor_pb2.Offer]:
    """Keep the offers off standing machines whose runner would overlook a part of the job."""
    features = features_of(job)
    for offer in (offer for offer in offers if offer.placement.kind):
        offer.placement.features[:] = features
    return offers


def follow(attempt: Attempt, status: host_pb2.StepStatus) -> bool:
    """Pass on the news in a status, and say whether the step is over."""
    progress, end, over = attempt.progress, status.end, status.HasField("end")
    finished = {task: _seconds(seconds) for task, seconds in status.finished.items()}
    if over:
        load_seconds = _seconds(end.load_seconds)
        cached = {label: _seconds(seconds) for label, seconds in end.cached_seconds.items()}
        progress.transfers = Transfers(load_seconds, max(end.fetched_bytes, 0), cached)
        if not end.fault:
            progress.account_for(
                load_seconds + sum(finished.values()) + _seconds(end.store_seconds)
            )
    progress.ready()
    for task in status.started:
        progress.started(task)
    for task, seconds in finished.items():
        progress.held(task, status.peak_memory_bytes.get(task, 0))
        progress.finished(task, seconds)
    if new_lines := status.lines[attempt.saved.get("lines", 0) :]:
        for line in new_lines:
            progress.log(line.task[:200].replace("\0", ""), line.text)
        if not over:
            attempt.save({"lines": len(status.lines)})
    return over


def raise_failure(end: host_pb2.StepEnd, *, others_differ: bool) -> None:
    """If the step failed. A full disk is worth another try where other machines may have room."""
    if end.fault == job_pb2.FAULT_DISK_FULL:
        message, same = "The machine's disk is full.", not others_differ
        raise WorkFailed(job_pb2.FAULT_AGENT, message, retry=others_differ, exhausted=same)
    if end.fault:
        fault = end.fault if end.fault == job_pb2.FAULT_CONSUMER else job_pb2.FAULT_AGENT
        raise WorkFailed(fault, end.message, retry=end.retry, exhausted=end.exhausted)


def _seconds(value: float) -> float:
    return min(value, 1e10) if math.isfinite(value) and value > 0 else 0.0
