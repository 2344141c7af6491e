"""MapReduce, Spark scripts and SQL on EMR, at several cluster sizes."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from itertools import product
from typing import Any

from tender.engines import spark_sql
from tender.engines.spark_dialect import DIALECT
from tender.engines.work import Stopped, WorkFailed
from tender.store.s3 import S3Store
from tender.v1 import executor_pb2, job_pb2, machines_pb2
from tender.wire.jobs import kind_of
from tender_executor.providers.aws import emr_logs, emr_sql, emr_steps
from tender_executor.providers.aws.catalogue import GIB, HOURS_PER_MONTH, MachineType, nanos
from tender_executor.providers.aws.fleets import Clusters, Machine
from tender_executor.providers.aws.renting import RentingProvider, any_of, lost, no_capacity
from tender_executor.providers.aws.settings import EmrSettings
from tender_executor.providers.aws.tags import name_of, tags_for
from tender_executor.providers.interface import Attempt, Menu, NoCapacity
from tender_executor.providers.spark_menus import with_sql
from tender_executor.providers.staging import remove_orphans, unstage

_log = logging.getLogger(__name__)

MANAGED_TAG = {"Key": "for-use-with-amazon-emr-managed-policies", "Value": "true"}
_ENGINES = {
    job_pb2.WORK_KIND_MAP_REDUCE: "mapreduce",
    job_pb2.WORK_KIND_SPARK: "spark",
    job_pb2.WORK_KIND_SQL: "sparksql",
}
_ROOT_DISK_GIB, _LEAST_DISK_GIB = 15, 64
_HDFS_COPIES = 3
"""The most that EMR keeps of a block."""
_IDLE_SECONDS = 600
_COPY_BYTES_PER_SECOND = 200 * 2**20
_SLOWNESS = 3
"""EMR throttles its listings far sooner than EC2 does."""
_SPARE_CHARACTERS = 200
_LONGEST_FOLDER = "runs/" + "x" * 100


class EmrProvider(RentingProvider):
    """Each step gets a new cluster, which ends itself when its work has ended or timed out."""

    name = "emr"
    guessed_startup_seconds = (240, 300, 360, 450, 600)
    _options: EmrSettings

    def offers(self, job: job_pb2.Job) -> Menu:
        programs = self._menu(job, job_pb2.WORK_KIND_MAP_REDUCE, job_pb2.WORK_KIND_SPARK)
        sql = partial(self._menu, job, job_pb2.WORK_KIND_SQL)
        return with_sql(programs, job, sql, self._settings.region, self._options.least_sql_size)

    def run(self, attempt: Attempt) -> None:
        self._launch(attempt)
        is_sql = attempt.tasks[0].HasField("sql")
        try:
            seconds = self._poll(attempt, partial(self._look, attempt), _SLOWNESS)
        except (WorkFailed, Stopped):
            if not is_sql:
                emr_logs.relay(attempt, self._store)
            raise
        if is_sql:
            emr_sql.collect(attempt, self._site, self._store, seconds)
        else:
            emr_steps.collect(attempt, self._store)

    def tear_down(self, attempt: Attempt) -> bool:
        unstage(attempt, self._site)
        return super().tear_down(attempt)

    def reap(self, live_attempts: Callable[[], Collection[str]]) -> None:
        super().reap(live_attempts)
        remove_orphans(self._site, live_attempts)

    def _menu(self, job: job_pb2.Job, *kinds: job_pb2.WorkKind.ValueType) -> Menu:
        offers, refusals = [], []
        for kind in kinds:
            if not (tasks := [task for task in job.tasks if kind_of(task) == kind]):
                continue
            is_sql = kind == job_pb2.WORK_KIND_SQL
            if refusal := spark_sql.refusal(job) if is_sql else self._refusal(tasks):
                refusals.append(f"{_ENGINES[kind]} on EMR: {refusal}")
                continue
            sizes = product(self._types, sorted(set(self._options.workers)))
            own = [self._offer(job, kind, machine, workers) for machine, workers in sizes]
            for first in own[:1]:
                first.is_default = True
            offers += own
        return Menu(offers, refusals)

    def _refusal(self, tasks: list[job_pb2.Task]) -> str | None:
        if len(tasks) > 1:
            return "a job can have only one such task"
        if tasks[0].HasField("spark") and any(":" in name for name in tasks[0].reads):
            return "HDFS cannot hold a file with a colon in its name"
        arguments = emr_steps.step_arguments(tasks[0], self._store.url(_LONGEST_FOLDER), {})
        if sum(map(len, arguments)) + _SPARE_CHARACTERS > emr_steps.MAX_STEP_CHARACTERS:
            return f"its arguments pass EMR's limit of {emr_steps.MAX_STEP_CHARACTERS:,} characters"
        return None

    def _offer(
        self, job: job_pb2.Job, kind: job_pb2.WorkKind.ValueType, machine: str, workers: int
    ) -> executor_pb2.Offer:
        spec, engine, nodes = self._types[machine], _ENGINES[kind], workers + 1
        primary_gib, worker_gib = self._disks_gib(job, engine, workers)
        settings = {"disk_gib": str(worker_gib), "primary_disk_gib": str(primary_gib)}
        settings |= _buffers(engine, spec, workers)
        disks_gib = nodes * _ROOT_DISK_GIB + primary_gib + workers * worker_gib
        hourly = nodes * (spec.price + (spec.fee or 0) + self._catalogue.address_hour)
        hourly += self._catalogue.volume_gib_month * disks_gib / HOURS_PER_MONTH
        return executor_pb2.Offer(
            configuration=self._configuration(
                machine, spec, engine, f"-x{nodes}-{engine}", nodes=nodes, settings=settings
            ),
            billing=machines_pb2.Billing(
                nanos_per_hour=nanos(hourly),
                minimum_seconds=60,
                rounding_seconds=1,
                billed_startup_share=1,
            ),
            kinds=[kind],
            startup_seconds=self._startup_seconds,
            load_bytes_per_second=min(spec.network_bytes_per_second, _COPY_BYTES_PER_SECOND),
        )

    def _disks_gib(self, job: job_pb2.Job, engine: str, workers: int) -> tuple[int, int]:
        """The primary's, over which all input and output pass, and each worker's."""
        input_bytes = sum(t.size_bytes for t in job.tables) + sum(f.size_bytes for f in job.files)
        hdfs_gib = round(min(_HDFS_COPIES, workers) * input_bytes / workers / GIB)
        # The one reducer may get all the data, whereas Spark spreads it.
        shared_by = 1 if engine == "mapreduce" else workers
        worker_gib = self._disk_gib(job, _LEAST_DISK_GIB + hdfs_gib, shared_by)
        return self._disk_gib(job, _LEAST_DISK_GIB), worker_gib

    def _request(self, attempt: Attempt) -> dict[str, Any]:
        emr_steps.stage(attempt, self._store)
        chosen, options = attempt.configuration, self._options
        worker_gib = chosen.settings["disk_gib"]
        primary_gib = chosen.settings.get("primary_disk_gib", worker_gib)  # Older plans have none.
        return {
            "Name": name_of(attempt.id),
            "ReleaseLabel": options.release,
            **_software(chosen.engine),
            "LogUri": self._store.url(f"{emr_steps.cluster_folder(attempt.folder)}/logs"),
            "Instances": {
                "InstanceGroups": [
                    _group(chosen, "MASTER", 1, int(primary_gib)),
                    _group(chosen, "CORE", chosen.nodes - 1, int(worker_gib)),
                ],
                "Ec2SubnetId": any_of(options.subnets, attempt),
                "EmrManagedMasterSecurityGroup": options.security_group,
                "EmrManagedSlaveSecurityGroup": options.security_group,
                "KeepJobFlowAliveWhenNoSteps": False,
                "TerminationProtected": False,
            },
            "Steps": self._steps(attempt),
            "AutoTerminationPolicy": {"IdleTimeout": _IDLE_SECONDS},
            "EbsRootVolumeSize": _ROOT_DISK_GIB,
            "ServiceRole": options.service_role,
            "JobFlowRole": options.instance_profile,
            "VisibleToAllUsers": True,
            "Tags": [*tags_for(attempt, self._site.installation), MANAGED_TAG],
        }

    def _steps(self, attempt: Attempt) -> list[dict[str, Any]]:
        """The task under `timeout`, since the idle timer spares a job that hangs; then a marker."""
        store, url = self._store, self._store.url(emr_steps.cluster_folder(attempt.folder))
        task = emr_steps.step_arguments(attempt.tasks[0], url, attempt.configuration.settings)
        marker = ["--bucket", store.bucket, "--key", store.prefix + _marker(attempt)]
        commands = {
            "task": ["timeout", "--kill-after=30", str(self._seconds_to_live(attempt)), *task],
            "marker": ["aws", "s3api", "put-object", *marker],
        }
        return [
            {
                "Name": name,
                "ActionOnFailure": "TERMINATE_CLUSTER",
                "HadoopJarStep": {"Jar": "command-runner.jar", "Args": arguments},
            }
            for name, arguments in commands.items()
        ]

    def _look(self, attempt: Attempt) -> float | None:
        """The step's seconds, once it has succeeded. The marker is written first, so read last."""
        cluster = Clusters(self._account).describe(attempt.saved["id"])
        steps = self._account.listed("emr", "list_steps", "Steps", ClusterId=cluster.id)
        status = {step["Name"]: step["Status"] for step in steps}.get("task", {})
        task, timeline = attempt.tasks[0].name, status.get("Timeline", {})
        if status.get("State") in ("RUNNING", "COMPLETED", "FAILED"):
            attempt.progress.started(task)
        if status.get("State") == "COMPLETED":
            seconds: float = (timeline["EndDateTime"] - timeline["StartDateTime"]).total_seconds()
            if not attempt.tasks[0].HasField("sql"):
                attempt.progress.finished(task, seconds)
            if self._store.size(_marker(attempt)) is not None:
                return seconds
        if status.get("State") == "FAILED":
            raise _failed(attempt, self._store, status)
        if cluster.ending:
            raise _why_ended(attempt, cluster, started="StartDateTime" in timeline)
        if cluster.state in ("starting", "bootstrapping"):
            self._check_startup(attempt)
        return None


