"""Whose work an offer counts, and who goes first."""

import time

import pytest

from tender.errors import CapacityGone
from tender.runtime.channel import connect
from tender.runtime.health import Troubled, check_health
from tender.v1 import executor_pb2 as pb
from tender.v1 import job_pb2
from tender_executor import neighbours, wiring
from tests.support.executor import ENDLESS_SQL, executor, executor_settings, sql_task
from tests.support.servers import eventually

ONE = job_pb2.Job(tasks=[sql_task("one", "select 1")])
ENDLESS = job_pb2.Job(tasks=[sql_task("endless", ENDLESS_SQL)])
ONE_SLOT = {"vcpus": 1, "machines": [{"threads": 1, "memory": "512MiB", "rate": "$3.60"}]}


def test_acceptances_that_never_upload_do_not_stand_in_a_short_jobs_way(tmp_path):
    with executor(executor_settings(tmp_path, local=ONE_SLOT, hold_seconds=600)) as client:
        for _ in range(6):
            client.reserve(client.plan(ONE, seconds=1_000))
        (offer,) = client.offers(ONE).offers
        assert (offer.queue_seconds, offer.overtaking.queue_seconds) == (6_000, 0)
        with pytest.raises(CapacityGone):
            client.reserve(client.plan(ONE, seconds=601), max_queue_seconds=0)
        short = client.submit(client.reserve(client.plan(ONE, seconds=1), max_queue_seconds=0))
        assert client.end(short).attempts[0].queue_seconds == 0


def test_short_reservations_count_for_a_short_job_only_up_to_the_hold(tmp_path):
    with executor(executor_settings(tmp_path, local=ONE_SLOT, hold_seconds=600)) as client:
        for _ in range(6):
            client.reserve(client.plan(ONE, seconds=250))
        assert client.offers(ONE).offers[0].overtaking.queue_seconds == 500


def test_a_reservation_past_its_hold_is_not_counted_and_joins_at_the_back(tmp_path, database_url):
    settings = executor_settings(
        tmp_path, database_url=database_url, local=ONE_SLOT, hold_seconds=0
    )
    with executor(settings) as client:
        late = client.reserve(client.plan(ENDLESS, seconds=1_000))
        assert client.offers(ONE).offers[0].queue_seconds == 0
        running, prompt = client.start(client.plan(ENDLESS)), client.start(client.plan(ONE))
        time.sleep(0.002)  # SQLite's clock counts milliseconds
        client.submit(late)
        client.cancel(running)
        assert client.end(prompt).state == pb.RUN_STATE_SUCCEEDED
        client.cancel(late)


def test_executors_on_one_host_count_each_others_work_and_do_not_wait_for_it(tmp_path, monkeypatch):
    monkeypatch.setattr(neighbours, "usable_cores", lambda: 1)
    shared = {"local": ONE_SLOT, "host_dir": tmp_path / "host"}
    with (
        executor(executor_settings(tmp_path / "a", **shared)) as first,
        executor(executor_settings(tmp_path / "b", **shared)) as second,
    ):
        long = first.start(first.plan(ENDLESS, seconds=1_000))
        (offer,) = second.offers(ONE).offers
        assert (offer.queue_seconds, offer.sharing.slowdown) == (0, 2)
        assert offer.sharing.seconds == pytest.approx(1_000, abs=100)
        assert second.end(second.start(second.plan(ONE))).attempts[0].crowded
        first.cancel(long)
        first.end(long)
        eventually(lambda: second.offers(ONE).offers[0].sharing.slowdown == 1)
        assert second.offers(ONE).offers[0].sharing.greatest_slowdown == 2
        assert not second.end(second.start(second.plan(ONE))).attempts[0].crowded


def test_start_ups_on_a_busy_market_are_not_taken_for_the_usual(tmp_path, monkeypatch):
    monkeypatch.setattr("tender_executor.offers._STARTUPS_FRESH_SECONDS", 0)
    with executor(executor_settings(tmp_path)) as client:
        plan, guessed = client.plan(ONE), client.offers(ONE).offers[0].startup_seconds
        for busy in (True, False):
            plan.steps[0].busy = busy
            for _ in range(3):
                client.end(client.start(plan))
            assert (client.offers(ONE).offers[0].startup_seconds == guessed) == busy


def test_a_dead_neighbours_notice_is_not_counted_for_long(tmp_path, monkeypatch):
    dead, alive = (neighbours.Neighbours(tmp_path, name) for name in "ab")
    dead.tell(neighbours.Load(2, 60))
    assert alive.others() == neighbours.Load(2, 60)
    monkeypatch.setattr(neighbours, "_STALE_SECONDS", 0)
    assert alive.others() == neighbours.Load()


def test_a_sweep_that_read_before_a_start_does_not_undo_the_notice_of_it(tmp_path):
    own, other = (neighbours.Neighbours(tmp_path, name) for name in "ab")
    read_at = time.time()
    own.tell(neighbours.Load(2, 60))
    own.tell(neighbours.Load(), read_at)
    assert other.others() == neighbours.Load(2, 60)
    own.tell(neighbours.Load(2, 59), read_at)
    assert other.others() == neighbours.Load(2, 59)
    own.tell(neighbours.Load(), read_at + 60)
    assert other.others() == neighbours.Load()


def test_an_executor_with_no_worker_says_so_until_one_comes(tmp_path, redis_server, monkeypatch):
    monkeypatch.setattr(wiring, "BEAT_SECONDS", 0.05)
    settings = executor_settings(tmp_path, broker_url=f"{redis_server.url(7)}#heartbeat")
    with wiring.serve(settings) as address, connect(address, "") as channel:

        def trouble():
            try:
                return check_health(channel)
            except Troubled as error:
                return str(error)

        eventually(lambda: trouble() == "None of its workers answers.")
        with wiring.work(settings):
            eventually(lambda: trouble() is None)
