"""What becomes of a step whose standing machine has gone, or keeps it waiting too long."""

from __future__ import annotations

from tender.runtime.database import MICROS
from tender.v1 import executor_pb2 as pb
from tender.v1 import job_pb2
from tender_executor.dispatch import Backlog, need_of
from tender_executor.hosts.provider import share_id
from tender_executor.machines import HOSTS
from tender_executor.runs import end_run, fall_back
from tender_executor.transactions import Change, Row, read_steps


def rescue(change: Change, backlog: Backlog, row: Row, patience_seconds: float) -> None:
    """Move it to a smaller host or to its fallback. With neither, it waits so long and fails."""
    step = pb.Step.FromString(row.step)
    stored = read_steps(change.connection, row.contract_id)[row.position]
    if step.placement.kind == HOSTS and _shrink(step, backlog):
        change.update_step(row.contract_id, row.position, step=step.SerializeToString())
        place = step.configuration.id
    elif stored.fallback:
        place = fall_back(change, stored)
    else:
        if change.now_us - row.since_us > patience_seconds * MICROS:
            reason = "The agent has no machine left that could run the step."
            end_run(change, row.contract_id, pb.RUN_STATE_FAILED, reason, job_pb2.FAULT_AGENT)
        return
    line = f"The machine that a step was sold on is not free, so it runs on {place}."
    change.log(row.contract_id, [("", line)], own=True)


def _shrink(step: pb.Step, backlog: Backlog) -> bool:
    chosen = step.configuration
    least = need_of(HOSTS, step)._replace(amounts=(1, 1, 1))
    hosts = [each for each in backlog.machines if each.kind == HOSTS and each.could_hold(least)]
    if not hosts:
        return False
    host = max(hosts, key=lambda each: (min(each.memory_bytes, chosen.memory_bytes), each.vcpus))
    chosen.vcpus = min(chosen.vcpus, host.vcpus)
    chosen.memory_bytes = min(chosen.memory_bytes, host.memory_bytes)
    chosen.id = share_id(chosen.engine, chosen.vcpus, chosen.memory_bytes)
    return True
