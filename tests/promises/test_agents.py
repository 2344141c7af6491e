"""A release's agent, with its own estimator and executor, sells on today's market."""

from decimal import Decimal

import pytest

from tender import Client, Job
from tender.embedded.assembly import assemble
from tender.embedded.home import Home
from tender.embedded.in_process import InProcess
from tender.embedded.market_toml import MarketToml
from tender.embedded.processes import as_environment, free_port
from tender.errors import JobFailed
from tender.runtime.health import is_serving
from tests.support.commands import running, tender_json
from tests.support.consumer import agent, partitioned
from tests.support.reference import ROOT
from tests.support.servers import eventually


class OldAndNew(InProcess):
    """Runs the services of the agent `old` from a release, and all others from today's code."""

    def __init__(self, release, log):
        super().__init__()
        self._release, self._log = release, log

    def start(self, label, service, settings):
        if not label.startswith("old/"):
            return super().start(label, service, settings)
        address = f"127.0.0.1:{free_port()}"
        variables = as_environment(service, settings | {"listen": address})
        serve = self._release.command("serve", service)
        self.enter_context(running(serve, self._log, **variables, **self._release.variables))
        eventually(lambda: is_serving(address), 120, what=f"{label} serves; see {self._log}")
        return address


@pytest.fixture
def client(release, tmp_path, monkeypatch):
    market = MarketToml(agents={"old": agent(0.1), "new": agent(3.0)})
    with OldAndNew(release, tmp_path / "old.log") as launcher:
        monkeypatch.setenv("TENDER_GATEWAY", assemble(Home.locate(), market, launcher).gateway)
        with Client() as client:
            yield client


def test_it_competes_delivers_fails_and_is_paid_as_before(client, tmp_path):
    job = Job.load(ROOT / "examples/sales/job.yaml")
    quotes = {quote.agent: quote for quote in client.quote(job).quotes}
    assert {name: quote.objection for name, quote in quotes.items()} == {"old": None, "new": None}
    posted = client.run_quote(quotes["old"])
    expected = client.run(job.replace(agents=["new"])).results.arrow("by_day")
    assert posted.results.arrow("by_day") == expected and posted.price > 0
    assert not posted.contract.direct_estimate.restated

    auction = client.run(job.replace(agents=["old"], mechanism="vcg"))
    assert auction.results.arrow("by_day") == expected

    with pytest.raises(JobFailed, match="as written"):
        client.run(Job(sql="select error('as written') from range(9)", agents=["old"]))
    cancelled = client.cancel(client.submit(Job(sql="select sleep_ms(60000)", agents=["old"])))
    assert client.wait(cancelled).state == "cancelled"

    alone = client.quote(job.replace(agents=["old"], dedicated=True))
    assert not alone.quotes and "dedicated machine" in alone.declined[0].reason

    script = "create table t as select 1 as n; create or replace table t as select n + 1 from t;"
    staged = client.run(Job(sql=f"{script} select * from t", agents=["old"]))
    assert staged.results.arrow().to_pylist() == [{"(n + 1)": 2}]
    zoned = client.quote(Job(sql="set TimeZone = 'Asia/Tokyo'; select now()", agents=["old"]))
    assert not zoned.quotes and "too old for macros" in zoned.declined[0].reason

    days = Job(sql="from t where day > 1", tables={"t": partitioned(tmp_path / "t", range(1, 4))})
    joined, apart = (client.run(days.replace(agents=[name])) for name in ("old", "new"))
    assert joined.results.arrow().to_pydict() == apart.results.arrow().to_pydict()
    assert joined.results.arrow()["day"].unique().to_pylist() == [2, 3]

    (record,) = (each.record for each in client.agents() if each.name == "old")
    assert (record.delivered, record.failed) == (4, 0)
    paid = sum(each.price for each in client.jobs() if each.quote.agent == "old")
    assert Decimal(tender_json("admin", "balance", "old")["available"]) == 100 + paid
    assert tender_json("audit")["ok"]
