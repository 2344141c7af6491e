"""What the agent quotes, and what it learns from how its quotes fare."""

import numpy as np
import pytest
import sqlalchemy as sa

from tender.core.configurations import Billing, Configuration
from tender.core.distributions import RunTimes
from tender.core.quoting import Decline
from tender.core.rules import find_breach
from tender.core.strategies import LearnedDemand, Strategy
from tender.core.utility import Preferences
from tender.errors import BadInput, Forbidden, IdReused, Unauthenticated, Unreachable
from tender.runtime.channel import connect
from tender.runtime.migrations import open_database
from tender.simulation import Agent, Market, Tender
from tender.v1 import agent_operator_pb2, agent_pb2, terms_pb2
from tender.v1.agent_operator_pb2_grpc import AgentOperatorServiceStub
from tender.v1.agent_pb2_grpc import AgentServiceStub
from tender.wire.terms import bid_from_proto, preferences_from_proto
from tender_agent import schema
from tender_agent.quotes import Quotes
from tender_agent.wiring import REVISIONS
from tests.support.agent import DATA, GATEWAY_KEY, OPERATOR_KEY, offer, sql_job
from tests.support.schema import schema_differences
from tests.support.servers import eventually, free_port

HURRIED = {"time_value_nanos_per_minute": 10**9}
PATIENT = {"time_value_nanos_per_minute": 0}
RISK_AVERSE = {"strategy": "learned", "strategy_options": {"risk_aversion": 1}}


class Refusing(Strategy):
    def __init__(self, words):
        self.words = words

    def quote(self, request):
        return Decline(f"{self.words} on {len(request.configurations)} machines")


def contract_of(quote):
    return bid_from_proto(quote).contract


def test_the_value_of_time_decides_the_configuration(rig):
    assert rig.quote(preferences=HURRIED).configuration == "4-core"
    assert rig.quote(preferences=PATIENT).configuration == "1-core"


def test_the_quote_counts_queue_startup_and_loading_and_bills_only_the_machine(rig):
    slow = offer(queue_seconds=50, startup_seconds=[10, 30], load_bytes_per_second=1_000)
    slow.billing.billed_startup_share = 0.5
    rig.peers.offers = [slow]
    contract = contract_of(rig.quote(sql_job(size_bytes=7_000)))
    assert contract.expected_seconds == pytest.approx(50 + 20 + 7 + 100, abs=1)
    assert contract.expected_price == pytest.approx(1.1 * 0.001 * (10 + 7 + 100), rel=1e-3)


def test_the_direct_estimate_is_the_default_offer_with_no_market_around_it(rig):
    direct = rig.ask(preferences=HURRIED).direct
    assert (direct.configuration, direct.expected_seconds) == ("1-core", pytest.approx(101))
    assert direct.expected_cost_nanos == pytest.approx(101_000_000)


def test_going_direct_moves_every_input_and_result_though_the_agent_has_them(rig):
    job = sql_job()
    rig.complete(job)
    eventually(lambda: rig.operator.status().deliveries)
    default = {"is_default": True, "load_bytes_per_second": 2, "cached_inputs": ["t"]}
    rig.peers.offers = [offer(queue_seconds=50, billing={"minimum_seconds": 200}, **default)]
    direct = rig.ask(job).direct
    moved_bytes = direct.parts.transfer_seconds * direct.parts.transfer_bytes_per_second
    assert moved_bytes == pytest.approx(len(DATA) + len(b"the result"))
    assert direct.expected_seconds == pytest.approx(1 + len(DATA) / 2 + 100)
    assert direct.expected_cost_nanos == 200_000_000


def test_going_direct_takes_the_transfer_that_the_quote_does(rig):
    answer = rig.ask(sql_job(size_bytes=4 * 10**9), PATIENT)
    quoted = contract_of(terms_pb2.Quote.FromString(answer.quote.quote)).expected_seconds
    assert answer.direct.expected_seconds == pytest.approx(101 + 20)
    assert quoted == pytest.approx(answer.direct.expected_seconds, abs=1)
    assert answer.direct.expected_cost_nanos == pytest.approx(101_000_000)


def test_how_the_work_scales_is_told_where_sizes_can_be_compared(rig):
    assert rig.ask().direct.parts.parallel_share == pytest.approx(0.8)
    del rig.peers.offers[1]
    assert not rig.ask().direct.parts.HasField("parallel_share")
    rig.peers.offers = [offer()]
    assert not rig.ask().HasField("direct")


