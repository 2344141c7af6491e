"""The simulator against a whole live market, given the same agents, estimates and tenders."""

import threading
from dataclasses import replace
from itertools import cycle, islice

import pytest

from tender import Client, Job
from tender.core.distributions import RunTimes
from tender.core.quoting import Request
from tender.money import to_nanos
from tender.simulation import Agent, Market, Tender
from tender.strategy_file import read_strategy
from tender_agent.quoting.bidding import Bidder
from tests.support.consumer import agent
from tests.support.market import running_market
from tests.support.reference import ROOT

STRATEGIES = {
    "haggler": (str(ROOT / "examples/strategy/haggler.py"), {}),
    "learner": ("learned", {"greatest_margin": 0.3}),
    "sloped": ("learned", {"greatest_margin": 0.3, "shape": "sloped"}),
}
TERMS = [
    {},
    {"deadline": "5m", "budget": "$1"},
    {"time_value": "$0.05/min"},
    {"mechanism": "vcg"},
]
BIDDERS = [[*STRATEGIES]] * 3 + [["learner", "sloped"], ["haggler"]]


@pytest.fixture
def asked(monkeypatch):
    """What each live agent's strategy was asked, by agent and tender."""
    requests, current, bid = {}, threading.local(), Bidder.bid

    def named_bid(self, request, seconds):
        current.key = self.registration.name, request.tender_id
        return bid(self, request, seconds)

    def kept_request(*fields):
        return requests.setdefault(current.key, Request(*fields))

    monkeypatch.setattr(Bidder, "bid", named_bid)
    monkeypatch.setattr("tender_agent.quoting.bidding.Request", kept_request)
    return requests


def live_rounds(folder):
    agents = {
        name: agent(0) | {"agent": {"strategy": kind, "strategy_options": options, "seed": seed}}
        for seed, (name, (kind, options)) in enumerate(STRATEGIES.items())
    }
    with (
        running_market(folder, agents=agents, gateway={"bid_seconds": 120}) as market,
        Client(market.gateway, market.key) as client,
    ):
        for terms, names in islice(zip(cycle(TERMS), cycle(BIDDERS)), 20):
            tender = client.quote(Job(sql="select 42 as answer", agents=names, **terms))
            yield tender, client.wait(client.accept(tender.best))


def test_both_pick_the_same_winners_at_the_same_prices(asked, tmp_path):
    live = list(live_rounds(tmp_path))
    measured = {tender.tender_id: RunTimes([contract.seconds]) for tender, contract in live}

    def simulated(seed, name):
        def estimates(job):
            return asked[name, job].configurations if (name, job) in asked else []

        def truths(job):
            return [replace(each, times=measured[job]) for each in estimates(job)]

        strategy = read_strategy(*STRATEGIES[name], "strategy")
        return Agent(name, strategy, estimates, truths, seed=seed)

    market = Market([simulated(*each) for each in enumerate(STRATEGIES)], seed=0)
    for tender, contract in live:
        request = asked[tender.best.agent, tender.tender_id]
        held = market.hold(Tender(request.preferences, tender.tender_id, request.mechanism))
        assert [
            (each.agent, to_nanos(each.terms.intervals[0].price_at_start), each.expected_utility)
            for each in held.ranking.quotes
        ] == [
            (each.agent, int(each.max_price * 10**9), pytest.approx(each.expected_utility, 1e-4))
            for each in tender.quotes
        ]
        assert held.sale.agent == contract.quote.agent
        assert held.sale.charge_nanos == contract.price * 10**9 > 0
    assert [len(tender.quotes) for tender, _ in live] == [len(names) for names in BIDDERS] * 4
