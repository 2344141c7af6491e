"""Spark for tests: small JVMs, and a standalone cluster on loopback."""

import importlib.util
import math
import os
import re
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path

import pytest

from tests.support.programs import program
from tests.support.servers import eventually

THRIFTY_JAVA = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
"""These halve the processor time of a session that lasts for seconds."""
THRIFTY = {
    "spark.driver.extraJavaOptions": THRIFTY_JAVA,
    "spark.executor.extraJavaOptions": THRIFTY_JAVA,
}
ON_LOOPBACK = {"spark.driver.host": "127.0.0.1", "spark.driver.bindAddress": "127.0.0.1"}
DIALECT_ANSWERS = """
spark.read.text(f"{source}/words").createTempView("words")

def answer(query):
    try:
        return spark.sql(query).first()[0]
    except Exception:
        return "an error"

answers = [
    answer("select cast(value as int) from words"),
    answer("select string(try_to_timestamp('2020-01-01 x', 'yyyy-MM-dd'))"),
    answer("with t as (select 1), u as (with t as (select 2) select * from t) select * from u"),
]
"""
"""A script's lines that ask what Spark 3.5 and 4 would, by default, answer differently."""


def spark_home():
    if not (found := importlib.util.find_spec("pyspark")):
        pytest.skip("needs pyspark: pip install 'tender-market[spark]'")
    program("java", "apt install default-jre-headless")
    return Path(found.origin).parent


@contextmanager
def standalone_cluster(folder, workers=2, memory="1g"):
    """A master and workers of one core, each a process. Yields the master's URL."""
    home = spark_home()
    environment = os.environ | {
        "SPARK_HOME": str(home),
        "SPARK_SCALA_VERSION": "2.13",
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_LOCAL_DIRS": str(folder),
        "SPARK_DAEMON_MEMORY": "256m",
        "SPARK_DAEMON_JAVA_OPTS": f"{THRIFTY_JAVA} -Dspark.master.rest.enabled=false",
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
    }
    with ExitStack() as running:

        def start(name, role, *words):
            line = [home / "bin/spark-class", f"org.apache.spark.deploy.{role}"]
            line += ["--host", "127.0.0.1", "--port", "0", "--webui-port", "0", *words]
            log = running.enter_context((folder / f"{name}.log").open("w"))
            process = subprocess.Popen(line, env=environment, stdout=log, stderr=log, cwd=folder)
            running.callback(process.wait)
            running.callback(process.terminate)

        def said(pattern):
            return re.findall(pattern, (folder / "master.log").read_text())

        start("master", "master.Master")
        eventually(lambda: said("state: ALIVE"), seconds=120)
        url = said(r"spark://127\.0\.0\.1:\d+")[0]
        for name in (f"worker-{number}" for number in range(workers)):
            start(name, "worker.Worker", "-c", "1", "-m", memory, "-d", folder / name, url)
        eventually(lambda: len(said("Registering worker")) == workers, seconds=120)
        yield url


def executors_of(folder):
    """How many executors each worker of the cluster in this folder has started."""
    return [len(list(each.glob("app-*/*"))) for each in sorted(folder.glob("worker-?"))]


def agent_on(url, memory="1GiB"):
    """An agent that has nothing but the two workers of `standalone_cluster`."""
    cluster = {"master": url, "nodes": 2, "cores": 1, "memory": memory, "rate": "$1"}
    cluster |= {"driver_memory": "2GiB", "conf": THRIFTY | ON_LOOPBACK}
    return {
        "agent": {"strategy": "cost-plus"},
        "estimator": {"methods": ["optimiser"]},
        "executor": {"local": {"enabled": False}, "cluster": cluster},
    }


def same_rows(found, wanted):
    """In order and of the same types. Floats may differ as a sum in another order does."""

    def same(one, other):
        if type(one) is type(other) is float:
            return math.isclose(one, other, rel_tol=1e-12)
        return one == other and (type(one) is type(other) or type(other) is int)

    shapes = [[len(row) for row in rows] for rows in (found, wanted)]
    return shapes[0] == shapes[1] and all(map(same, chain(*found), chain(*wanted)))
