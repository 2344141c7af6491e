"""Whatever AWS does, a run ends with its result, or as the agent's failure with a reason."""

import pytest

from tender.v1 import executor_pb2 as pb
from tender.v1 import job_pb2
from tests.support.aws.ec2 import SPOT_INTERRUPTION
from tests.support.aws.jobs import (
    LAUNCHES,
    executor_on,
    number,
    plan_on,
    start_small,
    streaming_job,
)

SPOT = {"ec2": {"spot": True}}


def assert_free_failure(view, reason):
    assert (view.state, view.fault) == (pb.RUN_STATE_FAILED, job_pb2.FAULT_AGENT)
    assert reason in view.reason
    assert "123456789012" not in str(view)


@pytest.mark.parametrize(
    ("service", "code", "status", "look"),
    [
        ("ec2", "RequestLimitExceeded", 503, "DescribeInstances"),
        ("rds", "Throttling", 400, "DescribeDBInstances"),
        ("emr", "ThrottlingException", 400, "DescribeCluster"),
    ],
)
def test_throttling_that_passes_costs_no_attempt(
    rig, tmp_path, monkeypatch, service, code, status, look
):
    monkeypatch.setattr("botocore.retries.standard.ExponentialBackoff.delay_amount", lambda *_: 0)
    rig.refuse(LAUNCHES[service], code, status, times=3)
    rig.refuse(look, code, status, times=6, when=lambda call: rig.machines)
    with executor_on(rig, tmp_path, service) as client:
        view = client.end(start_small(client, service))
        assert (number(client, view), len(view.attempts), len(rig.machines)) == (6, 1, 1)


@pytest.mark.parametrize(
    ("service", "code", "status", "reason", "attempts"),
    [
        ("ec2", "RequestLimitExceeded", 503, "throttling", 2),
        ("ec2", "InsufficientInstanceCapacity", 500, "no capacity for ec2-m7i.large", 2),
        ("rds", "InsufficientDBInstanceCapacity", 400, "no capacity for rds-db.m5.large", 2),
        ("ec2", "VcpuLimitExceeded", 400, "quota has no room", 1),
        ("rds", "InstanceQuotaExceeded", 400, "quota has no room", 1),
        ("emr", "AccessDeniedException", 400, "refused the agent's request", 1),
    ],
)
def test_a_refusal_that_lasts_is_a_failure_that_costs_nobody_anything(
    rig, tmp_path, service, code, status, reason, attempts
):
    rig.refuse(LAUNCHES[service], code, status, times=100)
    with executor_on(rig, tmp_path, service, aws={"poll_seconds": 0.01}, max_attempts=2) as client:
        view = client.end(start_small(client, service))
    assert_free_failure(view, reason)
    assert code in view.reason
    assert [attempt.cost_nanos for attempt in view.attempts] == [0] * attempts
    assert (rig.machines, rig.schedules()) == ({}, [])


def test_no_spot_capacity_moves_the_step_to_on_demand(rig, tmp_path):
    rig.refuse("RunInstances", "InsufficientInstanceCapacity", 500)
    with executor_on(rig, tmp_path, "ec2", aws=SPOT) as client:
        assert number(client, client.end(start_small(client, "ec2", "-spot"))) == 6
    assert [machine.spot for machine in rig.machines.values()] == [False]


def test_a_spot_instance_that_is_taken_back_mid_task_is_free_and_restarts_on_demand(rig, tmp_path):
    def interrupts(call):
        instance = call.by_link and "/output/" in call.parameters["keys"][0] and rig.live()[0]
        if instance and instance.spot:
            instance.end(SPOT_INTERRUPTION)
        return instance and instance.spot

    rig.refuse("PutObject", "InternalError", 500, when=interrupts)
    with executor_on(rig, tmp_path, "ec2", aws=SPOT) as client:
        view = client.end(start_small(client, "ec2", "-spot"))
        assert number(client, view) == 6
    assert [machine.spot for machine in rig.machines.values()] == [True, False]
    assert [attempt.cost_nanos > 0 for attempt in view.attempts] == [False, True]
    assert any("took back the spot instance" in line.text for line in view.lines)


def test_a_failed_step_is_a_free_failure_with_emrs_reason(rig, tmp_path):
    job, inputs = streaming_job(mapper="exit 7")
    with executor_on(rig, tmp_path, "emr") as client:
        view = client.end(client.start(plan_on(client, job, "emr-"), inputs))
    assert_free_failure(
        view, "its step failed on EMR. Unknown Error. subprocess failed with code 7"
    )
    assert len(rig.machines) == 1


@pytest.mark.parametrize(
    ("service", "spoil", "reason"),
    [
        ("ec2", lambda m: m.end("Server.InternalError"), "ended with no result (Server.Internal"),
        ("rds", lambda m: m.set("incompatible-network"), "cannot be used (incompatible-network)"),
        ("rds", lambda m: m.set("insufficient-capacity"), "no capacity"),
        ("emr", lambda m: m.end("VALIDATION_ERROR: It exceeds the EC2 service quota"), "quota"),
        ("emr", lambda m: m.end("INSTANCE_FAILURE: Insufficient capacity"), "no capacity"),
    ],
)
def test_a_machine_that_never_starts_is_ended_and_named(rig, tmp_path, service, spoil, reason):
    rig.before_work = spoil
    with executor_on(rig, tmp_path, service, max_attempts=1) as client:
        assert_free_failure(client.end(start_small(client, service)), reason)


def test_a_start_that_hangs_is_given_up(rig, tmp_path):
    rig.before_work = lambda database: database.set("modifying")
    limit = {"rds": {"startup_limit_seconds": 1}}
    with executor_on(rig, tmp_path, "rds", aws=limit, max_attempts=1) as client:
        assert_free_failure(client.end(start_small(client, "rds")), "did not start within 1")


def test_an_instance_that_cannot_install_shuts_down_and_leaves_its_log(rig, tmp_path, caplog):
    def spoil(instance):
        instance.box.stub("dnf", "echo no mirror; exit 1")
        instance.box.stub("sleep", "")

    rig.before_work = spoil
    with executor_on(rig, tmp_path, "ec2", max_attempts=1) as client:
        view = client.end(start_small(client, "ec2"))
    assert_free_failure(view, "ended with no result (Client.InstanceInitiatedShutdown)")
    assert "no mirror" in caplog.text


def test_a_cluster_that_appears_long_after_its_lost_reply_is_adopted(rig, tmp_path):
    rig.lose_reply(("testing", "RunJobFlow", 1), late_seconds=1)
    with executor_on(rig, tmp_path, "emr", aws={"settle_seconds": 60}) as client:
        assert number(client, client.end(start_small(client, "emr"))) == 6
    assert len(rig.machines) == 1


@pytest.mark.parametrize("service", ["ec2", "emr"])
def test_a_teardown_waits_for_a_launch_that_is_still_in_flight(rig, tmp_path, service):
    sent = rig.lose_reply(("testing", LAUNCHES[service], 1), late_seconds=2)
    with executor_on(
        rig, tmp_path, service, aws={"settle_seconds": 5, "poll_seconds": 10}
    ) as client:
        run = start_small(client, service)
        assert sent.wait(60)
        client.cancel(run)
        client.end(run)
    assert [machine.alive for machine in rig.machines.values()] == [False]
