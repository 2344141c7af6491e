"""What a report says of going direct, and of runs that found no acceptable quote."""

import csv
import io
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from tender import Client, Job
from tender.errors import BadInput, CapacityGone, IdReused, JobFailed, NoAcceptableQuote
from tender.sdk import Observer, _tendering
from tender.v1 import gateway_pb2
from tests.support.puppet import ROWS, direct_estimate
from tests.support.servers import eventually

ON_SQLITE = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
JOB = Job(name="daily", sql={"answer": "select 1"}, labels={"team": "ops"})
TOO_SOON = ["--sql", "select 1", "--deadline", "1s", "--label", "team=ops"]


@pytest.fixture
def client(market, monkeypatch):
    monkeypatch.setenv("TENDER_HOME", str(market.home.path))
    with Client() as client:
        yield client


def delivered(client, winner):
    """In no time at all, so that only start-up and transfer are left."""
    contract = client.submit(JOB)
    winner.deliver(contract.contract_id, steps=[{"vcpus": 2, "work_seconds": 0}])
    return client.wait(contract)


def test_a_guess_that_implied_84_percent_saved_is_restated_as_30_percent_dearer(admit, client, cli):
    winner, rival = admit("winner", price=0.13), admit("rival", price=0.5)
    winner.direct = rival.direct = direct_estimate(
        712.5, startup_seconds=100, transfer_bytes_per_second=2
    )
    guess = client.quote(JOB).direct_estimate
    assert 1 - Decimal("0.13") / guess.expected_cost == Decimal("0.84")

    contract = delivered(client, winner)
    direct = contract.direct_estimate
    assert (direct.expected_cost, direct.expected_seconds) == (Decimal("0.10"), 100 + len(ROWS) / 2)
    assert (contract.saving, direct.restated, direct.checked) == (Decimal("-0.03"), True, True)
    assert "$0.03 lost (30% dearer)" in cli("status", contract.contract_id).out
    assert "Against going direct: $0.03 lost (30% dearer)" in cli("report").out
    total = cli("report", "--json").json["total"]
    assert (total["saving"], total["saving_rate"], total["restated"]) == ("-0.03", -0.3, 1)
    (row,) = csv.DictReader(io.StringIO(cli("report", "--format", "csv").out))
    assert (row["saving"], row["direct_estimate_cost"]) == ("-0.03", "0.10")


@ON_SQLITE
@pytest.mark.parametrize("settings", [{"retention_seconds": 0.2}])
def test_the_figure_outlasts_the_jobs_data_and_is_kept_from_the_winner(market, agent, client):
    agent.direct = direct_estimate(9, startup_seconds=100)
    contract = delivered(client, agent)
    eventually(lambda: not client.status(contract).tasks, what="the purge")
    assert client.status(contract).direct_estimate.expected_seconds == pytest.approx(100)
    assert client.report().total.unchecked == 1
    with Client(market.gateway, agent.key) as seller:
        assert (seller.jobs()[0].direct_estimate, seller.report().total.saving) == (None, None)


@ON_SQLITE
def test_a_bidder_with_no_quote_still_checks_the_winners_rates(admit, client):
    winner, witness = admit("winner"), admit("witness")
    witness.after_signing = lambda signed: signed.Clear()
    winner.direct = direct_estimate(1, 3_600, startup_seconds=100)
    witness.direct = direct_estimate(1, 3.6, startup_seconds=100)
    direct = delivered(client, winner).direct_estimate
    assert (direct.agent, direct.expected_cost) == ("witness", Decimal("0.10"))


def test_a_run_with_no_acceptable_quote_counts_once_for_its_key(agent, client, cli):
    delivered(client, agent)
    assert cli("quote", *TOO_SOON).status == 3
    assert client.report().total.on_time_rate == 1
    for more in (["--key", "monday"], ["--key", "monday"], [], ["--detach"]):
        assert cli("run", *TOO_SOON, *more).status == 3
    (row,) = client.report(f"{datetime.now(UTC):%Y-%m}").rows
    assert (row.group, row.spending.contracts, row.spending.unserved) == ({"team": "ops"}, 1, 3)
    assert row.spending.on_time_rate == 0.25 and "25%" in cli("report").out
    assert client.report("2001-01").rows == client.report("2999-01").rows == ()


@ON_SQLITE
def test_refused_reservations_count_and_a_quote_turned_down_does_not(agent, client, monkeypatch):
    class Unwilling(Observer):
        def choose(self, tender):
            raise NoAcceptableQuote("Not today.")

    with pytest.raises(NoAcceptableQuote):
        client.run(JOB, observer=Unwilling())
    assert client.unserved_runs() == []
    monkeypatch.setattr(_tendering, "MAX_TENDERS", 2)
    agent.refusal = CapacityGone("full")
    with pytest.raises(CapacityGone):
        client.run(JOB)
    assert [run.name for run in client.unserved_runs()] == ["daily"]


@ON_SQLITE
def test_a_retry_that_finds_no_quote_counts_as_the_one_failure(agent, client):
    class Failing(Observer):
        def changed(self, contract):
            if contract.state == "running":
                agent.fail(contract.contract_id)

    with pytest.raises(JobFailed, match="cannot be retried"):
        client.run(JOB, retries=1, observer=Failing())
    total = client.report().total
    assert (total.failed, total.unserved) == (1, 0)


def test_unserved_runs_are_recorded_once_paged_and_private(market, client):
    def record(request_id, **run):
        request = gateway_pb2.RecordUnservedRunRequest(request_id=request_id, run=run)
        market.consumer.RecordUnservedRun(request)

    for name in "abac":
        record(name, job_name=name, consumer="somebody else")
    with pytest.raises(IdReused):
        record("a", job_name="another")
    with pytest.raises(BadInput, match="request_id"):
        record("")
    request = gateway_pb2.ListUnservedRunsRequest(page={"size": 2})
    first = market.consumer.ListUnservedRuns(request)
    request.page.token = first.next_page_token
    runs = [*first.runs, *market.consumer.ListUnservedRuns(request).runs]
    assert [run.job_name for run in runs] == ["c", "b", "a"]
    with Client(market.gateway, market.add_member("other")) as other:
        assert other.unserved_runs() == []
    with Client(market.gateway, market.operator_key) as operator:
        (row,) = operator.report(by="consumer").rows
    assert (row.group["consumer"], row.spending.unserved) == (client.whoami().name, 3)
