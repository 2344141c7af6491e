"""Carries a reading, made on one thread of this host, over to a configuration.

    time = fixed × slowness + max(work × slowness × engine × (s + (1 − s) / cores), disk)

`slowness` is this host's core speed over the configuration's, `cores` are the whole cores that its
threads amount to, and `s` is the serial share. Work that spills takes longer still. `disk` is the
time to read the input that is not in memory. On a cluster all working nodes count.

Each step away from what was measured adds its own variance to the log time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

from tender.core.estimation import Evidence
from tender.core.hardware import USUAL_CORE_SPEED, core_equivalents, ec2_processor
from tender.v1 import machines_pb2
from tender_estimator.probes.readings import Reading
from tender_estimator.tasks import Subject

_SPREAD_PER_LOG_THREAD = 0.14
_UNKNOWN_MACHINE_SPREAD, _RATED_MACHINE_SPREAD, _MEASURED_MACHINE_SPREAD = 0.35, 0.25, 0.15
"""A joined host's speed is measured as this one's is. A catalogue's is only on the same scale."""
_SPREAD_PER_LOG_SPEED = 0.15
_SAME_HOST = math.log(2)
"""The executor's own host is this one, unless their speeds differ by more than any noise."""
_DISK_SPREAD = 0.4
_OWN_DISK_BYTES_PER_SECOND, _LEAST_HOST_BYTES = 500e6, 8 * 2**30
"""Assumed of a machine that tells no rate. It is a share of a host, whose memory caches for all."""
_LEAST_SERIAL_SHARE = 0.02
"""Assumed, for what many cores contend for."""
_SERIAL_HALVING_SECONDS = 0.2
_ROWS_PER_THREAD = 122_880
"""DuckDB gives each thread whole row groups."""

_MEMORY_SPREAD = 0.6
"""The σ of the log of the memory that a query will really need."""
_MEMORY_DRAWS = [math.exp(NormalDist(0, _MEMORY_SPREAD).inv_cdf(n / 10)) for n in (1, 3, 5, 7, 9)]
_SPILL_SLOWDOWN = 0.8
_SPILL_SPREAD = 0.4
_FAILURES_PER_DOUBLING = 0.015
_MOST_SPILL_FAILURES = 0.25
_MOST_FORESEEN_FAILURES = 0.9

_BRIEF_SECONDS = 0.03
"""Below this a task's time is mostly set-up, which errs in its own way and is calibrated apart."""
_JITTER_SECONDS = 0.004


@dataclass(frozen=True)
class _Engine:
    slowness: float
    """Its time on one thread, over DuckDB's."""
    log_spread: float
    """What a reading that was made on another engine leaves in doubt."""
    most_threads: float
    always_spills: bool
    serial_share: float = 0.08
    """That of the smallest work."""
    usable_memory_share: float = 0.8
    query_seconds: float = 0.0
    """What any query takes on top, for planning and for scheduling its stages."""
    reads_whole_rows: bool = False

    def serial_share_of(self, work_seconds: float) -> float:
        """Starting pipelines and waiting for the last row group take no longer for more work."""
        least = min(self.serial_share, _LEAST_SERIAL_SHARE)
        return least + (self.serial_share - least) / (1 + work_seconds / _SERIAL_HALVING_SECONDS)


ENGINES = {
    "duckdb": _Engine(1.0, 0.0, math.inf, always_spills=False),
    "postgresql": _Engine(10.0, 1.0, 3, always_spills=True, reads_whole_rows=True),
    # What Spark does serially is mostly its driver's fixed time. Half of a node's memory is heap
    # for rows, which take more room there than in DuckDB.
    "sparksql": _Engine(
        5.0,
        0.7,
        math.inf,
        always_spills=True,
        serial_share=0.002,
        usable_memory_share=0.35,
        query_seconds=2.0,
    ),
}


@dataclass(frozen=True)
class Reads:
    """The bytes of a task's input as it is stored, and how many of them the task reads."""

    stored_bytes: float = 0.0
    read_bytes: float = 0.0

    @classmethod
    def of(cls, subject: Subject, engine: str, readings: Sequence[Reading] = ()) -> Reads:
        """All of its own tables and files, unless a probe has found which columns it needs."""
        unpacked = engine in ENGINES and ENGINES[engine].reads_whole_rows
        sizes = {
            each: max(each.table.size_bytes, 0) if each.table and not unpacked else each.size_bytes
            for each in subject.sources
        }
        own = subject.sources.difference(*(parent.sources for parent in subject.parents))
        found = [r.read_bytes for r in readings if r.read_bytes is not None and not unpacked]
        return cls(sum(sizes.values()), min(found, default=sum(map(sizes.__getitem__, own))))

    def disk_seconds(self, configuration: machines_pb2.Configuration, held_bytes: float) -> float:
        """What was just loaded is still in the memory that the work leaves, as far as it fits.

        The loading itself is the agent's to count.
        """
        nodes, rate = working_nodes(configuration), configuration.read_bytes_per_second
        memory_bytes = configuration.memory_bytes
        if not rate > 0:
            rate, memory_bytes = (
                _OWN_DISK_BYTES_PER_SECOND,
                max(2 * memory_bytes, _LEAST_HOST_BYTES),
            )
        spare_bytes = max(nodes * memory_bytes - held_bytes, 0)
        if self.stored_bytes <= spare_bytes:
            return 0.0
        return self.read_bytes * (1 - spare_bytes / self.stored_bytes) / (nodes * rate)


