"""Contracts under fire. The full run: `pytest tests/e2e/faults -s --fault-contracts 500`."""

import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial

import psutil
import psycopg
import pytest

from tender import Client
from tender.errors import Unreachable
from tests.e2e.faults.cluster import cluster
from tests.e2e.faults.model import violations
from tests.e2e.faults.shoppers import CHEATING, FATES, INSTALMENT_NANOS, Shoppers, answer_to
from tests.support.servers import eventually

CONSUMERS = ("north", "south")
CREDIT_NANOS = 10**12
BUYERS_AT_ONCE = 4
# What must have happened at least once, and how to tell it from a contract.
KINDS = {
    "guarantee kept": lambda c: staked(c, "delivered") and not c.invoice.compensation,
    "guarantee late": lambda c: staked(c, "delivered") and c.invoice.compensation > 0,
    "guarantee missed": lambda c: staked(c, "cut_off") and c.compensation == c.invoice.staked,
    "guarantee failed": lambda c: staked(c, "agent_failed") and c.compensation == c.invoice.staked,
    "guarantee cancelled": lambda c: staked(c, "cancelled") and c.price and not c.compensation,
    "guarantee by a real agent": lambda c: c.quote.guarantee and c.quote.agent.startswith("agent"),
    "no table": lambda c: c.outcome == "agent_failed" and "Parquet" in c.reason,
    "disputed and cleared": lambda c: verdicts(c) == ["cleared"] and not c.dispute.random,
    "disputed and guilty": lambda c: verdicts(c) == ["guilty"] and not c.dispute.random,
    "guilty of false blame": lambda c: c.convicted and c.outcome == "consumer_failed",
    "drawn and guilty": lambda c: verdicts(c) == ["guilty"] and c.dispute.random,
    "overruled to cleared": lambda c: verdicts(c) == ["guilty", "cleared"],
    "overruled to guilty": lambda c: verdicts(c) == ["cleared", "guilty"],
    "overruled twice": lambda c: verdicts(c) == ["guilty", "cleared", "guilty"],
}
# Only two real agents can check each other.
FULL_KINDS = {"drawn and cleared": lambda c: verdicts(c) == ["cleared"] and c.dispute.random}
# Changes to the stored rows, each of which the model must object to.
FORGERIES = [
    ("UPDATE settlement_debts SET unpaid_nanos = unpaid_nanos + 1", "is corrected by"),
    ("UPDATE gateway_contracts SET dispute = NULL", "corrections, not 0"),
    ("UPDATE gateway_contracts SET excused = true", "has no invoice for"),
]


def staked(contract, outcome):
    invoice = contract.invoice
    return contract.outcome == outcome and invoice.staked and not invoice.excused


def verdicts(contract):
    """The referee's, and then the operator's."""
    dispute = contract.dispute
    return [*(each.replaced for each in dispute.overrulings), dispute.verdict] if dispute else []


def faults_for(market, rounds, seed):
    def kill(label):
        market.processes.children[label].process.kill()

    every = {f"kill {label}": partial(kill, label) for label in market.processes.children}
    every |= {"wipe Redis": market.redis.restart, "restart PostgreSQL": market.postgres.restart}
    shuffled = random.Random(seed)
    return [
        fault for _ in range(rounds) for fault in shuffled.sample(list(every.items()), len(every))
    ]


def leftovers(folder, market):
    """Processes that work in the run's folder and are not its services."""
    services = {child.process.pid for child in market.processes.children.values()}
    return [
        process.info
        for process in psutil.process_iter(["pid", "cwd", "cmdline"])
        if str(folder) in f"{process.info['cwd']} {process.info['cmdline']}"
        and process.pid not in services
    ]


def open_disputes(market):
    with psycopg.connect(market.books_url) as database:
        return database.execute("SELECT 1 FROM gateway_contracts WHERE dispute_open").fetchall()


def check_results(listed, shoppers):
    """No honest agent was convicted and no cheat cleared, and each job has its right result."""
    for client, contract in listed:
        cheated = FATES[shoppers.fate_of(contract)].work in CHEATING and not contract.checks
        assert verdicts(contract)[:1] != ["cleared" if cheated else "guilty"], contract
        if contract.state == "settled" or contract.convicted:
            total = answer_to(shoppers.numbers[contract.name]) + (
                cheated and not contract.convicted
            )
            assert client.fetch(contract).arrow().to_pylist() == [{"total": total}]


