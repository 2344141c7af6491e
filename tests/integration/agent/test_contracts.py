"""From a reservation to the books, through refusals, outages and crashes."""

import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from tender.errors import (
    CapacityGone,
    IdReused,
    NotFound,
    QuoteRefused,
    RateLimited,
    Unreachable,
    WrongState,
)
from tender.v1 import executor_pb2 as ex
from tender.v1 import job_pb2, terms_pb2
from tender.wire.signing import Signer
from tests.support.agent import DATA, SEED_HEX, Rig, sql_job
from tests.support.servers import eventually

STOPPED = {"tasks": ["result"], "work_seconds": 9, "cost_nanos": 10_000_000}


def test_a_quote_is_honoured_after_a_restart_and_delivered(idle, database_url):
    idle.settings["database_url"] = database_url
    signed = idle.start().ask(preferences={"time_value_nanos_per_minute": 10**9}).quote
    contract_id = idle.start().reserve(signed)
    plan = idle.peers.seen("ReserveCapacity").plan
    assert (plan.job, plan.steps[0].configuration.id) == (sql_job(), "4-core")
    idle.start().award(contract_id, labels={"team": "sales"})
    submitted = idle.peers.seen("SubmitRun")
    assert idle.peers.store.local_path(submitted.inputs[0].keys[0]).read_bytes() == DATA
    assert submitted.labels == {"team": "sales"}
    assert 500 < submitted.time_limit.seconds <= 600
    (piece,) = idle.peers.seen("WriteResults")
    assert (piece.contract_id, piece.name, piece.data) == (
        contract_id,
        "result.parquet",
        b"the result",
    )
    (run,) = idle.peers.seen("RecordRuns").runs
    assert (run.task, run.seconds, run.completed) == ("result", 2, True)
    assert run.peak_memory_bytes == 2**20
    assert not list(idle.peers.store.keys("outputs"))
    for _ in range(2):
        idle.award(contract_id)
        idle.conclude(contract_id, charged_nanos=5_000_000)
    (entry,) = idle.operator.contracts()
    assert (entry.revenue, entry.cost, entry.margin) == tuple(
        map(Decimal, ("0.005", "0.003", "0.002"))
    )
    assert len(idle.peers.calls["Deliver"]) == len(idle.peers.calls["SubmitRun"]) == 1


def test_a_changed_expired_or_replayed_quote_is_refused_and_so_is_another_job(rig):
    signed = rig.ask().quote
    cheaper = terms_pb2.Quote.FromString(signed.quote)
    cheaper.terms.intervals[0].price_at_start_nanos = 1
    altered = terms_pb2.SignedQuote(quote=cheaper.SerializeToString(), signature=signed.signature)
    with pytest.raises(QuoteRefused, match="signature"):
        rig.reserve(altered)
    with pytest.raises(QuoteRefused, match="not the one"):
        rig.reserve(Signer(SEED_HEX).sign(cheaper))
    with pytest.raises(QuoteRefused, match="expired"):
        rig.reserve(signed, accept_time=datetime.now(UTC) + timedelta(minutes=6))
    with pytest.raises(QuoteRefused, match="another job"):
        rig.reserve(signed, sql_job(size_bytes=10**12))
    assert "ReserveCapacity" not in rig.peers.calls
    assert rig.reserve(signed, contract_id="c") == rig.reserve(signed, contract_id="c")
    with pytest.raises(QuoteRefused, match="Another contract"):
        rig.reserve(signed)
    with pytest.raises(IdReused):
        rig.reserve(rig.ask().quote, contract_id="c")


def test_a_reservation_tolerates_no_queue_that_would_miss_the_deadline(rig):
    patient = {"time_value_nanos_per_minute": 0}
    rig.reserve(rig.ask(preferences=patient).quote)
    rig.peers.errors["ReserveCapacity"] = CapacityGone("taken")
    with pytest.raises(CapacityGone):
        rig.reserve(rig.ask(preferences=patient | {"deadline_seconds": 125}).quote)
    loose, tight = (each.max_queue_seconds for each in rig.peers.calls["ReserveCapacity"])
    assert (loose, tight) == pytest.approx((50, 5), abs=1)


def test_a_conclusion_that_overtakes_its_reservation_wins(rig):
    rig.conclude("c", terms_pb2.OUTCOME_VOIDED)
    with pytest.raises(QuoteRefused, match="already ended"):
        rig.reserve(rig.ask().quote, contract_id="c")
    with pytest.raises(NotFound):
        rig.award("never-reserved")
    assert list(rig.operator.contracts()) == []


def test_a_second_job_copies_nothing_but_another_consumer_does(rig):
    for count, scope in enumerate(["alice", "alice", "bob"], 1):
        rig.win(scope=scope)
        rig.peers.seen("Deliver", count)
    assert len(rig.peers.calls["ReadInput"]) == 2


def test_inputs_are_deleted_after_the_retention(idle):
    idle.start(retention_seconds=0).win(seconds=2)
    idle.peers.seen("Deliver")
    assert list(idle.peers.store.keys("inputs"))
    eventually(lambda: idle.start() and not list(idle.peers.store.keys("inputs")))


def test_an_input_that_does_not_match_its_hash_is_not_kept(rig):
    rig.peers.upload = b"something else"
    rig.win()
    assert "SHA-256" in rig.peers.seen("Fail").reason
    assert not list(rig.peers.store.keys("inputs"))
    rig.peers.seen("CancelRun")


