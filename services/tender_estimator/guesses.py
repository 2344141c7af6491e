"""The last resort: work that never ran and cannot be probed is guessed at from its input's size.

Each kind of work on each engine is a source of its own, so that recalibration moves these broad
priors to what other jobs of the kind really took. A stranger's code is never run for a quote.
"""

from __future__ import annotations

from dataclasses import dataclass

from tender.core.estimation import Calibration, Evidence, Pool
from tender.v1 import machines_pb2
from tender_estimator.scaling import Reads, core_slowness, place, whole_cores
from tender_estimator.tasks import Subject

_MEGABYTE = 1e6
_UNTAUGHT = Pool()


@dataclass(frozen=True)
class _Prior:
    noun: str
    seconds: float
    bytes_per_second: float
    thread_power: float
    """Throughput grows as this power of the whole cores."""
    log_spread: float
    cluster_seconds: float = 30.0
    """A cluster's scheduler takes about this long to place and finish even an empty job."""


_PRIORS = {
    "sql": _Prior("queries", 0.03, 500 * _MEGABYTE, 0.8, 1.5),
    "command": _Prior("commands", 0.7, 20 * _MEGABYTE, 0.0, 1.6),
    "map_reduce": _Prior("MapReduce jobs", 0.7, 4 * _MEGABYTE, 0.8, 1.2),
    "spark": _Prior("Spark jobs", 20.0, 10 * _MEGABYTE, 0.8, 1.1),
    "sparksql": _Prior("queries on Spark", 2.0, 100 * _MEGABYTE, 0.95, 1.2, cluster_seconds=0),
}
"""By the engine, or else by the kind of work."""


def guess(
    subject: Subject,
    configuration: machines_pb2.Configuration,
    calibration: Calibration,
    own_speed: float,
    reads: Reads,
) -> Evidence:
    prior = _PRIORS.get(configuration.engine) or _PRIORS[subject.kind]
    nodes, (slowness, _) = configuration.nodes or 1, core_slowness(configuration, own_speed)
    cores = whole_cores(nodes * configuration.vcpus, configuration, nodes)
    work = subject.input_bytes / (prior.bytes_per_second * cores**prior.thread_power)
    work *= _UNTAUGHT.memory_slowness(subject.question(configuration))
    seconds = prior.seconds * slowness + prior.cluster_seconds * (nodes > 1)
    seconds += max(work * slowness, reads.disk_seconds(configuration, 0))
    source = f"guess, {place(configuration)}"
    basis = "a very rough guess from the input's size"
    if calibration.correction(source) != (0.0, 1.0):
        basis += f" and from other {prior.noun}"
    return Evidence(source, seconds, prior.log_spread, basis)
