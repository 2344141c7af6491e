"""What the executor does with the hosts that join it."""

import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from tender.errors import BadInput, CapacityGone, Forbidden, Refused, WrongState
from tender.runner.tokens import SERVER_NAME, Token
from tender.runtime.channel import connect
from tender.runtime.transport import Transport
from tender.v1 import executor_pb2 as pb
from tender.v1 import fleet_pb2, host_pb2, job_pb2
from tender.v1.host_pb2_grpc import HostServiceStub
from tender_executor import wiring
from tests.support.aws.jobs import number, outputs, plan_on, streaming_job, sum_job
from tests.support.executor import ENDLESS_SQL, command_task, executor, executor_settings, sql_task
from tests.support.hosts import CENT_A_SECOND, ThreadHost, invite, machines
from tests.support.servers import eventually
from tests.support.sql_work import session_task

ONE = job_pb2.Job(tasks=[sql_task("one", "select 6")])
ENDLESS = job_pb2.Job(tasks=[sql_task("one", ENDLESS_SQL)])


def settings(folder, **values):
    return executor_settings(folder, **{"local": {"enabled": False}} | values)


@contextmanager
def fleet(folder, *hosts, **values):
    """An executor, and a host named h0, h1... for each set of facts."""
    with executor(settings(folder, **values)) as client, ExitStack() as stack:
        client.invited = invite(client)
        made = (ThreadHost(client.invited, folder / f"h{n}", **f) for n, f in enumerate(hosts))
        yield client, *map(stack.enter_context, made)


def running(view):
    return view.tasks[0].state == job_pb2.TASK_STATE_RUNNING


def drain(client, name):
    return client.fleet.DrainMachine(fleet_pb2.DrainMachineRequest(name=name)).machine


def test_a_host_runs_each_engine_and_bears_the_consumers_own_failure(tmp_path, database_url):
    with fleet(tmp_path, {}, database_url=database_url) as (client, _):
        for job, inputs in (sum_job(), streaming_job()):
            assert number(client, client.end(client.start(client.plan(job), inputs))) == 6
        job = job_pb2.Job(tasks=[command_task("bad", "echo hello; exit 3")])
        view = client.end(client.start(client.plan(job)))
        assert (view.fault, len(view.attempts)) == (job_pb2.FAULT_CONSUMER, 1)
        assert [line.text for line in view.lines] == ["hello"]
        assert view.attempts[0].configuration.machine == machines(client)["h0"].hardware != ""


def test_a_host_of_an_earlier_release_gets_no_job_that_it_would_misread(tmp_path):
    job = job_pb2.Job(tasks=[session_task("one", "select m()", definitions=["macro m() as 6"])])
    with fleet(tmp_path) as (client,):
        old = ThreadHost(client.invited, tmp_path / "old", nanos_per_hour=1)
        old.facts.ClearField("features")
        with old:
            assert "too old" in client.offers(job).refusals[0]
            with ThreadHost(client.invited, tmp_path / "new"):
                assert number(client, client.end(client.start(client.plan(job)))) == 6
                assert machines(client)["old"].steps == 0


def test_alike_hosts_are_one_set_of_offers_and_one_pool(tmp_path):
    alike = [{"vcpus": 4, "memory_bytes": 2**32 + 2**20 * n} for n in range(3)]
    with fleet(tmp_path, *alike) as (client, *_):
        listed = client.offers(ONE)
        ids = [offer.configuration.id for offer in listed.offers]
        assert ids == ["host-1x1GiB", "host-2x2GiB", "host-4x4GiB"]
        assert [(pool.name, pool.vcpus) for pool in listed.pools] == [("hosts", 12)]
        dedicated = client.offers(job_pb2.Job(tasks=ONE.tasks, dedicated=True))
        assert not dedicated.offers and "machines of its own" in dedicated.refusals[0]


