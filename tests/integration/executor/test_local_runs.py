import io
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import psycopg
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import tender_executor
from tender.engines.postgresql import PostgresEngine
from tender.errors import BadInput, CapacityGone, IdReused, NotFound
from tender.runtime.migrations import open_database
from tender.v1 import executor_pb2 as pb
from tender.v1 import job_pb2
from tender.v1.job_pb2 import Job
from tender_executor import schema, wiring
from tests.support.executor import ENDLESS_SQL, executor, executor_settings, sql_task
from tests.support.schema import schema_differences
from tests.support.servers import eventually

ONE = Job(tasks=[sql_task("one", "select 1")])
ENDLESS = Job(tasks=[sql_task("endless", ENDLESS_SQL)])
ONE_SLOT = {"vcpus": 1, "machines": [{"threads": 1, "memory": "512MiB", "rate": "$3.60"}]}


def parquet(**columns):
    sink = io.BytesIO()
    pq.write_table(pa.table(columns), sink)
    return sink.getvalue()


def running(view):
    return view.tasks[0].state == job_pb2.TASK_STATE_RUNNING


def processes_in(folder):
    found = psutil.Process().children(recursive=True)
    return [p for p in found if p.as_dict(["cwd"])["cwd"] and str(folder) in p.cwd()]


@pytest.fixture
def client(tmp_path):
    with executor(executor_settings(tmp_path)) as client:
        yield client


def test_migrations_build_the_declared_tables(database_url):
    revisions = Path(tender_executor.__file__).with_name("migrations")
    with open_database(database_url, "executor", revisions) as database:
        assert schema_differences(database, schema.metadata, "executor") == []


def test_a_fork_and_a_join_pass_their_outputs_through_the_store(tmp_path, database_url):
    job = Job(
        tables=[{"name": "Numbers"}],
        tasks=[
            sql_task("odd", "from numbers where n % 2 = 1", "numbers", delivered=False),
            sql_task("big", "from numbers where n > $least", "NUMBERS", delivered=False),
            sql_task("both", "select n from odd join big using (n) order by n", "odd", "big"),
        ],
        parameters={"least": {"integer": 4}},
    )
    with executor(executor_settings(tmp_path, database_url=database_url)) as client:
        plan = client.plan(job, [["both"], ["odd"], ["big"]])
        view = client.end(client.start(plan, {"Numbers": parquet(n=list(range(10)))}))
        assert client.rows(view, "both") == [(5,), (7,), (9,)]
        assert [output.name for output in view.outputs] == ["both.parquet"]
        assert {(task.state, task.attempt) for task in view.tasks} == {(job_pb2.TASK_STATE_DONE, 1)}
        for attempt in view.attempts:
            # $3.60 an hour is a million nano-dollars a second.
            assert attempt.cost_nanos > 1e6 * attempt.work_seconds > 0
            assert attempt.startup_seconds > 0
        eventually(lambda: list(client.store.keys("runs")) == [view.outputs[0].key])
        assert list((tmp_path / "work").glob("*/*")) == []


def test_a_table_in_hive_parts_gets_its_partition_columns(client):
    columns = [{"name": "n", "type": "BIGINT"}, {"name": "shop", "type": "VARCHAR"}]
    job = Job(
        tables=[{"name": "sales", "columns": columns}],
        tasks=[sql_task("all", "from sales order by n", "sales")],
    )
    parts = {
        "shop=007/a.parquet": parquet(n=[1]),
        "shop=a%2Fb/a.parquet": parquet(n=[2]),
        "shop=__HIVE_DEFAULT_PARTITION__/a.parquet": parquet(n=[3]),
    }
    view = client.end(client.start(client.plan(job), {"sales": parts}))
    assert client.rows(view, "all") == [(1, "007"), (2, "a/b"), (3, None)]


