"""What a PySpark script is called with and what its results are, alike on every provider.

A script with its own arguments works in the folder of its inputs, and what it adds there is its
result. Any other is told two folders, and what it writes to the second is its result.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from pathlib import PurePosixPath

from tender.engines.work import MAX_OUTPUT_FILES, WorkFailed
from tender.errors import BadInput
from tender.v1 import job_pb2
from tender.wire.job_validation import check_file_name

OUTPUT = "tender-output"
"""What `{output}` stands for, in the folder of the inputs."""
PRINTED = "stdout.txt"
PYTHON = """\
#!/bin/bash
set -o pipefail
"${PYSPARK_DRIVER_PYTHON:-${PYSPARK_PYTHON:-python3}}" "$@" | tee "$top/stdout.txt"
"""
"""As `spark.pyspark.driver.python`, it copies what the script prints before Spark mixes that with
the script's errors and its own log."""

_PLACE = re.compile(r"(\{input\}|\{output\})")
_LITTER = ("__pycache__", "_temporary", "metastore_db", "derby.log")


def pieces(argument: str) -> list[str]:
    """An argument of a script's own, cut so that each `{input}` and `{output}` stands alone."""
    return [piece for piece in _PLACE.split(argument) if piece] or [""]


def needs_output_folder(work: job_pb2.SparkWork) -> bool:
    """Python cannot write into a folder that is missing, and Spark not to a path that exists."""
    uses = [tail for each in work.arguments for tail in each.split("{output}")[1:]]
    return work.own_arguments and bool(uses) and all(re.match("/[^/]", tail) for tail in uses)


def results(
    task: job_pb2.Task, found: Iterable[str], inputs: Collection[str], *, printed: bool
) -> dict[str, str | None]:
    """For each result's name below `TASK/`, which of the files found it is; None for the printout.

    A script that is told its folders has a printout only in place of files, since programs read
    its results as one table.
    """
    own, named = task.spark.own_arguments, dict[str, str | None]()
    for path in sorted(filter(is_data, found)):
        if not own:
            named[path] = path
        elif path not in inputs and not any(map(_is_litter, path.split("/"))):
            name = "output" if path == OUTPUT else path.removeprefix(f"{OUTPUT}/")
            named[_unused(name, named)] = path
    if printed and (own or not named):
        named[_unused(PRINTED, named)] = None
    check_results(task, named)
    return named


def is_data(path: str) -> bool:
    """False for Hadoop's markers and checksums."""
    return not (PurePosixPath(path).name.startswith((".", "_")) or path.endswith("_$folder$"))


def check_results(task: job_pb2.Task, names: Collection[str]) -> None:
    """Raises `WorkFailed`."""
    try:
        if not 0 < len(names) <= MAX_OUTPUT_FILES:
            instead = ", or print something" * (task.HasField("spark") and not names)
            raise BadInput(f"it must write from 1 to {MAX_OUTPUT_FILES:,} files{instead}.")
        for name in names:
            check_file_name(name)
    except BadInput as error:
        raise WorkFailed(job_pb2.FAULT_CONSUMER, str(error), task=task.name) from error


def _is_litter(name: str) -> bool:
    return name.startswith(".") or name in _LITTER


def _unused(name: str, taken: Collection[str]) -> str:
    path = PurePosixPath(name)
    while str(path) in taken:
        path = path.with_stem(f"{path.stem}_")
    return str(path)