@pytest.mark.timeout(3_600)
def test_every_contract_ends_once_and_the_books_balance(tmp_path, pytestconfig):
    count, seed = (pytestconfig.getoption(f"--fault-{name}") for name in ("contracts", "seed"))
    full = count >= 100
    with ExitStack() as stack:
        market = stack.enter_context(cluster(tmp_path, 2 if full else 1, seed))
        clients = {}
        for name in CONSUMERS:
            key = market.admin.add_member(name).key
            clients[name] = [
                stack.enter_context(Client(each, key, patience_seconds=5))
                for each in market.gateways
            ]
        deposits = dict.fromkeys([*CONSUMERS, *market.agents, "rogue", "@market"], CREDIT_NANOS)
        for name, nanos in deposits.items():
            market.admin.deposit(name, str(nanos // 10**9))
        shoppers = Shoppers(market, clients, count, seed)
        faults = faults_for(market, 3 if full else 1, seed)

        def when(condition, seconds=240):
            return eventually(lambda: market.processes.restart_ended() or condition(), seconds)

        with ThreadPoolExecutor(BUYERS_AT_ONCE) as pool, ExitStack() as ending:
            ending.callback(shoppers.given_up.set)
            purchases = [pool.submit(shoppers.buy, number) for number in range(count)]
            jitter = random.Random(seed)
            for done, (_, inflict) in enumerate(faults, 1):
                when(lambda: len(shoppers.started) >= done * count // (len(faults) + 2))  # noqa: B023
                time.sleep(jitter.uniform(0, 0.3))
                inflict()
            for purchase in purchases:
                when(purchase.done)
                purchase.result()

        def all_ended():
            # A contract opens a dispute as it ends, and a dispute ends after its check.
            with suppress(Unreachable, psycopg.OperationalError):
                ended = not (market.admin.audit().in_flight or open_disputes(market))
                return ended and market.admin.audit()

        deposits["pauper"] = INSTALMENT_NANOS * len(shoppers.instalments)
        assert when(all_ended).discrepancies == ()
        assert violations(market.books_url, deposits) == []
        when(lambda: not leftovers(tmp_path, market), 60)
        market.processes.wait_until_serving()

        listed = [(each[0], c) for each in clients.values() for c in each[0].jobs(None)]
        check_results(listed, shoppers)
        bought = [contract for _, contract in listed if not contract.checks]
        paid = [contract for contract in bought if contract.state == "settled"]
        assert max(Counter(contract.key for contract in paid).values()) == 1
        assert len(bought) >= count and len(bought) > len(paid) >= count / 3
        kinds = KINDS | FULL_KINDS if full else KINDS
        seen = {kind: sum(bool(is_so(c)) for c in bought) for kind, is_so in kinds.items()}
        assert all(seen.values()), seen
        pauper = market.admin.balance("pauper")
        assert pauper.debt > pauper.available == 0
        repeated = sum(echo.repeated for echo in market.echoes)
        assert repeated > count / 2
        print(
            f"\n{len(bought)} contracts, {len(faults)} faults, {repeated} repeats",
            dict(Counter(contract.outcome for contract in bought)),
            f"{sum(bool(c.invoice.staked) for c in bought)} staked, "
            f"{sum(c.invoice.excused for c in bought)} excused",
            dict(Counter(verdicts(contract)[0] for contract in bought if contract.dispute)),
            seen,
            Counter(c.reason for _, c in listed if c.failed_by_agent and c.quote.agent != "rogue"),
            sep="\n",
        )

        def objections(forgery):
            with psycopg.connect(market.books_url) as database:
                database.execute(forgery)
            return violations(market.books_url, deposits)

        for forgery, words in FORGERIES:
            assert any(words in each for each in objections(forgery)), forgery
        unpaid = objections("UPDATE gateway_contracts SET outcome = 4 WHERE outcome = 1")
        assert sum(" moved " in each for each in unpaid) >= len(paid)
