"""Calls `spark-submit` from this host: for pyspark in the sandbox, or for a cluster."""

from __future__ import annotations

import importlib.util
import os
import shlex
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from tender.engines.sandbox import SHELL, Program, Sandbox
from tender.engines.spark_dialect import DIALECT
from tender.engines.work import Limits, Work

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


@dataclass(frozen=True)
class Spark:
    """Where Spark works. A cluster's nodes must see the executor's `work_dir` at the same path."""

    sandbox: Sandbox
    master: str | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    """In place of those that follow from the work's limits."""

    def refusal(self) -> str | None:
        if _spark_home() is None:
            return "pyspark is not installed (pip install 'tender-market[spark]')"
        if _java_home() is None:
            return "Java is not installed"
        return self.sandbox.refusal()

    def program(
        self, work: Work, task: str, words: str, files: Mapping[str, Path], below: str = "."
    ) -> Program:
        """`spark-submit` with these words of the shell, in which `$top` is the program's folder.

        It works in the subfolder `below`.
        """
        submit = shlex.join([f"{_spark_home()}/bin/spark-submit", *self._options(work.limits)])
        folders = 'SPARK_CONF_DIR="$top/conf" SPARK_LOCAL_DIRS="$TMPDIR"'
        homes = {"SPARK_HOME": _spark_home(), "JAVA_HOME": _java_home()}
        return Program(
            task,
            [*SHELL, f'export top="$PWD"; cd {below}; {folders} {submit} {words}'],
            {**files, "conf/log4j2.properties": written(work, _LOGGING)},
            environment={name: str(home) for name, home in homes.items()},
            shown=[*filter(None, homes.values()), *Path("/etc").glob("java*")],
            packages=work.packages,
        )

    def _options(self, limits: Limits) -> list[str]:
        heap = f"{int(limits.memory_bytes * _HEAP_SHARE) // 2**20}m"
        settings = {
            "spark.master": self.master or f"local[{limits.threads}]",
            "spark.driver.memory": heap,
            "spark.executor.memory": heap,
            "spark.cores.max": limits.threads,
            "spark.sql.shuffle.partitions": 4 * limits.threads,
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            **DIALECT,
            **self.settings,
        }
        return [part for name, value in settings.items() for part in ("--conf", f"{name}={value}")]


def written(work: Work, text: str) -> Path:
    """A new file in the work's scratch space."""
    path = Path(tempfile.mkdtemp(dir=work.scratch), "text")
    path.write_text(text, encoding="utf-8")
    return path


def _spark_home() -> Path | None:
    found = importlib.util.find_spec("pyspark")
    return Path(found.origin).parent if found and found.origin else None


def _java_home() -> Path | None:
    if home := os.environ.get("JAVA_HOME"):
        return Path(home).resolve()
    java = shutil.which("java")
    return Path(java).resolve().parents[1] if java else None
