"""How an attempt's work ended, and what follows from it."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from tender.engines.work import Limits, WorkFailed
from tender.errors import TenderError
from tender.runtime.logs import redact
from tender.store import ObjectStore
from tender.v1 import executor_pb2, job_pb2
from tender.wire.jobs import fills_folder, output_names, result_name
from tender_executor.providers.interface import Attempt, Interrupted, NoCapacity

_log = logging.getLogger(__name__)
_TOO_LARGE = "results pass the limit of"
"""As every engine says it, here or on another machine."""


@dataclass(frozen=True)
class Success:
    """Every task's outputs are in the store."""

    outputs: Sequence[executor_pb2.StoredOutput]


@dataclass(frozen=True)
class Failure:
    """The step has no result yet."""

    reason: str
    fault: job_pb2.Fault.ValueType = job_pb2.FAULT_AGENT
    retry: bool = False
    fall_back: bool = False
    """Whether to move to the fallback configuration, where there is one."""
    back_off: bool = False
    billed: bool = True
    exhausted: bool = False


def failure_of(error: Exception, limits: Limits) -> Failure:
    """Sort what a provider raised."""
    reason = redact(str(error))
    if isinstance(error, WorkFailed):
        # Under a limit that its operator has lowered, another agent might deliver the results.
        own = limits.result_bytes < Limits.result_bytes and _TOO_LARGE in str(error)
        fault = (
            job_pb2.FAULT_AGENT if own and error.fault == job_pb2.FAULT_CONSUMER else error.fault
        )
        return Failure(str(error), fault, retry=error.retry, exhausted=error.exhausted)
    if isinstance(error, Interrupted):
        return Failure(reason, retry=True, fall_back=True, billed=error.billed)
    if isinstance(error, NoCapacity):
        waiting_helps = not error.lasting
        return Failure(reason, retry=waiting_helps, fall_back=True, back_off=True, billed=False)
    _log.error("an attempt failed", exc_info=error)
    if isinstance(error, TenderError):
        return Failure(reason, retry=True)
    # Its text may hold the operator's paths and accounts.
    return Failure(f"The agent's executor failed with {type(error).__name__}.", retry=True)


def stored_outputs(attempt: Attempt, store: ObjectStore) -> Success:
    """Take stock of what a provider says is finished, and refuse what is missing or too much."""
    prefix, outputs = f"{attempt.output_folder}/", []
    names = [key.removeprefix(prefix) for key in store.keys(attempt.output_folder)]
    for task in attempt.tasks:
        own = required = output_names(task)
        if fills_folder(task):
            own = [name for name in names if name.startswith(f"{task.name}/")]
        if missing := set(required).difference(names):
            message = f"'{min(missing)}' did not reach the store."
            raise WorkFailed(job_pb2.FAULT_AGENT, message, task=task.name, retry=True)
        outputs += [
            executor_pb2.StoredOutput(
                name=result_name(task, name), key=prefix + name, task=task.name
            )
            for name in own
        ]
    attempt.limits.check_results([store.size(output.key) or 0 for output in outputs])
    return Success(outputs)
