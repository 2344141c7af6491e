"""Agents among the real gateway, estimators and executors."""

import csv
from collections import Counter
from pathlib import Path

import pytest

from tender.core.estimation import Run
from tender.embedded.default_agents import default_agents
from tender.jobs import Job, prepare
from tender.sdk import Client
from tender.sdk.operator import AgentOperator
from tender.v1 import gateway_pb2, job_pb2
from tests.support.market import running_market
from tests.support.programs import program
from tests.support.servers import eventually
from tests.support.tpch import direct_rows, rows_in, tpch_tables

EXAMPLE = Path(__file__).parents[3] / "examples" / "workflow"
SPLITTABLE = """
with large as (select l_orderkey, l_partkey from lineitem where l_quantity > 45),
     sold as (select l_partkey, sum(l_linenumber) as lines from lineitem group by 1)
select count(*) as n, sum(lines) as lines from large join sold using (l_partkey)
"""


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    agents = default_agents(cores=2, memory_bytes=8 * 2**30)
    for each in agents.values():
        each["agent"]["seed"] = 0
    with running_market(
        tmp_path_factory.mktemp("market"), agents=agents, gateway={"bid_seconds": 120}
    ) as running:
        yield running


@pytest.fixture(autouse=True)
def _attached(market, monkeypatch, _own_home):
    monkeypatch.setenv("TENDER_HOME", str(market.home.path))
    monkeypatch.setattr("tender_agent.quoting.solvers._PLANNING_GRACE_SECONDS", 60)


def test_the_value_of_time_changes_the_winner_and_the_configuration(market):
    columns = [
        {"name": name, "type": "BIGINT", "distinct": 1_000, "min": "1", "max": "1000"}
        for name in "ab"
    ]
    job = job_pb2.Job(
        tables=[{"name": "t", "rows": 10**9, "size_bytes": 2 * 10**9, "columns": columns}],
        tasks=[
            {
                "name": "q",
                "reads": ["t"],
                "delivered": True,
                "sql": {"query": "select a, sum(b) from t group by a"},
            }
        ],
    )

    def winner(nanos_per_minute):
        preferences = {"time_value_nanos_per_minute": nanos_per_minute}
        request = gateway_pb2.RequestQuotesRequest(job=job, preferences=preferences)
        quotes = market.consumer.RequestQuotes(request, timeout=200).tender.quotes
        assert len(quotes) == 3
        return quotes[0]

    patient, hurried = winner(0), winner(10**9)
    assert (patient.quote.agent, patient.quote.configuration) == ("thrifty", "local-1x1GiB")
    assert hurried.quote.configuration.startswith("local-2x")
    assert hurried.expected_seconds < patient.expected_seconds
    assert hurried.expected_price_nanos > patient.expected_price_nanos


def expected_report():
    days = {}
    with (EXAMPLE / "sales.csv").open() as file:
        for row in csv.DictReader(file):
            days.setdefault(row["product"], []).append(int(row["units"]))
    for product, units in sorted(days.items()):
        level, weeks = units[0], Counter([0])
        for sold in units:
            level = (level + sold) / 2
        for _ in range(7):
            weeks = sum(
                (Counter({week + sold: n for week, n in weeks.items()}) for sold in units),
                Counter(),
            )
        busy = min(w for w in weeks if sum(weeks[v] for v in weeks if v <= w) >= 0.95 * 8**7)
        yield product, round(7 * level), busy


def test_the_example_workflow_runs_with_its_tasks_on_different_configurations(cli, tmp_path):
    program("bwrap", "apt install bubblewrap")
    # With a history, the plan does not depend on how fast this machine runs a probe.
    times = {"demand": (8, 4), "spread": (10, 10), "smooth": (10, 10), "report": (1, 1)}
    history = tmp_path / "runs.csv"
    history.write_text(
        "job,machine,nodes,vcpus,memory_gib,input_size,seconds\n"
        + 5
        * "".join(
            f"{task},local,1,{n},{n},1,{times[task][n - 1]}\n" for task in times for n in (1, 2)
        )
    )
    job = EXAMPLE / "job.yaml"
    command = ("operator", "import", history, "--job", job, "--agent", "adaptive")
    first, again = cli(*command), cli(*command)
    assert (first.status, first.err) == (0, "")
    assert "had been imported before" in again.err
    with Client() as client:
        (quote,) = [each for each in client.quote(job).quotes if each.agent == "adaptive"]
        run = client.run_quote(quote, tmp_path / "out")
    assert rows_in(run.results.paths[0]) == list(expected_report())
    ran_on = {task.name: task.configuration for task in run.contract.tasks}
    assert ran_on["demand"].startswith("local-2x2GiB")
    assert ran_on["spread"].startswith("local-1x1GiB")
    assert ran_on["smooth"] == "local-1x1GiB-command"
    assert "4 steps on" in cli("operator", "why", run.contract_id, "--agent", "adaptive").out


def test_a_query_split_at_its_expressions_gives_the_same_rows(tmp_path):
    job = Job(sql=SPLITTABLE, tables={"lineitem": tpch_tables()["lineitem"]})
    slow = [Run("result", "local", 1, vcpus, vcpus, 1, 100) for vcpus in (1, 2)] * 5
    with AgentOperator("adaptive") as operator, Client() as client:
        operator.import_runs(slow, prepare(job, tmp_path / "cache").job)
        (quote,) = [each for each in client.quote(job).quotes if each.agent == "adaptive"]
        run = client.run_quote(quote, tmp_path / "out")
        assert len(operator.why(run.contract_id).steps) == 3
        entry = eventually(
            lambda: [
                e
                for e in operator.contracts()
                if e.contract_id == run.contract_id and e.cost_is_final
            ]
        )[0]
    assert rows_in(run.results.paths[0]) == direct_rows(SPLITTABLE)
    assert [Path(path).name for path in run.results.paths] == ["result.parquet"]
    assert entry.revenue == run.price
    assert entry.cost > 0


def test_calibration_runs_are_scored_and_plotted(cli, market, tmp_path):
    assert "thrifty, adaptive, rebating" in cli("operator", "status").err
    agent = ("--agent", "thrifty")
    (run,) = cli("operator", "calibrate", "--scale", "0.01", "--json", *agent).json
    assert (run["configuration"], run["failure"]) == ("local-1x1GiB", "")
    assert run["measured_seconds"] > 0
    assert 2**20 < run["peak_memory_bytes"] < 2**28
    assert not list((market.home.path / "agents/thrifty/store/inputs").rglob("calibration*"))
    scores = cli("operator", "calibration", "--json", "--plot", tmp_path / "plot.svg", *agent).json
    assert (scores[0]["source"], scores[0]["runs"]) == ("all", 5)
    assert "Reliability" in (tmp_path / "plot.svg").read_text()
    assert "90% covers" in cli("operator", "calibration", *agent).out
    refused = cli("operator", "calibrate", "--scale", "0.01", "--provider", "ec2", *agent)
    assert (refused.status, "Those that do: local" in refused.err) == (2, True)
