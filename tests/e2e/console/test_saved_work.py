"""The edges of drafts, saved work and past jobs, without a browser."""

import re
from unittest.mock import patch

import pytest

from tender import Client, Job
from tender.console import draft, saved_work, server
from tender.console.workspace import Workspace
from tender.v1 import agent_pb2
from tender.v1.gateway_supply_pb2 import DeliverRequest
from tests.support.console import text_of, values_of
from tests.support.market import running_market
from tests.support.puppet import puppet_agent
from tests.support.servers import eventually


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    gateway = {"referees": ["referee"], "agent_silence_seconds": 3_600}
    with (
        patch.object(server, "_CHECK_SECONDS", 0.2),
        running_market(tmp_path_factory.mktemp("market"), agents={}, gateway=gateway) as up,
        puppet_agent(up, "seller", price=0.01) as up.seller,
        puppet_agent(up, "referee", price=0.02) as up.referee,
    ):
        yield up


def save(visitor, name, sql, keep="yes"):
    return visitor.submit("/query", name=name, sql=sql, keep=keep)


def saved(visitor):
    """Each name with its address."""
    found = re.findall(r'<h3><a href="(/saved/\w+)">([^<]*)', visitor.get("/saved").text)
    return {name: address for address, name in found}


def buy(visitor, quotes, **fields):
    return visitor.submit(f"{quotes.url}/accept", quote=values_of(quotes, "quote")[0], **fields)


def job_in_file(visitor, address, folder):
    (folder / "job.yaml").write_bytes(visitor.get(f"{address}/job-file").content)
    return Job.load(folder / "job.yaml")


def test_a_saved_name_is_overwritten_only_on_request_and_only_by_its_owner(analyst, visit, new_key):
    assert save(analyst, " ", "select 1").status_code == 422
    save(analyst, "Daily", "select 1")
    assert save(analyst, "Daily", "select 1").status_code == 200
    assert "You have saved another query as “Daily”" in text_of(save(analyst, "daily", "select 2"))
    save(analyst, "Daily", "select 2", keep="overwrite")
    save(analyst, "Weekly", "select 3")
    daily, other = saved(analyst)["Daily"], visit(new_key())
    assert analyst.submit(f"{daily}/rename", name="weekly").status_code == 422
    assert other.get(daily).status_code == 404
    other.submit(f"{daily}/delete")
    assert "select 2" in text_of(analyst.get(daily))


def test_drafts_make_way_and_never_take_the_room_of_saved_work(analyst, monkeypatch):
    monkeypatch.setattr(draft, "MAX_DRAFTS", 3)
    monkeypatch.setattr(saved_work, "MAX_SAVED", 2)
    first, *_ = (analyst.submit("/query", sql=f"select {n}", then="/query") for n in range(5))
    assert re.findall(r"select (\d)", text_of(analyst.get("/saved"))) == ["4", "3", "2"]
    assert "That draft is no longer kept" in text_of(analyst.get(first.url))
    stale = analyst.submit("/preferences/simple", pace="$0/min", draft=values_of(first, "draft"))
    assert stale.url.path == "/query" and "select" not in stale.text.partition("<textarea")[2]
    assert [save(analyst, name, "select 1").status_code for name in "abc"] == [200, 200, 413]
    monkeypatch.setattr(saved_work, "MAX_SAVED_BYTES", 1_000)
    assert "There is room for" in text_of(save(analyst, "a", "-" * 1_000, keep="overwrite"))
    analyst.submit("/saved/drafts/delete")
    assert "Recent drafts" not in analyst.get("/saved").text and len(saved(analyst)) == 2


def test_a_damaged_or_newer_file_spoils_nothing_else(visit, market, settings):
    visitor = visit(market.add_member("keeper"))
    save(visitor, "Whole", "select 1")
    folder = Workspace.of("keeper", settings).subfolder("saved")
    (folder / "cut.json").write_text('{"format": 1, "ki')
    (folder / "newer.json").write_text('{"format": 2}')
    assert list(saved(visitor)) == ["Whole"]
    for named in ("../saved/cut", "é" * 300, "\0"):
        assert "no longer kept" in text_of(visitor.get("/query", params={"draft": named}))


@pytest.mark.parametrize("then", ["//console.test", "/\\x", "http://console.test/", "/a\r\nb: c"])
def test_a_form_leads_only_to_the_consoles_own_pages(analyst, then):
    assert analyst.submit("/query", sql="select 1", then=then).url.path == "/preferences/simple"


def test_a_form_whose_cookie_is_gone_comes_back_after_signing_in(visit, new_key):
    visitor = visit()
    asked = visitor.post("/preferences/block", data={"csrf": "old", "block": "budget: $3"})
    carried = {name: values_of(asked, name) for name in ("typed_at", "typed.block")}
    assert "never pay more than $3" in text_of(visitor.sign_in(new_key(), **carried))