def test_a_step_runs_on_the_class_of_host_that_it_was_sold_on_while_there_is_one(tmp_path):
    hosts = [{"hardware": "chip", "core_speed": speed} for speed in (3, 7)]
    with fleet(tmp_path, *hosts) as (client, slow, _):
        listed = client.offers(ONE)
        sold = [(c.id, c.machine, c.core_speed) for c in (o.configuration for o in listed.offers)]
        assert sold == [("host-1x512MiB", "chip", 3), ("host-1x512MiB-speed7", "chip, speed 7", 7)]
        pools = [(pool.name, pool.vcpus) for pool in listed.pools]
        assert sorted(pools) == [(offer.pool, 1) for offer in listed.offers]
        assert [machines(client)[name].core_speed for name in ("h0", "h1")] == [3, 7]

        asleep = job_pb2.Job(tasks=[command_task("one", "sleep 1000")])
        holding = client.start(client.plan(asleep, seconds=1_000))
        client.until(holding, running)
        assert [offer.queue_seconds > 0 for offer in client.offers(ONE).offers] == [True, False]
        waiting = client.start(client.plan(ONE))
        assert machines(client)["h1"].steps == 0
        drain(client, "h0")
        view = client.end(waiting)
        assert (number(client, view), view.tasks[0].configuration) == (6, sold[1][0])
        slow.stop()
        client.until(holding, lambda view: running(view) and view.tasks[0].attempt == 2)
        client.cancel(holding)
        ran_on = [each.configuration for each in client.end(holding).attempts]
        assert [(each.machine, each.core_speed) for each in ran_on] == [each[1:] for each in sold]


def test_a_host_that_tells_no_speed_keeps_its_ids_and_a_boast_is_bounded(tmp_path):
    with fleet(tmp_path, {"hardware": "new", "core_speed": 1e9, "cores": 99}) as (client, _):
        old = ThreadHost(client.invited, tmp_path / "old", hardware="old")
        old.facts.core_speed = old.facts.cores = 0
        with old, ThreadHost(client.invited, tmp_path / "odd", core_speed=float("nan")) as odd:
            offered = [offer.configuration for offer in client.offers(ONE).offers]
            assert [(c.id, c.machine, c.cores, c.core_speed) for c in offered] == [
                ("host-1x512MiB", "old", 0, 0),
                ("host-1x512MiB-speed15", "new", 1, 15),
            ]
            assert "core_speed must be a finite number" in str(odd.error)


def test_a_busy_host_is_offered_with_its_wait_and_a_drained_one_not_at_all(tmp_path):
    with fleet(tmp_path, {}) as (client, _):
        plan, run = client.plan(ONE), client.start(client.plan(ENDLESS, seconds=100))
        client.until(run, running)
        assert 50 < client.offers(ONE).offers[0].queue_seconds <= 100
        assert machines(client)["h0"].state == fleet_pb2.MACHINE_STATE_BUSY
        drained = drain(client, "h0")
        assert (drained.state, drained.running_steps) == (fleet_pb2.MACHINE_STATE_DRAINING, 1)
        assert not client.offers(ONE).offers and running(client.view(run))
        with pytest.raises(CapacityGone):
            client.reserve(plan)
        client.cancel(run)
        client.end(run)
        eventually(lambda: not list(tmp_path.glob("h0/steps/*")))


def test_inputs_stay_for_their_consumer_and_no_longer_than_the_retention(tmp_path):
    job, inputs = sum_job()
    with fleet(tmp_path, {}) as (client, host):
        client.end(client.start(client.plan(job), inputs))
        assert host.cached() == [], "an agent that states no retention has nothing kept"
        run = client.reserve(client.plan(job), consumer_scope="ada")
        view = client.end(client.submit(run, inputs, time_limit=6, retention=0))
        assert host.cached() == [inputs["numbers"]]
        assert view.attempts[0].fetched_bytes == len(inputs["numbers"])

        def cached_for(scope):
            return client.offers(job, consumer_scope=scope).offers[0].cached_inputs

        assert (cached_for("ada"), cached_for("bob")) == (["numbers"], [])
        eventually(lambda: not host.cached() and not cached_for("ada"))


def test_a_step_whose_host_has_gone_moves_to_a_smaller_one(tmp_path):
    with fleet(tmp_path, {"vcpus": 2, "memory_bytes": 2**30}, {}) as (client, large, _):
        run = client.reserve(plan_on(client, ONE, "host-2x"))
        large.stop()
        view = client.end(client.submit(run))
        assert (number(client, view), view.tasks[0].configuration) == (6, "host-1x512MiB")


def test_with_every_host_gone_a_step_runs_on_the_executors_own_machine(tmp_path):
    local = {"machines": [{"threads": 1, "memory": "512MiB", "rate": "$3.60"}]}
    with fleet(tmp_path, {}, local=local) as (client, host):
        run = client.reserve(plan_on(client, ONE, "host-"))
        host.stop()
        view = client.end(client.submit(run))
        assert (number(client, view), view.tasks[0].configuration) == (6, "local-1x512MiB")


def test_with_nowhere_to_go_a_run_fails_as_the_agents_fault(tmp_path):
    with fleet(tmp_path, {}, hosts={"lost_seconds": 1}) as (client, host):
        run = client.start(client.plan(ENDLESS))
        client.until(run, running)
        host.stop()
        view = client.end(run)
        assert (view.fault, "no machine left" in view.reason) == (job_pb2.FAULT_AGENT, True)


