"""`tender replay` and the learned timer: `python -m benchmarks.replay [speed|real|synthetic]...`"""

from __future__ import annotations

import random
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from benchmarks.harness import reference, report, seconds
from tender.fleet.timer import MAX_ARRIVALS, Arrival, Timer
from tender.offline.replay import Assumptions, ReplayReport, read_log, replay_jobs, thinned

SWIM = "data/arrivals/FB-2009_samples_24_times_1hr_0.tsv"
FIXED_TIMERS = (0, 30, 60, 120, 180, 300, 450, 600, 900, 1_800, 3_600)
HOUR, DAY = 3_600, 86_400

Day = list[Arrival]


def run_time(rng: random.Random) -> float:
    """Mostly a few seconds, with a long tail."""
    return min(HOUR, 2 + rng.lognormvariate(1, 2.2))


def poisson(rng: random.Random, count: int, start: float = 0, end: float = DAY) -> Day:
    return sorted(Arrival(rng.uniform(start, end), run_time(rng)) for _ in range(count))


def bursty(rng: random.Random, bursts: int, size: int, width: float) -> Day:
    starts = [rng.uniform(0, DAY) for _ in range(bursts)]
    return sorted(
        job for at in starts for job in poisson(rng, rng.randint(1, 2 * size), at, at + width)
    )


def periodic(rng: random.Random, period: int, size: int, length: float) -> Day:
    ticks = (at for at in range(0, DAY, period) for _ in range(size))
    return sorted(Arrival(at + rng.uniform(0, 3), length * rng.uniform(0.8, 1.2)) for at in ticks)


def shuffled_hours(rng: random.Random, day: Day) -> Day:
    hours = rng.sample(range(24), 24)
    return sorted(Arrival(hours[int(at // HOUR)] * HOUR + at % HOUR, each) for at, each in day)


def at_cost(found: ReplayReport) -> float:
    """The agent's bill plus consumers' time."""
    return float(found.market.burden - found.agent_profit)


def compare(name: str, days: Iterable[Day]) -> None:
    """The learned timer over the best fixed one of each day, at cost and as consumers bear it."""
    costs, burdens, learned = [], [], []
    for day in days:
        fixed = [replay_jobs(day, Assumptions(timer_seconds=each)) for each in FIXED_TIMERS]
        learned.append(found := replay_jobs(day, Assumptions()))
        costs.append(at_cost(found) / min(map(at_cost, fixed)))
        burdens.append(float(found.market.burden / min(each.market.burden for each in fixed)))
    for measure, ratios in (("at cost", costs), ("burden", burdens)):
        misses, median = sum(ratio > 1.1 for ratio in ratios), statistics.median(ratios)
        spread = f"least {min(ratios):.3f}, median {median:.3f}, {misses} of {len(ratios)} missed"
        report(f"{name}: learned / best fixed, {measure}: {spread}, most", max(ratios), at_most=1.1)
    shares = [each.market.burden / each.direct.burden for each in learned]
    profits = [each.agent_profit for each in learned]
    recovered = sum(each.warm_fees for each in learned) / sum(each.idle_cost for each in learned)
    print(
        f"{name}: burden / direct {min(shares):.2f} to {max(shares):.2f}, "
        f"profit {min(profits):.2f} to {max(profits):.2f}, "
        f"{sum(profit < 0 for profit in profits)} losses, fees / idle cost {recovered:.2f}"
    )


def seeded(make: Callable[[random.Random], Day], count: int) -> Iterable[Day]:
    return (make(random.Random(seed)) for seed in range(count))


def real() -> None:
    if (path := reference(SWIM)) is None:
        return
    day = read_log(path, Assumptions())
    found = replay_jobs(day, Assumptions())
    report("burden / direct", float(found.market.burden / found.direct.burden), at_most=0.5)
    report("the agent's profit", float(found.agent_profit), at_least=0)
    compare("the whole day", [day])
    compare("its hours shuffled", seeded(partial(shuffled_hours, day=day), 4))
    for every, draws in ((10, 20), (100, 200)):
        compare(f"every {every}th job", (day[offset::every] for offset in range(every)))
        compare(f"one in {every} at random", (thinned(day, 1 / every, n) for n in range(draws)))


def synthetic() -> None:
    for count, days in ((60, 20), (400, 5), (1_000, 3), (5_000, 2), (25_000, 1)):
        compare(f"Poisson, {count:,} jobs", seeded(partial(poisson, count=count), days))
    for bursts, size, width in ((24, 3, 200), (24, 20, 300), (12, 50, 60), (10, 40, 3_000)):
        make = partial(bursty, bursts=bursts, size=size, width=width)
        compare(f"{bursts} bursts of about {size} in {width} s", seeded(make, 5))
    for period, size in ((60, 1), (240, 1), (300, 1), (300, 5), (900, 3), (HOUR, 20)):
        make = partial(periodic, period=period, size=size, length=30)
        compare(f"{size} every {period} s", seeded(make, 1))
    compare("10 bursts of about 800 in 300 s", seeded(lambda r: bursty(r, 10, 800, 300), 3))
    office = seeded(lambda r: sorted(poisson(r, 10_000, 9 * HOUR, 17 * HOUR) + poisson(r, 400)), 1)
    compare("10,000 jobs in office hours, and 400 at any time", office)
    early, late = 2 * HOUR, DAY - 2 * HOUR
    compare(
        "busy, then quiet", seeded(lambda r: poisson(r, 600, 0, early) + poisson(r, 60, early), 5)
    )
    compare(
        "quiet, then busy", seeded(lambda r: poisson(r, 60, 0, late) + poisson(r, 600, late), 5)
    )


def command_seconds(day: Day) -> float:
    """The CPU time of the whole command."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        log.write_text("arrival,seconds\n" + "".join(f"{at:.2f},{s:.2f}\n" for at, s in day))
        command = [sys.executable, "-m", "tender", "replay", str(log), "--json"]
        return seconds(
            partial(subprocess.run, command, check=True, capture_output=True),
            lambda: sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]),
        )


def speed() -> None:
    rng, count = random.Random(0), 25_000
    days = {
        "Poisson": poisson(rng, count),
        "of up to an hour": [Arrival(at, rng.uniform(0, HOUR)) for at, _ in poisson(rng, count)],
        "of up to an hour, in two hours": [
            Arrival(rng.uniform(0, 2 * HOUR), rng.uniform(0, HOUR)) for _ in range(count)
        ],
        "all at once": poisson(rng, count, 0, 0),
        "in 1,000 bursts": periodic(rng, 86, 25, 20)[:count],
    }
    for name, day in days.items():
        report(f"CPU seconds for {count:,} jobs, {name}", command_seconds(day), at_most=60)
    timer, latest = Timer(Assumptions().rental), days["Poisson"][-MAX_ARRIVALS:]
    taken = [seconds(partial(timer.learn, latest, count, DAY), time.process_time) for _ in range(9)]
    report("CPU milliseconds to learn a timer", 1_000 * statistics.median(taken))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, real, synthetic)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
