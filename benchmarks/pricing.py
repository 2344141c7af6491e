"""Pricing against its baselines: `python -m benchmarks.pricing [PROBLEMS_OF_EACH_KIND]`."""

from __future__ import annotations

import statistics
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.harness import report, seconds
from benchmarks.pricing_baselines import GENERAL_KINDS, BruteForce, nested_search, random_problem
from tender.core.configurations import Billing, Configuration
from tender.core.contracts import Mechanism
from tender.core.demand import Demand
from tender.core.distributions import RunTimes
from tender.core.optimum import Problem
from tender.core.posted_price import post_price
from tender.core.quoting import Request
from tender.core.ranking import rank
from tender.core.risk import Risk, closed_form, solve
from tender.core.strategies import CostPlus, LearnedDemand
from tender.core.utility import Piece, Preferences, Utility
from tender.core.worst_case import WorstCase
from tender.simulation import Agent, Market, Round, Tender

cpu_seconds = partial(seconds, clock=time.process_time)


def interleaved(works: list[Callable[[], object]], rounds: int) -> list[float]:
    """The median CPU time of each, taken in turns so that all meet the same load."""
    taken = [[cpu_seconds(work) for work in works] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*taken, strict=True)]


def objective(problem: Problem, risk: Risk, brute: BruteForce, prices: np.ndarray) -> float:
    """One yardstick for both methods: the worst loss that either brute force or our cases find."""
    worst = WorstCase(problem, risk, steps=1024).risks(prices[None]).item()
    found = problem.evaluate(prices.tolist()).overall_profit - risk.aversion * worst
    return min(found, brute.objective(prices))


def risk_aware(name: str, problems: list[tuple[Problem, Risk]], target: float) -> None:
    ratios, ours_seconds, nested_seconds, leads, gaps = [], [], [], [], []
    for problem, risk in problems:
        started = time.process_time()
        nested = nested_search(problem, risk)
        nested_seconds.append(time.process_time() - started)
        ours_seconds += interleaved([partial(solve, problem, risk)], 5)
        ratios.append(nested_seconds[-1] / ours_seconds[-1])
        brute = BruteForce(problem, risk)
        prices = np.array(solve(problem, risk).prices[: len(nested)])
        ours = objective(problem, risk, brute, prices)
        leads.append((ours - objective(problem, risk, brute, nested)) / abs(ours))
        gaps.append((brute.optimum() - brute.objective(prices)) / abs(ours))
    print(f"\n{name}: {len(problems)} problems")
    report("ours, mean ms", 1e3 * statistics.mean(ours_seconds))
    report("nested search, mean ms", 1e3 * statistics.mean(nested_seconds))
    report("times faster, in total", sum(nested_seconds) / sum(ours_seconds), at_least=target)
    report("times faster, median problem", statistics.median(ratios), at_least=target)
    report("times faster, least", min(ratios))
    report("worse than nested by over a millionth", sum(x < -1e-6 for x in leads), at_most=0)
    report("least lead over nested, %", 100 * min(leads))
    report("better than nested by over 0.5%", sum(x > 0.005 for x in leads))
    report("greatest shortfall from brute force, %", 100 * max(gaps), at_most=0.5)


def catalogue(count: int, samples: int, rng: np.random.Generator) -> tuple[np.ndarray, list]:
    """Run times as drawn, and configurations billed by the second with a minute's minimum."""
    times = rng.lognormal(np.log(rng.uniform(200, 900, (count, 1))), 0.3, (count, samples))
    return times, [
        Configuration(f"c{index}", RunTimes(row), Billing(rng.uniform(1e-5, 1e-3), 60, 1, 20, 1e-3))
        for index, row in enumerate(times)
    ]


def choosing(rng: np.random.Generator) -> None:
    times, configurations = catalogue(1000, 1000, rng)
    ordered, deadline = np.sort(times), 600.0
    utility = Utility((Piece(deadline, 0, 1e-4), Piece(constant=-5, per_price=0)))
    preferences, strategy = Preferences(deadline_seconds=deadline), LearnedDemand()
    drawn, in_order, offline, live = interleaved(
        [
            lambda: np.where(times < deadline, times, 0).sum(1),
            lambda: np.where(ordered < deadline, ordered, 0).sum(1),
            lambda: post_price(configurations, utility, Demand(100, 50)),
            lambda: strategy.quote(Request(preferences, configurations, rng)),
        ],
        41,
    )
    print("\n1,000 configurations of 1,000 samples")
    report("np.where, ms", 1e3 * drawn)
    report("np.where on sorted samples, ms", 1e3 * in_order)
    report("the paper's choice and price / np.where", offline / drawn, at_most=3)
    report("a live quote / np.where", live / drawn, at_most=3)
    report("a live quote / np.where on sorted samples", live / in_order)


def live_calls(rng: np.random.Generator) -> None:
    configurations = catalogue(4, 100, rng)[1]
    preferences, strategy = Preferences(), LearnedDemand()

    def quote():
        return strategy.quote(Request(preferences, configurations, rng))

    bids = {name: quote().bid for name in "abc"}
    pricing, ranking = interleaved(
        [quote, partial(rank, preferences, Mechanism.POSTED, bids, {})], 501
    )
    print("\nper tender")
    report("pricing 4 configurations of 100 samples, ms", 1e3 * pricing, at_most=0.3)
    report("checking and ranking 3 bids, ms", 1e3 * ranking, at_most=0.3)


