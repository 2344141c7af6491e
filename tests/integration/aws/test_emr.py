"""What a cluster would do otherwise than the local engines, or would keep to itself."""

import json
import sqlite3
from contextlib import closing
from datetime import date

import duckdb
import pytest

from tender import Client, Job, tpch
from tender.v1 import executor_pb2 as pb
from tender.v1 import job_pb2
from tender_executor.aws_cli.preflight import is_past_support
from tender_executor.providers.aws import emr_steps
from tests.support.aws.jobs import executor_on, number, outputs, plan_on, start_small, streaming_job
from tests.support.aws.stack import ACCOUNT
from tests.support.market import running_market
from tests.support.servers import eventually
from tests.support.spark import DIALECT_ANSWERS, same_rows, spark_home
from tests.support.tpch import direct_rows, rows_in, tpch_tables

GIB = 2**30
DIALECT_SCRIPT = f"""
import json, sys
from pyspark.sql import SparkSession
import sizes
_, source, target, word = sys.argv
spark = SparkSession.builder.getOrCreate()
{DIALECT_ANSWERS}
spark.sql("select date'1500-01-01'").write.parquet("old")
numbers = spark.sparkContext.textFile("data/numbers", 1)
numbers.map(lambda n: int(n) * sizes.FACTOR).saveAsTextFile(target)
print(json.dumps([answers, word, open("words").read()]))
print("a warning", file=sys.stderr)
open("data/new", "w").write("by Python")
"""
HOSTILE = "it's $(x) `y` \\ é"


def spark_job(script, **files):
    spark_home()
    inputs = {"job.py": script, **files}
    work = job_pb2.SparkWork(script="job.py")
    task = job_pb2.Task(name="result", reads=inputs, delivered=True, spark=work)
    return job_pb2.Job(files=[{"name": name} for name in inputs], tasks=[task]), inputs


def run_on_emr(client, job, inputs):
    return client.end(client.start(plan_on(client, job, "emr-"), inputs))


def log_of(view):
    return [line.text for line in view.lines if line.task == "result"]


def test_the_nodes_ask_about_nothing_outside_their_own_folder(rig, tmp_path):
    with executor_on(rig, tmp_path, "emr") as client:
        run = start_small(client, "emr")
        assert number(client, client.end(run)) == 6
    (cluster,) = rig.machines.values()
    asked = [c.parameters for c in rig.calls if c.caller == "NodeRole"]
    folder = f"runs/{run}/{cluster.tags['tender:attempt']}/emr/"
    assert {(each.get("prefix") or each["keys"][0])[: len(folder)] for each in asked} == {folder}


def test_the_disks_hold_the_input_on_its_way_to_hdfs_and_are_in_the_price(rig, tmp_path):
    job, inputs = spark_job(b"")
    sizes = {"emr": {"workers": [20]}, "max_machines": 21}
    rig.before_work = lambda cluster: cluster.end("INSTANCE_FAILURE: not today")
    with executor_on(rig, tmp_path, "emr", aws=sizes, max_attempts=1) as client:
        (small,) = client.offers(job).offers
        job.files[0].size_bytes = 100 * GIB
        (large,) = client.offers(job).offers
        run_on_emr(client, job, inputs)
    (cluster,) = rig.machines.values()
    disks = [
        group["EbsConfiguration"]["EbsBlockDeviceConfigs"][0]["VolumeSpecification"]["SizeInGB"]
        for group in cluster.call.parameters["Instances"]["InstanceGroups"]
    ]
    assert disks == [64 + 4 * 100, 64 + (4 + 3) * 100 / 20]
    dearer_nanos = large.billing.nanos_per_hour - small.billing.nanos_per_hour
    assert dearer_nanos / 1e9 == pytest.approx((4 + 4 + 3) * 100 * 0.08 / 730)


def test_a_name_that_hdfs_cannot_hold_is_declined_unless_it_travels_under_an_alias(rig, tmp_path):
    files = {"12:00.txt": b"line\n"}
    with executor_on(rig, tmp_path, "emr") as client:
        declined = client.offers(spark_job(b"", **files)[0])
        assert (list(declined.offers), "colon" in declined.refusals[0]) == ([], True)
        assert number(client, run_on_emr(client, *streaming_job(inputs=files))) == 1


def test_a_script_that_writes_and_prints_nothing_is_still_the_consumers_fault(rig, tmp_path):
    with executor_on(rig, tmp_path, "emr") as client:
        view = run_on_emr(client, *spark_job(b""))
    assert (view.fault, "it must write from 1" in view.reason) == (job_pb2.FAULT_CONSUMER, True)


