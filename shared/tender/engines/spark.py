"""PySpark scripts: on pyspark in the sandbox, or on a cluster that the operator names."""

from __future__ import annotations

import os
import shlex
from pathlib import Path

from tender.engines import spark_scripts
from tender.engines.sandbox import Program, take
from tender.engines.spark_scripts import OUTPUT, PRINTED
from tender.engines.spark_submit import Spark, written
from tender.engines.work import Engine, Work
from tender.v1 import job_pb2

_PLACES = {"{input}": '"$top/input"', "{output}": f'"$top/input/{OUTPUT}"'}


class SparkEngine(Engine):
    """Each script gets a session of its own."""

    name = "spark"
    kinds = (job_pb2.WORK_KIND_SPARK,)
    startup_seconds = 0.05
    least_memory_bytes = 2**30

    def __init__(self, spark: Spark) -> None:
        self._spark = spark

    def refusal(self, job: job_pb2.Job) -> str | None:
        return self._spark.refusal()

    def run(self, work: Work) -> None:
        for task in work.tasks:
            with work.timing(task):
                program = self._program(work, task)
                folder = self._spark.sandbox.run(program, work.scratch, work.limits, work.monitor)
                _take_results(work, task, folder)

    def _program(self, work: Work, task: job_pb2.Task) -> Program:
        files = {f"input/{name}": path for name, path in work.files_read_by(task).items()}
        (script,) = (f"input/{name}" for name in work.files_of(task.spark.script))
        modules = [name for name in files if name.endswith(".py") and name != script]
        words = ['--conf spark.pyspark.driver.python="$top/conf/python"']
        if modules:
            words += ["--py-files", ",".join(map(_from_top, modules))]
        words += [_from_top(script), *_arguments(task.spark)]
        files["conf/python"] = written(work, spark_scripts.PYTHON)
        if spark_scripts.needs_output_folder(task.spark):
            files[f"input/{OUTPUT}/.keep"] = written(work, "")
        below = "input" if task.spark.own_arguments else "."
        return self._spark.program(work, task.name, " ".join(words), files, below)


def _from_top(name: str) -> str:
    return f'"$top"/{shlex.quote(name)}'


def _arguments(work: job_pb2.SparkWork) -> list[str]:
    """As words of the shell."""
    if not work.own_arguments:
        return ['--input "$top/input" --output "$top/output"', *map(shlex.quote, work.arguments)]
    return [
        "".join(_PLACES.get(piece) or shlex.quote(piece) for piece in spark_scripts.pieces(each))
        for each in work.arguments
    ]


def _take_results(work: Work, task: job_pb2.Task, folder: Path) -> None:
    below = "input" if task.spark.own_arguments else "output"
    found = (
        Path(parent, file).relative_to(folder / below).as_posix()
        for parent, _, files in os.walk(folder / below)
        for file in files
    )
    printed = (folder / PRINTED).is_file() and (folder / PRINTED).stat().st_size > 0
    named = spark_scripts.results(task, found, work.files_read_by(task), printed=printed)
    for name, path in named.items():
        source = PRINTED if path is None else f"{below}/{path}"
        take(folder, source, work.output / task.name / name, task.name)
