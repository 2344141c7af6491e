"""A planning problem as plain JSON, so that it can go to a worker, and its solution."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from tender.core.distributions import Floats, RunTimes
from tender.core.utility import Piece, Utility
from tender.v1 import executor_pb2
from tender_agent.quoting.layouts import Layout
from tender_agent.quoting.step_times import StepForecast

Document = dict[str, Any]

_CORRELATION = 0.5
"""Estimates from one model err together; were they independent, a long plan would look certain."""
_DRAWS = 400
_MOST_SAMPLES = 100_000
_LEAST_SAMPLES_PER_OPTION = 8


def describe_problem(
    layouts: Sequence[Layout],
    pools: Sequence[executor_pb2.Pool],
    utility: Utility,
    deadline_seconds: float | None,
) -> Document:
    """What `solve_layouts` takes, once its `seconds` and `repeatable` are set."""
    options = sum(len(step.options) for layout in layouts for step in layout)
    samples = max(_LEAST_SAMPLES_PER_OPTION, _MOST_SAMPLES // options)
    return {
        "layouts": [
            [
                {"after": step.after, "options": [_option(each, samples) for each in step.options]}
                for step in layout
            ]
            for layout in layouts
        ],
        "capacities": {pool.name: capacity_of(pool) for pool in pools},
        "pieces": [asdict(piece) for piece in utility.pieces],
        "deadline_seconds": deadline_seconds,
    }


def solve_layouts(problem: Document) -> Document:
    """For each layout, the option chosen for each step and the outcomes of running them so."""
    from tender.core.planning import Budget, SampledOption, SampledTask, plan_on_samples

    utility = Utility(tuple(Piece(**piece) for piece in problem["pieces"]))
    budget = Budget(problem["seconds"] / len(problem["layouts"]), problem["repeatable"])
    plans = []
    for layout in problem["layouts"]:
        tasks = [
            SampledTask(
                str(position),
                [SampledOption(**_with_samples(option)) for option in step["options"]],
                [str(parent) for parent in step["after"]],
            )
            for position, step in enumerate(layout)
        ]
        plan = plan_on_samples(
            tasks,
            utility,
            problem["capacities"],
            deadline_seconds=problem["deadline_seconds"],
            budget=budget,
            draws=_DRAWS,
            correlation=_CORRELATION,
        )
        outcomes = {"seconds": plan.seconds.tolist(), "costs": plan.costs.tolist()}
        plans.append({"choices": plan.choices, **outcomes})
    return {"plans": plans}


def capacity_of(pool: executor_pb2.Pool) -> dict[str, int]:
    """The resources that a pool limits."""
    limits = {"vcpus": pool.vcpus, "memory_bytes": pool.memory_bytes, "nodes": pool.nodes}
    return {name: limit for name, limit in limits.items() if limit}


def needs_of(offer: executor_pb2.Offer) -> dict[str, int]:
    """What a step on this offer holds of its pool."""
    machines = offer.configuration
    nodes = max(1, machines.nodes)
    return {
        "vcpus": nodes * machines.vcpus,
        "memory_bytes": nodes * machines.memory_bytes,
        "nodes": nodes,
    }


def _option(step: StepForecast, samples: int) -> Document:
    return {
        "name": step.offer.configuration.id,
        "seconds": _packed(step.seconds, samples),
        "costs": _packed(step.costs, samples),
        "pool": step.offer.pool,
        "needs": needs_of(step.offer),
    }


def _packed(values: Floats, samples: int) -> str:
    """Writing and reading them as JSON numbers would take longer than the planning."""
    return base64.b64encode(RunTimes(values).thinned(samples).samples.astype("<f8").data).decode()


def _with_samples(option: Document) -> Document:
    packed = ("seconds", "costs")
    return option | {name: np.frombuffer(base64.b64decode(option[name]), "<f8") for name in packed}
