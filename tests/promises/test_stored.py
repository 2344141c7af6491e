"""What a release stored opens whole: a home, a PostgreSQL market, settings and job files."""

import io
import json
import shutil

import pyarrow
import pyarrow.parquet
import pytest

from tender import Client, tpch
from tender.embedded.home import Home
from tender.embedded.market_toml import MarketToml
from tender.runtime.channel import connect
from tender.v1 import job_pb2
from tender.v1.gateway_pb2_grpc import GatewayServiceStub
from tests.support.console import Visitor, text_of, values_of
from tests.support.puppet import Buyer
from tests.support.reference import ROOT
from tests.support.releases import TODAY
from tests.support.servers import eventually

SERVICES = [
    "gateway",
    "settlement",
    *(f"agents.solo.{s}" for s in ("agent", "estimator", "executor")),
]
SALES = "sales/job.yaml --deadline 10m --label team=a"
HISTORY = {
    "paid": f"run {SALES} --out out --key nightly",
    "again": f"run {SALES} --out out",
    "failed": "run --sql \"select error('no') from range(9)\"",
    "consumer": "admin add-consumer finance",
    "deposit": "admin deposit finance 5",
    "cap": "admin cap finance 3 --per month",
}
RECORDS = {
    "jobs": "jobs",
    "statement": "statement",
    "report": "report --by team",
    "members": "admin members",
    "finance": "admin balance finance",
    "books": "operator books --agent solo --by team",
    "contracts": "operator contracts --agent solo",
    "calibration": "operator calibration --agent solo",
}


def market_toml(database_url):
    lines = [f"{service}.lease_seconds = 2" for service in SERVICES]
    lines += [f"{s}.database_url = {json.dumps(database_url)}" for s in SERVICES if database_url]
    return "\n".join([*lines, "gateway.agent_silence_seconds = 300"])


def holds(now, then):
    """Whether a document has all that an earlier one had. It may have more keys and more items."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return all(any(holds(each, earlier) for each in now) for earlier in then)
    return now == then


def awaiting_upload(buyer):
    """A contract that is accepted and lacks its input, and the bytes of that input."""
    file = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table({"n": [1, 2, 3]}), file)
    data = file.getvalue()
    table = {"name": "t", "rows": 3, "size_bytes": len(data)}
    task = {"name": "total", "reads": ["t"], "delivered": True}
    job = job_pb2.Job(
        tables=[table | {"columns": [{"name": "n", "type": "BIGINT"}]}],
        tasks=[task | {"sql": {"query": "select sum(n)::int as total from t"}}],
    )
    return buyer.accept(buyer.tender(job).quotes[0], {"t": data}).contract_id, data


@pytest.mark.timeout(600)
@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_a_market_killed_at_work_opens_whole_and_ends_its_contracts(database, release, request):
    home = Home.locate()
    url = database == "postgresql" and request.getfixturevalue("postgres_server").new_database()
    (home.path / "market.toml").write_text(market_toml(url))
    work = shutil.copytree(release.root / "examples", home.path.with_name(f"{home.path.name}-work"))

    def ask(version, lines):
        return version.program("commands", {"folder": str(work), "lines": lines})["printed"]

    def booked():
        return sum(each["cost_is_final"] for each in release.tender("operator", "contracts"))

    def quoted_from_two_runs(version):
        (quote,) = ask(version, {"open": f"quote {SALES}"})["open"]["quotes"]
        return "2 runs" in quote["basis"] and quote["quote_id"]

    def channel():
        return connect(home.running().gateway, home.key("consumer"))

    with release.up(home.path) as (market, console):
        past = ask(release, HISTORY)
        eventually(lambda: booked() == 3)
        offered = eventually(lambda: quoted_from_two_runs(release))
        with Visitor(console) as visitor:
            visitor.sign_in(home.key("consumer"))
            plain = visitor.upload("plain.csv", b"n\n1\n2\n").url.path
            doubtful = visitor.upload("days.csv", b"day,n\n01/02/2026,1\n03/04/2026,2\n").url.path
        records = ask(release, RECORDS)
        with channel() as gateway:
            waiting, data = awaiting_upload(Buyer(GatewayServiceStub(gateway)))
        slow = "select 7 as n where sleep_ms(15000) is null"
        running = release.tender("run", "--sql", slow, "--detach")["contract_id"]
        eventually(lambda: release.tender("status", running)["tasks"][0]["state"] == "running")
        market.kill()
    assert (url is False) == (home.path / "market/gateway.db").exists()

    with TODAY.up(home.path) as (_, console), Client() as client:
        assert [client.status(each).state for each in (running, waiting)] == ["running", "accepted"]
        now = ask(TODAY, RECORDS)
        assert {name: now[name] for name in RECORDS if not holds(now[name], records[name])} == {}

        (solo,) = client.agents()
        assert (solo.online, solo.record.delivered, solo.record.failed) == (True, 2, 0)

        assert client.fetch(running).arrow().to_pylist() == [{"n": 7}]
        with channel() as gateway:
            Buyer(GatewayServiceStub(gateway)).upload(waiting, "t", data)
        assert client.fetch(waiting).arrow().to_pylist() == [{"total": 6}]

        assert (
            ask(TODAY, {"paid": HISTORY["paid"]})["paid"]["contract_id"]
            == past["paid"]["contract_id"]
        )
        assert quoted_from_two_runs(TODAY)
        accepted = client.run_quote(offered)
        kept = client.fetch(past["paid"]["contract_id"])
        assert accepted.results.arrow("by_day") == kept.arrow("by_day")

        with Visitor(console) as visitor:
            visitor.sign_in(home.key("consumer"))
            assert "2 rows" in text_of(visitor.get(plain))
            page = visitor.get(doubtful)
            assert values_of(page, "choice") == ["date_order=dmy", "date_order=mdy"]
            assert "--table-option" not in page.text

        balance, contracts = client.balance(), client.jobs()
        assert (len(contracts), balance.held) == (6, 0)
        assert balance.available == 100 - sum(each.price for each in contracts)
        assert TODAY.tender("audit")["ok"]


def test_no_released_migration_has_changed(release):
    released = sorted(release.root.glob("services/*/migrations/*.py"))
    assert len(released) >= 5
    for path in released:
        assert (ROOT / path.relative_to(release.root)).read_bytes() == path.read_bytes(), path


def test_released_settings_and_job_files_mean_the_same_and_find_their_past(release, tmp_path):
    assert "platform" in MarketToml.read(release.root / "deploy/company/market.toml").agents
    jobs = sorted(map(str, release.root.glob("examples/[sw]*/job.yaml")))
    odd = r"""select E'a\n', "A""b", `c d`, देश, 1_000, 0x1F, $Day, $$x$$, a->>'b' /* c */ from t;"""
    given = {"jobs": jobs, "queries": [*tpch.queries().values(), odd]}
    then, now = (
        version.program("derived", given | {"cache": str(tmp_path / name)})
        for name, version in {"then": release, "now": TODAY}.items()
    )
    assert len(then["jobs"]) == 3 and any(map(any, then["charges"]))
    assert now == then