def test_a_script_with_its_own_arguments_answers_as_it_does_locally(rig, tmp_path):
    files = {"words": b"seven\n", "data/numbers": b"1\n2\n", "lib/sizes.py": b"FACTOR = 7"}
    job, inputs = spark_job(DIALECT_SCRIPT.encode(), **files)
    job.tasks[0].spark.own_arguments = True
    job.tasks[0].spark.arguments[:] = ["{input}", "{output}", HOSTILE]
    with executor_on(rig, tmp_path, "emr", aws={"poll_seconds": 1}) as client:
        found = outputs(client, run_on_emr(client, job, inputs))
    printed = json.loads(found.pop("result/stdout.txt"))
    assert printed == [["an error", None, 2], HOSTILE, "seven\n"]
    found.pop(next(name for name in found if name.startswith("result/old/part-")))
    assert found == {"result/part-00000": b"7\n14\n", "result/data/new": b"by Python"}


def test_a_tpch_query_over_a_lake_is_invoiced_with_duckdbs_rows(rig, tmp_path):
    spark_home()
    lake, sql = tmp_path / "lake", tpch.queries()["q01"]
    lines = duckdb.connect(config={"threads": 1}).read_parquet(str(tpch_tables()["lineitem"]))
    lines.write_parquet(str(lake), partition_by=["l_returnflag"])
    for path in lake.rglob("*.parquet"):
        key = path.relative_to(tmp_path).as_posix()
        rig.client("s3").put_object(Bucket=rig.bucket, Key=key, Body=path.read_bytes())
    executor = {"store": f"s3://{rig.bucket}", "local": {"enabled": False}}
    agent = {
        "agent": {"strategy": "cost-plus", "link_endpoints": [rig.url]},
        "estimator": {"methods": ["optimiser"]},
        "executor": executor | {"aws": rig.settings("emr", poll_seconds=1)},
    }
    job = Job(sql=sql, tables={"lineitem": f"s3://{rig.bucket}/lake/"}, deadline="2h")
    with (
        running_market(
            tmp_path / "home", agents={"emr": agent}, gateway={"bid_seconds": 120}
        ) as market,
        Client(market.gateway, market.key) as client,
    ):
        run = client.run(job, tmp_path / "out")
        eventually(lambda: not rig.live())
    assert run.quote.configuration.endswith("-sparksql")
    assert 0 < run.contract.invoice.charged <= run.quote.max_price
    assert same_rows(rows_in(run.results.paths[0]), direct_rows(sql))


def test_the_default_release_is_in_support(rig, tmp_path):
    with executor_on(rig, tmp_path, "emr") as client:
        client.end(start_small(client, "emr"))
    (cluster,) = rig.machines.values()
    assert not is_past_support(cluster.call.parameters["ReleaseLabel"], date(2028, 9, 8))


@pytest.mark.parametrize(("release", "noted"), [("emr-6.15.0", True), ("emr-7.99.0", False)])
def test_preflight_notes_a_release_that_is_past_support(rig, cli, monkeypatch, release, noted):
    monkeypatch.setenv("TENDER_EXECUTOR_STORE", f"s3://{rig.bucket}")
    settings = rig.settings("emr", emr={"release": release})
    monkeypatch.setenv("TENDER_EXECUTOR_AWS", json.dumps(settings))
    found = {each["check"]: each for each in cli("aws", "preflight", "--json").json["checks"]}
    assert found["emr.release"]["passed"]
    assert ("past AWS's standard support" in found["emr.release"]["detail"]) == noted