def test_the_consumers_own_error_ends_the_run_with_no_retry(client):
    job = Job(
        tasks=[sql_task("bad", "select error('no luck')"), sql_task("next", "from bad", "bad")]
    )
    view = client.end(client.start(client.plan(job, [["bad"], ["next"]])))
    assert (view.state, view.fault) == (pb.RUN_STATE_FAILED, job_pb2.FAULT_CONSUMER)
    assert "bad: " in view.reason and "no luck" in view.reason
    assert [attempt.completed for attempt in view.attempts] == [False]
    assert [t.state for t in view.tasks] == [job_pb2.TASK_STATE_FAILED, job_pb2.TASK_STATE_WAITING]


def test_a_result_over_a_limit_that_the_operator_lowered_is_the_agents_failure(tmp_path):
    job = Job(tasks=[sql_task("wide", "select random() from range(10000)")])
    with executor(executor_settings(tmp_path, max_result_size=1_000)) as client:
        view = client.end(client.start(client.plan(job)))
    assert (view.fault, "limit of 1,000 bytes" in view.reason) == (job_pb2.FAULT_AGENT, True)


def test_cancelling_ends_the_process_and_frees_the_slot(tmp_path):
    with executor(executor_settings(tmp_path, local=ONE_SLOT)) as client:
        first, second = client.start(client.plan(ENDLESS)), client.start(client.plan(ONE))
        client.until(first, running)
        assert processes_in(tmp_path)
        assert client.view(second).tasks[0].state == job_pb2.TASK_STATE_WAITING
        client.cancel(first)
        assert client.end(first).state == pb.RUN_STATE_CANCELLED
        assert client.end(second).attempts[0].queue_seconds > 0
        assert not processes_in(tmp_path)
        client.cancel(second)
        client.cancel("never-was")
        assert client.view(second).state == pb.RUN_STATE_SUCCEEDED


def test_a_run_stops_at_its_time_limit(client):
    view = client.end(client.start(client.plan(ENDLESS), time_limit=0.5))
    assert (view.state, view.fault) == (pb.RUN_STATE_FAILED, job_pb2.FAULT_AGENT)
    assert "time limit" in view.reason


def test_twenty_reservations_racing_for_one_slot_do_not_oversell_it(tmp_path, database_url):
    settings = executor_settings(tmp_path, database_url=database_url, local=ONE_SLOT)
    with executor(settings) as first, executor(settings) as second:
        plan = first.plan(ONE, seconds=30)

        def reserve(number):
            try:
                return (first, second)[number % 2].reserve(plan, max_queue_seconds=1)
            except CapacityGone:
                return None

        with ThreadPoolExecutor(20) as pool:
            (winner,) = filter(None, pool.map(reserve, range(20)))
        assert second.offers(ONE).offers[0].queue_seconds == 30
        loser = second.reserve(plan, max_queue_seconds=30)
        second.submit(loser), first.submit(winner)
        assert first.rows(first.end(loser), "one") == first.rows(first.end(winner), "one") == [(1,)]


def test_a_reservation_holds_its_slot_only_for_a_while_and_then_lapses(tmp_path):
    with executor(executor_settings(tmp_path, local=ONE_SLOT, hold_seconds=0.3)) as client:
        idle = client.reserve(client.plan(ONE))
        assert client.end(client.start(client.plan(ONE))).state == pb.RUN_STATE_SUCCEEDED
        assert client.view(idle).state == pb.RUN_STATE_RESERVED
        lapsing = client.reserve(client.plan(ONE), lifetime=0.1)
        assert client.end(lapsing).state == pb.RUN_STATE_CANCELLED
        with pytest.raises(CapacityGone, match="lapsed"):
            client.submit(lapsing)


def test_every_call_is_safe_to_repeat(client):
    plan = client.plan(ONE)
    for _ in range(2):
        client.reserve(plan, "con-1", max_queue_seconds=0)
    for _ in range(2):
        client.submit("con-1")
    assert len(client.end("con-1").attempts) == 1
    with pytest.raises(IdReused):
        client.reserve(client.plan(ENDLESS), "con-1")
    with pytest.raises(NotFound):
        client.submit("con-2")


