"""The provider whose machines are shares of the host that the worker runs on."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from tender.capacity import usable_cores, usable_memory_bytes
from tender.engines.duckdb_engine import DuckDbEngine
from tender.engines.postgresql import PostgresEngine
from tender.engines.pythons import own_python
from tender.engines.registry import standard_engines
from tender.engines.work import Engine
from tender.fleet.placement import Pool
from tender.money import format_money, parse_money
from tender.processor import core_speed, physical_cores
from tender.units import format_size
from tender.v1 import executor_pb2, job_pb2, machines_pb2
from tender_executor.providers.interface import SHARED, Attempt, Menu, Site, likely_startups
from tender_executor.providers.local_settings import LocalMachine, LocalSettings
from tender_executor.providers.requirements import for_python
from tender_executor.providers.staging import remove_orphans, staged, unstage, work_id

_THREAD_HOUR_NANOS = 50_000_000
_THREAD_MEMORY_BYTES = 2 * 2**30
_MEMORY_UNIT_BYTES = 256 * 2**20
_DEFAULT_THREADS = (1, 2, 4, 8, 16)


def _engines(settings: LocalSettings) -> dict[str, Engine]:
    engines = standard_engines(
        allow_unsandboxed=settings.allow_unsandboxed, spark_master=settings.spark_master
    )
    if settings.postgres_url:
        engines[PostgresEngine.name] = PostgresEngine(settings.postgres_url.get_secret_value())
    return engines


class LocalProvider:
    """Offers each machine with each engine that the job needs."""

    name = "local"

    def __init__(self, settings: LocalSettings, site: Site, host_dir: Path | None = None) -> None:
        self._site = site
        vcpus = settings.vcpus or usable_cores()
        memory_bytes = settings.memory or usable_memory_bytes() // 2
        machines = settings.machines or _default_machines(vcpus, memory_bytes)
        self.pool = Pool(
            self.name,
            vcpus=max(vcpus, *(machine.threads for machine in machines)),
            memory_bytes=max(memory_bytes, *(machine.memory for machine in machines)),
        )
        self._engines = _engines(settings)
        self._elsewhere = {job_pb2.WORK_KIND_SPARK} if settings.spark_master else set()
        # An operator who sells more threads than this process sees knows of more cores too.
        cores = physical_cores() * max(self.pool.vcpus / usable_cores(), 1)
        speed = settings.core_speed or core_speed(host_dir)
        self._offers = {
            name: _offers(machines, engine, settings.hardware, cores, speed)
            for name, engine in self._engines.items()
        }

    def offers(self, job: job_pb2.Job) -> Menu:
        if job.dedicated:
            return Menu(refusals=[SHARED.format(self.name)])
        offers, refusals = [], []
        for name, engine in self._engines.items():
            if not engine.suits(job):
                continue
            if not self._offers[name]:
                refusals.append(f"{name}: no machine has {format_size(engine.least_memory_bytes)}")
            elif refusal := engine.refusal(job):
                refusals.append(f"{name}: {refusal}")
            elif engine.kinds[0] in self._elsewhere:  # A cluster's Python is not known here.
                offers += self._offers[name]
            else:
                offers += for_python(self._offers[name], job, own_python())
        return Menu(offers, refusals)

    def run(self, attempt: Attempt) -> None:
        """Nothing outlives a worker here, so an attempt that is taken over begins again."""
        with staged(attempt, self._site) as work:
            self._engines[attempt.configuration.engine].run(work)

    def tear_down(self, attempt: Attempt) -> bool:
        unstage(attempt, self._site)
        return True

    def reap(self, live_attempts: Callable[[], Collection[str]]) -> None:
        remove_orphans(self._site, live_attempts)
        ours = work_id(self._site, "")
        for engine in self._engines.values():
            for left in engine.leftovers():
                if left.startswith(ours) and left.removeprefix(ours) not in live_attempts():
                    engine.remove(left)


def _default_machines(vcpus: int, memory_bytes: int) -> list[LocalMachine]:
    units = max(memory_bytes // vcpus // _MEMORY_UNIT_BYTES, 1)
    thread_bytes = min(units * _MEMORY_UNIT_BYTES, _THREAD_MEMORY_BYTES)
    return [
        LocalMachine(
            threads=threads,
            memory=threads * thread_bytes,
            rate=format_money(threads * _THREAD_HOUR_NANOS),
        )
        for threads in _DEFAULT_THREADS
        if threads <= min(vcpus, max(1, memory_bytes // thread_bytes))
    ]


def _offers(
    machines: Sequence[LocalMachine], engine: Engine, hardware: str, cores: float, speed: float
) -> list[executor_pb2.Offer]:
    machines = [machine for machine in machines if machine.memory >= engine.least_memory_bytes]
    default = max(machines, key=lambda machine: machine.default, default=None)
    suffix = "" if isinstance(engine, DuckDbEngine) else f"-{engine.name}"
    return [
        executor_pb2.Offer(
            configuration=machines_pb2.Configuration(
                id=f"local-{machine.threads}x{format_size(machine.memory)}{suffix}".replace(
                    " ", ""
                ),
                provider=LocalProvider.name,
                engine=engine.name,
                machine=hardware,
                nodes=1,
                vcpus=machine.threads,
                cores=min(machine.threads, cores),
                core_speed=speed,
                memory_bytes=machine.memory,
                region="local",
            ),
            billing=machines_pb2.Billing(
                nanos_per_hour=parse_money(machine.rate),
                minimum_seconds=machine.minimum_seconds,
                billed_startup_share=1,
            ),
            kinds=engine.kinds,
            startup_seconds=likely_startups(engine.startup_seconds),
            load_bytes_per_second=engine.load_bytes_per_second,
            is_default=machine is default,
        )
        for machine in machines
    ]
