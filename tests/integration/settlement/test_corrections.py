import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from tender.errors import BadInput, CapacityGone, IdReused, InsufficientCredit, WrongState
from tender.money import MAX_NANOS
from tender.v1 import settlement_pb2 as pb
from tests.integration.settlement.books import GUARANTEED, TERMS


def amounts(made):
    return made.returned_nanos, made.compensation_nanos, made.check_nanos, made.forfeit_nanos


def standing(books, *names):
    """What each has, owes and is owed."""
    balances = map(books.balance, names or ("buyer", "seller", "@market"))
    return [(each.available_nanos, each.debt_nanos, each.receivable_nanos) for each in balances]


def test_a_conviction_and_its_undoing_each_move_the_money_once(books, replicas):
    books.fund(20_000, "stakes", "seller")
    invoice = books.deliver("c", GUARANTEED, 15)
    books.deliver("check", agent="referee")
    before = standing(books)
    with ThreadPoolExecutor(4) as pool:
        made = list(pool.map(lambda each: each.correct(1, share=0.3, check="check"), replicas * 2))
        assert all(each == made[0] for each in made)
        assert amounts(made[0]) == (1_000, 2_950, 800, 13_334)
        assert standing(books) == [(13_000, 0, 0), (2_866, 0, 0), (13_334, 0, 0)]
        undone, *_ = pool.map(lambda each: each.correct(2), replicas * 2)
    assert books.correct(1, share=0.3, check="check") == made[0]
    assert (standing(books), amounts(undone)) == (before, (0, 0, 0, 0))
    assert books.lines("seller")[-6:] == [
        ("CHARGE", "RETURN", "c", -1_000),
        ("CHARGE", "COMPENSATION", "c", -2_950),
        ("CHARGE", "CHECK", "c", -800),
        ("CHARGE", "FORFEIT", "c", -13_334),
        ("CHARGE", "REVERSAL", "c", 13_334),
        ("CHARGE", "REVERSAL", "c", 4_750),
    ]
    convicted, check = books.stub.ReadEscrows(pb.ReadEscrowsRequest()).escrows
    assert (convicted.invoice, convicted.correction) == (invoice, undone)
    assert not check.HasField("correction")
    assert books.discrepancies() == []


def test_what_cannot_be_corrected_is_refused(books):
    books.deliver()
    books.hold("open")
    books.close("AGENT_FAILED", contract_id="failed")
    books.close("VOIDED", contract_id="foreign", consumer="other", agent="referee")
    books.close(contract_id="own", agent="buyer")
    for error, asked in (
        *((WrongState, {"contract_id": name}) for name in ("unknown", "open", "failed")),
        *((WrongState, {"check": name}) for name in ("unknown", "open")),
        *((WrongState, {"sequence": gap}) for gap in (2, 3)),
        *((BadInput, {"check": name}) for name in ("c", "foreign")),
        *((BadInput, {"share": share}) for share in (0, 1.5, float("nan"))),
        *((BadInput, {"contract_id": name}) for name in ("", "own")),
        (BadInput, {"sequence": 0}),
    ):
        with pytest.raises(error):
            books.correct(**asked)
    assert books.money("seller") == (800, 0)
    books.correct()
    for other in ({"share": 1}, {"check": "foreign"}):
        with pytest.raises(IdReused):
            books.correct(**other)


def test_a_debt_is_paid_in_order_from_whatever_comes_in(books):
    books.fund(3_000, "stake", "seller")
    books.fund(1_000, "checks", "@market")
    books.fund(1_000, "other", "other")
    books.hold("staked", GUARANTEED, consumer="other")
    books.hold()
    books.close("CONSUMER_FAILED", 15)
    books.deliver("check", consumer="@market", agent="referee")
    books.fund(-400, "away", "seller")
    assert amounts(books.correct(share=0.25, check="check")) == (500, 0, 800, 4_000)
    assert standing(books) == [(9_600, 0, 400), (0, 5_200, 0), (200, 0, 4_800)]
    with pytest.raises(InsufficientCredit, match=r"owes \$0.0000052"):
        books.fund(-1, "more", "seller")
    with pytest.raises(CapacityGone):
        books.hold("refused", GUARANTEED)

    assert books.fund(300, "deposit", "seller").debt_nanos == 4_900
    books.close("VOIDED", contract_id="staked", consumer="other")
    assert standing(books) == [(10_000, 0, 0), (0, 1_900, 0), (3_100, 0, 1_900)]
    books.deliver("earned", consumer="other")
    assert books.discrepancies() == []
    assert books.fund(2_000, "enough", "seller").available_nanos == 900
    paid = [(purpose, -change) for _, purpose, _, change in books.lines("seller") if change < 0]
    assert paid[2:] == [
        *(("RETURN", each) for each in (100, 300, 100)),
        ("CHECK", 800),
        *(("FORFEIT", each) for each in (2_100, 800, 1_100)),
    ]


