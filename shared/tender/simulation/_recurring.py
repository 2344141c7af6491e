"""One job bought again and again from an agent that sees only the runs that it chose."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from tender.core._trials import Trial, Untried, doubted_memory_gib, is_tried, worthwhile_trials
from tender.core.configurations import Billing, Configuration
from tender.core.contracts import Contract
from tender.core.distributions import RunTimes
from tender.core.estimation import Evidence, Prediction, Run, combine
from tender.core.estimation._machines import Machines
from tender.core.hardware import USUAL_CORE_SPEED
from tender.core.quoting import Decline, Proposal, Request
from tender.core.rules import find_breach
from tender.core.utility import DEFAULT_TIME_VALUE, Preferences
from tender.errors import BadInput
from tender.simulation.datasets import Offering
from tender.simulation.study import Study, _redrawn

PURCHASES = 30
_SAMPLES = 200
_MOST_ATTEMPTS = 200
_REFIT_AT = (1, 2, 4)
"""The runs on one configuration after which the model is fitted again. Others teach little."""
_GUESS_POWER = 0.8
_GUESS_LOG_SPREAD = 1.2
"""Until a job has finished, the estimator guesses that it gains from cores by this power."""
_SECONDS_PER_HOUR = 3_600


@dataclass(frozen=True)
class Purchase:
    """From the first quote to a result, through any failures."""

    configuration: str
    regret: float
    """Its burden over that of the best configuration, less one."""
    failures: int
    trials: int
    trial_cost: float
    paid: float


@dataclass(frozen=True)
class _Truth:
    """One configuration: the equally likely ends of a run there, and a run to copy."""

    billing: Billing
    seconds: Sequence[float]
    completed: Sequence[bool]
    like: Run

    def burden(self, seconds: float) -> float:
        return DEFAULT_TIME_VALUE * seconds + float(self.billing.cost(seconds))

    @property
    def delivery_burden(self) -> float:
        return self.burden(float(np.mean(self.seconds, where=self.completed)))

    @property
    def burden_with_retries(self) -> float:
        return self.burden(sum(self.seconds) / sum(self.completed))


class RecurringJob:
    """Agents that buy the same one meet the same luck, and share its fitted models."""

    def __init__(
        self, study: Study, number: int, name: str, runs: Mapping[Offering, Sequence[Run]]
    ) -> None:
        self._study, self._number, self._name = study, number, name
        rng = study.rng(4, number)
        self._truths = {
            offering.name: _truth(offering, own, study.stretch, rng)
            for offering, own in runs.items()
        }
        self._luck = {name: rng.random(_MOST_ATTEMPTS) for name in self._truths}
        possible = {name: each for name, each in self._truths.items() if any(each.completed)}
        self.best = min(possible, key=lambda name: possible[name].burden_with_retries)
        job = self._truths[self.best].like.job
        self._pool = study.dataset._whole_pool.for_newcomer(without=[job])
        others = [
            run.seconds * _guessed_speed(run)
            for _, cells in study.dataset._whole_jobs
            for own in cells.values()
            for run in own
            if run.completed and run.job != job
        ]
        self._guessed_work = study.stretch * median(others) if others else None
        self._beliefs: dict[tuple[Run, ...], dict[str, Prediction]] = {}

    def buy(self, *, explore: bool) -> list[Purchase]:
        agent, least = _Agent(self, explore), self._truths[self.best].burden_with_retries
        return [agent.sell(bought, least) for bought in range(PURCHASES)]

    def beliefs(self, runs: Sequence[Run]) -> dict[str, Prediction]:
        if (key := tuple(runs)) not in self._beliefs:
            questions = [each.like for each in self._truths.values()]
            predictions = self._pool.model(runs).predict(questions)
            if (work := self._guessed_work) and not runs:
                guesses = (
                    work * self._pool.memory_slowness(q) / _guessed_speed(q) for q in questions
                )
                predictions = [
                    combine(past, [Evidence("guess", seconds, _GUESS_LOG_SPREAD)])
                    for past, seconds in zip(predictions, guesses, strict=True)
                ]
            self._beliefs[key] = dict(zip(self._truths, predictions, strict=True))
        return self._beliefs[key]


class _Agent:
    """What a live agent and its estimator keep of one job."""

    def __init__(self, job: RecurringJob, explore: bool) -> None:
        self._job, self._strategy = job, job._study.strategy
        self._explore = explore and self._strategy.allows_trials
        self._rng = job._study.rng(5, job._number)
        self._runs: list[Run] = []
        self._runs_on: dict[str, list[Run]] = {name: [] for name in job._truths}
        self._believe()

    def sell(self, bought: int, least_burden: float) -> Purchase:
        """A failed contract is free, and the consumer buys again at once."""
        wasted = trial_cost = 0.0
        trials = 0
        for failures in range(_MOST_ATTEMPTS):
            proposal, trial = self._quote(bought)
            name, terms = proposal.configuration, proposal.bid.contract
            truth, run = self._job._truths[name], self._run(name)
            paid = _price(terms, run.seconds) if run.completed else 0.0
            if trial:
                trials += 1
                margin = paid - float(truth.billing.cost(run.seconds))
                trial_cost += max(0.0, trial.usual_margin - margin)
            if run.completed:
                regret = (wasted + truth.delivery_burden) / least_burden - 1
                return Purchase(name, regret, failures, trials, trial_cost, paid)
            wasted += truth.burden(run.seconds)
        raise BadInput(f"{self._job._name} failed {_MOST_ATTEMPTS} times in a row.")

    def _quote(self, bought: int) -> tuple[Proposal, Trial | None]:
        request = Request(Preferences(), self._offered, self._rng)
        usual = self._strategy.quote(request)
        if isinstance(usual, Decline):
            raise BadInput(f"The strategy declined {self._job._name}: {usual.reason}.")
        trial = None
        if self._explore:
            trials = worthwhile_trials(request, usual, bought, self._tried, self._untried)
            trial = next(trials, None)
        proposal = trial.proposal if trial else usual
        if breach := find_breach(proposal.bid, request.preferences):
            raise BadInput(f"The strategy's quote for {self._job._name} is unlawful: {breach}.")
        return proposal, trial

    def _run(self, name: str) -> Run:
        truth, luck, own = self._job._truths[name], self._job._luck[name], self._runs_on[name]
        draw = int(luck[len(own) % len(luck)] * len(truth.seconds))
        run = replace(
            truth.like, seconds=truth.seconds[draw], completed=truth.completed[draw], order=0.0
        )
        self._runs.append(run)
        own.append(run)
        if not run.completed or len(own) in _REFIT_AT:
            self._believe()
        return run

    def _believe(self) -> None:
        finished = [run for run in self._runs if run.completed]
        beliefs, doubted = self._job.beliefs(finished), doubted_memory_gib(finished)
        self._offered: list[Configuration] = []
        self._tried: set[str] = set()
        self._untried: dict[str, Untried] = {}
        for name in self._sound(finished):
            truth, belief = self._job._truths[name], beliefs[name]
            seconds, like = belief.samples(_SAMPLES), truth.like
            self._offered.append(Configuration(name, RunTimes(seconds), truth.billing))
            if is_tried(self._runs_on[name], like.input_size, belief.quantile(0.5)):
                self._tried.add(name)
            else:
                memory_ratio = _memory(like) / doubted
                self._untried[name] = Untried(seconds, belief.log_noise, memory_ratio, opaque=True)

    def _sound(self, finished: Sequence[Run]) -> list[str]:
        """A failure is taken for a lack of memory, unless the job has finished with no more."""
        enough = min(map(_memory, finished), default=math.inf)
        too_little = max((m for m in map(_memory, self._runs) if m < enough), default=0.0)
        unfailed = [
            name
            for name, own in self._runs_on.items()
            if not own or any(run.completed for run in own)
        ]
        roomy = [name for name in unfailed if _memory(self._job._truths[name].like) > too_little]
        return roomy or unfailed or list(self._runs_on)


def _truth(
    offering: Offering, runs: Sequence[Run], stretch: float, rng: np.random.Generator
) -> _Truth:
    finished = [run.seconds for run in runs if run.completed]
    drawn = _redrawn(finished, rng).tolist() if finished else []
    # Each failure weighs as much as a finished run did.
    copies = max(1, round(len(drawn) / max(1, len(finished))))
    failed = [run.seconds for run in runs if not run.completed] * copies
    return _Truth(
        Billing(offering.dollars_per_hour / _SECONDS_PER_HOUR),
        [stretch * each for each in (*drawn, *failed)],
        [True] * len(drawn) + [False] * len(failed),
        runs[0],
    )


def _memory(run: Run) -> float:
    return run.nodes * run.memory_gib


def _guessed_speed(run: Run) -> float:
    cores, speed = Machines().facts(run)
    return float((run.nodes * cores) ** _GUESS_POWER * (speed or USUAL_CORE_SPEED))


def _price(terms: Contract, seconds: float) -> float:
    return next(each for each in terms.intervals if seconds < each.end).price_at(seconds)
