"""Measured runs as the experiments need them: every job on every configuration, with a price."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from tender.core.estimation import Pool, Question, Run
from tender.errors import BadInput, did_you_mean

MAX_JOBS = 100
MAX_CONFIGURATIONS = 100
_DOLLARS_PER_VCPU_HOUR = 0.03
_DOLLARS_PER_GIB_HOUR = 0.0045
"""About what EC2 asks on demand, and what the default agents pay for local machines."""
_PRICED_BY_SIZE = (
    f"An hour costs ${_DOLLARS_PER_VCPU_HOUR} for each vCPU and "
    f"${_DOLLARS_PER_GIB_HOUR} for each GiB."
)


@dataclass(frozen=True, order=True)
class Cluster:
    """Some machines of one kind. vCPUs and memory are per node."""

    machine: str
    nodes: float
    vcpus: float
    memory_gib: float

    @classmethod
    def of(cls, run: Question) -> Cluster:
        return cls(run.machine, run.nodes, run.vcpus, run.memory_gib)


@dataclass(frozen=True)
class Offering:
    """A cluster with its name and its price."""

    name: str
    cluster: Cluster
    dollars_per_hour: float


@dataclass(frozen=True)
class MeasuredJob:
    """One job at one input size."""

    name: str
    runs: Sequence[Sequence[Run]]
    """For each of the data set's offerings, at least one completed run."""
    guesses: Mapping[str, float] = field(default_factory=dict)
    """Seconds on the first offering, by where the estimate came from."""


@dataclass(frozen=True)
class Dataset:
    """Jobs on offerings, cheapest offering first, and what is known of where they came from."""

    name: str
    offerings: Sequence[Offering]
    jobs: Sequence[MeasuredJob]
    measured: Sequence[str]
    assumed: Sequence[str]
    all_runs: Sequence[Run] = ()
    """With those that failed or lie outside the grid of `jobs`. Empty if the grid is all."""
    prices: Mapping[str, float] | None = None

    @cached_property
    def pool(self) -> Pool:
        """What the estimator learns from these jobs alone about any other."""
        return Pool.fit(self._grid_runs, blank=True)

    @cached_property
    def _grid_runs(self) -> list[Run]:
        return [run for job in self.jobs for runs in job.runs for run in runs]

    @cached_property
    def _whole_pool(self) -> Pool:
        return Pool.fit(self.all_runs, blank=True) if self.all_runs else self.pool

    @cached_property
    def _whole_jobs(self) -> list[tuple[str, dict[Offering, list[Run]]]]:
        """Each job that completed on two offerings, with its runs on all that it had."""
        grouped: dict[_JobKey, dict[Cluster, list[Run]]] = defaultdict(lambda: defaultdict(list))
        for run in self.all_runs or self._grid_runs:
            grouped[run.job, run.input_size][Cluster.of(run)].append(run)
        done = {
            key: {cluster for cluster, runs in cells.items() if any(r.completed for r in runs)}
            for key, cells in sorted(grouped.items())
        }
        keys = [key for key, clusters in done.items() if len(clusters) > 1][:MAX_JOBS]
        jobs = []
        for key, name in zip(keys, _job_names(keys), strict=True):
            clusters = [*sorted(done[key]), *sorted(grouped[key].keys() - done[key])]
            priced = self.offerings
            if self.all_runs:
                priced = _offerings(clusters[:MAX_CONFIGURATIONS], self.prices)
            jobs.append((name, {each: grouped[key][each.cluster] for each in priced}))
        return jobs


_JobKey = tuple[str, float]
_Cells = Mapping[tuple[_JobKey, Cluster], Sequence[Run]]


def from_runs(
    name: str, runs: Iterable[Run], prices: Mapping[str, float] | None, measured: Sequence[str]
) -> Dataset:
    """The part of the runs in which every job completed on every cluster.

    `prices` are a node's dollars per hour by machine. With none, its size sets its price.
    """
    cells: dict[tuple[_JobKey, Cluster], list[Run]] = defaultdict(list)
    runs = list(runs)
    for run in runs:
        if run.completed:
            cells[(run.job, run.input_size), Cluster.of(run)].append(run)
    keys, clusters = _complete_grid(cells)
    if len(clusters) < 2:
        raise BadInput(
            f"{name} has no job that completed on two configurations at one input_size. "
            "The experiments compare configurations, so add such runs."
        )
    offerings = _offerings(clusters, prices)
    jobs = [
        MeasuredJob(job, [cells[key, each.cluster] for each in offerings])
        for key, job in zip(keys, _job_names(keys), strict=True)
    ]
    all_jobs, all_clusters = (len(set(each)) for each in zip(*cells, strict=True))
    assumed = []
    if (len(keys), len(clusters)) != (all_jobs, all_clusters):
        assumed.append(
            f"Only {len(keys)} of {all_jobs} jobs and {len(clusters)} of {all_clusters} "
            "configurations are used, so that every job has completed on every one."
        )
    if prices is None:
        assumed.append(_PRICED_BY_SIZE)
    return Dataset(name, offerings, jobs, measured, assumed, runs, prices)


def _job_names(keys: Sequence[_JobKey]) -> list[str]:
    sizes = Counter(job for job, _ in keys)
    return [job if sizes[job] == 1 else f"{job} @{size:g}" for job, size in keys]


def _complete_grid(cells: _Cells) -> tuple[list[_JobKey], list[Cluster]]:
    """Take clusters one by one, each time that which keeps most jobs; stop at the largest grid."""
    done: dict[Cluster, set[_JobKey]] = defaultdict(set)
    for key, cluster in cells:
        done[cluster].add(key)
    shared = Counter(key for key, _ in cells)
    jobs = {key for key, count in shared.items() if count > 1}
    left, taken = sorted(done), list[Cluster]()
    best: tuple[list[_JobKey], list[Cluster]] = [], []
    while left and len(taken) < MAX_CONFIGURATIONS:
        taken.append(max(left, key=lambda cluster: len(done[cluster] & jobs)))
        left.remove(taken[-1])
        jobs &= done[taken[-1]]
        size = min(len(jobs), MAX_JOBS) * len(taken)
        if len(taken) > 1 and size > len(best[0]) * len(best[1]):
            best = sorted(jobs)[:MAX_JOBS], list(taken)
    return best


def _offerings(clusters: Sequence[Cluster], prices: Mapping[str, float] | None) -> list[Offering]:
    kinds = Counter((each.machine, each.nodes) for each in clusters)
    offerings = []
    for each in clusters:
        name = each.machine if each.nodes == 1 else f"{each.nodes:g}×{each.machine}"
        if kinds[each.machine, each.nodes] > 1:
            name += f" {each.vcpus:g} vCPU {each.memory_gib:g} GiB"
        offerings.append(Offering(name, each, each.nodes * _node_price(each, prices)))
    return sorted(offerings, key=lambda each: (each.dollars_per_hour, each.cluster))


def _node_price(cluster: Cluster, prices: Mapping[str, float] | None) -> float:
    if prices is None:
        return cluster.vcpus * _DOLLARS_PER_VCPU_HOUR + cluster.memory_gib * _DOLLARS_PER_GIB_HOUR
    if not prices.get(cluster.machine):
        hint = "" if cluster.machine in prices else did_you_mean(cluster.machine, prices)
        raise BadInput(
            f"The prices need a row for the machine '{cluster.machine}', "
            f"with usd_per_hour above zero.{hint}"
        )
    return prices[cluster.machine]
