"""Many small jobs at once: how long they take, how true their quotes are, and what they cost.

Name parts to run only those: `python -m benchmarks.bursts embedded redis scale`.
"""

from __future__ import annotations

import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import psutil

from benchmarks.harness import report
from tender import Client, Job
from tender.embedded.attach import attach, stop
from tender.embedded.home import Home
from tender.sdk import Observer, Quote, Tender
from tender.sdk.admin import Admin
from tests.support.servers import Redis, eventually

JOBS = 60
CONSUMERS = 10
REST_SECONDS = 5
_KNOWN = ("select region, sum(amount) from sales group by region",)
_NEW = (
    "select region, sum(amount) as total_{n} from sales where id > {n} group by region",
    "select count(*) as rows_{n} from sales where amount < {n}",
    "select id, amount as amount_{n} from sales order by amount desc limit {n}",
)
_numbers = itertools.count(1)


class Tenders(Observer):
    """Counts the tenders that purchases took."""

    def __init__(self) -> None:
        self.seen: list[Tender] = []

    def choose(self, tender: Tender) -> Quote:
        self.seen.append(tender)
        return tender.best


@dataclass(frozen=True)
class Batch:
    """What some jobs came to."""

    seconds: float
    repeated_tenders: int
    late_share: float
    """Of the jobs, those that ended past their quote's 95th percentile."""
    time_ratio: float
    """The median of measured over quoted time."""
    cpu_seconds_each: float


class Market:
    """A running home. Each of its jobs is one of the `queries`, with a number of its own."""

    def __init__(self, home: Home, queries: Sequence[str]) -> None:
        self._home, self._queries = home, queries
        self._table = home.path / "sales.csv"
        rows = (f"{n},region {n % 7},{n * 37 % 1000}.5" for n in range(2_000))
        self._table.write_text("\n".join(["id,region,amount", *rows]))
        leader = psutil.Process(home.pid())
        services = [each for each in leader.children() if "--exit-with-stdin" in each.cmdline()]
        self._processes = [leader, *services]

    def buy(self, clients: Sequence[Client], count: int, at_once: int) -> Batch:
        tenders, numbers = Tenders(), list(itertools.islice(_numbers, count))

        def run(n: int) -> tuple[float, Quote]:
            sql = self._queries[n % len(self._queries)].format(n=n)
            job = Job(sql=sql, tables={"sales": self._table})
            out = self._home.path / "out" / str(n)
            contract = clients[n % len(clients)].run(job, out, observer=tenders).contract
            return contract.seconds, contract.quote

        started, cpu = time.perf_counter(), self._cpu_seconds()
        with ThreadPoolExecutor(at_once) as pool:
            ran = list(pool.map(run, numbers))
        return Batch(
            time.perf_counter() - started,
            len(tenders.seen) - count,
            sum(seconds > quote.p95_seconds for seconds, quote in ran) / count,
            median(seconds / quote.expected_seconds for seconds, quote in ran),
            (self._cpu_seconds() - cpu) / count,
        )

    def consumers(self, stack: ExitStack, count: int) -> list[Client]:
        gateway = attach(self._home).gateway
        admin, clients = stack.enter_context(Admin(gateway, self._home.key("operator"))), []
        for name in (f"consumer-{number}" for number in range(count)):
            clients.append(stack.enter_context(Client(gateway, admin.add_member(name).key)))
            admin.deposit(name, "$100")
        return clients

    def _cpu_seconds(self) -> float:
        """Of the services and workers themselves, without the jobs and probes that they start."""
        return sum(sum(each.cpu_times()[:2]) for each in self._processes)


@contextmanager
def running(queries: Sequence[str], *, on_redis: bool) -> Iterator[Market]:
    with ExitStack() as stack:
        os.environ["TENDER_HOME"] = stack.enter_context(tempfile.TemporaryDirectory())
        home = Home.locate()
        if on_redis:
            url, log = stack.enter_context(Redis()).url(), stack.enter_context(home.log.open("w"))
            up = [Path(sys.executable).with_name("tender"), "up", "--redis", url, "--port", "0"]
            stack.enter_context(subprocess.Popen(up, stdout=log, stderr=log))
            stack.callback(stop, home)
            eventually(home.running, 180, "the market is up")
        else:
            stack.callback(stop, home)
            attach(home)
        yield Market(home, queries)


def _quoted_seconds(client: Client) -> list[float]:
    """What each agent quotes for `select 1`, in the order of their names."""
    quotes = client.quote(Job(sql="select 1")).quotes
    return [quote.expected_seconds for quote in sorted(quotes, key=lambda quote: quote.agent)]


def _burst(name: str, queries: Sequence[str], *, on_redis: bool) -> None:
    with running(queries, on_redis=on_redis) as market, Client() as client:
        market.buy([client], 3, 1)
        in_turn, normal = market.buy([client], JOBS, 1), _quoted_seconds(client)
        at_once = market.buy([client], JOBS, JOBS)
        time.sleep(REST_SECONDS)
        after = _quoted_seconds(client)
    report(f"{name}: {JOBS} jobs in turn, seconds", in_turn.seconds)
    report(f"{name}: in turn, share past their p95", in_turn.late_share)
    report(f"{name}: at once / in turn", at_once.seconds / in_turn.seconds, at_most=1)
    report(f"{name}: at once, share past their p95", at_once.late_share, at_most=0.15)
    report(f"{name}: at once, measured / quoted time", at_once.time_ratio)
    report(f"{name}: at once, repeated tenders", at_once.repeated_tenders)
    report(f"{name}: at once, the market's CPU seconds a job", at_once.cpu_seconds_each)
    worst = max(later / before for before, later in zip(normal, after, strict=True))
    report(f"{name}: quotes {REST_SECONDS} s later / before, worst agent", worst, at_most=1.5)


def embedded() -> None:
    _burst("embedded, new queries", _NEW, on_redis=False)
    _burst("embedded, one query", _KNOWN, on_redis=False)


def redis() -> None:
    _burst("on Redis, new queries", _NEW, on_redis=True)
    _burst("on Redis, one query", _KNOWN, on_redis=True)


def scale() -> None:
    for name, on_redis in (("embedded", False), ("on Redis", True)):
        with running(_NEW, on_redis=on_redis) as market, ExitStack() as stack:
            clients = market.consumers(stack, CONSUMERS)
            market.buy(clients, CONSUMERS, 1)
            few, many = (market.buy(clients, count, count) for count in (JOBS, 10 * JOBS))
        report(f"{name}: {JOBS} at once, the market's CPU seconds a job", few.cpu_seconds_each)
        report(f"{name}: {10 * JOBS} at once, seconds", many.seconds)
        report(f"{name}: {10 * JOBS} at once, share past their p95", many.late_share)
        report(f"{name}: {10 * JOBS} at once, measured / quoted time", many.time_ratio)
        report(f"{name}: {10 * JOBS} at once, repeated tenders", many.repeated_tenders)
        ratio = many.cpu_seconds_each / few.cpu_seconds_each
        report(f"{name}: CPU a job, {10 * JOBS} / {JOBS}", ratio, at_most=1.5)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (embedded, redis, scale)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
