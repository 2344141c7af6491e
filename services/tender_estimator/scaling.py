"""Carries a reading, made on one thread of this host, over to a configuration.

    time = fixed + work × engine × (s + (1 − s) / threads) × (1 + k × share spilled)

On a cluster the threads and the memory are those of all its working nodes.

Each step away from what was measured adds its own variance to the log time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

from tender.core.estimation import Evidence
from tender.v1 import machines_pb2
from tender_estimator.probes.readings import Reading

_SPREAD_PER_LOG_THREAD = 0.14
_OTHER_MACHINE_SPREAD = 0.35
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
    usable_memory_share: float = 0.8
    query_seconds: float = 0.0
    """What any query takes on top, for planning and for scheduling its stages."""


ENGINES = {
    "duckdb": _Engine(1.0, 0.0, math.inf, always_spills=False),
    "postgresql": _Engine(10.0, 1.0, 3, always_spills=True),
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


def place(configuration: machines_pb2.Configuration) -> str:
    """Where estimates err alike, and so are recalibrated together."""
    return f"{configuration.engine}, {configuration.provider}"


def working_nodes(configuration: machines_pb2.Configuration) -> int:
    """EMR's primary node only directs the others."""
    return max(1, configuration.nodes - (configuration.provider == "emr"))


def evidence(reading: Reading, configuration: machines_pb2.Configuration) -> Evidence:
    engine, nodes = ENGINES[configuration.engine], working_nodes(configuration)
    cores = nodes * configuration.vcpus
    threads = min(cores, engine.most_threads, 1 + reading.rows // _ROWS_PER_THREAD)
    usable_bytes = nodes * configuration.memory_bytes * engine.usable_memory_share
    needs = [max(reading.memory_bytes * draw, 1) for draw in _MEMORY_DRAWS]
    spilled = sum(max(0.0, 1 - usable_bytes / need) for need in needs) / len(needs)
    work = reading.work_seconds * (engine.serial_share + (1 - engine.serial_share) / threads)
    work *= 1 + _SPILL_SLOWDOWN * spilled

    notes = [reading.basis]
    spreads = [reading.log_spread, _SPREAD_PER_LOG_THREAD * math.log(threads)]
    spreads.append(_SPILL_SPREAD * spilled)
    if reading.engine != configuration.engine:
        work *= engine.slowness
        spreads.append(engine.log_spread)
        notes.append("scaled from another engine")
    if configuration.provider != "local":
        spreads.append(_OTHER_MACHINE_SPREAD)
        notes.append("scaled from another machine")
    if reading.memory_bytes > usable_bytes:
        notes.append("likely to outgrow the memory")

    seconds = reading.fixed_seconds + engine.query_seconds + work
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
