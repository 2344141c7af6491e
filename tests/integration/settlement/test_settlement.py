from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime

import pytest
import sqlalchemy as sa

from tender.errors import (
    BadInput,
    IdReused,
    InsufficientCredit,
    LimitExceeded,
    SpendingCapReached,
    WrongState,
)
from tender.v1 import ledger_pb2, terms_pb2
from tender.v1 import settlement_pb2 as pb
from tender_settlement import schema
from tender_settlement.caps import period_start
from tests.integration.settlement.books import TERMS, Books
from tests.support.schema import schema_differences


def test_each_outcome_is_charged_from_the_held_terms(books):
    cases = [
        ("DELIVERED", 0, 1_000),
        ("DELIVERED", 2.5, 900),
        ("DELIVERED", 10, 500),
        ("DELIVERED", 20, 0),
        ("CANCELLED", 1, 160),
        ("CANCELLED", 15, 500),
        ("CONSUMER_FAILED", 1, 160),
        *((free, 5, 0) for free in ("AGENT_FAILED", "CUT_OFF", "LAPSED", "VOIDED")),
    ]
    for number, (outcome, seconds, charge) in enumerate(cases):
        books.hold(f"c{number}")
        invoice = books.close(outcome, seconds, f"c{number}")
        assert (invoice.charged_nanos, invoice.released_nanos) == (charge, 1_000 - charge), outcome
    assert (books.money(), books.money("seller")) == ((6_780, 0), (3_220, 0))
    assert books.discrepancies() == []


def test_repeats_on_two_replicas_move_the_money_once(books, replicas):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda each: each.fund(500, "second"), replicas * 4))
        list(pool.map(Books.hold, replicas * 4))
        assert books.money() == (9_500, 1_000)
        invoices = list(pool.map(Books.close, replicas * 4))
    books.hold()
    assert all(invoice == invoices[0] for invoice in invoices)
    assert (books.money(), books.discrepancies()) == ((9_700, 0), [])


def test_an_id_that_comes_again_with_other_content_is_refused(books):
    cheaper = terms_pb2.Terms.FromString(TERMS.SerializeToString())
    cheaper.intervals[0].price_at_start_nanos = 700
    books.hold()
    books.close()
    for attempt in (
        lambda: books.fund(1, "first"),
        lambda: books.fund(-10_000, "first"),
        lambda: books.fund(10_000, "first", "seller"),
        lambda: books.hold(terms=cheaper),
        lambda: books.close("AGENT_FAILED"),
        lambda: books.close(seconds=6),
    ):
        with pytest.raises(IdReused):
            attempt()
    assert books.money() == (9_200, 0)


def test_a_close_that_overtakes_its_hold_leaves_a_tombstone(books):
    assert books.close("VOIDED").charged_nanos == 0
    with pytest.raises(WrongState):
        books.hold()
    assert (books.money(), books.discrepancies()) == ((10_000, 0), [])


def test_fifty_holds_racing_on_two_replicas_never_overdraw(books, replicas):
    def hold(number):
        with suppress(InsufficientCredit):
            return replicas[number % 2].hold(f"c{number}").held_nanos

    with ThreadPoolExecutor(50) as pool:
        assert sum(filter(None, pool.map(hold, range(50)))) == 10_000
    assert (books.money(), books.discrepancies()) == ((0, 10_000), [])


def test_what_is_held_cannot_be_withdrawn_and_amounts_are_bounded(books):
    books.hold()
    with pytest.raises(InsufficientCredit, match=r"has \$0.000009 available"):
        books.fund(-9_001, "out")
    assert books.fund(-9_000, "out").available_nanos == 0
    with pytest.raises(LimitExceeded):
        books.fund(2**63 - 1, "huge")
    with pytest.raises(BadInput):
        books.fund(0, "nothing")


def test_a_cap_counts_charges_and_holds(books):
    cap = ledger_pb2.SpendingCap(limit_nanos=2_500, period=ledger_pb2.PERIOD_MONTH)
    books.stub.SetCap(pb.SetCapRequest(account="buyer", cap=cap))
    books.hold("paid")
    books.close(contract_id="paid")
    books.hold("open")
    with pytest.raises(SpendingCapReached, match=r"has \$0.0000007 left"):
        books.hold("third")
    books.close("AGENT_FAILED", contract_id="open")
    books.hold("third")
    books.stub.SetCap(pb.SetCapRequest(account="buyer"))
    books.hold("fourth")
    assert books.money() == (7_200, 2_000)


@pytest.mark.parametrize(("period", "day"), [("DAY", 14), ("WEEK", 9), ("MONTH", 1)])
def test_periods_start_at_midnight_in_utc(period, day):
    saturday = datetime(2026, 3, 14, 15, 9, tzinfo=UTC)
    start = period_start(saturday, ledger_pb2.Period.Value(f"PERIOD_{period}"))
    assert start == datetime(2026, 3, day, tzinfo=UTC)


def test_a_statement_pages_through_every_movement(books):
    books.hold()
    books.close()
    first = books.stub.ReadStatement(pb.ReadStatementRequest(account="buyer", page={"size": 3}))
    rest = books.stub.ReadStatement(
        pb.ReadStatementRequest(account="buyer", page={"token": first.next_page_token})
    )
    assert [
        (line.available_change_nanos, line.held_change_nanos, line.available_after_nanos)
        for line in (*first.lines, *rest.lines)
    ] == [(200, -200, 9_200), (0, -800, 9_000), (-1_000, 1_000, 9_000), (10_000, 0, 10_000)]
    assert rest.next_page_token == ""


def test_the_database_itself_refuses_to_rewrite_the_ledger(books, database):
    books.hold()
    books.close()
    for statement in (
        schema.entries.update().values(amount_nanos=1),
        schema.entries.delete(),
        schema.transfers.update().values(memo="x"),
        schema.escrows.update().values(charged_nanos=0),
        schema.escrows.delete(),
        schema.accounts.update().values(available_nanos=-1),
    ):
        with pytest.raises(sa.exc.IntegrityError), database.transaction() as connection:
            connection.execute(statement)


def test_the_check_finds_money_from_nowhere_and_an_invoice_that_was_not_paid(books, database):
    books.hold()
    closed = {"closed_us": 1, "outcome": terms_pb2.OUTCOME_DELIVERED, "elapsed_us": 0}
    with database.transaction() as connection:
        connection.execute(schema.accounts.update().values(available_nanos=9_001))
        connection.execute(schema.escrows.update().values(charged_nanos=1_000, **closed))
        stray = {"transfer_id": 1, "book": "held", "account": "buyer", "amount_nanos": 5}
        connection.execute(schema.entries.insert().values(available_after_nanos=0, **stray))
    found = " ".join(books.discrepancies())
    for words in ("Transfer 1", "available, but its entries", "its open holds", "$0.00 was paid"):
        assert words in found


def test_the_migrations_build_the_declared_tables(database):
    assert schema_differences(database, schema.metadata, "settlement") == []