def machine(mean_seconds: float = 60, rate: float = 1e-4, failure: float = 0) -> Callable:
    spread = np.random.default_rng(0).lognormal(0, 0.15, 50)
    only = [Configuration("only", RunTimes(mean_seconds * spread, failure), Billing(rate))]
    return lambda job: only


def market_figures(seed: int) -> dict[str, float]:
    """What 1,000 tenders do to a liar, a failer, an unlucky agent and to margins."""
    tenders, sound, broken = [Tender(Preferences())] * 1000, machine(), machine(failure=1)
    twin = Agent("twin", LearnedDemand(), sound)

    def sales(rounds: list[Round], name: str) -> list:
        return [each.sale for each in rounds if each.sale and each.sale.agent == name]

    def profit(rounds: list[Round], name: str) -> int:
        return sum(sale.profit_nanos for sale in sales(rounds, name))

    def late_margin(agents: list[Agent]) -> float:
        late = [each.sale for each in Market(agents, seed).run(tenders)[500:]]
        return sum(sale.profit_nanos for sale in late) / sum(sale.cost_nanos for sale in late)

    def liars_share(preferences: Preferences) -> float:
        liar = Agent("liar", LearnedDemand(), machine(30, 2e-4), sound)
        rounds = Market([liar, twin], seed).run([Tender(preferences)] * 1000)
        return profit(rounds, "liar") / profit(rounds, "twin")

    flaky = machine(failure=0.1)
    hider = Agent("liar", LearnedDemand(), machine(rate=1e-4 / 0.9), flaky)
    hiding = Market([hider, Agent("twin", LearnedDemand(), flaky)], seed).run(tenders)
    cheap = Agent("cheap", CostPlus(), machine(rate=1e-6), machine(rate=1e-6, failure=1))
    unlucky = Agent("unlucky", LearnedDemand(), sound, lambda job: (broken if job else sound)(job))
    market = Market([unlucky, twin], seed)
    for _ in range(100):
        if not market.records["unlucky"].failures:
            market.hold(Tender(Preferences(), "outage"))
    wins = [each.sale.agent == "unlucky" for each in market.run(tenders)]
    return {
        "liar's profit / twin's": liars_share(Preferences()),
        "the same, where time is nearly worthless": liars_share(Preferences(1e-6)),
        "profit of one that hides failing a tenth / twin's": profit(hiding, "liar")
        / profit(hiding, "twin"),
        "failer's wins, %": len(sales(Market([cheap, twin], seed).run(tenders), "cheap")) / 10,
        "tenders from a failure to the next win": wins.index(True),
        "then its wins of the last 500, %": sum(wins[500:]) / 5,
        "a lone agent's margin": late_margin([twin]),
        "two agents' margin": late_margin([twin, Agent("rival", LearnedDemand(), sound)]),
    }


def records(seeds: int = 300) -> None:
    """What a lone agent that fails one run in ten is shown at, over its first 100 contracts."""

    def shown(admitted: float, consumers: int) -> np.ndarray:
        agent = Agent("a", CostPlus(), machine(failure=admitted), machine(failure=0.1))
        names = [str(number % consumers) for number in range(101)]
        tenders = [Tender(Preferences(min_on_time=0), consumer=name) for name in names]
        runs = (Market([agent], seed).run(tenders) for seed in range(seeds))
        return np.array([[r.ranking.winner.delivery_probability for r in run] for run in runs])

    for consumers in (1, 10):
        print(f"\n100 contracts from {consumers} consumers in turn, % of {seeds:,} seeds")
        honest, hiding = shown(0.1, consumers) > 0.9 - 1e-9, shown(0, consumers)
        report("admits it, and is never marked down", 100 * honest.all(1).mean())
        report("admits it, and is not marked down after the 100th", 100 * honest[:, -1].mean())
        report("hides it, and has been shown at 93% or less", 100 * (hiding <= 0.93).any(1).mean())
        report("hides it, and is so shown after the 100th", 100 * (hiding[:, -1] <= 0.93).mean())
        report("hides it, median chance shown after the 100th", 100 * np.median(hiding[:, -1]))


def markets() -> None:
    print("\n1,000 tenders, least to greatest over 3 seeds")
    figures = [market_figures(seed) for seed in range(3)]
    for name in figures[0]:
        print(f"{name}: {min(f[name] for f in figures):.3g} to {max(f[name] for f in figures):.3g}")
    agents = [Agent(name, LearnedDemand(), machine()) for name in "abc"]
    few, many = (
        cpu_seconds(partial(Market(agents, 0).run, [Tender(Preferences())] * count))
        for count in (300, 3000)
    )
    report("a tender among three agents, ms", many / 3)
    report("3,000 tenders / 300", many / few)


def main(each: int = 8) -> None:
    rng = np.random.default_rng(2016)
    choosing(rng)
    live_calls(rng)
    linear = [random_problem("linear", rng) for _ in range(3 * each)]
    general = [random_problem(kind, rng) for kind in GENERAL_KINDS for _ in range(each)]
    solve(*general[0])
    drawn = linear + general
    risk_aware("closed form", [pair for pair in drawn if closed_form(*pair)], 1000)
    risk_aware("no closed form", [pair for pair in drawn if not closed_form(*pair)], 20)
    markets()
    records()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