def test_a_step_goes_on_through_the_executors_restart(tmp_path, database_url):
    own = settings(tmp_path, database_url=database_url, hosts={"lost_seconds": 3})
    script = "echo begun; while [ ! -e go ]; do sleep 0.1; done; echo 6 >n"
    job = job_pb2.Job(tasks=[command_task("wait", script, outputs=["n"])])
    with ExitStack() as stack:
        with executor(own) as client:
            stack.enter_context(ThreadHost(invite(client), tmp_path / "h0"))
            run = client.start(client.plan(job))
            client.until(run, lambda view: view.lines)
        (next(tmp_path.glob("h0/steps/*/scratch/*/job")) / "go").touch()
        time.sleep(3.5)  # Longer than a host may be silent.
        with executor(own) as client:
            view = client.end(run)
            assert (number(client, view), len(view.attempts)) == (6, 1)
            assert [line.text for line in view.lines] == ["begun"]


def test_a_worker_in_another_process_drives_a_hosts_step(tmp_path, redis_server, postgres_server):
    broker = f"{redis_server.url()}#{tmp_path.name}"
    values = {"broker_url": broker, "database_url": postgres_server.new_database()}
    with fleet(tmp_path, {}, **values) as (client, _), wiring.work(settings(tmp_path, **values)):
        job, inputs = sum_job()
        assert number(client, client.end(client.start(client.plan(job), inputs))) == 6


def test_a_host_reaches_only_the_files_of_its_own_open_steps(tmp_path):
    job, inputs = sum_job(f"select ({ENDLESS_SQL}) from numbers")
    with fleet(tmp_path, {}, {}) as (client, *hosts):
        run = client.start(client.plan(job), inputs)
        client.until(run, running)
        (step,) = tmp_path.glob("h?/steps/*")
        (key,) = client.store.keys("inputs")
        client.store.write("inputs/of-another", [b"private"])

        @contextmanager
        def calling_as(folder):
            transport = Transport(authority=folder / "executor.pem", server_name=SERVER_NAME)
            own_key = (folder / "key").read_text()
            with connect(f"tls://{client.invited.address}", own_key, transport) as channel:
                stub = HostServiceStub(channel)
                yield SimpleNamespace(
                    read=lambda key: b"".join(
                        each.data
                        for each in stub.ReadFile(
                            host_pb2.ReadFileRequest(attempt_id=step.name, key=key)
                        )
                    ),
                    write=lambda name: stub.WriteFile(
                        [host_pb2.WriteFileRequest(attempt_id=step.name, name=name)]
                    ),
                )

        (other,) = (host.folder for host in hosts if host.folder != step.parents[1])
        with calling_as(step.parents[1]) as own, calling_as(other) as stranger:
            assert own.read(key) == inputs["numbers"]
            with pytest.raises(Forbidden):
                own.read("inputs/of-another")
            for name in ("../../x", "other.parquet", "result/../../x"):
                with pytest.raises(BadInput):
                    own.write(name)
            with pytest.raises(WrongState):
                stranger.read(key)
            client.cancel(run)
            client.end(run)
            for late in (lambda: own.read(key), lambda: own.write("result.parquet")):
                with pytest.raises(WrongState):
                    late()


def test_removing_a_host_closes_its_token_to_all_but_those_that_have_joined(tmp_path):
    with fleet(tmp_path, {}, {}) as (client, removed, other):
        client.fleet.RemoveHost(fleet_pb2.RemoveHostRequest(name="h0"))
        assert isinstance(eventually(lambda: removed.error), Refused)
        other.stop()
        assert machines(client)["h1"].state == fleet_pb2.MACHINE_STATE_LOST
        for name, admitted in (("h0", False), ("new", False), ("h1", True)):
            with ThreadHost(client.invited, tmp_path / name) as host:
                assert host.error is None if admitted else "admits no new" in str(host.error)
        assert list(machines(client)) == ["h1"]


def test_a_name_that_is_taken_gets_a_number_and_a_copied_folder_takes_over(tmp_path):
    with fleet(tmp_path, {"name": "box"}, {"name": "box"}) as (client, first, _):
        assert list(machines(client)) == ["box", "box-2"]
        (copy := tmp_path / "copy").mkdir()
        (copy / "key").write_text((first.folder / "key").read_text())
        with ThreadHost(client.invited, copy, name="box"):
            assert "from a copy" in str(eventually(lambda: first.error))
            assert [m.state for m in machines(client).values()] == [
                fleet_pb2.MACHINE_STATE_IDLE
            ] * 2


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({"duckdb_version": "0.9.1"}, "has DuckDB 0.9.1"),
        ({"name": "No Good"}, "lower-case"),
        ({"vcpus": 64}, "64 MiB of memory for each"),
    ],
)
def test_a_host_that_will_not_do_is_told_why(tmp_path, facts, words):
    with fleet(tmp_path, facts) as (client, host):
        assert words in str(host.error) and not machines(client)


