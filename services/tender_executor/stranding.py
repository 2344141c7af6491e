"""What becomes of a step whose standing machine has gone, or keeps it waiting too long."""

from __future__ import annotations

from tender.fleet.placement import Machine
from tender.runtime.database import MICROS
from tender.v1 import executor_pb2 as pb
from tender.v1 import job_pb2
from tender_executor.dispatch import Backlog, need_of
from tender_executor.hosts.provider import share_id
from tender_executor.machines import HOSTS, class_suffixes
from tender_executor.providers.interface import PYTHON
from tender_executor.runs import end_run, fall_back
from tender_executor.transactions import Change, Row, read_steps


class Rescue:
    """Moves it to another host or to its fallback. With neither, it waits a while and fails."""

    def __init__(self, patience_seconds: float) -> None:
        self._patience_us = patience_seconds * MICROS
        self._found_at_us: dict[tuple[str, int], int] = {}

    def find(self, backlog: Backlog, now_us: int) -> list[Row]:
        """The stranded steps. One's patience runs from when it is first found here."""
        rows, before = backlog.stranded(), self._found_at_us
        keys = ((row.contract_id, row.position) for row in rows)
        self._found_at_us = {key: before.get(key, now_us) for key in keys}
        return rows

    def move(self, change: Change, backlog: Backlog) -> None:
        for row in self.find(backlog, change.now_us):
            waited_us = change.now_us - self._found_at_us[row.contract_id, row.position]
            if place := _move(change, backlog, row):
                line = f"The machine that a step was sold on is not free, so it runs on {place}."
                change.log(row.contract_id, [("", line)], own=True)
            elif waited_us > self._patience_us:
                reason = "The agent has no machine left that could run the step."
                end_run(change, row.contract_id, pb.RUN_STATE_FAILED, reason, job_pb2.FAULT_AGENT)


def _move(change: Change, backlog: Backlog, row: Row) -> str | None:
    step = pb.Step.FromString(row.step)
    if step.placement.kind == HOSTS and _to_nearest_host(step, backlog):
        change.update_step(row.contract_id, row.position, step=step.SerializeToString())
        return step.configuration.id
    stored = read_steps(change.connection, row.contract_id)[row.position]
    return fall_back(change, stored) if stored.fallback else None


def _to_nearest_host(step: pb.Step, backlog: Backlog) -> bool:
    """The one with the most of the step's memory, then of its threads, then the closest speed."""
    chosen = step.configuration
    least = need_of(HOSTS, step)._replace(amounts=(1, 1, 1), speed_class=None)
    hosts = [each for each in backlog.machines if each.kind == HOSTS and each.could_hold(least)]
    if not hosts:
        return False

    def fit(host: Machine) -> tuple[float, ...]:
        held = min(host.memory_bytes, chosen.memory_bytes), min(host.vcpus, chosen.vcpus)
        return *held, -abs(host.speed_class - chosen.core_speed)

    host = max(hosts, key=fit)
    chosen.vcpus = min(chosen.vcpus, host.vcpus)
    chosen.memory_bytes = min(chosen.memory_bytes, host.memory_bytes)
    chosen.core_speed, python = host.speed_class, chosen.settings.get(PYTHON, "")
    chosen.id = share_id(chosen.engine, chosen.vcpus, chosen.memory_bytes, python)
    chosen.id += class_suffixes(backlog.standing.values())[host.speed_class]
    return True
