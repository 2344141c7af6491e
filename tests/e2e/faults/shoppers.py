"""What each purchase is meant to come to, and the consumers who see it through."""

import random
import threading
from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa

from tender import Job
from tender.errors import JobFailed, NoAcceptableQuote, Unreachable
from tender.sdk import Observer
from tender.v1 import job_pb2
from tests.support.puppet import parquet

IN_TIME, AT_ONCE = 170, 0
"""Promises, in seconds. Every delivery is later than the second."""


@dataclass(frozen=True)
class Fate:
    weight: int
    seller: str | None = None
    """An actor, or else the best of the real agents."""
    work: str = "right"
    promise: float | None = None
    guaranteed: bool = False
    cancel: bool = False
    deadline: str = "3m"
    outcome: str | None = None
    """It is bought again until it ends so, with no excuse. Without one, any ending will do."""
    check: str | None = None
    """`disputed` before the notary, or `drawn` by the market for a real agent to check."""
    overrulings: tuple[str, ...] = ()


def _guaranteed(weight, work, outcome, promise=IN_TIME, **more):
    return Fate(weight, "rogue", work, promise, guaranteed=True, outcome=outcome, **more)


FATES = {
    "plain": Fate(45),
    "cancel": Fate(8, cancel=True),
    "deadline": Fate(6, deadline="4s"),
    "own error": Fate(4, work="own error"),
    "guaranteed": Fate(7, guaranteed=True),
    "doubted": Fate(3, outcome="delivered", check="disputed"),
    "condemned": Fate(1, outcome="delivered", check="disputed", overrulings=("guilty",)),
    "on time": _guaranteed(3, "right", "delivered"),
    "late": _guaranteed(4, "right", "delivered", AT_ONCE),
    "missed": _guaranteed(2, "nothing", "cut_off", 1, deadline="3s"),
    "abandoned": _guaranteed(2, "give up", "agent_failed"),
    "no table": _guaranteed(2, "no table", "agent_failed"),
    "withdrawn": _guaranteed(2, "nothing", "cancelled", cancel=True),
    "late and wrong": _guaranteed(3, "wrong", "delivered", AT_ONCE, check="disputed"),
    "falsely blamed": _guaranteed(2, "blame", "consumer_failed", check="disputed"),
    "pardoned": _guaranteed(1, "wrong", "delivered", check="disputed", overrulings=("cleared",)),
    # The pauper has no cover for a forfeit, so the market checks all that it does.
    "caught": Fate(4, "pauper", "wrong", outcome="delivered", check="drawn"),
    "convicted twice": Fate(
        1, "pauper", "wrong", outcome="delivered", check="drawn", overrulings=("cleared", "guilty")
    ),
}
CHEATING = ("wrong", "blame")
INSTALMENT_NANOS = 1_234_567
"""What the pauper is given after each conviction, which is less than it owes."""


def answer_to(number):
    size = 1 + number % 7
    return size * (size - 1) // 2 + number


def job_for(number, name, fate, agents):
    """A job whose right answer is known, on one of a few tables so that some are sent again."""
    fails = fate.work == "own error"
    total = "error('no ' || n)" if fails else "sum(n)::bigint + $number"
    return Job(
        name=name,
        sql=f"select {total} as total from t",
        tables={"t": pa.table({"n": list(range(1 + number % 7))})},
        params=None if fails else {"number": number},
        agents=agents,
        time_value="$1/min",
        deadline=fate.deadline,
        guarantee="$0.37" if fate.guaranteed else None,
        min_on_time=0,
    )


def work_for(number, work):
    def deliver(data):
        return lambda actor, contract_id: actor.deliver(contract_id, data)

    return {
        "right": deliver(parquet(total=[answer_to(number)])),
        "wrong": deliver(parquet(total=[answer_to(number) + 1])),
        "no table": deliver(b"forty-two"),
        "give up": lambda actor, contract_id: actor.fail(contract_id),
        "blame": lambda actor, contract_id: actor.fail(contract_id, job_pb2.FAULT_CONSUMER),
        "nothing": lambda actor, contract_id: None,
    }[work]


