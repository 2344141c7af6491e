"""SQL on Spark, with the driver on this host."""

from __future__ import annotations

import json
import logging
import os
import shlex
import shutil
import tempfile
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from tender.engines.spark_sql.orders import DRIVER_SCRIPT, refusal, step_orders
from tender.engines.spark_submit import Spark, written
from tender.engines.work import Engine, Monitor, Work, WorkFailed
from tender.sql import dialects
from tender.v1 import job_pb2

_log = logging.getLogger(__name__)

EXECUTOR_WAIT_SECONDS = 120


class SparkSqlEngine(Engine):
    """It takes another dialect only on a cluster: on one machine DuckDB is always the faster."""

    name = "sparksql"
    kinds = (job_pb2.WORK_KIND_SQL,)
    startup_seconds = 12.0
    least_memory_bytes = 2**30

    def __init__(self, spark: Spark) -> None:
        self._spark = spark

    def suits(self, job: job_pb2.Job) -> bool:
        is_native = dialects.is_native(job, job_pb2.DIALECT_SPARK)
        return super().suits(job) and (is_native or bool(self._spark.master))

    def refusal(self, job: job_pb2.Job) -> str | None:
        return self._spark.refusal() or refusal(job)

    def run(self, work: Work) -> None:
        from tender.engines.spark_sql.results import Report, join_parts  # brings in DuckDB

        orders = step_orders(work.job, work.tasks, work.inputs, work.id)
        report = Report(work.job, work.id)
        if (self._spark.master or "").startswith("spark://"):
            orders.for_driver["wait_seconds"] = EXECUTOR_WAIT_SECONDS
        inputs = _linked(orders.files, Path(tempfile.mkdtemp(dir=work.scratch)))
        files = {"driver.py": DRIVER_SCRIPT, "orders": written(work, json.dumps(orders.for_driver))}
        words = f'driver.py orders {shlex.quote(str(inputs))} "$top/output"'
        program = self._spark.program(work, "", words, files)
        program = replace(program, shown=[*program.shown, inputs])
        lines = deque[str](maxlen=20)

        def hear(line: str) -> None:
            lines.append(line)
            report.hear(line)
            if report.task in report.seconds:
                work.monitor.finished(report.task, report.seconds[report.task])
            elif report.task:
                work.monitor.started(report.task)

        try:
            listener = _Listener(work.monitor, hear)
            folder = self._spark.sandbox.run(program, work.scratch, work.limits, listener)
        except WorkFailed as error:
            if report.failure or error.fault != job_pb2.FAULT_CONSUMER:
                raise report.failure or error from None
            if "limit of" in str(error):
                raise WorkFailed(job_pb2.FAULT_AGENT, str(error), exhausted=True) from None
            _log.warning("Spark's driver failed: %s", "\n".join(lines))
            raise WorkFailed(job_pb2.FAULT_AGENT, "Spark's driver failed.", retry=True) from None
        report.check(work.tasks)
        join_parts(work, report, folder / "output")


class _Listener(Monitor):
    """Keeps the driver's lines from the consumer, since Spark's name the operator's hosts."""

    def __init__(self, monitor: Monitor, hear: Callable[[str], None]) -> None:
        super().__init__(monitor.remaining_seconds)
        self._monitor, self._hear = monitor, hear

    def check(self) -> None:
        self._monitor.check()

    def log(self, task: str, text: str) -> None:
        self._hear(text)


def _linked(files: Mapping[str, Path], folder: Path) -> Path:
    for name, source in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(source, folder / name)
        except OSError:
            shutil.copyfile(source, folder / name)
    return folder
