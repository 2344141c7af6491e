"""Each job of a log is quoted by a strategy, run on the fleet, and charged by its contract."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tender.core.charges import MICROS, Tariff
from tender.core.configurations import Billing, Configuration
from tender.core.distributions import RunTimes
from tender.core.quoting import Decline, Request
from tender.core.strategies import CostPlus, Strategy
from tender.core.utility import Preferences
from tender.fleet.idle_prices import warm_fee
from tender.fleet.timer import Arrival
from tender.money import to_decimal, to_nanos
from tender.offline.replay.assumptions import Assumptions
from tender.offline.replay.fleet import Fleet
from tender.offline.replay.placing import Step
from tender.offline.replay.report import Purchase, ReplayReport

_LAUNCH, _WARM = "launch", "warm"


def replay_jobs(
    jobs: Sequence[Arrival], assumed: Assumptions, strategy: Strategy | None = None
) -> ReplayReport:
    """Jobs come in order of arrival. One that the strategy declines goes direct."""
    strategy, fleet, rental = strategy or CostPlus(), Fleet(assumed), assumed.rental
    preferences, rng = Preferences(assumed.time_value_per_second), np.random.default_rng(0)
    rented = Billing(rental.rate_per_second, rental.minimum_seconds)
    tariffs: dict[int, Tariff] = {}
    direct = []
    for number, job in enumerate(jobs):
        cold_seconds = rental.startup_seconds + job.seconds
        direct.append(Purchase(job.at, to_nanos(float(rented.cost(cold_seconds))), cold_seconds))
        fleet.advance(job.at)
        offers, fee = [Configuration(_LAUNCH, RunTimes([cold_seconds]), rented)], 0.0
        if (wait := fleet.wait_seconds()) is not None:
            fee = warm_fee(fleet.books.use(job.at), rental, queued=not fleet.has_idle)
            billing = Billing(rental.rate_per_second, unbilled_seconds=wait, fixed=fee)
            offers.insert(0, Configuration(_WARM, RunTimes([wait + job.seconds]), billing))
        answer = strategy.quote(Request(preferences, offers, rng, default=_LAUNCH))
        if isinstance(answer, Decline):
            continue
        strategy.learn(True)
        tariffs[number] = Tariff.of(answer.bid.contract)
        if borrows := answer.configuration == _WARM:
            fleet.books.add_warm_start(job.at, fee)
        fleet.start(Step(number, job.at, job.seconds, borrows))
    fleet.advance(math.inf)
    market = list(direct)
    for number, seconds in fleet.elapsed.items():
        nanos = tariffs[number].delivery_nanos(round(seconds * MICROS))
        market[number] = Purchase(jobs[number].at, nanos, seconds)
    return ReplayReport(
        assumed,
        market,
        direct,
        revenue=to_decimal(sum(market[number].nanos for number in tariffs)),
        bill=to_decimal(to_nanos(fleet.bill)),
        idle_cost=to_decimal(to_nanos(fleet.books.idle)),
        warm_fees=to_decimal(to_nanos(fleet.books.fees)),
        launches=fleet.launches,
        declined=len(jobs) - len(tariffs),
        history=fleet.history,
    )
