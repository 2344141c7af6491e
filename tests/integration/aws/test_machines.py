"""What each kind of machine does with its work."""

import gzip
import threading

import pytest

from tender.v1 import executor_pb2 as pb
from tender.v1 import job_pb2
from tender_executor.providers.aws import instance_orders as orders
from tests.support.aws.jobs import (
    executor_on,
    number,
    outputs,
    plan_on,
    start_small,
    streaming_job,
    sum_job,
)
from tests.support.executor import command_task, executor, executor_settings
from tests.support.servers import eventually
from tests.support.sql_work import export_task

HOSTILE = """a'b"c $(touch x) `id` ; & , * %{minutes} <é>"""


def test_a_command_on_an_instance_is_sandboxed_and_its_text_stays_text(rig, tmp_path):
    script = """
        echo hello
        cat "$(ls ./*.txt)" >seen
        ls /var/lib/tender /rig 2>/dev/null >>seen || true
        tail -n +3 /proc/net/dev | cut -d: -f1 | tr -d ' ' >>seen
    """
    name = "a'b $(touch x) %{minutes}.txt"
    job = job_pb2.Job(
        files=[{"name": name}], tasks=[command_task("look", script, name, outputs=["seen"])]
    )
    labels = {"team": HOSTILE, "installation": "theirs"}
    with executor_on(rig, tmp_path, "ec2") as client:
        view = client.end(
            client.start(plan_on(client, job, "-command"), {name: b"in\n"}, labels=labels)
        )
        assert outputs(client, view) == {"look/seen": b"in\nlo\n"}
    assert [line.text for line in view.lines] == ["hello"]
    (instance,) = rig.machines.values()
    assert b"touch" not in instance.user_data
    assert instance.tags["tender:label:team"] == "a_b_c __touch x_ _id_ _ _ _ _ __minutes_ _é_"
    assert instance.tags["tender:installation"] != "theirs"
    assert not instance.call.all(r"IamInstanceProfile.*|KeyName")


def test_a_consumers_bad_query_is_their_fault_and_is_not_tried_again(rig, tmp_path):
    job, inputs = sum_job("select error('no good') from numbers")
    with executor_on(rig, tmp_path, "ec2") as client:
        view = client.end(client.start(plan_on(client, job, "ec2-"), inputs))
    assert (view.fault, len(rig.machines)) == (job_pb2.FAULT_CONSUMER, 1)
    assert "no good" in view.reason


