"""Instances that outlive their steps."""

import time
from decimal import Decimal

import pytest

from tender import Client, Job
from tender.sdk.operator import AgentOperator
from tender.v1 import fleet_pb2, job_pb2
from tests.support.aws.jobs import executor_on, number, outputs, plan_on, start_small, sum_job
from tests.support.executor import command_task
from tests.support.hosts import machines
from tests.support.market import running_market
from tests.support.servers import eventually

KEEP = {"idle_budget": "$1", "idle_seconds": 600}
COLD, WARM = "ec2-m7i.large", "ec2-m7i.large-warm"


def warm_on(rig, folder, ec2=None, aws=None, **values):
    return executor_on(rig, folder, "ec2", aws={"ec2": KEEP | (ec2 or {}), **(aws or {})}, **values)


def offers(client, job=None, **request):
    listed = client.offers(job or sum_job()[0], **request).offers
    return {offer.configuration.id: offer for offer in listed}


def end_all(client):
    for name in machines(client):
        client.fleet.DrainMachine(fleet_pb2.DrainMachineRequest(name=name))
    eventually(lambda: not machines(client))


def test_two_consumers_share_an_instance_and_the_second_has_no_start_up(rig, tmp_path):
    (tmp_path / "numbers.csv").write_text("n\n1\n2\n3\n")
    job = {"sql": "select sum(n) from numbers", "tables": {"numbers": tmp_path / "numbers.csv"}}
    executor = {"store": f"s3://{rig.bucket}", "local": {"enabled": False}, "sweep_seconds": 0.2}
    executor["aws"] = rig.settings("ec2", ec2={"idle_budget": "$1", "startup_seconds": [90, 110]})
    cloud = {"agent": {"strategy": "cost-plus"}, "executor": executor}
    with (
        running_market(tmp_path / "home", agents={"cloud": cloud}) as market,
        Client(market.gateway, market.key) as ada,
        Client(market.gateway, market.add_member("bob", credit_nanos=10**9)) as bob,
        AgentOperator(
            address=market.agents["cloud"], key=market.home.key("agent-cloud")
        ) as operator,
    ):
        first = ada.run(Job(**job, labels={"team": "sales"}))
        eventually(lambda: [each.state for each in operator.machines()] == ["idle"])
        second = bob.run(Job(**job))
        assert [run.results.arrow()[0][0].as_py() for run in (first, second)] == [6, 6]
        cold, warm = first.contract.quote, second.contract.quote
        assert (cold.configuration, warm.configuration) == (COLD, WARM)
        assert warm.expected_seconds < 10 < 90 < cold.expected_seconds
        assert warm.expected_price < cold.expected_price

        (instance,) = rig.machines.values()
        assert sorted(instance.tags) == ["Name", "tender:attempt", "tender:installation"]
        (machine,) = operator.machines()
        assert machine.steps == 2
        operator.drain(machine.name)
        eventually(lambda: not operator.machines())
        eventually(lambda: all(entry.cost_is_final for entry in operator.contracts()))
        (gone,), (total,) = operator.machines(gone=True), operator.books()
        assert (total.cost, total.idle_cost) == (gone.cost, gone.idle_cost)
        billed = gone.rate * Decimal(max(gone.seconds, 60)) / 3_600
        assert gone.cost == pytest.approx(billed, rel=Decimal("0.02"))
    assert not rig.client("s3").list_objects_v2(Bucket=rig.bucket, Prefix="machines/")["KeyCount"]


def test_without_an_idle_budget_nothing_is_kept(rig, tmp_path):
    with executor_on(rig, tmp_path, "ec2") as client:
        for _ in range(2):
            assert number(client, client.end(start_small(client, "ec2"))) == 6
            assert (rig.live(), machines(client), list(offers(client))) == ([], {}, [COLD])
        gone = machines(client, include_gone=True).values()
        assert [(each.steps, each.idle_cost_nanos) for each in gone] == [(1, 0)] * 2
    assert len(rig.machines) == 2


def test_offers_are_to_launch_to_wait_or_to_start_where_the_inputs_are(rig, tmp_path):
    job, inputs = sum_job()
    with warm_on(rig, tmp_path) as client:
        assert list(offers(client)) == [COLD]
        run = client.reserve(plan_on(client, job, COLD), consumer_scope="ada")
        client.submit(run, inputs, retention=60)
        assert 0 < offers(client)[WARM].queue_seconds <= 10
        waiting = client.start(plan_on(client, job, "-warm"), inputs)
        assert [number(client, client.end(each)) for each in (run, waiting)] == [6, 6]

        idle = offers(client, consumer_scope="ada")
        assert (idle[WARM].queue_seconds, idle[WARM].cached_inputs) == (0, ["numbers"])
        assert idle[WARM].billing.fixed_nanos > 0 == idle[WARM].billing.minimum_seconds
        assert not idle[COLD].cached_inputs
        assert not offers(client, consumer_scope="bob")[WARM].cached_inputs

        sold_as_a_launch = client.end(start_small(client, "ec2"))
        assert (number(client, sold_as_a_launch), len(rig.machines)) == (6, 1)
        end_all(client)


def test_a_job_that_asks_for_its_own_machine_neither_borrows_nor_leaves_one(rig, tmp_path):
    job, inputs = sum_job()
    job.dedicated = True
    with warm_on(rig, tmp_path) as client:
        client.end(start_small(client, "ec2"))
        assert list(offers(client, job)) == [COLD]
        assert number(client, client.end(client.start(plan_on(client, job, COLD), inputs))) == 6
        assert [instance.alive for instance in rig.machines.values()] == [True, False]
        end_all(client)