def test_a_token_of_another_agent_meets_the_wrong_certificate(tmp_path):
    (tmp_path / "other").mkdir()
    with fleet(tmp_path) as (ours,), fleet(tmp_path / "other") as (theirs,):
        certificate = Token.parse(theirs.invited.token).certificate
        mixed = Token(Token.parse(ours.invited.token).secret, certificate).text()
        invited = SimpleNamespace(address=ours.invited.address, token=mixed)
        with ThreadHost(invited, tmp_path / "h") as host:
            assert "is not the one that made this token" in str(host.error)
        assert not machines(ours)


def test_a_broken_host_costs_one_retry_and_is_off_sale_until_it_is_mended(tmp_path):
    with fleet(tmp_path, {"nanos_per_hour": 1}, {}, max_attempts=2) as (client, broken, _):
        (broken.folder / "steps").rmdir()
        (broken.folder / "steps").touch()
        views = [client.end(client.start(client.plan(ONE))) for _ in range(2)]
        assert [(number(client, view), len(view.attempts)) for view in views] == [(6, 2), (6, 1)]
        assert machines(client)["h0"].state == fleet_pb2.MACHINE_STATE_LOST
        eventually(lambda: "Off sale" in broken.lines[-1] and "h0/steps" in broken.lines[-1])
        (broken.folder / "steps").unlink()
        eventually(lambda: machines(client)["h0"].state == fleet_pb2.MACHINE_STATE_IDLE)


def test_a_step_that_has_queued_for_long_outlasts_its_hosts_restart(tmp_path):
    with fleet(tmp_path, {}, hosts={"lost_seconds": 1.5}) as (client, host):
        plan, first = client.plan(ONE), client.start(client.plan(ENDLESS, seconds=1))
        client.until(first, running)
        second = client.submit(client.reserve(plan))
        time.sleep(6.5)  # Longer than a step with no machine waits.
        drain(client, "h0")
        client.cancel(first)
        host.stop()
        assert machines(client)["h0"].drained
        time.sleep(1)
        client.fleet.DrainMachine(fleet_pb2.DrainMachineRequest(name="h0", undo=True))
        with ThreadHost(client.invited, host.folder):
            assert number(client, client.end(second)) == 6


def test_a_hosts_whole_cost_is_its_steps_and_its_idle_time(tmp_path, database_url):
    job = job_pb2.Job(tasks=[command_task("nap", "sleep 0.5; touch n", outputs=["n"])])
    with fleet(tmp_path, {"vcpus": 2, "memory_bytes": 2**30}, database_url=database_url) as (
        client,
        host,
    ):
        view = client.end(client.start(client.plan(job)))
        assert outputs(client, view) == {"nap/n": b""}
        machines(client)  # This brings the books up to now.
        offers = (client.offers(ONE, consumer_scope=f"c{max(n, 30)}").offers for n in range(60))
        rates = [each[0].billing.nanos_per_hour / (CENT_A_SECOND / 2) for each in offers]
        first, again, last = rates[0], rates[30], rates[-1]
        assert 2 <= first <= 4, "over half of it was idle"
        assert again > 0.75 * first, "one consumer cannot talk it down by asking"
        assert 1 < last < 1.1, "a markup that does not sell gives way"
        host.stop()
        stopped, (attempt,) = machines(client)["h0"], view.attempts
        assert stopped.cost_nanos == pytest.approx(stopped.seconds * 10**7, abs=100)
        assert attempt.cost_nanos == pytest.approx(stopped.use * stopped.cost_nanos, rel=1e-3)
        assert stopped.idle_cost_nanos == stopped.cost_nanos - attempt.cost_nanos
        months = client.fleet.ListIdleCosts(fleet_pb2.ListIdleCostsRequest()).nanos
        assert sum(months.values()) == stopped.idle_cost_nanos
        assert machines(client)["h0"] == stopped, "a host that has left costs no more"


def test_a_local_machine_is_not_offered_as_one_of_a_jobs_own(tmp_path):
    with executor(executor_settings(tmp_path)) as client:
        listed = client.offers(job_pb2.Job(tasks=ONE.tasks, dedicated=True))
    assert listed == pb.ListOffersResponse(refusals=listed.refusals, pools=listed.pools)
    assert "machines of its own" in listed.refusals[0]
