"""Where runs come from: the package, Scout's files in a reference folder, or a user's history."""

from __future__ import annotations

import json
import statistics
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from tender.core.estimation import Run
from tender.errors import BadInput
from tender.offline.history import Notify, read_history
from tender.offline.plan.machines import read_machines
from tender.simulation.datasets import Dataset, MeasuredJob, from_runs
from tender.tables.text.rows import need_column, read_text_rows

SHIPPED_FILE = Path(__file__).with_name("tpch_runs.json")
_SCOUT_RUNS = "runs/scout_multinode.csv"
_SCOUT_PRICES = "prices/prices_for_measured_types.csv"
_SCOUT_SIZES = {"huge": 1.0, "bigdata": 2.0}
"""Wherever Scout records input bytes, "bigdata" has twice those of "huge"."""
_MAX_SCOUT_ROWS = 100_000


def data_folder(named: Path) -> Path:
    """The folder that holds `runs/` or `workflows/`: the one named, or its `data/`."""
    for folder in named / "data", named:
        if (folder / "runs").is_dir() or (folder / "workflows").is_dir():
            return folder
    raise BadInput(
        f"{named} holds neither runs/ nor workflows/, nor a data/ folder with them. "
        "Name the reference folder with --data or TENDER_REFERENCE_DIR."
    )


def shipped(machines: Path | None = None) -> Dataset:
    """TPC-H as measured on the local provider, with the optimiser's and a sample's estimates."""
    file = json.loads(SHIPPED_FILE.read_text("utf-8"))
    runs = (
        Run(job, "local", 1, size["vcpus"], size["memory_gib"], file["scale"], seconds)
        for job, times in file["seconds"].items()
        for size, repeats in zip(file["configurations"], times, strict=True)
        for seconds in repeats
    )
    dataset = from_runs("tpch", runs, _prices(machines), file["measured"])
    estimates = file["estimates"].items()
    jobs = [
        replace(job, guesses={source: each[job.name] for source, each in estimates})
        for job in dataset.jobs
    ]
    return replace(dataset, jobs=jobs)


def scout(folder: Path, machines: Path | None = None) -> Dataset:
    """Scout's Hadoop and Spark jobs on AWS clusters, at on-demand prices in us-east-1."""
    columns = ("instance_type", "vcpus", "ram_gib", "us_east_1_usd_per_hour")
    path = folder / _SCOUT_PRICES
    try:
        types = {name: [*map(float, rest)] for name, *rest in _rows(path, columns) if all(rest)}
        path = folder / _SCOUT_RUNS
        runs = [_scout_run(row, types) for row in _rows(path, _SCOUT_COLUMNS)]
    except BadInput:
        raise
    except (ValueError, KeyError) as error:
        raise BadInput(f"{path} is not as Scout's data should be: {error}.") from None
    measured = [
        "Hadoop and Spark jobs on AWS clusters, one run each, January 2018: Scout, by Hsu, Nair, "
        "Freeh and Menzies (MIT licence).",
        f"Prices: {machines or 'EC2 on demand in us-east-1, from cloudspecs and terracost (MIT)'}.",
    ]
    prices = _prices(machines) or {name: each[2] for name, each in types.items()}
    return _with_smaller_inputs(from_runs("scout", runs, prices, measured))


def history(path: Path, machines: Path | None = None, notify: Notify = lambda _: None) -> Dataset:
    """A file of past runs in the format of `tender predict`."""
    measured = [f"The runs in {path.name}."]
    if machines:
        measured.append(f"The prices in {machines.name}.")
    runs = read_history(path, notify)
    return _with_smaller_inputs(from_runs(path.name, runs, _prices(machines), measured))


_SCOUT_COLUMNS = (
    *("workload", "framework", "datasize", "instance_type", "nodes", "seconds", "completed"),
)


def _scout_run(row: list[str], types: Mapping[str, list[float]]) -> Run:
    workload, framework, size, machine, nodes, seconds, completed = row
    vcpus, memory_gib, _ = types[machine]
    shape = float(nodes), vcpus, memory_gib, _SCOUT_SIZES[size]
    done = completed.lower() == "true"
    return Run(f"{workload} {framework}", machine, *shape, float(seconds), done)


def _rows(path: Path, columns: tuple[str, ...]) -> list[list[str]]:
    if not path.is_file():
        raise BadInput(f"There is no {path}. For the runs that ship with Tender, use --runs tpch.")
    table = read_text_rows(path, _MAX_SCOUT_ROWS)
    indices = [need_column(table, (name,)) for name in columns]
    return [[cells[index].strip() for index in indices] for _, cells in table.rows]


def _prices(machines: Path | None) -> dict[str, float] | None:
    return {m.name: m.dollars_per_hour for m in read_machines(machines)} if machines else None


def _with_smaller_inputs(dataset: Dataset) -> Dataset:
    """Let a job's time on its smallest input, scaled up, stand in for the paper's sample."""
    smallest: dict[str, MeasuredJob] = {}
    jobs = []
    for job in dataset.jobs:
        run = job.runs[0][0]
        sample = smallest.setdefault(run.job, job).runs[0]
        if 0 < sample[0].input_size < run.input_size:
            seconds = statistics.mean(each.seconds for each in sample)
            guess = seconds * run.input_size / sample[0].input_size
            job = replace(job, guesses={"smaller input": guess})
        jobs.append(job)
    return replace(dataset, jobs=jobs)
