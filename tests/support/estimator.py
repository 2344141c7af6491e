"""A real estimator on loopback, and the messages that it is asked with."""

from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from tender.runtime.channel import connect
from tender.runtime.keys import key_sha256, new_id, new_key
from tender.tables import Cache, read_table, table_statistics
from tender.v1 import estimator_pb2, estimator_pb2_grpc, job_pb2, machines_pb2
from tender_estimator.wiring import SERVICE


def configuration(vcpus=1, memory_gib=4, **others):
    fields = {"provider": "local", "engine": "duckdb", "machine": "local", "nodes": 1} | others
    return machines_pb2.Configuration(
        id=f"{vcpus}x{memory_gib}", vcpus=vcpus, memory_bytes=int(memory_gib * 2**30), **fields
    )


def sql_job(queries, tables):
    """Each query reads the tables and the earlier queries that its text names."""
    job, names = job_pb2.Job(tables=tables), [table.name for table in tables]
    for name, sql in queries.items():
        words = set("".join(c if c.isalnum() or c == "_" else " " for c in sql).split())
        job.tasks.add(name=name, reads=[each for each in names if each in words]).sql.query = sql
        names.append(name)
    return job


def described(files, folder, **options):
    """The statistics of Parquet files, as a consumer's client makes them."""
    cache = Cache(folder)
    return [table_statistics(n, read_table(p, cache), cache, **options) for n, p in files.items()]


def quantile(estimate, level=0.5):
    return float(np.quantile(estimate.seconds, level))


def width(estimate):
    """The 90% interval's upper end over its lower."""
    return quantile(estimate, 0.95) / quantile(estimate, 0.05)


@dataclass
class Estimator:
    stub: estimator_pb2_grpc.EstimatorServiceStub
    address: str
    scope: str = ""

    def of(self, consumer):
        """The same estimator, asked and told on this consumer's behalf."""
        return replace(self, scope=consumer)

    def estimate(self, job, configurations=None, groups=None, timeout=120):
        """By default each task alone, on one small machine."""
        configurations = configurations or [configuration()]
        request = estimator_pb2.EstimateRequest(
            job=job, configurations=configurations, consumer_scope=self.scope
        )
        for tasks in groups or [[task.name] for task in job.tasks]:
            request.groups.add(tasks=tasks, configurations=range(len(configurations)))
        return list(self.stub.Estimate(request, timeout=timeout).estimates)

    def record(self, job, seconds, on=None, contract_id=None, completed=True, exhausted=False):
        """`seconds` maps tasks to their times."""
        request = estimator_pb2.RecordRunsRequest(
            contract_id=contract_id or new_id("c"), job=job, consumer_scope=self.scope
        )
        ending = {"completed": completed, "exhausted": exhausted}
        for task, taken in seconds.items():
            request.runs.add(
                task=task, configuration=on or configuration(), seconds=taken, **ending
            )
        self.stub.RecordRuns(request, timeout=120)

    def scores(self):
        report = self.stub.GetCalibration(estimator_pb2.GetCalibrationRequest(), timeout=120)
        return {score.source: score for score in report.scores}


@contextmanager
def running_estimator(folder, **settings):
    key = new_key()
    usual = {"database_url": f"sqlite:///{folder}/estimator.db", "work_dir": folder / "probes"}
    usual |= {"agent_key_hashes": [key_sha256(key)], "probe_seconds": 100, "drain_seconds": 0}
    usual |= {"background_probe_seconds": 0}
    with (
        SERVICE.serve(SERVICE.configure(**usual | settings)) as address,
        connect(address, key, peer="The estimator") as channel,
    ):
        yield Estimator(estimator_pb2_grpc.EstimatorServiceStub(channel), address)