def test_a_large_output_goes_in_pieces_and_partitions_in_an_archive(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(orders, "PIECE_BYTES", 40_000)
    options = {"format": "csv", "partition_by": "k"}
    tasks = [
        command_task("count", "seq 16000 >many; : >none", outputs=["many", "none"]),
        command_task("made", "printf 'k,n\\n1,2\\n3,4\\n' >m.csv", outputs=["m.csv"]),
        export_task("parts", "from made", "made", file="by k", **options),
        export_task("empty", "from made where false", "made", file="no rows", **options),
    ]
    with executor_on(rig, tmp_path, "ec2", max_result_size=100_000) as client:
        view = client.end(client.start(plan_on(client, job_pb2.Job(tasks=tasks), "-command")))
        assert outputs(client, view) == {
            "count/many": "".join(f"{n}\n" for n in range(1, 16_001)).encode(),
            "count/none": b"",
            "made/m.csv": b"k,n\n1,2\n3,4\n",
            "by k/k=1/data_0.csv": b"n\n2\n",
            "by k/k=3/data_0.csv": b"n\n4\n",
        }
    assert next(task for task in view.tasks if task.task == "parts").peak_memory_bytes > 0
    sent = {c.parameters["keys"][0] for c in rig.calls if c.by_link}
    assert sum("/pieces/" in key for key in sent) == 3


def test_work_outlasts_the_credentials_that_signed_its_first_links(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(orders, "RENEW_SECONDS", 0.5)
    task = command_task("slow", "echo begun; sleep 9; echo 6 >n", outputs=["n"])
    with executor_on(rig, tmp_path, "ec2", aws={"poll_seconds": 0.5}, max_attempts=1) as client:
        run = client.start(plan_on(client, job_pb2.Job(tasks=[task]), "-command"))
        client.until(run, lambda view: view.lines)
        rig.expire_links_soon(seconds=6)
        assert number(client, client.end(run)) == 6


def test_streaming_on_emr_means_what_it_does_locally(rig, tmp_path):
    inputs = {
        "logs/_a b,c*.txt": b"\xef\xbb\xbfz\t1\r\nno tab\r\nz\t0",
        "logs/it's.GZ": gzip.compress(b"k\t\nb\tv\n"),
        "wide.txt": "é\t2\n".encode("utf-16"),
    }
    beside = {"lib/$(x) y.sh": b'while IFS= read -r l; do echo "$l"; done; echo "$map_input_file"'}
    job, files = streaming_job("bash 'lib/$(x) y.sh' | cat", "cat", inputs, beside)
    with executor_on(rig, tmp_path, "emr") as client:
        on_emr = outputs(client, client.end(client.start(plan_on(client, job, "emr-"), files)))
    (home := tmp_path / "local").mkdir()
    with executor(executor_settings(home)) as client:
        view = client.end(client.start(client.plan(job), files))
        assert on_emr == {"result/part-00000": client.path(view, "result/part-00000").read_bytes()}
    assert b"logs/it's.GZ\nno tab\n" in on_emr["result/part-00000"]
    (cluster,) = rig.machines.values()
    assert "$(x)" not in str(cluster.call.parameters)


def test_a_spark_step_runs_under_real_spark_submit(rig, tmp_path):
    pytest.importorskip("pyspark")
    script = b"""
import os, sys
import sizes
_, _, source, _, target, word = sys.argv
os.mkdir(target)
with open(f"{source}/data/numbers") as numbers, open(f"{target}/part-00000", "w") as result:
    result.writelines(f"{int(n) * sizes.FACTOR} {word}\\n" for n in numbers)
print("This is no result.")
"""
    inputs = {"data/numbers": b"1\n2\n", "my job.py": script, "lib/sizes.py": b"FACTOR = 7"}
    work = job_pb2.SparkWork(script="my job.py", arguments=[HOSTILE])
    task = job_pb2.Task(name="result", reads=inputs, delivered=True, spark=work)
    job = job_pb2.Job(files=[{"name": name} for name in inputs], tasks=[task])
    with executor_on(rig, tmp_path, "emr", aws={"poll_seconds": 1}) as client:
        view = client.end(client.start(plan_on(client, job, "-spark"), inputs))
        assert outputs(client, view) == {
            "result/part-00000": f"7 {HOSTILE}\n14 {HOSTILE}\n".encode()
        }


def test_a_database_is_private_keeps_no_backup_and_bills_ten_minutes(rig, tmp_path):
    with executor_on(rig, tmp_path, "rds") as client:
        view = client.end(start_small(client, "rds"))
        assert number(client, view) == 6
    (database,) = rig.machines.values()
    sent = database.call.parameters
    assert (sent["PubliclyAccessible"], sent["BackupRetentionPeriod"]) == ("false", "0")
    assert view.attempts[0].cost_nanos == pytest.approx((0.178 + 20 * 0.115 / 730) / 6 * 1e9, abs=2)
    assert rig.schedules() == []


@pytest.mark.parametrize("service", ["ec2", "rds", "emr"])
def test_cancelling_ends_the_machine(rig, tmp_path, service):
    begun, go_on = threading.Event(), threading.Event()
    rig.before_work = lambda machine: begun.set() or go_on.wait(60)
    with executor_on(rig, tmp_path, service) as client:
        run = start_small(client, service)
        assert begun.wait(60)
        client.cancel(run)
        (machine,) = rig.machines.values()
        eventually(lambda: machine.reason)
        assert not client.view(run).torn_down
        go_on.set()
        assert client.end(run).state == pb.RUN_STATE_CANCELLED
        assert not machine.alive