@pytest.mark.parametrize(
    ("way", "fields", "said"),
    [
        ("simple", {"pace": "$0/min", "deadline": "1h", "guarantee": "$5"}, "$5.00 more if no"),
        ("points", {"time": "9", "worth": "50", "guarantee": "$5"}, "$5.00 more if no"),
        ("points", {"time": "9", "worth": "50", "budget": "20c"}, "more than $0.20"),
        ("points", {"time": "9", "worth": "50", "budget": "$2"}, "more than $0.50"),
        ("questions", {"answers": "a" * 10, "time_value": "$6/h"}, "up to $0.10 more"),
        ("questions", {"answers": "b" * 10, "deadline": ""}, "cut-off: at least 10 minutes"),
        ("block", {"block": "guarantee: 5\ndeadline: 1h"}, "$5.00 more if no"),
        ("block", {"block": "Preferences: {}\nMin on time: 0.9"}, "'Min on time' belongs under"),
        ("block", {"block": "preferences:\nbugdet: $2"}, "unknown key 'bugdet'"),
    ],
)
def test_every_way_takes_limits_and_loses_none(analyst, way, fields, said):
    units = {"time_unit": "minutes", "worth_unit": "cents"}
    assert said in text_of(analyst.submit(f"/preferences/{way}/words", **units, **fields))


@pytest.mark.parametrize("sql", ["select'a.b'", "(select 1) -- a.sql", "select '\n\xa0“é”: #\t'"])
def test_a_job_file_reads_back_as_the_job(analyst, tmp_path, sql):
    analyst.submit("/query", sql=sql, name="“no”", labels="team=~, a=07:00", withhold_values="on")
    job = buy(analyst, analyst.submit("/preferences/simple", pace="$1/h", budget="$1"))
    loaded = job_in_file(analyst, job.url, tmp_path)
    assert loaded.work.steps[0].text.removesuffix("\n;") == sql
    assert (loaded.name, loaded.labels) == ("“no”", {"team": "~", "a": "07:00"})
    assert (loaded.statistics, loaded.preferences.budget) == ("minimal", 10**9)


def test_only_a_table_that_was_quoted_stands_in_the_way(analyst):
    used, unused = (analyst.upload(f"{name}.csv", b"n\n1\n").url for name in ("used", "unused"))
    first, second = (analyst.quotes("from used") for _ in range(2))
    analyst.submit(unused, name="renamed")
    job = buy(analyst, first)
    analyst.submit(used, name="other")
    assert "Nothing is bought. The table used has been deleted" in text_of(buy(analyst, second))
    assert buy(analyst, first).url == job.url and "Missing now" in analyst.get(job.url).text
    assert "no table called used" in text_of(analyst.submit(f"{job.url}/again"))


def test_forgotten_quotes_lead_to_their_job_or_to_their_form(visit, new_key):
    before, after = visit(key := new_key()), visit(key)
    taken, left = before.quotes("select 1"), before.quotes("select 'left'")
    job = buy(before, taken)
    after.headers["accept"] = "text/html"
    assert buy(after, taken).url == job.url
    assert re.search("Nothing was bought.*select 'left'", text_of(buy(after, left)))


def test_a_job_from_elsewhere_is_shown_and_runs_again(visit, new_key, market, tmp_path):
    visitor, file = visit(key := new_key()), tmp_path / "t.csv"
    file.write_text("n\n1\n")
    sql = "create table big as from t where n > $n; select count(*) from big"
    with Client(market.gateway, key) as client:
        plain = client.submit(Job(sql=sql, tables={"t": file}, params={"n": 0}))
        labelled = client.submit(Job(sql="select 1", labels={"to": "a,b"}))
        command = client.submit(Job(workflow={"t": {"command": "date >f", "outputs": "f"}}))
    address = f"/jobs/{plain.contract_id}"
    assert "Missing now" in visitor.get(address).text
    visitor.upload("t.csv", file.read_bytes())
    assert values_of(visitor.submit(f"{address}/again"), "parameter.n") == ["0"]
    quotes = visitor.submit("/preferences/simple", pace="$0/min")
    assert "select count(*) from big" in text_of(quotes) and values_of(quotes, "quote")
    assert job_in_file(visitor, address, tmp_path).tables["t"].source == "./t.csv"
    assert job_in_file(visitor, f"/jobs/{labelled.contract_id}", tmp_path).labels == {"to": "a,b"}
    assert "Run again" not in visitor.get(f"/jobs/{command.contract_id}").text
    assert visitor.submit(f"/jobs/{command.contract_id}/again").status_code == 422


def test_a_check_is_asked_for_with_no_page_open_and_can_be_gone_without(analyst, market):
    quotes = analyst.quotes("select 1")
    unverifiable = values_of(quotes, "quote")[1]
    refused = analyst.submit(f"{quotes.url}/accept", quote=unverifiable, verify="on")
    assert "The quote is not accepted" in text_of(refused)
    job = buy(analyst, quotes, verify="on").url
    deliver(market.seller, job.path.removeprefix("/jobs/"))
    (check,) = eventually(lambda: market.referee.requests(agent_pb2.AwardRequest), 120, "a check")
    market.referee.fail(check.contract_id)
    eventually(lambda: "no referee has verified" in analyst.get(job).text, 120, "the check's end")
    assert analyst.get(f"{job}/results/0").status_code == 422
    analyst.submit(f"{job}/release")
    assert analyst.get(f"{job}/results/0?format=csv").text.split() == ["1", "1"]


def deliver(puppet, contract_id):
    puppet.write(contract_id, name="result.parquet")
    puppet.supply.Deliver(DeliverRequest(contract_id=contract_id))
