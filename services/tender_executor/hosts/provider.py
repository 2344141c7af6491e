"""The provider whose machines are shares of the hosts that have joined."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import lru_cache, partial

from tender.engines.registry import standard_engines
from tender.fleet.placement import Pool
from tender.runtime.changes import MAX_WAIT_SECONDS
from tender.units import format_size
from tender.v1 import executor_pb2, host_pb2, job_pb2, machines_pb2
from tender.wire.features import features_of
from tender.wire.jobs import input_sizes
from tender_executor.hosts.assignments import Assignments, Report
from tender_executor.machines import HOSTS, Roster, class_suffixes, with_python
from tender_executor.providers import remote
from tender_executor.providers.interface import PYTHON, SHARED, Attempt, Menu, Site, likely_startups
from tender_executor.providers.requirements import needs_packages, ship

ENGINES = standard_engines()
_LEAST_THREAD_BYTES = 64 * 2**20
_MESSAGES_SECONDS = 0.05

_Size = tuple[float, int, int, frozenset[str] | None]
_Share = tuple[float, int, int]
"""A class of host by its speed, threads, and bytes of memory."""


class HostProvider:
    """It offers shares of each class, not hosts, so a quote's cost hardly grows with their number.

    The executor picks the host, and fills in its rate and hardware.
    """

    name = "host"
    pool = Pool(HOSTS)

    def __init__(self, roster: Roster, assignments: Assignments, region: str, site: Site) -> None:
        self._roster, self._assignments, self._region = roster, assignments, region
        self._site = site

    def offers(self, job: job_pb2.Job) -> Menu:
        standing = self._roster.standing().values()
        if not (hosts := [each.machine for each in standing if each.machine.kind == HOSTS]):
            return Menu()
        if job.dedicated:
            return Menu(refusals=[SHARED.format("a joined host")])
        if not (hosts := [host for host in hosts if host.features.issuperset(features_of(job))]):
            return Menu(refusals=["the joined hosts' Tender is too old for this job"])
        disk_bytes = sum(max(size, 0) for size in input_sizes(job).values())
        sizes = frozenset(
            (host.speed_class, host.vcpus, host.memory_bytes, host.engines)
            for host in hosts
            if host.disk_bytes >= disk_bytes
        )
        if not sizes:
            return Menu(refusals=[f"no joined host has {format_size(disk_bytes)} of disk"])
        offers, refusals = [], []
        for name, engine in ENGINES.items():
            if not engine.suits(job):
                continue
            if not (shares := _shares(sizes, name, "")):
                refusals.append(f"{name}: no joined host can run it")
            elif refusal := remote.refusal(engine, job):
                refusals.append(f"{name}: {refusal}")
            elif not needs_packages(job, engine.kinds):
                offers += [self._offer(name, share, disk_bytes, "") for share in shares]
            elif able := [
                self._offer(name, share, disk_bytes, python)
                for python in sorted({each.python for each in standing if each.python})
                for share in _shares(sizes, name, python)
            ]:
                offers += able
            else:
                refusals.append(f"{name}: the joined hosts' Tender is too old for requirements")
        suffixes = class_suffixes(standing)
        for offer in offers:
            offer.configuration.id += suffixes[offer.configuration.core_speed]
        return Menu(remote.heeding(job, offers), refusals)

    def run(self, attempt: Attempt) -> None:
        """The host goes on through a worker's death, and the next worker follows it."""
        assignments, revision = self._assignments, 0
        ship(attempt, self._site)
        orders = remote.step_orders(attempt, attempt.limits)
        assignments.give(attempt.machine_id, orders, attempt.output_folder)

        def has_news(report: Report) -> bool:
            attempt.progress.check()
            return report.revision > revision

        while True:
            latest = partial(assignments.latest, attempt.id)
            report = assignments.statuses.wait(attempt.id, latest, has_news, MAX_WAIT_SECONDS)
            if report.revision > revision:
                revision = report.revision
                status = host_pb2.StepStatus.FromString(report.status or b"")
                if remote.follow(attempt, status):
                    return remote.raise_failure(status.end, others_differ=True)

    def tear_down(self, attempt: Attempt) -> bool:
        """A host that still runs the step stops when it hears, and can store nothing meanwhile."""
        self._assignments.take_back(attempt.id)
        return True

    def reap(self, live_attempts: Callable[[], Collection[str]]) -> None:
        given = self._assignments.all_ids()
        for attempt_id in set(given).difference(live_attempts() if given else ()):
            self._assignments.take_back(attempt_id)

    def _offer(
        self, engine: str, share: _Share, disk_bytes: int, python: str
    ) -> executor_pb2.Offer:
        core_speed, threads, memory_bytes = share
        startup_seconds = ENGINES[engine].startup_seconds + _MESSAGES_SECONDS
        return executor_pb2.Offer(
            configuration=machines_pb2.Configuration(
                id=share_id(engine, threads, memory_bytes, python),
                provider=self.name,
                engine=engine,
                nodes=1,
                vcpus=threads,
                core_speed=core_speed,
                memory_bytes=memory_bytes,
                region=self._region,
                settings={PYTHON: python} if python else {},
            ),
            kinds=ENGINES[engine].kinds,
            startup_seconds=likely_startups(startup_seconds),
            placement=executor_pb2.Placement(kind=HOSTS, borrows=True, disk_bytes=disk_bytes),
        )


def share_id(engine: str, threads: int, memory_bytes: int, python: str) -> str:
    suffix = "" if engine == "duckdb" else f"-{engine}"
    suffix += f"-py{python.replace(' ', '-')}" if python else ""
    return f"host-{threads}x{format_size(memory_bytes)}{suffix}".replace(" ", "")


@lru_cache(maxsize=64)
def _shares(sizes: frozenset[_Size], engine: str, python: str) -> list[_Share]:
    """1, 2, 4... threads of each host, and all of them, each with its part of the memory."""
    shares = {
        (speed, threads, threads * _rounded_down(memory_bytes // vcpus))
        for speed, vcpus, memory_bytes, engines in sizes
        if engines is None or with_python(engine, python) in engines
        for threads in (*(2**power for power in range(vcpus.bit_length())), vcpus)
    }
    least_bytes = max(ENGINES[engine].least_memory_bytes, _LEAST_THREAD_BYTES)
    return sorted(share for share in shares if share[2] >= least_bytes)


def _rounded_down(size_bytes: int) -> int:
    """To 1 or 1.5 times a power of two, so that hosts which are nearly alike sell the same."""
    half = 1 << max(size_bytes.bit_length() - 2, 0)
    return size_bytes // half * half