def test_a_task_may_be_quiet_for_half_an_hour(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(emr_steps, "LOG_PAUSE_SECONDS", 1)
    rig.before_work = lambda cluster: setattr(cluster.node, "speed", 900)
    job, inputs = streaming_job("sleep 2; cat", "sleep 2; wc -l")
    with executor_on(rig, tmp_path, "emr") as client:
        assert number(client, run_on_emr(client, job, inputs)) == 6
    (cluster,) = rig.machines.values()
    assert cluster.node.said_busy


@pytest.mark.parametrize(
    ("role", "last"),
    [
        ("mapper", "The mapper failed on it's $(x), with status 3."),
        ("reducer", "The reducer failed, with status 3."),
    ],
)
def test_the_consumer_reads_the_end_of_a_failed_commands_errors(rig, tmp_path, role, last):
    command = r"seq 300000 >&2; printf 'bad \377 row\n' >&2; exit 3"
    job, inputs = streaming_job(**{role: command}, inputs={"it's $(x)": b"line\n"})
    with executor_on(rig, tmp_path, "emr") as client:
        view = run_on_emr(client, job, inputs)
    numbers = [str(n) for n in range(299_903, 300_001)]
    assert log_of(view) == ["subprocess failed with code 3", *numbers, "bad \ufffd row", last]


def test_a_spark_traceback_reaches_the_consumer_without_the_operators_names(rig, tmp_path):
    script = f"""
import atexit
log = "26/01/01 00:00:00 INFO ShutdownHookManager: Deleting\\n\\tat org.Spark.stop(Spark.scala:1)"
atexit.register(print, "\\n".join([log] * 200))
print("arn:aws:sts::{ACCOUNT}:assumed-role/NodeRole/i-0 of Account: {ACCOUNT} may not list FOLDER")
raise ValueError("row 999999999999 of FOLDER/input/a in {rig.bucket}")
"""

    def name_the_folder(cluster):
        folder = cluster.call.parameters["LogUri"].removesuffix("/logs")
        key = f"{folder.removeprefix(f's3://{rig.bucket}/')}/code/tender-main.py"
        body = script.replace("FOLDER", folder).encode()
        rig.client("s3").put_object(Bucket=rig.bucket, Key=key, Body=body)

    rig.before_work = name_the_folder
    with executor_on(rig, tmp_path, "emr") as client:
        view = run_on_emr(client, *spark_job(b""))
    assert "ValueError: row 999999999999 of input/a in [bucket]" in log_of(view)
    assert "[account] of [account] may not list " in log_of(view)
    assert "ValueError: row 999999999999 of input/a in [bucket]" in view.reason
    (cluster,) = rig.machines.values()
    told = "\n".join([view.reason, *log_of(view)])
    private = (rig.bucket, ACCOUNT, "NodeRole", cluster.tags["tender:attempt"])
    assert [name for name in private if name in told] == []


@pytest.mark.parametrize("ending", ["lost", "stopped"])
def test_a_step_that_is_cut_short_leaves_what_it_had_printed(rig, tmp_path, monkeypatch, ending):
    monkeypatch.setattr(emr_steps, "LOG_PAUSE_SECONDS", 0.5)
    job, inputs = spark_job(b"import time; print('waiting for ever'); time.sleep(600)")
    with executor_on(rig, tmp_path, "emr", max_attempts=1) as client:
        run = client.start(plan_on(client, job, "emr-"), inputs)

        def sent():
            logs = (key for key in client.store.keys(f"runs/{run}") if key.endswith("/step.log"))
            return any(b"for ever" in client.store.read(key) for key in logs)

        eventually(sent, seconds=120)
        (cluster,) = rig.machines.values()
        if ending == "lost":
            cluster.end("INSTANCE_FAILURE: The primary node was terminated")
        else:
            client.cancel(run)
        assert "waiting for ever" in log_of(client.end(run))


def test_a_log_that_cannot_be_read_leaves_the_failure_as_it_is(rig, tmp_path):
    def of_a_log(call):
        return "/logs/" in call.parameters["keys"][0]

    rig.refuse("GetObject", "AccessDenied", 403, times=100, when=of_a_log)
    with executor_on(rig, tmp_path, "emr") as client:
        view = run_on_emr(client, *streaming_job(mapper="exit 7"))
    assert ("failed with code 7" in view.reason, log_of(view), len(rig.machines)) == (True, [], 1)


def test_the_operator_keeps_a_failed_steps_whole_logs_until_the_retention_ends(rig, tmp_path):
    job, inputs = streaming_job(mapper="seq 300000 >&2; exit 3")
    with (
        executor_on(rig, tmp_path, "emr", retention_seconds=5) as client,
        closing(sqlite3.connect(tmp_path / "executor.db", timeout=60)) as database,
    ):
        run = client.start(plan_on(client, job, "emr-"), inputs)
        assert client.end(run).state == pb.RUN_STATE_FAILED
        eventually(lambda: database.execute("select 1 from executor_runs where tidied").fetchall())
        kept = {key.rpartition("/")[2]: key for key in client.store.keys(f"runs/{run}")}
        assert kept.keys() == {"step.log", "command.log", "stderr.gz"}
        assert b"INFO mapreduce.Job" in client.store.read(kept["step.log"])
        assert client.store.read(kept["command.log"]).startswith(b"1\n2\n")
        eventually(lambda: not list(client.store.keys(f"runs/{run}")))