_NO_READS = Reads()


def place(configuration: machines_pb2.Configuration) -> str:
    """Where estimates err alike, and so are recalibrated together."""
    return f"{configuration.engine}, {configuration.provider}"


def working_nodes(configuration: machines_pb2.Configuration) -> int:
    """EMR's primary node only directs the others."""
    return max(1, configuration.nodes - (configuration.provider == "emr"))


def whole_cores(threads: float, configuration: machines_pb2.Configuration, nodes: int) -> float:
    """How many cores' work so many threads do. With nothing known, each vCPU is a core."""
    cores = configuration.cores
    if not cores > 0:
        processor = ec2_processor(configuration.machine)
        cores = processor.cores(configuration.vcpus) if processor else configuration.vcpus
    return max(core_equivalents(threads, nodes * cores), 1.0)


def core_slowness(
    configuration: machines_pb2.Configuration, own_speed: float
) -> tuple[float, float]:
    """A core's time there over its time on this host, and the σ of the log of that."""
    is_local, speed = configuration.provider == "local", configuration.core_speed
    if not 0 < speed < math.inf:
        if not (processor := ec2_processor(configuration.machine)):
            return 1.0, 0.0 if is_local else _UNKNOWN_MACHINE_SPREAD
        speed = processor.core_speed
    if (gap := abs(math.log(own_speed / speed))) < _SAME_HOST and is_local:
        return 1.0, 0.0
    is_measured = is_local or configuration.provider == "host"
    spread = _MEASURED_MACHINE_SPREAD if is_measured else _RATED_MACHINE_SPREAD
    return own_speed / speed, math.hypot(spread, _SPREAD_PER_LOG_SPEED * gap)


def evidence(
    reading: Reading,
    configuration: machines_pb2.Configuration,
    own_speed: float = USUAL_CORE_SPEED,
    reads: Reads = _NO_READS,
) -> Evidence:
    engine, nodes = ENGINES[configuration.engine], working_nodes(configuration)
    vcpus = nodes * configuration.vcpus
    threads = min(vcpus, engine.most_threads, 1 + reading.rows // _ROWS_PER_THREAD)
    slowness, machine_spread = core_slowness(configuration, own_speed)
    usable_bytes = nodes * configuration.memory_bytes * engine.usable_memory_share
    needs = [max(reading.memory_bytes * draw, 1) for draw in _MEMORY_DRAWS]
    spilled = sum(max(0.0, 1 - usable_bytes / need) for need in needs) / len(needs)
    serial = engine.serial_share_of(reading.work_seconds)
    work = reading.work_seconds * (
        serial + (1 - serial) / whole_cores(threads, configuration, nodes)
    )
    work *= slowness * (1 + _SPILL_SLOWDOWN * spilled)

    notes = [reading.basis]
    spreads = [reading.log_spread, _SPREAD_PER_LOG_THREAD * math.log(threads)]
    spreads.append(_SPILL_SPREAD * spilled)
    if reading.engine != configuration.engine:
        work *= engine.slowness
        spreads.append(engine.log_spread)
        notes.append("scaled from another engine")
    if machine_spread:
        spreads.append(machine_spread)
        notes.append("scaled from another machine")
    if reading.memory_bytes > usable_bytes:
        notes.append("likely to outgrow the memory")
    if (disk := reads.disk_seconds(configuration, min(reading.memory_bytes, usable_bytes))) > work:
        spreads.append(_DISK_SPREAD * (1 - work / disk))
        notes.append("limited by the disk")

    seconds = reading.fixed_seconds * slowness + engine.query_seconds + max(work, disk)
    spreads.append(min(0.6, _JITTER_SECONDS / seconds))
    source = f"{reading.source}, {place(configuration)}{', brief' * (seconds < _BRIEF_SECONDS)}"
    return Evidence(source, seconds, math.hypot(*spreads), ", ".join(notes))


def failure_probability(reading: Reading, configuration: machines_pb2.Configuration) -> float:
    """What can spill seldom fails. What cannot, fails if it does not fit."""
    memory_bytes = working_nodes(configuration) * configuration.memory_bytes
    doublings = math.log2(max(1.0, reading.memory_bytes / memory_bytes))
    chance = min(_MOST_SPILL_FAILURES, _FAILURES_PER_DOUBLING * doublings)
    if reading.pinned_bytes and not ENGINES[configuration.engine].always_spills:
        excess = math.log(reading.pinned_bytes / configuration.memory_bytes)
        chance = max(chance, _MOST_FORESEEN_FAILURES * NormalDist(0, _MEMORY_SPREAD).cdf(excess))
    return round(chance, 4)
