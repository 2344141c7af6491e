from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from tender.errors import BadInput, CapacityGone, IdReused, InsufficientCredit
from tender.v1 import ledger_pb2
from tender.v1 import settlement_pb2 as pb
from tests.integration.settlement.books import GUARANTEED


def test_each_outcome_pays_what_the_guarantee_says(books):
    books.fund(12_000, "stakes", "seller")
    cases = [
        ("DELIVERED", 10, False, 1_000, 0),
        ("DELIVERED", 12.51, False, 1_000, 26),
        ("DELIVERED", 15, True, 1_000, 0),
        ("CUT_OFF", 20, False, 0, 3_000),
        ("CUT_OFF", 20, True, 0, 0),
        ("AGENT_FAILED", 1, False, 0, 3_000),
        ("CANCELLED", 15, False, 950, 0),
        ("CONSUMER_FAILED", 1, False, 100, 0),
        ("LAPSED", 0, False, 0, 0),
        ("VOIDED", 0, False, 0, 0),
    ]
    for number, (outcome, seconds, excused, *paid) in enumerate(cases):
        books.hold(f"c{number}", GUARANTEED)
        assert books.money("seller")[1] == 3_000
        invoice = books.close(outcome, seconds, f"c{number}", excused=excused)
        assert [invoice.charged_nanos, invoice.compensation_nanos] == paid, number
        assert (invoice.staked_nanos, invoice.excused) == (3_000, excused)
    assert (books.money(), books.money("seller")) == ((11_976, 0), (10_024, 0))
    assert [line for line in books.lines("seller") if line[2] == "c1"] == [
        ("HOLD", "STAKE", "c1", -3_000),
        ("CHARGE", "UNSPECIFIED", "c1", 1_000),
        ("CHARGE", "COMPENSATION", "c1", 0),
        ("RELEASE", "STAKE", "c1", 2_974),
    ]
    assert books.discrepancies() == []


def test_without_the_stake_nothing_is_held_and_the_consumer_is_refused_first(books):
    books.fund(2_777, "little", "seller")
    with pytest.raises(InsufficientCredit):
        books.hold(terms=GUARANTEED, consumer="pauper")
    with pytest.raises(CapacityGone, match=r"stake of \$0.000003 ") as refusal:
        books.hold(terms=GUARANTEED)
    assert "2777" not in str(refusal.value)
    assert (books.money(), books.money("seller")) == ((10_000, 0), (2_777, 0))
    assert books.close("VOIDED").staked_nanos == 0


def test_racing_holds_never_overdraw_a_stake(books, replicas):
    buyers = ["buyer", "another", "zealot"]
    for name in (*buyers, "seller"):
        books.fund(16_000, name, name)

    def hold(number):
        with suppress(CapacityGone):
            return replicas[number % 2].hold(f"c{number}", GUARANTEED, consumer=buyers[number % 3])

    with ThreadPoolExecutor(30) as pool:
        assert len(list(filter(None, pool.map(hold, range(30))))) == 5
    assert sum(books.money(name)[1] for name in buyers) == 5_000
    assert (books.money("seller"), books.discrepancies()) == ((1_000, 15_000), [])


def test_an_excuse_is_part_of_a_close_only_under_a_guarantee(books):
    books.fund(3_000, "stake", "seller")
    books.hold("plain")
    invoice = books.close(contract_id="plain", excused=True)
    assert max(field.number for field, _ in invoice.ListFields()) <= 10
    assert books.close(contract_id="plain") == invoice
    books.hold(terms=GUARANTEED)
    assert books.close("CUT_OFF", excused=True) == books.close("CUT_OFF", excused=True)
    with pytest.raises(IdReused):
        books.close("CUT_OFF")


def test_a_stake_is_not_spending_and_play_money_marks_whom_it_compensates(books):
    books.fund(4_000, "play", "seller", play_money=True)
    cap = ledger_pb2.SpendingCap(limit_nanos=1_000, period=ledger_pb2.PERIOD_MONTH)
    books.stub.SetCap(pb.SetCapRequest(account="seller", cap=cap))
    books.deliver("on time", GUARANTEED)
    books.hold(terms=GUARANTEED)
    books.hold("bought", consumer="seller", agent="other")
    assert books.balance("seller").spent_in_period_nanos == 1_000
    assert not books.balance().play_money
    assert books.close("CUT_OFF").play_money and books.balance().play_money


def test_a_withdrawal_leaves_what_one_conviction_could_take(books):
    bond = {"check_share": 0.25, "window": {"seconds": 3_600}}

    def can_withdraw(bond=bond):
        with pytest.raises(InsufficientCredit) as refusal:
            books.fund(-(10**6), "all", "seller", bond)
        return str(refusal.value)

    books.fund(40_000, "stakes", "seller", bond)
    books.hold("failed", GUARANTEED)
    books.close("AGENT_FAILED", contract_id="failed")
    assert "must keep" not in can_withdraw()
    books.hold(terms=GUARANTEED)
    assert "has $0.000034 available, and must keep $0.000017 " in can_withdraw()
    books.close()
    books.deliver("plain")
    assert "can withdraw $0.0000188, not $0.001" in can_withdraw()
    assert "must keep" not in can_withdraw({"check_share": 0.25})
    with pytest.raises(InsufficientCredit):
        books.fund(-18_801, "out", "seller", bond)
    for _ in range(2):
        assert books.fund(-18_800, "out", "seller", bond).available_nanos == 20_000
    books.correct(share=1)
    assert "must keep $0.000005 " in can_withdraw()
    for bad in ({}, bond | {"window": {"seconds": -1}}):
        with pytest.raises(BadInput):
            books.fund(-1, "bad", "seller", bad)
