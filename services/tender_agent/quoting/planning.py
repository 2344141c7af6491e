"""Pricing a job as a workflow, with a configuration for each step, where that may be better."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tender.core.utility import Preferences
from tender.errors import TenderError
from tender.v1 import executor_pb2, job_pb2
from tender_agent.quoting.alternatives import Alternative
from tender_agent.quoting.delays import Delays
from tender_agent.quoting.layouts import Layout, layouts_of
from tender_agent.quoting.offers import JobOffers, spread_over_rates
from tender_agent.quoting.plan_problem import capacity_of, describe_problem, needs_of, solve_layouts
from tender_agent.quoting.solvers import Solvers
from tender_agent.quoting.step_times import StepForecast

_LEAST_STARTUPS = 4
"""A job that lasts fewer of its own start-ups cannot gain by paying for more of them."""
_MOST_OFFERS_PER_TASK = 12
_MOST_ESTIMATES = 5_000
_MOST_AT_ONCE = 1_000
_THINKING_SHARE = 0.05
_LEAST_THINKING_SECONDS = 0.1
_NAMED_CONFIGURATIONS = 3


@dataclass(frozen=True)
class Planner:
    """Adds plans of several steps to the single configurations that a strategy chooses among."""

    solvers: Solvers
    budget_seconds: float
    repeatable: bool

    def plan(
        self,
        job_offers: JobOffers,
        whole: Sequence[StepForecast],
        preferences: Preferences,
        delays: Delays,
    ) -> tuple[list[Alternative], str]:
        """The plans, and for the operator why there are none if one was looked for.

        `whole` is the fallback. Where it is empty, a late planner is replaced by a hasty one.
        """
        job = self._job_worth_planning(job_offers, whole)
        if job is None:
            return [], ""
        groups = [([task.name], _shortlist(job_offers, task, len(job.tasks))) for task in job.tasks]
        try:
            layouts = layouts_of(
                job, job_offers.estimate(job, groups, 0.6), _most_at_once(job_offers)
            )
        except TenderError as error:
            if not whole:
                raise
            return [], f"Its tasks could not be estimated apart: {error}"
        problem = describe_problem(
            layouts,
            job_offers.listing.pools,
            preferences.valuation,
            _time_left(preferences, delays),
        )
        shortest = min((step.mean_seconds for step in whole), default=math.inf)
        wanted = min(
            self.budget_seconds, _THINKING_SHARE * shortest, job_offers.deadline.share(0.3)
        )
        problem.update(seconds=max(wanted, _LEAST_THINKING_SECONDS), repeatable=self.repeatable)
        solution = self.solvers.plans(problem, job_offers.deadline)
        note = "" if solution else "The planner did not answer in time."
        if solution is None and whole:
            return [], note
        solution = solution or solve_layouts(problem | {"seconds": _LEAST_THINKING_SECONDS})
        rewritten = () if job is job_offers.job else job.tasks
        return [
            _alternative(layout, delays, rewritten, **plan)
            for layout, plan in zip(layouts, solution["plans"], strict=True)
        ], note

    def _job_worth_planning(
        self, job_offers: JobOffers, whole: Sequence[StepForecast]
    ) -> job_pb2.Job | None:
        job = job_offers.job
        if not whole:
            return job
        if len(job.tasks) == 1 and job.tasks[0].sql.query.lstrip()[:4].lower() != "with":
            return None
        short = all(s.mean_seconds < _LEAST_STARTUPS * s.mean_startup_seconds for s in whole)
        no_choice = len(job_offers.listing.offers) == 1 and _most_at_once(job_offers) == 1
        if short or no_choice or not self.budget_seconds:
            return None
        if len(job.tasks) > 1:
            return job
        from tender_agent.quoting.splitting import split_query  # brings in DuckDB

        return split_query(job)


def _shortlist(job_offers: JobOffers, task: job_pb2.Task, tasks: int) -> list[executor_pb2.Offer]:
    """Few enough offers to plan with, and those that the spot ones among them fall back on."""
    offers = job_offers.offers_for([task])
    # Of two offers on the same machines, the one that takes more kinds of task adds nothing here.
    fewest_kinds: dict[tuple[object, ...], int] = {}
    for offer in sorted(offers, key=lambda offer: len(offer.kinds)):
        fewest_kinds.setdefault(_machines(offer), len(offer.kinds))
    offers = [offer for offer in offers if len(offer.kinds) == fewest_kinds[_machines(offer)]]
    picked = spread_over_rates(offers, min(_MOST_OFFERS_PER_TASK, max(2, _MOST_ESTIMATES // tasks)))
    ids = {name for o in picked for name in (o.configuration.id, o.fallback_configuration_id)}
    return [offer for offer in offers if offer.configuration.id in ids]


def _machines(offer: executor_pb2.Offer) -> tuple[object, ...]:
    return offer.pool, offer.billing.nanos_per_hour, *needs_of(offer).values()


def _most_at_once(job_offers: JobOffers) -> int:
    """How many steps could run side by side, on the smallest offer of each pool."""
    limits = {pool.name: capacity_of(pool) for pool in job_offers.listing.pools}
    most: dict[str, int] = {}
    for offer in job_offers.listing.offers:
        needs, capacity = needs_of(offer), limits.get(offer.pool, {})
        fits = (limit // needs[name] for name, limit in capacity.items() if needs[name])
        most[offer.pool] = max(most.get(offer.pool, 0), min(fits, default=_MOST_AT_ONCE))
    return sum(most.values())


def _time_left(preferences: Preferences, delays: Delays) -> float | None:
    """The deadline for the steps themselves."""
    deadline = preferences.hard_deadline_seconds
    return None if deadline is None else max(0.0, deadline - delays.least_mean_seconds)


def _alternative(
    layout: Layout,
    delays: Delays,
    rewritten: Sequence[job_pb2.Task],
    choices: Sequence[int],
    seconds: Sequence[float],
    costs: Sequence[float],
) -> Alternative:
    steps = [step.options[choice] for step, choice in zip(layout, choices, strict=True)]
    ids = sorted({step.offer.configuration.id for step in steps})
    listed = ", ".join(ids) if len(ids) <= _NAMED_CONFIGURATIONS else f"{len(ids)} configurations"
    name = f"{len(steps)} steps on {listed}"
    return Alternative.sampled(name, steps, np.array(seconds), np.array(costs), delays, rewritten)
