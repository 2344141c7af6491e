"""The tables themselves: what they refuse, what the check finds in them, and their upgrade."""

import shutil

import pytest
import sqlalchemy as sa

from tender.runtime.migrations import open_database
from tender_settlement import schema
from tender_settlement.checks import discrepancies
from tender_settlement.wiring import MIGRATIONS
from tests.integration.settlement.books import GUARANTEED, TERMS, served
from tests.support.schema import schema_differences

# A change to the books of `disputed`, and words of each discrepancy that it must cause.
FORGERIES = [
    (
        "escrows SET staked_nanos = 1 WHERE contract_id = 'open'",
        "recorded as the stake",
        "open holds and stakes",
    ),
    ("escrows SET compensation_nanos = 1 WHERE contract_id = 'c'", "invoiced as compensation"),
    ("escrows SET excused = true WHERE contract_id = 'c'", "paid as compensation"),
    ("escrows SET outcome = 4 WHERE contract_id = 'c'", "conviction that cannot stand"),
    ("transfers SET purpose = 9 WHERE kind = 3 AND purpose = 1", "$0.00 was staked"),
    ("transfers SET purpose = 9 WHERE kind = 5 AND purpose = 1", "released of the stake"),
    ("transfers SET sequence = 7 WHERE purpose = 3", "correction 7 calls for $0.00"),
    ("transfers SET purpose = 9 WHERE purpose = 6", "$0.00 as reversal"),
    ("corrections SET returned_nanos = 1", "as return, and should record $0.000001"),
    ("corrections SET compensation_nanos = 1", "as compensation, and should record $0.00000295"),
    ("corrections SET check_contract_id = ''", "as check, and should record $0.00"),
    ("corrections SET check_share = 1", "as forfeit, and should record $0.000004"),
    ("corrections SET sequence = 5 WHERE sequence = 3", "stands in place 3"),
    ("debts SET unpaid_nanos = 1", "and owes $0.000000001", "its debts sum to"),
    ("debts SET payee = 'referee'", "has paid 'referee'"),
    ("debts SET sequence = 1", "correction 1 calls for"),
    ("accounts SET debt_nanos = 0", "'seller' shows $0.00 owed"),
]


@pytest.fixture
def disputed(books):
    books.fund(6_000, "stakes", "seller")
    books.hold("open", GUARANTEED)
    books.deliver("c", GUARANTEED, 15)
    books.deliver("check", agent="referee")
    for sequence in (1, 2, 3):
        books.correct(sequence, check="check")
    return books


def assert_refused(database, *statements):
    for statement in statements:
        with (
            pytest.raises(sa.exc.IntegrityError, match="append-only"),
            database.transaction() as connection,
        ):
            connection.execute(statement)


def test_the_check_finds_each_forgery_that_gets_past_the_triggers(disputed, database):
    fixed = schema.corrections
    assert_refused(database, fixed.update().values(forfeit_nanos=0), fixed.delete())
    with database.transaction() as connection:
        for table in ("escrows", "transfers", "corrections"):
            on = "" if database.is_sqlite else f" ON settlement_{table}"
            connection.exec_driver_sql(f"DROP TRIGGER settlement_{table}_no_update{on}")
    assert disputed.discrepancies() == []
    for change, *expected in FORGERIES:
        with database.reading() as connection:
            connection.exec_driver_sql("BEGIN")
            connection.exec_driver_sql(f"UPDATE settlement_{change}")
            found = " ".join(discrepancies(connection))
            connection.rollback()
        assert [words for words in expected if words not in found] == [], change


def test_the_first_schema_is_upgraded_whole_and_stays_append_only(database_url, tmp_path):
    first = tmp_path / "first"
    first.mkdir()
    shutil.copy(MIGRATIONS / "0001_books.py", first)
    with open_database(database_url, "settlement", first) as old, old.transaction() as connection:
        for rows in (
            "accounts VALUES ('buyer', 9000, 1000, false, NULL, NULL)",
            "transfers (reference, kind, memo, created_us)"
            " VALUES ('in', 1, '', 1), ('c', 3, '', 2)",
            "entries VALUES (1, 'outside', 'buyer', -10000, 10000),"
            " (1, 'available', 'buyer', 10000, 10000),"
            " (2, 'available', 'buyer', -1000, 9000), (2, 'held', 'buyer', 1000, 9000)",
            "escrows (contract_id, consumer, agent, terms, held_nanos)"
            " VALUES ('c', 'buyer', 'seller', :terms, 1000)",
        ):
            terms = {"terms": TERMS.SerializeToString()}
            connection.execute(sa.text(f"INSERT INTO settlement_{rows}"), terms)
    with (
        served(database_url) as books,
        open_database(database_url, "settlement", MIGRATIONS) as new,
    ):
        assert books.fund(10_000, "in").available_nanos == 9_000
        books.close()
        books.correct()
        assert [line[3] for line in books.lines("buyer")] == [10_000, -1_000, 0, 200, 800]
        assert books.discrepancies() == schema_differences(new, schema.metadata, "settlement") == []
        assert_refused(
            new,
            schema.transfers.update().values(memo="x"),
            schema.entries.update().values(amount_nanos=1),
            schema.escrows.update().values(excused=True),
            *(table.delete() for table in (schema.transfers, schema.entries, schema.escrows)),
        )