def _software(engine: str) -> dict[str, Any]:
    if engine == "mapreduce":
        return {"Applications": [{"Name": "Hadoop"}]}
    return {
        "Applications": [{"Name": "Hadoop"}, {"Name": "Spark"}],
        "Configurations": [{"Classification": "spark-defaults", "Properties": dict(DIALECT)}],
    }


def _buffers(engine: str, spec: MachineType, workers: int) -> dict[str, str]:
    if engine != "mapreduce":
        return {"spark.sql.shuffle.partitions": str(4 * spec.vcpus * workers)}
    # A sixteenth of a core's memory, which stays well inside the heap that EMR gives a mapper.
    return {"mapreduce.task.io.sort.mb": str(min(int(spec.memory_gib * 64 / spec.vcpus), 1_024))}


def _group(
    chosen: machines_pb2.Configuration, role: str, count: int, disk_gib: int
) -> dict[str, Any]:
    volume = {"VolumeType": "gp3", "SizeInGB": disk_gib}
    return {
        "InstanceRole": role,
        "InstanceType": chosen.machine,
        "InstanceCount": count,
        "Market": "ON_DEMAND",
        "EbsConfiguration": {
            "EbsBlockDeviceConfigs": [{"VolumeSpecification": volume, "VolumesPerInstance": 1}]
        },
    }


def _marker(attempt: Attempt) -> str:
    return f"{emr_steps.cluster_folder(attempt.folder)}/succeeded"


def _failed(attempt: Attempt, store: S3Store, status: Mapping[str, Any]) -> WorkFailed:
    """EMR does not tell a consumer's bug from its own trouble, so the consumer is not charged."""
    details = status.get("FailureDetails", {})
    why = " ".join(filter(None, (details.get("Reason"), details.get("Message"))))
    message = f"its step failed on EMR. {emr_logs.discreet(why, attempt, store)[:500]}".strip()
    return WorkFailed(job_pb2.FAULT_AGENT, message, task=attempt.tasks[0].name)


def _why_ended(attempt: Attempt, cluster: Machine, *, started: bool) -> Exception:
    _log.error("the cluster %s ended with no result: %s", cluster.id, cluster.reason)
    code, _, words = cluster.reason.partition(":")
    if not started and re.search("quota|limit", words, re.IGNORECASE):
        message = f"The agent's AWS quota has no room for {attempt.configuration.id} ({code})."
        return NoCapacity(message, lasting=True)
    if not started and re.search("capacity", words, re.IGNORECASE):
        return no_capacity(attempt, code)
    return lost(attempt, f"ended with no result ({code or cluster.state})")