class Choosing(Observer):
    """The job's other agents are there to referee."""

    def __init__(self, sellers):
        self._sellers = sellers

    def choose(self, tender):
        for quote in tender.quotes:
            if quote.agent in self._sellers and not quote.objection:
                return quote
        raise NoAcceptableQuote("The seller has not bid.")


class GivenUp(Exception):
    pass


class Shoppers:
    """Buy numbered jobs until each has met its fate. Every fate is dealt at least once."""

    def __init__(self, market, clients, contracts, seed):
        draw, weights = random.Random(seed), [fate.weight for fate in FATES.values()]
        self.fates = [*FATES, *draw.choices(list(FATES), weights, k=contracts - len(FATES))]
        draw.shuffle(self.fates)
        self._market, self._clients = market, clients
        self.numbers, self.started, self.instalments = {}, set(), set()
        self.given_up = threading.Event()

    def fate_of(self, contract):
        return self.fates[self.numbers[contract.name]]

    def buy(self, number):
        with suppress(GivenUp):
            for attempt in range(40):
                if self._attempt(number, f"job-{number}-{attempt}", FATES[self.fates[number]]):
                    return
            raise AssertionError(f"job {number} was never {self.fates[number]}")

    def _attempt(self, number, name, fate):
        actors, real = self._market.actors, self._market.agents
        sellers = [fate.seller] if fate.seller else real
        referees = {"disputed": ["notary"], "drawn": real, None: []}[fate.check]
        job = job_for(number, name, fate, [*sellers, *referees])
        self.numbers[name] = number
        if fate.seller:
            actors[fate.seller].parts[name] = fate.promise, work_for(number, fate.work)

        def purchase(client):
            contract = client.submit(job, key=name, observer=Choosing(sellers))
            self.started.add(number)
            if fate.cancel:
                client.cancel(contract)
            return client.wait(contract)

        contract = self._patiently(number, purchase)
        is_met = not fate.outcome or (
            contract.outcome == fate.outcome and not contract.invoice.excused
        )
        if fate.check == "disputed":
            # The notary still declines, so a random check makes way, unless a real agent takes it.
            def opened(client):
                dispute = client.dispute(contract, wait=False)
                return not dispute.random or dispute.verdict not in (None, "unchecked")

            if is_met:
                self._patiently(number, opened)
            actors["notary"].parts[name] = None, work_for(number, "right")
        return is_met and (not fate.check or self._see_judged(number, contract, fate))

    def _see_judged(self, number, contract, fate):
        admin = self._market.admin

        def judged(client):
            dispute = client.dispute_status(contract)
            if dispute.verdict == "unchecked" and not dispute.random:
                dispute = client.dispute(contract, wait=False)
            return not dispute.open and dispute

        if self._patiently(number, judged).verdict not in ("cleared", "guilty"):
            return False
        for verdict in fate.overrulings:
            self._patiently(
                number,
                lambda _, v=verdict: admin.overrule(contract, v, "I looked.", request_id=v),
            )
            self._patiently(number, judged)
        if fate.seller == "pauper":
            amount = f"{INSTALMENT_NANOS / 10**9:.9f}"
            self._patiently(
                number, lambda _: admin.deposit("pauper", amount, request_id=contract.name)
            )
            self.instalments.add(contract.name)
        return True

    def _patiently(self, number, call):
        """Try the two gateways in turn until the call gives something."""
        replicas = self._clients[sorted(self._clients)[number % 2]]
        for attempt in range(600):
            with suppress(NoAcceptableQuote, Unreachable, JobFailed):
                if answer := call(replicas[(number // 2 + attempt) % 2]):
                    return answer
            if self.given_up.wait(0.4):
                raise GivenUp
        raise AssertionError(f"job {number} ({self.fates[number]}) is stuck")