def test_a_failed_run_is_reported_and_recorded_as_a_lower_bound(rig):
    failed = {"state": ex.RUN_STATE_FAILED, "fault": job_pb2.FAULT_AGENT, "reason": "no memory"}
    rig.peers.ending = failed | {"tasks": [], "attempts": [STOPPED | {"exhausted": True}]}
    rig.win()
    failure = rig.peers.seen("Fail")
    assert (failure.fault, failure.reason) == (job_pb2.FAULT_AGENT, "no memory")
    (run,) = rig.peers.seen("RecordRuns").runs
    assert (run.seconds, run.completed, run.exhausted) == (9, False, True)


def test_a_failure_is_reported_again_when_the_gateway_was_too_busy_to_hear_it(rig):
    rig.peers.ending = {"state": ex.RUN_STATE_FAILED, "fault": job_pb2.FAULT_CONSUMER}
    rig.peers.errors["Fail"] = RateLimited("too fast")
    rig.win()
    assert rig.peers.seen("Fail", 2).fault == job_pb2.FAULT_CONSUMER


def test_a_cut_off_run_is_stopped_and_booked_as_a_loss(rig):
    rig.peers.ending = None
    contract_id = rig.win()
    rig.peers.seen("WatchRun")
    rig.peers.change(contract_id, attempts=[STOPPED])
    rig.peers.errors["Fail"] = WrongState("over")
    rig.conclude(contract_id, terms_pb2.OUTCOME_CUT_OFF)
    assert not rig.peers.seen("RecordRuns").runs[0].completed
    assert rig.peers.runs[contract_id].state == ex.RUN_STATE_CANCELLED
    assert rig.operator.books()[0].margin == Decimal("-0.01")


def test_the_agent_stops_a_run_at_the_cut_off_though_the_gateway_says_nothing(rig):
    rig.peers.ending = None
    contract_id = rig.win(seconds=0.5)
    eventually(lambda: rig.peers.runs[contract_id].state == ex.RUN_STATE_CANCELLED)


def test_progress_is_throttled_and_no_line_is_lost_to_an_outage(rig):
    rig.peers.ending, rig.peers.errors["Report"] = None, Unreachable("down")
    contract_id = rig.win()
    rig.peers.seen("WatchRun")
    for sequence in range(1, 201):
        rig.peers.change(contract_id, lines=[{"sequence": sequence}])
    rig.peers.seen("Report")
    rig.peers.errors.clear()
    refused = len(rig.peers.calls["Report"])
    rig.peers.finish(contract_id)
    rig.peers.seen("Deliver")
    reports = rig.peers.calls["Report"][refused:]
    assert [line.sequence for each in reports for line in each.lines] == list(range(1, 201))
    assert len(rig.peers.calls["Report"]) < 100


@pytest.mark.parametrize(
    "method", ["ReadInput", "SubmitRun", "WatchRun", "WriteResults", "Deliver", "RecordRuns"]
)
def test_an_outage_at_any_step_only_delays_the_job(rig, method):
    rig.peers.errors[method] = Unreachable("down")
    rig.win()
    rig.peers.seen(method)
    rig.peers.seen(method, 2)
    rig.peers.errors.clear()
    rig.peers.seen("RecordRuns", 3 if method == "RecordRuns" else 1)
    assert "Deliver" in rig.peers.calls
    assert "Fail" not in rig.peers.calls


def test_a_job_outlives_the_killing_of_its_agent(idle):
    idle.peers.ending = None
    settings = idle.settings | {"lease_seconds": 0.5}
    environment = {
        f"TENDER_AGENT_{name.upper()}": ",".join(value) if isinstance(value, list) else str(value)
        for name, value in settings.items()
    }
    command = [sys.executable, "-m", "tender", "serve", "agent"]
    with subprocess.Popen(command, env=os.environ | environment) as process:
        try:
            idle.attach(idle.peers.seen("Register").address)
            contract_id = idle.win()
            idle.peers.seen("WatchRun")
        finally:
            process.kill()
    idle.peers.finish(contract_id)
    idle.start()
    assert idle.peers.seen("Deliver").contract_id == contract_id
    assert len(idle.peers.calls["ReadInput"]) == 1


def test_a_replica_honours_anothers_quotes_and_each_job_is_delivered_once(idle, database_url):
    idle.settings["database_url"] = database_url
    quotes = [idle.start().ask().quote, *(idle.ask().quote for _ in range(5))]
    replica = Rig(idle.peers, idle.settings).start()
    try:
        won = [replica.reserve(signed) for signed in quotes]
        for contract_id in won:
            idle.award(contract_id)
            replica.award(contract_id)
        idle.peers.seen("RecordRuns", len(won))
    finally:
        replica.stop()
    assert sorted(each.contract_id for each in idle.peers.calls["Deliver"]) == sorted(won)


@pytest.mark.parametrize(
    ("warm", "start"), [(False, {"startup_seconds": 1, "load_seconds": 3.5}), (True, {})]
)
def test_a_delivery_tells_the_work_that_completed_and_a_startup_only_if_cold(rig, warm, start):
    done = {"tasks": ["result"], "completed": True, "warm": warm, "queue_seconds": 50}
    done |= {"configuration": {"id": "pair", "nodes": 2, "vcpus": 4}, "startup_seconds": 1}
    rig.peers.ending = {"attempts": [STOPPED, done | {"load_seconds": 3, "work_seconds": 2.5}]}
    rig.win()
    assert list(rig.peers.seen("Deliver").steps) == [
        terms_pb2.MeasuredStep(configuration="pair", vcpus=8, work_seconds=2, **start)
    ]
