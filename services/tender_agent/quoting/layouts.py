"""Ways to cut a job into steps. Each step pays for a start-up, so more is not always better."""

from __future__ import annotations

import heapq
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

from tender.v1 import job_pb2
from tender.wire.jobs import sizes_of
from tender_agent.quoting.offers import Estimated
from tender_agent.quoting.step_times import StepForecast, forecast_steps, input_sizes, mean

_LANE_COUNTS = (2, 4, 8, 16)
_MOST_STEPS_BESIDE_LANES = 64
_TOLERATED_FAILURE = 0.02
"""The planner weighs time and cost only, so options that fail more often are kept from it."""


@dataclass(frozen=True)
class OpenStep:
    """A step that has yet to be given a configuration."""

    options: Sequence[StepForecast]
    after: Sequence[int]
    """The positions of the steps that it waits for."""


Layout = Sequence[OpenStep]


def layouts_of(job: job_pb2.Job, estimated: Sequence[Estimated], at_once: int) -> list[Layout]:
    """A step for each task; and for independent tasks, up to `at_once` lanes of equal length."""
    groupings = [[[position] for position in range(len(job.tasks))]]
    names = {task.name.casefold() for task in job.tasks}
    independent = not any(name.casefold() in names for task in job.tasks for name in task.reads)
    if independent and len({task.WhichOneof("work") for task in job.tasks}) == 1:
        seconds = [min(mean(work.seconds) for _, work in each) for each in estimated]
        lanes = [_lanes(seconds, n) for n in _LANE_COUNTS if n <= at_once and n < len(seconds)]
        if len(seconds) <= _MOST_STEPS_BESIDE_LANES or not lanes:
            lanes.append(_lanes(seconds, len(seconds)))
        groupings = lanes
    sizes = sizes_of(job)
    return [_layout(job, estimated, grouping, sizes) for grouping in groupings]


def _lanes(seconds: Sequence[float], count: int) -> list[list[int]]:
    """Longest task first, each to the lane that is shortest so far."""
    lanes: list[list[int]] = [[] for _ in range(count)]
    lengths = [(0.0, 0, lane) for lane in range(count)]
    for position in sorted(range(len(seconds)), key=lambda at: -seconds[at]):
        length, tasks, lane = lengths[0]
        lanes[lane].append(position)
        heapq.heapreplace(lengths, (length + seconds[position], tasks + 1, lane))
    return [sorted(lane) for lane in lanes]


def _layout(
    job: job_pb2.Job,
    estimated: Sequence[Estimated],
    grouping: Sequence[Sequence[int]],
    sizes: Mapping[str, int],
) -> Layout:
    step_of = {
        job.tasks[position].name.casefold(): step
        for step, group in enumerate(grouping)
        for position in group
    }
    layout = []
    for group in grouping:
        tasks = [job.tasks[position] for position in group]
        together = [
            (column[0][0], reduce(add, (work for _, work in column)))
            for column in zip(*(estimated[position] for position in group), strict=True)
        ]
        options = forecast_steps([task.name for task in tasks], input_sizes(tasks, sizes), together)
        tolerated = min(each.failure_probability for each in options) + _TOLERATED_FAILURE
        read = {name.casefold() for task in tasks for name in task.reads}
        layout.append(
            OpenStep(
                [each for each in options if each.failure_probability <= tolerated],
                sorted({step_of[name] for name in read if name in step_of}),
            )
        )
    return layout
