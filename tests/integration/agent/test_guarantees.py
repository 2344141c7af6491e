"""Which guarantees an agent gives, how its limits hold, and what its books say of them."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from tender.core.guarantees import Guarantee
from tender.errors import BadInput, CapacityGone, QuoteRefused, Unreachable
from tender.money import to_nanos
from tender.v1 import terms_pb2
from tender.wire.terms import bid_from_proto, guaranteed_terms, preferences_from_proto
from tests.support.agent import OPERATOR_KEY, offer, replica, sql_job
from tests.support.servers import eventually

MISSED = terms_pb2.OUTCOME_CUT_OFF


def asking(dollars=1, deadline=600, cents_a_minute=0):
    """With no value of time, the stake is the guarantee."""
    return terms_pb2.Preferences(
        guarantee_nanos=to_nanos(dollars),
        deadline_seconds=deadline,
        time_value_nanos_per_minute=cents_a_minute * 10**7,
    )


def awarded_terms(signed, preferences):
    quote = terms_pb2.Quote.FromString(signed.quote)
    price = bid_from_proto(quote).contract.max_price
    guarantee = Guarantee.of(preferences_from_proto(preferences), price, quote.promised_seconds)
    return guaranteed_terms(quote.terms, guarantee)


def stake(rig, preferences=None, signed=None, **fields):
    preferences = preferences or asking()
    signed = signed or rig.ask(preferences=preferences).quote
    return rig.reserve(signed, terms=awarded_terms(signed, preferences), **fields)


def refusal(rig, preferences=None, job=None, **fields):
    return rig.ask(job, preferences or asking(), **fields).decline_reason


def cost_known(rig):
    eventually(lambda: all(each.cost_is_final for each in rig.operator.contracts()))


@pytest.fixture
def willing(idle):
    idle.settings |= {"max_guarantee": 1, "guarantee_after_runs": 0}
    return idle


def test_by_default_it_gives_none_and_never_reads_its_balance(rig):
    assert refusal(rig) == refusal(rig, asking(0)) == "it offers no guarantee"
    assert not rig.quote().HasField("promised_seconds")
    assert "GetBalance" not in rig.peers.calls
    with pytest.raises(BadInput, match=r"(?i)max_stake.*not an amount"):
        rig.start(max_stake="plenty")


def test_a_job_that_has_never_failed_still_pays_a_premium_for_the_stake(willing):
    rig = willing.start()
    quotes = [rig.quote(preferences=asking(dollars)) for dollars in (0, 1)]
    small, large = (quote.terms.intervals[0].price_at_start_nanos for quote in quotes)
    assert large - small > to_nanos(0.009)
    assert rig.quote().failure_probability < quotes[1].failure_probability == 0.01


def test_each_limit_declines_with_its_reason(willing):
    rig = willing.start(max_stake=2)
    assert rig.quote(preferences=asking()).HasField("promised_seconds")
    assert refusal(rig, asking(1.01)) == "it guarantees at most $1.00, and $1.01 was asked"
    assert "stakes at most $2.00" in refusal(rig, asking(deadline=7_200, cents_a_minute=1))
    rig.peers.available_nanos = to_nanos(0.73)
    assert "cannot stake now" in refusal(rig)
    assert "73" not in refusal(rig)
    assert not refusal(rig, asking(0.73))
    rig.peers.errors["GetBalance"] = Unreachable("away")
    assert "could not see whether its account" in refusal(rig)


def test_only_its_deliveries_of_the_job_to_this_consumer_count_as_runs(willing, database_url):
    rig = willing.start(guarantee_after_runs=2, database_url=database_url)
    rig.complete(outcome=terms_pb2.OUTCOME_CANCELLED)
    rig.complete(correction={"sequence": 1})
    rig.complete()
    assert refusal(rig) == (
        "it has run this job 1 time, and guarantees after 2: "
        "run it 1 more time without a guarantee, taking solo's quote"
    )
    rig.complete()
    assert not refusal(rig)
    assert "0 times, and" in refusal(rig, consumer_scope="bob")
    assert "0 times, and" in refusal(rig, job=sql_job(result="select a from t"))
    assert not refusal(rig, job=sql_job(size_bytes=200_000))
    compressed = sql_job()
    compressed.tables[0].rows = 10**9
    for larger in (sql_job(size_bytes=300_000), compressed):
        assert "0 times on inputs near this large" in refusal(rig, job=larger)


def test_a_strategy_that_promises_nothing_is_quoted_as_it_is(willing, tmp_path):
    (tmp_path / "plain.py").write_text(
        "from dataclasses import replace\n"
        "from tender.core.strategies import CostPlus\n"
        "class Plain(CostPlus):\n"
        "    def __init__(self, seconds=None):\n"
        "        super().__init__()\n"
        "        self.seconds = seconds\n"
        "    def quote(self, request):\n"
        "        usual = super().quote(request)\n"
        "        return replace(usual, bid=replace(usual.bid, promised_seconds=self.seconds))\n"
    )
    rig = willing.start(strategy=str(tmp_path / "plain.py"))
    signed = rig.ask(preferences=asking()).quote
    assert not terms_pb2.Quote.FromString(signed.quote).HasField("promised_seconds")
    with pytest.raises(QuoteRefused, match="not the one that the agent gave"):
        stake(rig, signed=signed)
    rig.start(strategy=str(tmp_path / "plain.py"), strategy_options={"seconds": -1})
    assert "its strategy's guarantee breaks" in refusal(rig)


def test_a_guaranteed_quote_is_never_a_trial(willing):
    willing.peers.offers = [offer(1), offer(2)]
    willing.peers.seconds = lambda task, machine: 100 if machine.vcpus == 1 else 110
    willing.peers.experience = lambda m: {"tried": m.vcpus == 1, "purchases": 6, "opaque": True}
    rig, plain = willing.start(), asking()
    plain.ClearField("guarantee_nanos")
    assert rig.quote(preferences=asking()).configuration == "1-core"
    assert rig.quote(preferences=plain).configuration == "2-core"


def test_it_tolerates_no_queue_that_would_break_its_promise(willing):
    rig = willing.start()
    signed = rig.ask(preferences=asking(cents_a_minute=1)).quote
    stake(rig, asking(cents_a_minute=1), signed)
    bid = bid_from_proto(terms_pb2.Quote.FromString(signed.quote))
    median = bid.times.quantile(0.5)
    tolerated = rig.peers.seen("ReserveCapacity").max_queue_seconds
    assert tolerated == pytest.approx(bid.promised_seconds - median, abs=1e-3)
    assert 1 < tolerated < median / 2


def test_a_reservation_is_judged_by_its_own_terms(willing):
    rig = willing.start(max_stake=2)
    signed = rig.ask(preferences=asking()).quote
    with pytest.raises(CapacityGone, match=r"guarantees at most \$1.00"):
        stake(rig, asking(1.5), signed)
    with pytest.raises(CapacityGone, match=r"stakes at most \$2.00"):
        stake(rig, asking(cents_a_minute=20), signed)
    with pytest.raises(QuoteRefused):
        rig.reserve(signed)
    assert "ReserveCapacity" not in rig.peers.calls
    contract_id = stake(rig, asking(0.5), signed)
    assert rig.operator.why(contract_id).guarantee.stake == rig.operator.status().staked == 0.5


def test_racing_reservations_on_two_replicas_stay_within_the_limit(willing, database_url):
    willing.settings |= {"database_url": database_url, "max_consumer_loss": 3}
    rig = willing.start()
    quotes = [rig.ask(preferences=asking()).quote for _ in range(16)]

    def taken(where, signed):
        try:
            return stake(where, signed=signed), signed
        except CapacityGone:
            return None

    with replica(rig) as other, ThreadPoolExecutor(len(quotes)) as threads:
        held = list(filter(None, threads.map(taken, [rig, other] * 8, quotes)))
    assert len(held) == rig.operator.status().staked == 3
    stake(rig, signed=held[0][1], contract_id=held[0][0])  # a repeated call stakes nothing more
    assert "more than it risks on one consumer" in refusal(rig)
    assert not refusal(rig, consumer_scope="bob")
    rig.conclude(held[0][0], terms_pb2.OUTCOME_VOIDED)
    assert not refusal(rig)


def test_a_loss_counts_for_30_days_less_what_the_consumer_paid_over_cost(willing, database_url):
    rig = willing.start(max_consumer_loss=1, database_url=database_url)
    for days in (31, 29):
        issued = datetime.now(UTC) - timedelta(days=days)
        rig.conclude(stake(rig), MISSED, compensation_nanos=to_nanos(1), issue_time=issued)
    assert "on one consumer" in refusal(rig, asking(0.01))
    paid = rig.complete(charged_nanos=to_nanos(0.503))
    cost_known(rig)
    assert (bool(refusal(rig, asking(0.5))), bool(refusal(rig, asking(0.501)))) == (False, True)
    rig.conclude(paid, correction={"sequence": 1, "returned_nanos": to_nanos(0.503)})
    assert refusal(rig, asking(0.01))


def test_the_books_follow_the_invoice_and_the_latest_verdict(willing, cli, monkeypatch):
    rig = willing.start()
    monkeypatch.setenv("TENDER_OPERATOR_KEY", OPERATOR_KEY)

    def operator(*words):
        return cli("operator", *words, "--agent-address", rig.address)

    def booked(**correction):
        invoice = {"charged_nanos": to_nanos(0.4), "compensation_nanos": to_nanos(0.02)}
        rig.conclude(contract_id, correction=correction or None, **invoice)
        (entry,), (total,) = operator("contracts", "--json").json, operator("books", "--json").json
        names = ("revenue", "compensation", "returned", "penalty", "margin", "convicted")
        assert [entry[name] for name in names] == [total[name] for name in names]
        assert (entry["stake"], total["guaranteed"]) == (promise["stake"], 1)
        return [entry[name] for name in names]

    contract_id = rig.award(stake(rig, asking(cents_a_minute=1)))
    promise = operator("why", contract_id, "--json").json["guarantee"]
    assert float(promise["stake"]) == pytest.approx(1 + (600 - promise["promised_seconds"]) / 6_000)
    assert Decimal("0.01") < Decimal(promise["expected_payout"]) < Decimal("0.02")
    assert "at stake" in operator("why").out
    assert "Guarantees  up to $1.00, after 0 runs" in operator("status").out
    rig.peers.seen("RecordRuns")

    clear = ["0.40", "0.02", "0.00", "0.00", "0.377", False]
    assert booked() == clear
    assert "Penalty" not in operator("books").out
    amounts = {"returned": 0.4, "compensation": 1, "check": 0.1, "forfeit": 0.8}
    guilty = {f"{name}_nanos": to_nanos(dollars) for name, dollars in amounts.items()}
    convicted = ["0.40", "1.02", "0.40", "0.90", "-1.923", True]
    assert booked(sequence=1, **guilty) == booked(sequence=1, **guilty) == booked() == convicted
    assert "delivered (guaranteed, convicted)" in operator("contracts").out
    assert "Compensation  Returned  Penalty" in operator("books").out
    assert booked(sequence=2) == booked(sequence=1, **guilty) == clear
    assert booked(sequence=3, **guilty) == convicted