def test_spot_is_quoted_with_its_restart_on_demand(rig):
    spot = offer(1, 0.36, "spot", interruptions_per_hour=36, fallback_configuration_id="1-core")
    rig.peers.offers.append(spot)
    quote = rig.quote(preferences=PATIENT)
    lost, first_try = 1 - np.exp(-1.01), 100 * (1 - np.exp(-1.01))
    assert quote.configuration == "spot"
    assert contract_of(quote).expected_seconds == pytest.approx(first_try + lost * 101, rel=0.02)
    cost = 0.0001 * first_try + lost * 0.101
    assert contract_of(quote).expected_price == pytest.approx(1.1 * cost, rel=0.03)
    assert rig.quote(preferences=PATIENT | {"deadline_seconds": 130}).configuration != "spot"


def test_spot_with_nothing_to_fall_back_on_may_fail(rig):
    rig.peers.offers = [offer(interruptions_per_hour=3.6)]
    assert rig.quote().failure_probability == pytest.approx(1 - np.exp(-0.101), rel=0.01)


def test_a_decline_says_why(rig):
    assert "budget" in rig.ask(preferences={"budget_nanos": 1}).decline_reason
    assert "in time" in rig.ask(preferences={"deadline_seconds": 1}).decline_reason
    rig.peers.errors["Estimate"] = Unreachable("The estimator is away.")
    assert rig.ask().decline_reason == "The estimator is away."
    rig.peers.offers, rig.peers.refusals = [], ["no sandbox", "not in eu-west-1"]
    assert rig.ask().decline_reason == "no sandbox; not in eu-west-1"


def test_a_repeated_request_gets_the_same_quote(rig):
    assert rig.ask(quote_id="q").quote == rig.ask(quote_id="q").quote
    with pytest.raises(IdReused):
        rig.ask(sql_job(other="select 1"), quote_id="q")


def test_an_auction_bid_is_at_cost(rig):
    quote = rig.quote(preferences=PATIENT, mechanism=terms_pb2.MECHANISM_VCG)
    assert contract_of(quote).expected_price == pytest.approx(0.101, rel=1e-3)


def test_the_simulator_gives_the_same_prices_from_the_same_estimates_and_seed(idle):
    idle.peers.offers = [offer()]
    idle.start(strategy="learned", seed=5)
    live = []
    for _ in range(4):
        live.append(idle.quote(outcomes=[{"quote_id": q.quote_id, "won": True} for q in live[-1:]]))
    billing = Billing(0.001, unbilled_seconds=idle.operator.status().overhead_seconds)
    machine = Configuration("1-core", RunTimes(live[0].time_quantiles_seconds), billing)
    market = Market([Agent("solo", LearnedDemand(), lambda job: [machine], seed=5)], seed=0)
    simulated = [market.hold(Tender(Preferences(), None)).answers["solo"] for _ in live]
    prices = [contract_of(quote).expected_price for quote in live]
    assert len(set(prices)) == 4
    assert [each.bid.contract.expected_price for each in simulated] == pytest.approx(
        prices, rel=1e-6
    )


def test_each_posted_outcome_is_learned_once_and_outlives_a_restart(idle, database_url):
    idle.settings |= {"strategy": "learned", "database_url": database_url}
    posted, auction = idle.start().quote(), idle.quote(mechanism=terms_pb2.MECHANISM_VCG)
    ids = [posted.quote_id, posted.quote_id, auction.quote_id, "never-given"]
    outcomes = [{"quote_id": each, "won": False} for each in ids]
    idle.ask(outcomes=outcomes)
    idle.start().ask(outcomes=outcomes)
    assert idle.operator.status().strategy_state["margin"] == pytest.approx(0.5 * np.exp(-0.06))


def test_the_overhead_of_the_markets_clock_is_learned(rig):
    before = contract_of(rig.quote()).expected_seconds
    for _ in range(12):
        rig.complete(seconds=3 + 2)
    eventually(lambda: rig.operator.status().deliveries == 12)
    assert contract_of(rig.quote()).expected_seconds - before == pytest.approx(2, rel=0.3)
    assert rig.operator.status().greatest_time_ratio < 0.5


