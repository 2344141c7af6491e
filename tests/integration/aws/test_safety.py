"""No machine outlives its use, and no other's machine is touched."""

import json
import sqlite3
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from tender.errors import CapacityGone
from tender.v1 import executor_pb2 as pb
from tests.support.aws.jobs import (
    SERVICES,
    executor_on,
    plan_on,
    start_small,
    streaming_job,
    sum_job,
)
from tests.support.servers import eventually


def abandon(rig, folder, services, time_limit=240):
    """Start a machine of each service and stop the executor. They wait for the event given."""
    go_on, before = threading.Event(), len(rig.machines)
    rig.before_work = lambda machine: go_on.wait(120)
    folder.mkdir()
    with executor_on(rig, folder, *services) as client:
        for service in services:
            start_small(client, service, time_limit=time_limit)
        eventually(lambda: len(rig.machines) == before + len(services))
    return go_on, list(rig.machines.values())[before:]


def test_the_reaper_ends_its_own_orphans_and_nothing_else(rig, tmp_path, cli, monkeypatch):
    go_on, theirs = abandon(rig, tmp_path / "theirs", SERVICES)
    ours_go_on, ours = abandon(rig, tmp_path / "ours", SERVICES)
    untagged = rig.client("ec2").run_instances(
        ImageId=next(m for m in ours if m.service == "ec2").call.parameters["ImageId"],
        MinCount=1,
        MaxCount=1,
    )["Instances"][0]["InstanceId"]

    monkeypatch.setenv("TENDER_EXECUTOR_AWS", json.dumps(rig.settings("ec2")))
    cli("aws", "running")  # The first listing after a launch misses it.
    listed = cli("aws", "running", "--json").json["machines"]
    assert {each["id"] for each in listed} == {machine.id for machine in theirs + ours}
    assert len({each["installation"] for each in listed}) == 2
    assert not any(each["overdue"] for each in listed)

    with sqlite3.connect(tmp_path / "ours" / "executor.db") as database:
        database.execute("delete from executor_attempts")  # As after a restore from a backup.
    with executor_on(rig, tmp_path / "ours", *SERVICES, reap_seconds=0.5):
        eventually(lambda: all(machine.reason for machine in ours))
    assert [machine.reason for machine in [*theirs, rig.machines[untagged]]] == [None] * 4

    for machine in rig.machines.values():
        machine.end("USER_REQUEST: done")
    go_on.set(), ours_go_on.set()
    rig.end_all()
    for schedule in rig.schedules():
        rig.client("scheduler").delete_schedule(Name=schedule["Name"], GroupName="schedules")
    assert cli("aws", "running").out == "Nothing is running.\n"


def test_with_no_worker_left_each_machine_has_a_switch_of_its_own(rig, tmp_path):
    started_at = time.time()
    go_on, machines = abandon(rig, tmp_path / "gone", SERVICES, time_limit=600)
    go_on.set()
    for machine in machines:
        fires_at = eventually(lambda machine=machine: machine.dead_man_at)
        assert started_at + 600 + 299 <= fires_at <= time.time() + 600 + 360, machine.service
    eventually(lambda: [machine.service for machine in rig.live()] == ["rds"])
    rig.end_all()
    (schedule,) = rig.schedules()
    assert schedule["ActionAfterCompletion"] == "DELETE"
    rig.client("scheduler").delete_schedule(Name=schedule["Name"], GroupName="schedules")


def test_a_teardown_that_aws_refuses_is_repeated_until_it_is_confirmed(rig, tmp_path):
    refusing = threading.Event()
    refusing.set()
    rig.refuse(
        "DeleteDBInstance", "InvalidDBInstanceState", times=10**6, when=lambda _: refusing.is_set()
    )
    with executor_on(rig, tmp_path, "rds") as client:
        run = start_small(client, "rds")
        client.until(run, lambda view: view.state == pb.RUN_STATE_SUCCEEDED)
        eventually(lambda: sum(call.action == "DeleteDBInstance" for call in rig.calls) > 2)
        assert not client.view(run).torn_down
        assert len(rig.schedules()) == 1
        refusing.clear()
        client.end(run)
    assert rig.schedules() == []


def test_the_cap_on_machines_holds_across_services(rig, tmp_path):
    most = []
    rig.before_work = lambda _: most.append(len(rig.live()))
    with executor_on(rig, tmp_path, *SERVICES, aws={"max_machines": 1}) as client:
        assert "needs more machines than" in client.offers(streaming_job()[0]).refusals[0]
        for run in [start_small(client, "rds"), start_small(client, "ec2")]:
            assert client.end(run).state == pb.RUN_STATE_SUCCEEDED
    assert most == [1, 1]


def test_the_cap_on_spending_counts_minimums_and_stops_the_offers(rig, tmp_path):
    job, _ = sum_job()
    with executor_on(rig, tmp_path, "rds", aws={"spend_cap": "5c"}) as client:
        plan = plan_on(client, job, "rds-")
        client.end(start_small(client, "rds"))
        assert "cap on spending for aws" in eventually(lambda: client.offers(job).refusals)[0]
        with pytest.raises(CapacityGone):
            client.reserve(plan)
    assert len(rig.machines) == 1


def test_without_its_settings_aws_is_not_even_imported(tmp_path):
    program = """
import sys
from pathlib import Path
import tender_executor.aws_cli.commands
from tests.support.executor import executor, executor_settings, job_pb2, sql_task
with executor(executor_settings(Path(sys.argv[1]))) as client:
    client.end(client.start(client.plan(job_pb2.Job(tasks=[sql_task("one", "select 1")]))))
print([name for name in sys.modules if name.startswith("boto")])
"""
    root = Path(__file__).parents[3]
    done = subprocess.run([sys.executable, "-c", program, tmp_path], cwd=root, capture_output=True)
    assert done.stdout == b"[]\n", done.stderr
