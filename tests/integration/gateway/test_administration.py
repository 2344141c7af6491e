from contextlib import closing

import pytest

from tender.errors import RateLimited, SpendingCapReached, Unauthenticated
from tender.runtime.database import Database
from tender.runtime.migrations import open_database
from tender.v1.gateway_pb2_grpc import GatewayServiceStub
from tender_gateway import schema
from tender_gateway.wiring import MIGRATIONS
from tests.support.puppet import Buyer
from tests.support.schema import schema_differences


@pytest.fixture
def admin(market, cli, monkeypatch):
    monkeypatch.setenv("TENDER_HOME", str(market.home.path))
    return lambda *words: cli("admin", *words, "--json")


def test_an_operator_creates_funds_and_revokes_a_consumer(market, admin, database_url):
    issued = admin("add-consumer", "finance").json
    finance = Buyer(market.stub(GatewayServiceStub, issued["key"]))
    for _ in range(2):
        admin("deposit", "finance", "$20", "--request-id", "invoice-7")
    assert admin("withdraw", "finance", "50c").json["available"] == "19.50"
    assert admin("withdraw", "finance", "20").status == 5
    assert (finance.balance().available_nanos, finance.balance().play_money) == (195 * 10**8, False)
    with closing(Database(database_url)) as database, database.reading() as connection:
        assert issued["key"] not in str(connection.execute(schema.keys.select()).all())
    admin("revoke-key", issued["key_id"])
    with pytest.raises(Unauthenticated):
        finance.balance()
    listed = {member["name"]: member for member in admin("members").json}
    assert [key["revoked"] for key in listed["finance"]["keys"]] == [True]


def test_mistakes_are_named(admin):
    for words, cause in (
        (["deposit", "nobody", "1"], "no member 'nobody'"),
        (["deposit", "me", "2,50"], "not an amount"),
        (["add-agent", "me"], "is taken"),
        (["add-consumer", "Two Words"], "lower-case"),
        (["revoke-key", "abc"], "No key"),
        (["cap", "me", "1", "--per", "year"], "day, week or month"),
    ):
        ran = admin(*words)
        assert (ran.status, cause in ran.err) == (2, True), ran.err


def test_a_taken_name_never_opens_its_account_to_a_newcomer(admin):
    first, second = "a" * 64, "b" * 64
    admin("add-consumer", "finance")
    for _ in range(2):
        assert admin("add-agent", "acme", "--key-sha256", first).json["key_id"] == first[:12]
    before = admin("members").json
    for words, cause in (
        (["add-consumer", "finance"], "issue-key"),
        (["add-agent", "acme", "--key-sha256", second], "is taken"),
        (["add-agent", "other", "--key-sha256", first], "issued before"),
        (["add-agent", "other", "--key-sha256", "abc"], "64 lower-case"),
    ):
        ran = admin(*words)
        assert (ran.status, cause in ran.err) == (2, True), ran.err
    assert admin("members").json == before

    admin("revoke-key", first[:12])
    for verb in ("add-agent", "issue-key"):
        assert "has been revoked" in admin(verb, "acme", "--key-sha256", first).err


def test_a_homes_report_covers_other_consumers_only_on_request(
    market, admin, agent, cli, monkeypatch
):
    key = market.add_member("finance", credit_nanos=10**10)
    finance = Buyer(market.stub(GatewayServiceStub, key))
    agent.deliver(contract_id := finance.buy())
    finance.ended(contract_id)
    assert cli("report", "--json").json["rows"] == []
    [row] = cli("report", "--everyone", "--by", "consumer", "--json").json["rows"]
    assert (row["group"], row["spending"]["charged"]) == ({"consumer": "finance"}, "1.00")
    monkeypatch.setenv("TENDER_API_KEY", key)
    assert cli("report", "--everyone").status == 5


def test_an_agent_whose_key_is_revoked_sees_no_more_tenders(admin, agent, buyer):
    solo = next(member for member in admin("members").json if member["name"] == "solo")
    admin("revoke-key", solo["keys"][0]["key_id"])
    assert (list(buyer.tender().quotes), agent.heard) == ([], [])
    with pytest.raises(Unauthenticated):
        agent.register()


def test_a_spending_cap_refuses_the_acceptance_that_would_pass_it(admin, agent, buyer):
    admin("cap", "me", "1.50", "--per", "day")
    buyer.buy()
    (second,) = buyer.tender().quotes
    with pytest.raises(SpendingCapReached):
        buyer.accept(second)
    assert admin("cap", "me", "none").json == {
        "available": "99.00",
        "held": "1.00",
        "debt": "0.00",
        "receivable": "0.00",
        "play_money": True,
        "cap": None,
    }
    assert buyer.accept(second).HasField("start_time")


@pytest.mark.parametrize("settings", [{"calls_per_second": 0.01}])
def test_a_caller_past_the_rate_is_refused_and_others_are_not(market, buyer):
    buyer.balance()
    with pytest.raises(RateLimited, match=r"0\.01 calls a second"):
        buyer.balance()
    assert Buyer(market.stub(GatewayServiceStub, market.add_member("calm"))).balance() is not None


def test_the_audit_lists_contracts_in_flight_and_exits_1_on_a_discrepancy(
    admin, cli, agent, buyer, database_url
):
    paid, running = buyer.buy(), buyer.buy()
    agent.deliver(paid)
    elapsed_us = buyer.ended(paid).elapsed.ToMicroseconds()
    sound = cli("audit", "--json")
    assert (sound.status, [c["contract_id"] for c in sound.json["in_flight"]]) == (0, [running])
    change = schema.contracts.update().where(schema.contracts.c.contract_id == paid)
    with closing(Database(database_url)) as database:
        with database.transaction() as connection:
            connection.execute(change.values(elapsed_us=elapsed_us + 1))
        unsound = cli("audit")
        with database.transaction() as connection:
            connection.execute(change.values(elapsed_us=elapsed_us))
    assert unsound.status == 1
    assert f"{paid} was invoiced for another outcome or time" in unsound.out


def test_the_migrations_build_the_declared_tables(database_url):
    with open_database(database_url, "gateway", MIGRATIONS) as database:
        assert schema_differences(database, schema.metadata, "gateway") == []
