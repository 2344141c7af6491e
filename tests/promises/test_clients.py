"""A release's client works with today's market, and no field of any command's JSON has gone."""

import json
import shutil
from pathlib import Path

import pytest

from tender.embedded.home import Home
from tests.support.consumer import partitioned
from tests.support.releases import TODAY
from tests.support.tpch import rows_in

MARKET = """
agents.solo.agent = { strategy = "cost-plus", strategy_options = { margin = 0.1 } }
agents.solo.estimator.methods = ["optimiser"]
agents.idle.executor.local.enabled = false
"""
SALES = "sales/job.yaml --deadline 5m --label team=a"
SLOW = "--sql 'select sleep_ms(60000)' --deadline 5m"
LINES = {
    "run": f"run {SALES} --out out --key nightly",
    "repeat": f"run {SALES} --out out --key nightly",
    "quote": f"quote {SALES}",
    "accept": "accept {quote[quotes][0][quote_id]} --out accepted",
    "detach": f"run {SLOW} --detach",
    "audit": "audit",
    "cancel": "cancel {detach[contract_id]}",
    "status": "status {run[contract_id]}",
    "fetch": "fetch {run[contract_id]} --out fetched --format csv",
    "logs": "logs {run[contract_id]}",
    "failed": "run --sql \"select error('no') from range(9)\"",
    "wrong": "run --sql 'from nowhere'",
    "unaffordable": f"quote {SALES} --budget 0.000000001",
    "unknown": "status nonsense",
    "demo": "demo --scale 0.01",
    "jobs": "jobs",
    "agents": "agents",
    "balance": "balance",
    "statement": "statement",
    "report": "report --by team",
    "everyone": "report --everyone",
    "consumer": "admin add-consumer finance",
    "agent": "admin add-agent acme",
    "operator": "admin add-operator deputy",
    "key": "admin issue-key finance",
    "revoke": "admin revoke-key {key[key_id]}",
    "deposit": "admin deposit finance 5 --memo January",
    "withdraw": "admin withdraw finance 1",
    "cap": "admin cap finance 3 --per month",
    "its balance": "admin balance finance",
    "members": "admin members",
    "own status": "operator status --agent solo",
    "own quotes": "operator quotes --agent solo",
    "why": "operator why {run[quote][quote_id]} --agent solo",
    "own contracts": "operator contracts --agent solo",
    "books": "operator books --agent solo --by team",
    "import": "operator import offline/history.csv --agent solo",
    "calibrate": "operator calibrate --agent solo --configurations 1 --scale 0.01",
    "calibration": "operator calibration --agent solo",
    "down": "down",
}
OFFLINE = {
    "plan": "plan offline/workflow.dax --deadline 20m",
    "price": "price offline/pricing.json",
    "predict": "predict offline/history.csv offline/questions.csv",
    "preferences": "preferences sales/job.yaml",
    "schema": "schema",
    "simulate": "simulate fairness --tenders 20",
}
AWS = {
    "prices": "aws prices --save prices.json",
    "preflight": "aws preflight",
    "smoke": "aws smoke --cap 1",
    "running": "aws running",
}
RACING = (".detach.tasks[]", ".cancel.tasks[]", ".audit.in_flight[].tasks[]")
"""Lists that are empty until the agent first reports. `status` has the same fields."""


def fields(value, path=""):
    """Where each value of a document stands, with its type. A null leaves the type open."""
    yield path, None
    if isinstance(value, dict):
        for key, each in value.items():
            yield from fields(each, f"{path}.{key}")
    elif isinstance(value, list):
        for each in value:
            yield from fields(each, f"{path}[]")
    elif value is not None:
        yield path, "number" if type(value) in (int, float) else type(value).__name__


def check_kept(then, now):
    assert now["statuses"] == then["statuses"]
    gone = set(fields(then["printed"])) - set(fields(now["printed"]))
    assert sorted((each for each in gone if not each[0].startswith(RACING)), key=str) == []


