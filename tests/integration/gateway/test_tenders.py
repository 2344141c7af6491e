import time

import pytest

from tender.errors import BadInput, LimitExceeded, QuoteRefused
from tender.v1 import agent_pb2, job_pb2, terms_pb2
from tender.wire.signing import verify
from tests.support.puppet import JOB, puppet_agent

DOLLAR = 10**9


def reasons(tender):
    return {decline.agent: decline.reason for decline in tender.declined}


def bidders(tender):
    return [ranked.quote.agent for ranked in tender.quotes]


def test_the_value_of_time_decides_between_a_fast_quote_and_a_cheap_one(admit, buyer):
    fast = admit("fast", price=1.0, seconds=10)
    admit("cheap", price=0.1, seconds=100)
    assert bidders(buyer.tender()) == ["cheap", "fast"]
    hurried = buyer.tender(time_value_nanos_per_minute=5 * DOLLAR)
    assert bidders(hurried) == ["fast", "cheap"]
    assert verify(hurried.quotes[0].signed, fast.signer.public_key) == hurried.quotes[0].quote
    assert buyer.balance().held_nanos == 0


def test_a_free_quote_that_is_sure_to_be_late_never_wins(admit, buyer):
    admit("dear", price=50, seconds=10)
    admit("free", price=0, seconds=100)
    tender = buyer.tender(deadline_seconds=60, min_on_time=0)
    assert [ranked.quote.agent for ranked in tender.quotes if not ranked.objection] == ["dear"]


@pytest.mark.parametrize("settings", [{"bid_seconds": 3}])
def test_dead_and_slow_agents_are_listed_while_the_others_quote(market, admit, buyer):
    with puppet_agent(market, "dead"):
        pass
    admit("slow").awake.clear()
    admit("well")
    tender = buyer.tender()
    assert bidders(tender) == ["well"]
    assert reasons(tender) == {
        "dead": "The agent cannot be reached.",
        "slow": "The agent did not answer in time.",
    }


def test_a_changed_replayed_expired_or_unlawful_quote_is_dropped(admit, buyer):
    def raise_price(signed):
        quote = terms_pb2.Quote.FromString(signed.quote)
        quote.terms.intervals[0].price_at_start_nanos += 1
        signed.quote = quote.SerializeToString()

    def pay_for_delay(quote):
        quote.terms.intervals[0].price_at_end_nanos *= 2

    replayer = admit("replayed")
    earlier = buyer.tender().quotes[0].signed
    replayer.after_signing = lambda signed: signed.CopyFrom(earlier)
    admit("changed").after_signing = raise_price
    admit("expired").before_signing = lambda quote: quote.expire_time.FromSeconds(1)
    admit("impostor").before_signing = lambda quote: setattr(quote, "agent", "changed")
    admit("rising").before_signing = pay_for_delay
    admit("mute").before_signing = lambda quote: quote.ClearField("terms")
    tender = buyer.tender()
    assert not tender.quotes
    expected = {
        "changed": "signature",
        "expired": "expired",
        "impostor": "another tender",
        "mute": "intervals",
        "replayed": "another tender",
        "rising": "never rises",
    }
    assert {
        name: word for name, word in expected.items() if word in reasons(tender)[name]
    } == expected


def test_a_quote_over_the_budget_is_dropped(agent, buyer):
    def overcharge(quote):
        first = quote.terms.intervals[0]
        first.price_at_start_nanos = first.price_at_end_nanos = 2 * DOLLAR

    agent.before_signing = overcharge
    assert "budget" in reasons(buyer.tender(budget_nanos=DOLLAR))["solo"]


def test_only_the_named_agents_and_regions_see_the_job(admit, buyer):
    here, there = admit("here"), admit("there", regions=("eu-west-1",))
    assert bidders(buyer.tender(agents=["here"])) == ["here"]
    assert bidders(buyer.tender(excluded_agents=["there"])) == ["here"]
    assert bidders(buyer.tender(regions=["local"])) == ["here"]
    assert (len(here.heard), there.heard) == (3, [])
    with pytest.raises(BadInput, match="Did you mean 'there'"):
        buyer.tender(agents=["thera"])