def test_a_later_consumer_is_paid_before_an_earlier_forfeit(books):
    books.deliver("first")
    books.deliver("second")
    books.fund(-1_600, "away", "seller")
    books.correct(contract_id="first")
    books.correct(contract_id="second")
    books.fund(1_601, "back", "seller")
    assert standing(books) == [(10_000, 0, 0), (0, 3_999, 0), (1, 0, 3_999)]


def test_an_undoing_cancels_what_is_unpaid_and_may_put_the_consumer_in_debt(books):
    books.deliver()
    books.deliver("second", consumer="buyer", agent="cheat")
    books.correct()
    books.fund(-9_200, "away")
    books.correct(2)
    assert standing(books) == [(0, 800, 0), (0, 0, 800), (0, 0, 0)]
    with pytest.raises(InsufficientCredit, match="owes"):
        books.hold("refused")
    books.correct(contract_id="second")
    assert standing(books) == [(0, 0, 0), (800, 0, 0), (0, 0, 2_000)]
    assert books.discrepancies() == []


def test_a_nano_dollar_does_not_go_round_a_ring_of_debts_for_ever(books):
    books.deliver()
    books.correct()
    books.fund(-10_000, "away")
    books.correct(2)
    books.correct(3)
    books.fund(1, "one", "seller")
    assert len(books.lines("seller")) < 12
    (holder,) = (name for name in ("buyer", "seller") if books.money(name)[0])
    with pytest.raises(InsufficientCredit, match="owes"):
        books.fund(-1, "out", holder)
    books.fund(2_000, "enough", "seller")
    assert standing(books) == [(0, 0, 0), (1, 0, 0), (2_000, 0, 0)]
    assert books.discrepancies() == []


def test_the_greatest_forfeits_overflow_nothing(books):
    for number in range(10):
        books.deliver(f"c{number}")
        assert books.correct(1, f"c{number}", 5e-324).forfeit_nanos == MAX_NANOS
    assert standing(books)[1:] == [(0, 2**63 - 1, 0), (800, 0, 2**63 - 1)]
    assert books.discrepancies() == []


def test_racing_verdicts_and_debts_neither_deadlock_nor_lose_money(books, replicas):
    consumers, agents = ["a-buyer", "z-buyer"], ["b-seller", "y-seller"]

    def story(number):
        """It ends with the conviction undone, and gives what each party has gained."""
        draw, books, name = random.Random(number), replicas[number % 2], f"c{number}"
        consumer, agent = draw.choice(consumers), draw.choice(agents)
        gains = []

        def fund(amount, account):
            with suppress(InsufficientCredit):
                books.fund(amount, f"{name}-{len(gains)}", account)
                gains.append((account, amount))

        fund(1_500, consumer)
        with suppress(InsufficientCredit, CapacityGone):
            terms = draw.choice([TERMS, TERMS, GUARANTEED])
            price = books.deliver(name, terms, consumer=consumer, agent=agent).charged_nanos
            gains += [(consumer, -price), (agent, price)]
            for sequence in range(1, draw.choice([3, 5])):
                books.correct(sequence, name)
                fund(draw.randint(-900, -1), draw.choice([consumer, "@market"]))
                fund(draw.randint(1, 900), agent)
        return gains

    with ThreadPoolExecutor(8) as pool:
        gains = [gain for each in pool.map(story, range(16)) for gain in each]
    assert any(purpose == "REVERSAL" for name in agents for _, purpose, *_ in books.lines(name))
    for name in (*consumers, *agents, "@market"):
        ((has, owes, is_owed),) = standing(books, name)
        assert has - owes + is_owed == sum(nanos for who, nanos in gains if who == name)
    assert books.discrepancies() == []
