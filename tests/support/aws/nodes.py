"""A cluster's nodes, as one box that runs each step's own line with `node_programs` on its PATH."""

import json
import os
import shutil
import subprocess
from pathlib import Path

from tests.support.programs import program
from tests.support.spark import THRIFTY_JAVA

SPARK_3_5 = {
    "spark.sql.ansi.enabled": "false",
    "spark.sql.legacy.timeParserPolicy": "EXCEPTION",
    "spark.sql.legacy.ctePrecedencePolicy": "EXCEPTION",
    "spark.sql.parquet.datetimeRebaseModeInWrite": "EXCEPTION",
    "spark.sql.legacy.consecutiveStringLiterals.enabled": "true",
    "spark.sql.legacy.truncateForEmptyRegexSplit": "true",
    "spark.sql.execution.pythonUDF.arrow.enabled": "false",
}
"""With these the tests' Spark does as EMR's 3.5 would, in the cases that the tests try."""
_ONE_SMALL_HOST = {
    "spark.master": "local[1]",
    "spark.ui.enabled": "false",
    "spark.driver.extraJavaOptions": THRIFTY_JAVA,
}
_PROGRAMS = ("aws", "hadoop", "hdfs", "spark-submit")
_BOOT = """
    mkdir -p /emr/metricscollector && ln -s /rig/isbusy /emr/metricscollector/
    cp -rn /rig/etc/. /etc/ && cd "$(mktemp -d)" && exec "$@"
"""


class Node:
    """It reaches S3 as the nodes' role."""

    def __init__(self, url, box, request, finish):
        self._url, self._box, self._request, self._finish = url, box, request, finish
        self.speed = 1
        """How much faster than the real one Hadoop's clock runs."""
        own = box.folder / "rig"
        source = Path(__file__).with_name("node_programs.py").read_text()
        for name in _PROGRAMS:
            (own / "bin" / name).write_text(f"#!/usr/bin/env python3\n{source}")
            (own / "bin" / name).chmod(0o755)
        (own / "etc").mkdir()
        (own / "etc" / "hosts").write_text(f"127.0.0.1 localhost {os.uname().nodename}\n")
        (own / "etc" / "passwd").write_text(f"hadoop:x:{os.getuid()}:0::/tmp:/bin/bash\n")

    @property
    def said_busy(self):
        """Whether it has told EMR's idle timer that it is at work."""
        return (self._box.folder / "rig" / "isbusy").exists()

    def run(self, arguments):
        """Give the step's exit status and what it printed."""
        own = self._box.folder / "rig"
        (own / "node.json").write_text(json.dumps({"url": self._url, "speed": self.speed}))
        environment = self._install_spark(own) if "spark-submit" in arguments else {}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        process = self._box.start(["bash", "-c", _BOOT, "boot", *arguments], environment, **pipes)
        printed = self._finish(process)
        return process.returncode, printed

    def _install_spark(self, own):
        assert {"Name": "Spark"} in self._request["Applications"]
        java = Path(program("java", "apt install default-jre-headless")).resolve()
        for folder in Path("/etc").glob("java*"):
            shutil.copytree(folder, own / "etc" / folder.name, symlinks=True, dirs_exist_ok=True)
        settings = SPARK_3_5 | _ONE_SMALL_HOST
        for each in self._request.get("Configurations", ()):
            if each["Classification"] == "spark-defaults":
                settings |= each["Properties"]
        (own / "spark-defaults.conf").write_text("".join(f"{n} {v}\n" for n, v in settings.items()))
        return {
            "JAVA_HOME": str(java.parents[1]),
            "SPARK_HOME": "/packages/pyspark",
            "SPARK_CONF_DIR": "/rig",
            "SPARK_LOCAL_IP": "127.0.0.1",
        }
