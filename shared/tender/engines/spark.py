"""PySpark scripts: on pyspark in the sandbox, or on a cluster that the operator names."""

from __future__ import annotations

import importlib.util
import os
import shlex
import shutil
import tempfile
from pathlib import Path

from tender.engines.sandbox import SHELL, Program, Sandbox, take_all
from tender.engines.spark_dialect import DIALECT
from tender.engines.work import Engine, Limits, Work
from tender.v1 import job_pb2

_HEAP_SHARE = 0.5
"""The rest is for the JVM itself and for Python's workers."""
_LOGGING = """\
rootLogger.level = error
rootLogger.appenderRef.console.ref = console
appender.console.type = Console
appender.console.name = console
appender.console.layout.type = PatternLayout
appender.console.layout.pattern = %p %c{1}: %m%n%ex{0}
"""


class SparkEngine(Engine):
    """A cluster's nodes must see the executor's `work_dir` at the same path."""

    name = "spark"
    kinds = (job_pb2.WORK_KIND_SPARK,)
    startup_seconds = 0.05
    least_memory_bytes = 2**30

    def __init__(self, sandbox: Sandbox, master: str | None = None) -> None:
        self._sandbox = sandbox
        self._master = master

    def refusal(self, job: job_pb2.Job) -> str | None:
        if _spark_home() is None:
            return "pyspark is not installed (pip install 'tender-market[spark]')"
        if _java_home() is None:
            return "Java is not installed"
        return self._sandbox.refusal()

    def run(self, work: Work) -> None:
        for task in work.tasks:
            with work.timing(task):
                program = self._program(work, task)
                folder = self._sandbox.run(program, work.scratch, work.limits, work.monitor)
                take_all(folder, "output", work.output / task.name, task.name)

    def _program(self, work: Work, task: job_pb2.Task) -> Program:
        files = {f"input/{name}": path for name, path in work.files_read_by(task).items()}
        (script,) = (f"input/{name}" for name in work.files_of(task.spark.script))
        modules = [name for name in files if name.endswith(".py") and name != script]
        submit = [f"{_spark_home()}/bin/spark-submit", *self._options(work.limits)]
        if modules:
            submit += ["--py-files", ",".join(modules)]
        folders = '--input "$PWD/input" --output "$PWD/output"'
        line = f"{shlex.join([*submit, script])} {folders} {shlex.join(task.spark.arguments)}"
        logging = Path(tempfile.mkdtemp(dir=work.scratch), "log4j2.properties")
        logging.write_text(_LOGGING)
        homes = {"SPARK_HOME": _spark_home(), "JAVA_HOME": _java_home()}
        return Program(
            task.name,
            [*SHELL, f'SPARK_CONF_DIR="$PWD/conf" SPARK_LOCAL_DIRS="$TMPDIR" {line}'],
            files | {f"conf/{logging.name}": logging},
            environment={name: str(home) for name, home in homes.items()},
            shown=[*filter(None, homes.values()), *Path("/etc").glob("java*")],
            packages=work.packages,
        )

    def _options(self, limits: Limits) -> list[str]:
        heap = f"{int(limits.memory_bytes * _HEAP_SHARE) // 2**20}m"
        settings = {
            "spark.master": self._master or f"local[{limits.threads}]",
            "spark.driver.memory": heap,
            "spark.executor.memory": heap,
            "spark.cores.max": limits.threads,
            "spark.sql.shuffle.partitions": 4 * limits.threads,
            "spark.ui.enabled": "false",
            **DIALECT,
        }
        return [part for name, value in settings.items() for part in ("--conf", f"{name}={value}")]


def _spark_home() -> Path | None:
    found = importlib.util.find_spec("pyspark")
    return Path(found.origin).parent if found and found.origin else None


def _java_home() -> Path | None:
    if home := os.environ.get("JAVA_HOME"):
        return Path(home).resolve()
    java = shutil.which("java")
    return Path(java).resolve().parents[1] if java else None
