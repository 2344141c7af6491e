"""Agents that have a standalone Spark cluster, from the quote to the invoice."""

import pytest

from tender import tpch
from tender.sql import dialects
from tender.v1 import gateway_pb2, job_pb2
from tests.support.market import running_market
from tests.support.spark import agent_on, executors_of, same_rows, standalone_cluster
from tests.support.tpch import direct_rows, rows_in, tpch_tables

PAIRS = "select a, count(distinct b) as n from t group by a"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with standalone_cluster(folder := tmp_path_factory.mktemp("cluster")) as url:
        yield url, folder


@pytest.fixture(scope="module")
def market(tmp_path_factory, cluster):
    """`both` only quotes. It has one large machine, and twenty more as a cluster."""
    both, large = agent_on(cluster[0]), {"memory": "128GiB", "rate": "$1.50"}
    both["executor"]["local"] = {"machines": [{"threads": 32, **large}]}
    both["executor"]["cluster"] |= {"nodes": 20, "cores": 32, **large}
    agents = {"both": both, "spark": agent_on(cluster[0])}
    folder = tmp_path_factory.mktemp("market")
    with running_market(folder, agents=agents, gateway={"bid_seconds": 120}) as running:
        yield running


@pytest.fixture(autouse=True)
def _attached(market, monkeypatch, _own_home):
    monkeypatch.setenv("TENDER_HOME", str(market.home.path))


def chosen(market, rows, query=PAIRS):
    columns = [
        {"name": name, "type": "BIGINT", "distinct": rows // 4, "min": "1", "max": str(rows)}
        for name in "ab"
    ]
    job = job_pb2.Job(
        tables=[{"name": "t", "rows": rows, "size_bytes": 10 * rows, "columns": columns}],
        tasks=[{"name": "q", "reads": ["t"], "delivered": True, "sql": {"query": query}}],
    )
    preferences = {"time_value_nanos_per_minute": 10**8}
    request = gateway_pb2.RequestQuotesRequest(job=job, preferences=preferences, agents=["both"])
    (ranked,) = market.consumer.RequestQuotes(request, timeout=200).tender.quotes
    return ranked.quote.configuration


def test_a_small_job_stays_on_duckdb_and_is_not_even_translated(market, monkeypatch):
    asked, refusal = [], dialects.refusal
    monkeypatch.setattr(dialects, "refusal", lambda job, to: asked.append(to) or refusal(job, to))
    assert chosen(market, 10**6) == "local-32x128GiB"
    assert set(asked) == {job_pb2.DIALECT_DUCKDB}


def test_only_a_job_that_outgrows_the_largest_machine_goes_to_the_cluster(market):
    assert chosen(market, 5 * 10**8) == "local-32x128GiB"
    assert chosen(market, 10**11).startswith("cluster-x")


def test_a_query_whose_meaning_would_differ_is_declined_by_name(cli):
    query = "select hash(n_name) from nation"
    table = f"nation={tpch_tables()['nation']}"
    declined = cli("quote", "--sql", query, "--table", table, "--agent", "spark")
    assert declined.status != 0
    assert "may not mean the same on Spark" in declined.err
    assert "hash" in declined.err.lower()


def test_tpch_queries_give_duckdbs_rows_on_two_workers(market, cluster, cli, tmp_path):
    names = ("q06", "q14")
    flags = [word for name in names for word in ("--sql", tpch.QUERY_FOLDER / f"{name}.sql")]
    for table in ("lineitem", "part"):
        flags += ["--table", f"{table}={tpch_tables()[table]}"]
    ran = cli("run", *flags, "--agent", "spark", "--out", tmp_path, "--json")
    assert ran.status == 0, ran.err
    for name in names:
        assert same_rows(rows_in(tmp_path / f"{name}.parquet"), direct_rows(tpch.queries()[name]))
    assert (ran.json["quote"]["configuration"], float(ran.json["price"]) > 0) == (
        "cluster-x2-sparksql",
        True,
    )
    assert executors_of(cluster[1]) == [1, 1]
    assert not market.audit().discrepancies
