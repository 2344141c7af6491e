"""What every experiment starts from: data, a seed, and a preset's way to price and to estimate."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from tender.core.configurations import Billing, Configuration
from tender.core.demand import Demand
from tender.core.distributions import Floats, RunTimes
from tender.core.error_bounds import ErrorBounds
from tender.core.estimation import Prediction
from tender.core.quoting import Decline, Request
from tender.core.rules import find_breach
from tender.core.strategies import LearnedDemand, Strategy
from tender.core.utility import Preferences
from tender.errors import BadInput
from tender.simulation.datasets import Dataset
from tender.simulation.deals import Case, Deal, Offer
from tender.simulation.graphs import Graphs
from tender.simulation.market import Agent, Tender

SAMPLES = 100
_LEAST_REPEATS = 3
_ASSUMED_NOISE = 0.05
_SECONDS_PER_HOUR = 3_600


@dataclass(frozen=True)
class Belief:
    """What an agent with only the cheapest configuration expects of one job."""

    case: Case
    """The job, on that configuration alone."""
    times: RunTimes

    @property
    def configurations(self) -> list[Configuration]:
        [truth] = self.case.configurations
        return [Configuration(truth.name, self.times, truth.billing)]


@dataclass(frozen=True)
class Study(ABC):
    """The same fields give the same results."""

    dataset: Dataset
    seed: int
    tenders: int
    """How many there are in each run of the tender loop."""
    strategy: Strategy = field(default_factory=LearnedDemand)
    """That of the agent under study. Its rivals have the built-in one."""
    graphs: Graphs = field(default_factory=Graphs)
    time_scale: float | None = None
    strategy_experiments: ClassVar[tuple[str, ...]] = (
        *("incentives", "competitiveness", "bertrand", "liar", "recurring"),
    )
    """Those in which `strategy` plays a part."""

    @abstractmethod
    def offer(self, case: Case, believed: Sequence[Configuration]) -> Offer | None:
        """What an agent that believes in these times asks."""

    @abstractmethod
    def hedged_offer(self, belief: Belief, aversion: float, errors: ErrorBounds) -> Offer | None:
        """What it asks when it weighs the risk of being wrong."""

    @abstractmethod
    def demand(self, case: Case) -> Demand:
        """How many consumers of this job there are at each utility."""

    @abstractmethod
    def beliefs(self) -> dict[str, list[Belief]]:
        """Imperfect estimates, by where they come from."""

    @abstractmethod
    def assumptions(self, topic: str) -> str:
        """What the preset assumes of `pricing`, `demand`, `estimates` or `risk`."""

    @property
    def stretch(self) -> float:
        """What every measured time is multiplied by."""
        return self.time_scale or 1.0

    def preferences(self, configurations: Sequence[Configuration]) -> Preferences:
        return Preferences()

    def rng(self, *stream: int) -> np.random.Generator:
        """A generator of its own for each use, so that no experiment moves another's draws."""
        return np.random.default_rng([self.seed, *stream])

    @cached_property
    def cases(self) -> list[Case]:
        rng, cases = self.rng(0), []
        for number, job in enumerate(self.dataset.jobs):
            configurations = [
                Configuration(
                    offering.name,
                    RunTimes(self.stretch * _redrawn([run.seconds for run in runs], rng)),
                    Billing(offering.dollars_per_hour / _SECONDS_PER_HOUR),
                )
                for offering, runs in zip(self.dataset.offerings, job.runs, strict=True)
            ]
            cases.append(Case(number, job, configurations, self.preferences(configurations)))
        return cases

    def data_assumptions(self) -> list[str]:
        repeats = (len(runs) for job in self.dataset.jobs for runs in job.runs)
        return [*self.dataset.assumed, *self._time_assumptions(repeats)]

    def _time_assumptions(self, repeats: Iterable[int]) -> list[str]:
        counts, assumed = {each >= _LEAST_REPEATS for each in repeats}, []
        if True in counts:
            assumed.append("The true times are the measured repeats, resampled by the seed.")
        if False in counts:
            assumed.append(
                f"With under {_LEAST_REPEATS} repeats, the measurement and each true time have a "
                f"lognormal noise of {_ASSUMED_NOISE:.0%}, drawn by the seed."
            )
        if self.stretch != 1:
            assumed.append(f"Every time is multiplied by {self.stretch:.3g}.")
        return [*assumed, "A minute is worth a cent. Machines start at once and bill no minimum."]

    def informed(self, case: Case) -> Deal:
        """The deal with an agent that knows the true times."""
        return Deal.of(case, self.offer(case, case.configurations))

    def profit(self, case: Case, offer: Offer | None) -> float:
        """The paper's overall profit: the true margin, times the demand at the true utility."""
        deal = Deal.of(case, offer)
        return deal.margin * self.demand(case)(deal.utility)

    def quote(
        self,
        strategy: Strategy,
        case: Case,
        believed: Sequence[Configuration],
        errors: ErrorBounds | None = None,
    ) -> Offer | None:
        """A live strategy's offer. Its draws are the same for every quote on one job."""
        rng = self.rng(1, case.number)
        request = Request(case.preferences, believed, rng, errors=errors or ErrorBounds())
        answer = strategy.quote(request)
        if isinstance(answer, Decline):
            return None
        if breach := find_breach(answer.bid, case.preferences):
            raise BadInput(f"The strategy's quote for {case.job.name} is unlawful: {breach}.")
        terms = answer.bid.contract
        return Offer(answer.configuration, terms, terms.expected_seconds, terms.cutoff_seconds)

    def predicted(self, case: Case, runs: int) -> Prediction:
        """The estimator's word on the cheapest configuration, after some runs on the others."""
        asked, *others = case.job.runs
        rng = self.rng(2, case.number, runs)
        chosen = rng.permutation(len(others))[:runs]
        seen = [others[index][rng.integers(len(others[index]))] for index in chosen]
        return self.dataset.pool.model(seen).predict([asked[0]])[0]

    def stream(self) -> list[Tender]:
        """Tenders for the loop, each for a job drawn at random."""
        drawn = self.rng(3).integers(len(self.cases), size=self.tenders)
        return [Tender(self.cases[at].preferences, self.cases[at]) for at in drawn]

    def expert(self, name: str = "expert", *, rival: bool = False) -> Agent:
        """An agent that has every configuration and knows its times."""
        strategy = LearnedDemand() if rival else self.strategy
        return Agent(name, strategy, lambda case: case.configurations)


def _redrawn(seconds: Sequence[float], rng: np.random.Generator) -> Floats:
    if len(seconds) >= _LEAST_REPEATS:
        return rng.choice(seconds, min(len(seconds), SAMPLES))
    centre = math.log(sum(seconds) / len(seconds)) + rng.normal(0, _ASSUMED_NOISE)
    return rng.lognormal(centre, _ASSUMED_NOISE, SAMPLES)