def walk(release, client, lines, folder):
    shutil.copytree(release.root / "examples", folder / "work")
    given = {"folder": str(folder / "work"), "lines": lines}
    return client.program("commands", given, TENDER_HOME=folder)


def walk_a_market(release, client, market, folder):
    (folder / "market.toml").write_text(MARKET)
    with market.up(folder):
        return walk(release, client, LINES, folder)


@pytest.fixture(scope="module")
def as_released(release, tmp_path_factory):
    walked = walk_a_market(release, release, release, tmp_path_factory.mktemp("released"))
    failing = {name: status for name, status in walked["statuses"].items() if status}
    assert failing == {"failed": 4, "wrong": 2, "unaffordable": 3, "unknown": 2}
    return walked


@pytest.mark.parametrize("client", ["released", "today's"])
def test_on_todays_market_a_client_prints_all_that_it_did(client, release, as_released, tmp_path):
    now = walk_a_market(release, release if client == "released" else TODAY, TODAY, tmp_path)
    check_kept(as_released, now)
    printed = now["printed"]
    assert printed["repeat"]["contract_id"] == printed["run"]["contract_id"]
    then = as_released["printed"]["fetch"]["results"]
    assert len(then) == 2
    assert [Path(path).read_text() for path in printed["fetch"]["results"]] == [
        Path(path).read_text() for path in then
    ]


def test_a_released_market_sells_todays_client_only_what_it_can(release, cli, tmp_path):
    table = partitioned(tmp_path / "t", range(1, 4))
    job = ["--sql", "select count(*) from t where day > 1", "--table", f"t={table}", "--out"]
    with release.up(Home.locate().path):
        refused = cli("run", "--sql", "select 1", "--dedicated")
        assert refused.status == 3 and "too old to promise" in refused.err
        assert "UNIMPLEMENTED" not in refused.err
        refused = cli("run", "--sql", "copy (select 1) to 'one.csv'")
        assert refused.status == 3 and "too old for COPY TO" in refused.err
        refused = cli("run", "--sql", "select 1", "--deadline", "5m", "--guarantee", 0)
        assert refused.status == 3 and "too old to give guarantees" in refused.err
        refused = cli("run", "--sql", "select 1", "--verify")
        assert refused.status == 3 and "no referee" in refused.err
        assert cli("report", "--json").json["rows"] == []
        # The release knows a table only as one file, in its keys too.
        bought = release.tender("run", *job, tmp_path / "a", "--key", "nightly")
        again = cli("run", *job, tmp_path / "b", "--key", "nightly", "--json").json
        assert again["contract_id"] == bought["contract_id"]
        assert "too old to have referees" in cli("dispute", again["contract_id"]).err
        assert cli("disputes", "--json").json == []
        assert rows_in(cli("run", *job, tmp_path / "c", "--json").json["results"][0]) == [(6,)]


def test_the_offline_commands_print_all_that_they_did(release, tmp_path):
    then, now = (walk(release, v, OFFLINE, tmp_path / n) for v, n in ((release, "a"), (TODAY, "b")))
    assert not any(then["statuses"].values())
    check_kept(then, now)


def test_the_aws_commands_print_all_that_they_did(release, rig, tmp_path, monkeypatch):
    settings = rig.settings("ec2", catalogue="prices.json")
    monkeypatch.setenv("TENDER_EXECUTOR_AWS", json.dumps(settings))
    monkeypatch.setenv("TENDER_EXECUTOR_STORE", f"s3://{rig.bucket}")
    then, now = (walk(release, v, AWS, tmp_path / n) for v, n in ((release, "a"), (TODAY, "b")))
    assert not any(then["statuses"].values())
    check_kept(then, now)


def test_every_command_with_json_is_among_these(release):
    commands = release.program("interface")["commands"].items()
    with_json = {name for name, listed in commands if "--json" in (each[0] for each in listed)}
    lines = [f"tender {line} " for line in (LINES | OFFLINE | AWS).values()]
    assert "tender run" in with_json
    assert {name for name in with_json if not any(s.startswith(f"{name} ") for s in lines)} == set()
