"""Jobs are searched, filtered and paged, and a statement adds up, on both databases."""

import csv
import re
from datetime import UTC, datetime
from decimal import Decimal

import pytest
import sqlalchemy as sa

from tender import Client
from tender.errors import BadInput
from tender.runtime.migrations import open_database
from tender.v1 import contract_pb2, job_pb2
from tender_gateway import schema
from tender_gateway.lifecycle.search import words_of
from tender_gateway.wiring import MIGRATIONS
from tests.support.clock import backdate
from tests.support.puppet import JOB, Buyer

LAST_OF_JANUARY = datetime(2026, 1, 31, 23, 59, 59, 999_999, UTC)
FIRST_OF_FEBRUARY = datetime(2026, 2, 1, tzinfo=UTC)


def started(buyer, agent, name, **labels):
    tender = buyer.tender(job_pb2.Job(name=name, tasks=JOB.tasks), agents=[agent.name])
    return buyer.accept(tender.quotes[0], labels=labels).contract_id


def test_jobs_are_found_by_their_words_and_their_fields(market, buyer, agent, admit, database):
    other = admit("other")
    agent.deliver(sales := started(buyer, agent, "Umsätze 100%", team="Ops"))
    buyer.ended(sales)
    backdate(database, LAST_OF_JANUARY)
    other.fail(stock := started(buyer, other, "Stock_1001", team="retail"))
    buyer.ended(stock)
    backdate(database, FIRST_OF_FEBRUARY)
    running = started(buyer, agent, "stock 1001")
    stranger = Buyer(market.stub(type(market.consumer), market.add_member("x", credit_nanos=10**9)))
    started(stranger, agent, "stock")

    with Client(market.gateway, market.key) as client:

        def found(**how):
            return [each.contract_id for each in client.jobs(**how)]

        assert found(search="UMSÄTZE") == found(search="team=ops") == [sales]
        assert found(search="100%") == found(search=sales[-9:]) == [sales]
        assert found(search="k_1") == found(search=" retail  STOCK ") == [stock]
        assert found(search="stock") == [running, stock]
        assert found(search="stock", agent="solo") == found(state="running") == [running]
        assert found(state="delivered") == found(state="settled") == [sales]
        assert found(state="agent_failed") == found(month="2026-02") == [stock]
        assert found(month="2026-01") == [sales]
        assert found(state="cancelled") == found(state="disputed") == found(search="\\") == []

        first = client.jobs(2)
        started(buyer, agent, "one that arrives between two pages")
        rest = client.jobs(1, page=first.next_page)
        assert [each.contract_id for each in first + rest] == [running, stock, sales]
        assert rest.next_page is None
        for bad in ({"state": "done"}, {"month": "May"}, {"page": "x"}, {"search": "\0"}):
            with pytest.raises(BadInput):
                client.jobs(**bad)


def test_each_month_opens_as_the_last_one_closed(market, buyer, agent, database):
    agent.deliver(first := started(buyer, agent, "first"))
    buyer.ended(first)
    second = started(buyer, agent, "second")
    backdate(database, LAST_OF_JANUARY)
    agent.deliver(second)
    buyer.ended(second)
    backdate(database, FIRST_OF_FEBRUARY)

    with Client(market.gateway, market.key) as client:
        january, february, march = map(client.statement_totals, ("2026-01", "2026-02", "2026-03"))
        assert [(each.kind, each.change) for each in january.sums] == [
            ("deposit", 100),
            ("charge", -1),
        ]
        assert (january.opening, january.closing, january.closing_held) == (0, 99, 1)
        assert (february.opening, february.closing, february.closing_held) == (99, 98, 0)
        assert (march.opening, march.sums, march.first_at) == (98, (), LAST_OF_JANUARY)
        assert client.statement_totals().closing == client.balance().available == 98
        (charge,) = client.statement(month="2026-02")
        assert (charge.job_name, charge.held_change) == ("second", -1)
        newer = client.statement(2, month="2026-01")
        older = client.statement(2, month="2026-01", page=newer.next_page)
        assert [line.job_name for line in newer + older] == ["second", "first", "first", None]
        assert older.next_page is None
    with Client(market.gateway, agent.key) as seller:
        (earned,) = seller.statement_totals().sums
        assert (earned.movements, earned.change) == (2, Decimal(2))


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_the_commands_search_total_and_group(market, buyer, agent, database, cli, monkeypatch):
    monkeypatch.setenv("TENDER_HOME", str(market.home.path))
    agent.deliver(first := started(buyer, agent, "=first", consumer="retail", team="ops"))
    buyer.ended(first)
    backdate(database, LAST_OF_JANUARY)
    buyer.cancel(second := started(buyer, agent, "second"))

    for flags, expected in (
        (["--search", "TEAM=ops", "--agent", "solo", "--month", "2026-01"], first),
        (["--state", "cancelled"], second),
    ):
        assert [job["contract_id"] for job in cli("jobs", "--json", *flags).json] == [expected]
    assert ["newest" in cli("jobs", "--limit", n).err for n in "12"] == [True, False]
    totals = cli("statement", "--month", "2026-01").out.partition("totals")[2]
    assert re.findall(r"-?\$[\d.]+", totals) == ["$0.00", "$100.00", "-$1.00", "$99.00"]
    exported = cli("statement", "--month", "2026-01", "--format", "csv").out
    assert [row["job_name"] for row in csv.DictReader(exported.splitlines())] == ["'=first"] * 2 + [
        ""
    ]
    report = cli("report", "--everyone", "--by", "consumer", "--by", "Team")
    assert "retail" not in report.out and "ops" in report.out and "cancelled" in report.out
    assert "'label:consumer'" in report.err and "'Team' is taken to mean 'team'" in report.err


def test_contracts_from_before_the_search_are_found_too(database_url, database, tmp_path):
    (earlier := tmp_path / "earlier").mkdir()
    for revision in MIGRATIONS.glob("000[1-5]_*.py"):
        (earlier / revision.name).write_text(revision.read_text())
    stored = [
        contract_pb2.Contract(contract_id=f"c-{n:020x}", job_name="Größe\0", labels={"n": str(n)})
        for n in range(2_001)
    ]
    fixed = {
        "consumer": "c",
        "agent": "a",
        "state": 5,
        "revision": 1,
        "created_us": 1,
        "lapse_us": 1,
    }
    rows = [{"contract_id": c.contract_id, "agreed": c.SerializeToString()} | fixed for c in stored]
    with open_database(database_url, "gateway", earlier), database.transaction() as connection:
        connection.execute(schema.contracts.insert(), rows)
    with open_database(database_url, "gateway", MIGRATIONS), database.reading() as connection:
        assert set(connection.scalars(sa.select(schema.contracts.c.words))) == set(
            map(words_of, stored)
        )