def test_every_bidder_is_told_the_outcome_once_and_a_loser_nothing_else(admit, buyer):
    winner, loser = admit("winner", price=1), admit("loser", price=2)
    tender = buyer.tender()
    buyer.accept(tender.quotes[0], labels={"team": "finance"})
    buyer.tender()
    buyer.tender()
    for puppet, ranked in zip((winner, loser), tender.quotes, strict=True):
        told = [list(bid.outcomes) for bid in puppet.requests(agent_pb2.BidRequest)]
        outcome = agent_pb2.TenderOutcome(quote_id=ranked.quote.quote_id, won=puppet is winner)
        if puppet is loser:
            outcome.why_lost = "It ranked 2 of 2. The winner's greatest advantage was its price."
        assert told == [[], [outcome], []]
    assert {type(request) for request in loser.heard} == {agent_pb2.BidRequest}
    assert winner.heard[0].consumer_scope != loser.heard[0].consumer_scope


def test_an_auction_pays_the_winner_the_runner_ups_price_through_to_settlement(admit, buyer):
    winner = admit("low", price=1)
    admit("high", price=1.5)
    best = buyer.tender(mechanism=terms_pb2.MECHANISM_VCG).quotes[0]
    assert best.quote.terms.intervals[0].price_at_start_nanos == DOLLAR
    contract_id = buyer.accept(best).contract_id
    winner.deliver(contract_id)
    invoice = buyer.ended(contract_id).invoice
    assert invoice.held_nanos == invoice.charged_nanos == pytest.approx(1.5 * DOLLAR, abs=2)


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_no_way_of_ruling_out_its_rivals_buys_an_auction_bid_at_cost(admit, buyer):
    def auction(**fields):
        quotes = buyer.tender(mechanism=terms_pb2.MECHANISM_VCG, **fields).quotes
        return {each.quote.agent: each for each in quotes}

    new, old = admit("new", price=1, seconds=10), admit("old", price=2, regions=("far",))
    new.before_signing = lambda quote: setattr(quote, "reserve_nanos", 3 * DOLLAR)
    for alone in ({"agents": ["old"]}, {"regions": ["far"]}, {"excluded_agents": ["new"]}):
        assert list(auction(**alone)) == ["old"]
        assert old.heard[-1].mechanism == terms_pb2.MECHANISM_POSTED_PRICE
    assert auction(deadline_seconds=20)["new"].max_price_nanos == 3 * DOLLAR
    assert list(auction(budget_nanos=2 * DOLLAR)) == []

    contract_id = buyer.accept(auction()["old"]).contract_id
    old.deliver(contract_id)
    assert buyer.ended(contract_id).invoice.charged_nanos == 2_200_000_000


def test_a_failure_on_the_record_loses_an_agent_the_next_tender(admit, buyer):
    flaky = admit("flaky", price=0.9)
    admit("steady", price=1)
    contract_id = buyer.buy()
    flaky.fail(contract_id)
    buyer.ended(contract_id)
    tender = buyer.tender()
    assert bidders(tender) == ["steady", "flaky"]
    assert (tender.quotes[1].record.failed, tender.quotes[1].record.tenders_quoted) == (1, 1)
    assert tender.quotes[1].delivery_probability == pytest.approx(12 / 13, abs=0.005)


def test_a_quote_cannot_be_accepted_after_it_expires(agent, buyer):
    agent.before_signing = lambda quote: quote.expire_time.FromSeconds(int(time.time()) + 2)
    ranked = buyer.tender().quotes[0]
    time.sleep(max(0, ranked.quote.expire_time.seconds - time.time()))
    with pytest.raises(QuoteRefused, match="expired"):
        buyer.accept(ranked)


def test_a_job_past_a_limit_is_refused_before_any_agent_sees_it(agent, buyer):
    long_query = job_pb2.Job.FromString(JOB.SerializeToString())
    long_query.tasks[0].sql.query = "select 1" + " " * 200_000
    many_tasks = job_pb2.Job(
        tasks=[job_pb2.Task(name=f"t{n}", sql={"query": "select 1"}) for n in range(1_001)]
    )
    huge = job_pb2.Job(name="x" * 17 * 2**20)
    for job in (long_query, many_tasks, huge):
        with pytest.raises(LimitExceeded):
            buyer.tender(job)
    assert agent.heard == []
