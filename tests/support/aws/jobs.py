"""An executor on the rig, and a small job for each service."""

import io

import pyarrow as pa
import pyarrow.parquet as pq

from tender.store import chunks_of
from tender.v1 import executor_pb2 as pb
from tender.v1 import job_pb2
from tests.support.executor import executor, executor_settings, sql_task

LAUNCHES = {"ec2": "RunInstances", "rds": "CreateDBInstance", "emr": "RunJobFlow"}
SERVICES = tuple(LAUNCHES)


def settings_on(rig, folder, *services, aws=None, **values):
    aws = rig.settings(*services, **(aws or {}))
    own = {"store": f"s3://{rig.bucket}", "local": {"enabled": False}, "retry_seconds": 0.05}
    return executor_settings(folder, aws=aws, **own | values)


def executor_on(rig, folder, *services, **options):
    return executor(settings_on(rig, folder, *services, **options))


def sum_job(query="select sum(n)::bigint as total from numbers"):
    """With its inputs. Its result is 6."""
    buffer = io.BytesIO()
    pq.write_table(pa.table({"n": [1, 2, 3]}), buffer)
    table = job_pb2.Table(name="numbers", rows=3, columns=[{"name": "n", "type": "BIGINT"}])
    job = job_pb2.Job(tables=[table], tasks=[sql_task("result", query, "numbers")])
    return job, {"numbers": buffer.getvalue()}


def streaming_job(mapper="cat", reducer="wc -l", inputs=None, beside=None):
    """With its inputs. By default its result is 6."""
    inputs, beside = inputs or {"lines": b"line\n" * 6}, beside or {}
    work = job_pb2.MapReduceWork(mapper=mapper, reducer=reducer, inputs=list(inputs))
    task = job_pb2.Task(name="result", reads=[*inputs, *beside], delivered=True, map_reduce=work)
    files = [{"name": name, "size_bytes": len(data)} for name, data in (inputs | beside).items()]
    return job_pb2.Job(files=files, tasks=[task]), inputs | beside


def small_job(service):
    return streaming_job() if service == "emr" else sum_job()


def start_small(client, service, configuration=None, **options):
    job, inputs = small_job(service)
    return client.start(plan_on(client, job, configuration or f"{service}-"), inputs, **options)


def plan_on(client, job, ending_or_start):
    """All tasks in one step, on the first offer whose id starts or ends so."""
    listed = client.offers(job)
    ids = [(offer.configuration.id, offer) for offer in listed.offers]
    fitting = [o for i, o in ids if i.startswith(ending_or_start) or i.endswith(ending_or_start)]
    assert fitting, listed
    chosen = {"configuration": fitting[0].configuration, "billing": fitting[0].billing}
    step = pb.Step(tasks=[task.name for task in job.tasks], expected_seconds=10, **chosen)
    return pb.Plan(job=job, steps=[step])


def outputs(client, view):
    assert view.state == pb.RUN_STATE_SUCCEEDED, view
    return {each.name: b"".join(chunks_of(client.store.open(each.key))) for each in view.outputs}


def number(client, view):
    """The one number that a small job puts out."""
    ((name, content),) = outputs(client, view).items()
    if name.endswith(".parquet"):
        return pq.read_table(io.BytesIO(content))[0][0].as_py()
    return int(content)