@pytest.mark.parametrize("ec2", [{"idle_seconds": 1}, {"idle_budget": "$0.0018"}])
def test_an_idle_instance_is_ended_by_its_timer_or_by_the_budget(rig, tmp_path, ec2):
    with warm_on(rig, tmp_path, ec2) as client:
        client.end(start_small(client, "ec2"))
        eventually(lambda: not machines(client))
        (gone,) = machines(client, include_gone=True).values()
        assert gone.idle_cost_nanos <= 1_900_000 and not rig.live()


def test_an_idle_instance_whose_executor_has_died_ends_itself(rig, tmp_path):
    with warm_on(rig, tmp_path, {"idle_seconds": 4}, {"grace_seconds": 2}) as client:
        client.end(start_small(client, "ec2"))
        (instance,) = rig.live()
        eventually(lambda: instance.dead_man_at < time.time() + 61)
    eventually(lambda: not instance.alive)
    assert instance.reason == "Client.InstanceInitiatedShutdown"
    with warm_on(rig, tmp_path) as client:
        eventually(lambda: not machines(client))


def test_a_step_sold_on_an_instance_that_has_died_gets_a_new_one(rig, tmp_path):
    job, inputs = sum_job()
    with warm_on(rig, tmp_path) as client:
        client.end(start_small(client, "ec2"))
        run = client.reserve(plan_on(client, job, "-warm"))
        rig.live()[0].end("Server.InternalError")
        view = client.end(client.submit(run, inputs))
        assert (number(client, view), view.tasks[0].configuration) == (6, COLD)
        end_all(client)


def test_an_idle_instance_makes_way_within_the_cap_on_machines(rig, tmp_path):
    most = []
    rig.before_work = lambda _: most.append(len(rig.live()))
    with warm_on(rig, tmp_path, {"spot": True}, {"max_machines": 1}, reap_seconds=0.2) as client:
        for configuration in (COLD, "-spot"):
            assert number(client, client.end(start_small(client, "ec2", configuration))) == 6
        assert [instance.alive for instance in rig.machines.values()] == [False, True]
        end_all(client)
    assert most == [1, 1]


def test_a_reserved_instance_is_paid_for_running_or_not_and_outside_the_budget(rig, tmp_path):
    def idle_nanos():
        return sum(client.fleet.ListIdleCosts(fleet_pb2.ListIdleCostsRequest()).nanos.values())

    reserved = {"m7i.large": {"count": 1, "rate": "$0.06"}}
    with warm_on(rig, tmp_path, {"idle_budget": "$0", "reserved": reserved}) as client:
        eventually(idle_nanos)
        discounted = offers(client)[COLD].billing.nanos_per_hour
        runs = [start_small(client, "ec2") for _ in range(2)]
        assert [number(client, client.end(run)) for run in runs] == [6, 6]
        eventually(lambda: len(machines(client)) == 1)
        kept, ended = machines(client, include_gone=True).values()
        assert (kept.paid_for, kept.rate_nanos) == (True, discounted)
        assert (ended.paid_for, ended.rate_nanos - discounted) == (False, 100_800_000 - 60_000_000)
        assert offers(client)[COLD].billing.nanos_per_hour == ended.rate_nanos
        assert offers(client)[WARM].billing.nanos_per_hour > discounted
        end_all(client)


def test_an_instance_whose_reservation_has_left_the_settings_is_ended(rig, tmp_path):
    reserved = {"m7i.large": {"count": 1, "rate": "$0.06"}}
    with warm_on(rig, tmp_path, {"reserved": reserved}) as client:
        client.end(start_small(client, "ec2"))
        assert [machine.paid_for for machine in machines(client).values()] == [True]
    with warm_on(rig, tmp_path) as client:
        eventually(lambda: not machines(client))
    assert not rig.live()


def test_the_first_boot_outlasts_a_race_for_dnf_and_brings_the_promised_packages(rig, tmp_path):
    def race(instance):
        instance.box.stub("dnf", "echo >>/rig/tries; [ $(wc -l </rig/tries) -gt 4 ]")
        instance.box.stub("sleep", "")

    rig.before_work = race
    script = "python3 -c 'import duckdb, numpy, pyarrow, scipy; print(numpy.int8(6))' >n"
    job = job_pb2.Job(tasks=[command_task("use", script, outputs=["n"])])
    with executor_on(rig, tmp_path, "ec2", max_attempts=1) as client:
        view = client.end(client.start(plan_on(client, job, "-command")))
        assert outputs(client, view) == {"use/n": b"6\n"}


@pytest.mark.parametrize(
    ("module", "fault"), [("numpy", job_pb2.FAULT_AGENT), ("theirs", job_pb2.FAULT_CONSUMER)]
)
def test_a_promised_package_that_is_missing_is_the_agents_fault(rig, tmp_path, module, fault):
    def no_pypi(instance):
        pip = instance.box.folder / "rig/bin/pip"
        pip.write_text(
            pip.read_text().replace("pipefail\n", "pipefail\n[[ $* != *numpy* ]] || exit 1\n")
        )

    rig.before_work = no_pypi
    job = job_pb2.Job(tasks=[command_task("use", f"python3 -c 'import {module}'")])
    with executor_on(rig, tmp_path, "ec2") as client:
        view = client.end(client.start(plan_on(client, job, "-command")))
    assert (view.fault, module in view.reason) == (fault, True)