def test_plans_that_cannot_run_are_refused(client):
    chain = [sql_task("a", "select 1"), sql_task("b", "from a", "a"), sql_task("c", "from b", "b")]
    for job, groups, words in [
        (Job(tasks=chain), [["a", "c"], ["b"]], "wait for each other"),
        (Job(tasks=chain), [["a", "b"]], "exactly one step"),
        (Job(tasks=chain[::-1]), None, "does not come before"),
        (Job(tasks=[sql_task("../a", "select 1")]), None, "plain names"),
    ]:
        with pytest.raises(BadInput, match=words):
            client.reserve(client.plan(job, groups))
    with pytest.raises(BadInput, match="contract_id"):
        client.reserve(client.plan(ONE), "../up")
    with pytest.raises(BadInput, match="No input is staged for 't'"):
        client.start(client.plan(Job(tables=[{"name": "t"}], tasks=chain)))
    withdrawn = client.plan(ONE)
    withdrawn.steps[0].configuration.id = "local-64x1TiB"
    with pytest.raises(CapacityGone, match="no longer on offer"):
        client.reserve(withdrawn)


def test_a_job_that_allows_other_regions_only_is_told_why(client):
    listed = client.offers(ONE, regions=["eu-west-1"])
    assert not listed.offers and "region local" in listed.refusals[0]


def test_an_ended_run_is_forgotten_after_the_retention(tmp_path):
    with executor(executor_settings(tmp_path, retention_seconds=0)) as client:
        run = client.start(client.plan(ONE))
        with pytest.raises(NotFound):
            eventually(lambda: not client.view(run))
        assert list((tmp_path / "store" / "runs").iterdir()) == []


def test_a_worker_on_redis_takes_up_what_was_rung_before_a_wipe(tmp_path, redis_server):
    import redis

    settings = executor_settings(tmp_path, broker_url=redis_server.url(7))
    with executor(settings) as client, redis.Redis.from_url(redis_server.url(7)) as broker:
        run = client.start(client.plan(ONE))
        broker.flushdb()
        time.sleep(0.2)
        assert client.view(run).state == pb.RUN_STATE_RUNNING
        with wiring.work(settings):
            assert client.rows(client.end(run), "one") == [(1,)]


def test_an_operators_postgresql_is_offered_and_what_a_crash_left_is_reaped(
    tmp_path, postgres_server
):
    url = postgres_server.url()
    settings = executor_settings(tmp_path, local={"postgres_url": url}, reap_seconds=0.1)
    halves = Job(tasks=[sql_task("half", "select 7 / 2")], dialect=job_pb2.DIALECT_POSTGRESQL)
    with executor(settings) as client, psycopg.connect(url, autocommit=True) as admin:
        for engine in ("duckdb", "postgresql"):
            view = client.end(client.start(client.plan(halves, engine=engine)))
            assert client.rows(view, "half") == [(3,)]
        listed = client.offers(Job(tasks=[sql_task("q", "select median(1)")]))
        assert {offer.configuration.engine for offer in listed.offers} == {"duckdb"}
        assert listed.refusals[0].startswith("postgresql: 'q' may not mean the same")

        (scratch,) = (tmp_path / "work").iterdir()
        ours, theirs = f"{scratch.name.removeprefix('tender-')}-att-0", "another-att-0"
        (scratch / "att-0.0" / "deep").mkdir(parents=True)
        for name in (theirs, ours):
            admin.execute(f'create role "tender_job_{name}"')
        eventually(lambda: ours not in PostgresEngine(url).leftovers())
        eventually(lambda: not list(scratch.iterdir()))
        admin.execute(f'drop role "tender_job_{theirs}"')


@pytest.mark.parametrize(
    ("local", "words"),
    [
        ({"machines": [{"threads": 1, "memory": "lots", "rate": 1}]}, "MEMORY.*not a size"),
        ({"machines": [{"threads": 1, "memory": "1GiB", "rate": 0}]}, "above zero"),
        ({"vcpus": 1, "machines": [{"threads": 2, "memory": "1GiB", "rate": 1}]}, "larger than"),
        ({"cores": 2}, "LOCAL__CORES"),
    ],
)
def test_wrong_settings_are_named(local, words):
    with pytest.raises(BadInput, match=words):
        wiring.SERVICE.configure(database_url="sqlite:///x", store="x", local=local)