def test_an_input_that_is_already_here_adds_no_transfer(rig):
    job = sql_job(size_bytes=4 * 10**9)
    rig.complete(job)
    eventually(lambda: rig.operator.status().deliveries)
    mine, theirs = (rig.quote(job, consumer_scope=scope) for scope in ("alice", "bob"))
    saved = contract_of(theirs).expected_seconds - contract_of(mine).expected_seconds
    assert saved == pytest.approx(20)


def test_a_deadline_is_priced_by_the_solver_on_a_worker(idle):
    preferences = terms_pb2.Preferences(deadline_seconds=125, **PATIENT)
    quote = idle.start(risk_seconds=100, **RISK_AVERSE).quote(preferences=preferences)
    why = idle.operator.why(quote.quote_id)
    assert "risk-aware by search" in why.method
    assert why.risk > 0
    assert find_breach(bid_from_proto(quote), preferences_from_proto(preferences)) is None


@pytest.mark.parametrize("broker", ["without a worker", "down"])
def test_with_no_answer_from_the_solver_the_neutral_price_stands(idle, redis_server, broker):
    down = f"redis://127.0.0.1:{free_port()}/0"
    url = down if broker == "down" else f"{redis_server.url()}#unserved"
    idle.start(risk_seconds=0.2, broker_url=url, **RISK_AVERSE)
    why = idle.operator.why(idle.quote(preferences={"deadline_seconds": 125} | PATIENT).quote_id)
    assert "no answer in time" in why.method
    assert why.expected_price > why.expected_cost


def test_an_operators_own_strategy_is_loaded_by_name(idle):
    idle.start(strategy=f"{__name__}:Refusing", strategy_options={"words": "closed"})
    assert idle.ask().decline_reason == "closed on 2 machines"
    with pytest.raises(BadInput, match=r"TENDER_AGENT_STRATEGY.*margin"):
        idle.start(strategy_options={"margin": -1})


def test_an_agent_starts_before_its_gateway_and_joins_when_it_can(idle):
    idle.peers.errors["Register"] = Unreachable("not yet")
    idle.start(advertise="agent.example:7000", regions=["here"])
    with pytest.raises(Unreachable, match="not yet registered"):
        idle.ask()
    idle.peers.errors.clear()
    eventually(lambda: idle.operator.status().name)
    assert idle.quote().agent == "solo"
    assert idle.peers.calls["Register"][-1].address == "agent.example:7000"


@pytest.mark.parametrize(
    ("module", "stub", "wrong_key"),
    [
        (agent_pb2, AgentServiceStub, OPERATOR_KEY),
        (agent_operator_pb2, AgentOperatorServiceStub, GATEWAY_KEY),
    ],
)
def test_every_call_needs_its_own_role(rig, module, stub, wrong_key):
    (service,) = module.DESCRIPTOR.services_by_name.values()
    for key, refusal in ((wrong_key, Forbidden), ("a stranger", Unauthenticated)):
        with connect(rig.address, key) as channel:
            for method in service.methods:
                with pytest.raises(refusal):
                    next(
                        getattr(stub(channel), method.name)(
                            getattr(module, method.input_type.name)()
                        )
                    )


def test_old_quotes_are_pruned_but_for_the_latest_thousand(database_url):
    blank = dict.fromkeys(["consumer_scope", "job_sha256"], "") | {
        "max_queue_seconds": 0,
        "posted": True,
    }
    blank |= dict.fromkeys(["signed", "plan", "explanation"], b"")
    with open_database(database_url, "agent", REVISIONS) as database:
        assert schema_differences(database, schema.metadata, "agent") == []

        def left_after_adding(expiries):
            with database.transaction() as connection:
                rows = [blank | {"quote_id": str(at), "expire_at_us": at} for at in expiries]
                connection.execute(schema.quotes.insert(), rows)
            Quotes(database).prune()
            with database.reading() as connection:
                return sorted(connection.scalars(sa.select(schema.quotes.c.expire_at_us)))

        assert left_after_adding(range(3_500)) == list(range(2_500, 3_500))
        alive = range(2**62, 2**62 + 1_200)
        assert left_after_adding(alive) == list(alive)


def test_a_dedicated_machine_is_promised_only_when_asked_for_and_the_executor_is_told(rig):
    assert not rig.quote().dedicated
    job = sql_job()
    job.dedicated = True
    assert rig.quote(job).dedicated
    rig.reserve(rig.ask(job).quote, job)
    assert rig.peers.seen("ListOffers", 2).job.dedicated
    assert rig.peers.seen("ReserveCapacity").plan.job.dedicated
