"""MapReduce, a Spark script or SQL as an EMR step that means what it does on the local engines.

A cluster sees one folder of the store. What the task reads is copied into it under names that
Hadoop cannot mistake for a glob or a list, and a consumer's commands travel in scripts, since
Hadoop would split them by rules of its own. The folder holds:

    step.sh     `emr_step.sh`, which takes `input/` to HDFS, runs the task and brings `output/` back
    code/       Spark's scripts, or a streaming job's scripts and the files beside them
    stdout.txt  what a script or the SQL's driver has printed
    logs/       `step.log`, `command.log` from the last mapper or reducer to fail, and EMR's own
"""

from __future__ import annotations

import codecs
import io
import json
import shlex
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path, PurePosixPath

from tender.engines import spark_scripts
from tender.engines.spark_scripts import OUTPUT, PRINTED
from tender.engines.spark_sql.orders import DRIVER_SCRIPT, step_orders
from tender.engines.work import MAX_OUTPUT_FILES
from tender.store import CHUNK_BYTES
from tender.store.s3 import S3Store
from tender.v1 import job_pb2
from tender_executor.providers.interface import Attempt

MAX_STEP_CHARACTERS = 10_240
LOG_PAUSE_SECONDS: float = 30
"""How often a running step sends the end of its log."""

_HOMES = "/user/hadoop/tender"
_HDFS = f"hdfs://{_HOMES}"
_PLACES = {"{input}": ".", "{output}": OUTPUT}
"""Relative, so that they serve Python on the primary node and Spark on HDFS alike."""
_BOOT = 'aws s3 cp --only-show-errors "$1/step.sh" step.sh && exec bash step.sh "$@"'
_STREAMING_JAR = "/usr/lib/hadoop-mapreduce/hadoop-streaming.jar"
_WHOLE_LINES = ("stream.map.output", "stream.reduce.input", "stream.reduce.output")
"""As `keyonlytext`, these sort whole lines, and add no tab to a line that has none."""
_PATIENCE = {"mapreduce.task.timeout": "0", "mapreduce.task.progress-report.interval": "6000"}
"""Only the run's time limit ends a quiet task. The interval would be a hundredth of the timeout,
and at zero a task never reports, for which Hadoop ends it as stuck."""
_MOST_LISTED = 10 * MAX_OUTPUT_FILES
"""Some of them may be no results."""
_CODECS = (".gz", ".bz2")
_UTF16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def cluster_folder(attempt_folder: str) -> str:
    """The nodes' role reaches folders of this shape, and can list one only by its secret name."""
    return f"{attempt_folder}/emr"


def step_arguments(task: job_pb2.Task, url: str, settings: Mapping[str, str]) -> list[str]:
    """The command line that runs the task on the cluster folder at `url`.

    Settings with a dot in their names are the engine's own.
    """
    own = {name: value for name, value in settings.items() if "." in name}
    command = _streaming(task, own) if task.HasField("map_reduce") else _spark(task, own)
    way = "in_place" if task.spark.own_arguments else "apart"
    return ["bash", "-c", _BOOT, "step", url, _HDFS, str(LOG_PAUSE_SECONDS), way, *command]


def stage(attempt: Attempt, store: S3Store) -> None:
    """Fill the cluster's folder."""
    task, folder = attempt.tasks[0], cluster_folder(attempt.folder)
    store.write(f"{folder}/step.sh", [Path(__file__).with_name("emr_step.sh").read_bytes()])
    if not task.HasField("map_reduce"):
        store.write(f"{folder}/code/python", [spark_scripts.PYTHON.encode()])
    if task.HasField("sql"):
        orders = step_orders(attempt.job, attempt.tasks, attempt.inputs, attempt.id)
        store.write(f"{folder}/code/orders.json", [json.dumps(orders.for_driver).encode()])
        store.write(f"{folder}/code/tender-main.py", [DRIVER_SCRIPT.read_bytes()])
        copies = {f"input/{name}": key for name, key in orders.files.items()}
    elif task.HasField("spark"):
        files = _files(attempt, task.reads)
        if spark_scripts.needs_output_folder(task.spark):
            store.write(f"{folder}/input/{OUTPUT}/.keep", [])
        copies = {f"input/{name}": key for name, key in files.items()}
        copies |= {f"code/{name}": files[path] for name, path in _modules(task).items()}
        (copies["code/tender-main.py"],) = _files(attempt, [task.spark.script]).values()
    else:
        files, fed = _files(attempt, task.reads), _files(attempt, task.map_reduce.inputs)
        inputs = {f"{place:05d}{_codec(name)}": name for place, name in enumerate(fed)}
        beside = {str(place): name for place, name in enumerate(files) if name not in fed}
        copies = {f"input/{alias}": files[name] for alias, name in inputs.items()}
        copies |= {f"code/{alias}": files[name] for alias, name in beside.items()}
        log_url = store.url(f"{folder}/logs/command.log")
        mapper = _script("mapper", task.map_reduce.mapper, beside, inputs, log_url)
        store.write(f"{folder}/code/mapper.sh", [mapper])
        if task.map_reduce.reducer:
            reducer = _script("reducer", task.map_reduce.reducer, beside, {}, log_url)
            store.write(f"{folder}/code/reducer.sh", [reducer])

    def copy(name: str, key: str) -> None:
        is_text = task.HasField("map_reduce") and name.startswith("input/")
        if is_text and store.read(key, 2) in _UTF16:
            _as_utf8(store, key, f"{folder}/{name}")
        else:
            store.copy(key, f"{folder}/{name}")

    in_parallel(attempt, copy, copies)


def collect(attempt: Attempt, store: S3Store) -> None:
    """Copy what a program wrote to where results belong, out of the cluster's reach."""
    (task,), folder = attempt.tasks, cluster_folder(attempt.folder)
    written = (key.removeprefix(f"{folder}/output/") for key in store.keys(f"{folder}/output"))
    found = islice(filter(spark_scripts.is_data, written), _MOST_LISTED)
    printed = task.HasField("spark") and bool(store.size(f"{folder}/{PRINTED}"))
    target, copies = f"{attempt.output_folder}/{task.name}", {}
    for name, path in spark_scripts.results(task, found, (), printed=printed).items():
        copies[f"{folder}/{f'output/{path}' if path else PRINTED}"] = f"{target}/{name}"
    in_parallel(attempt, store.copy, copies)


def _spark(task: job_pb2.Task, settings: Mapping[str, str]) -> list[str]:
    code, folders = "code", (f"{_HDFS}/input", f"{_HDFS}/output")
    if task.HasField("sql"):
        arguments = ["code/orders.json", *folders]
    elif task.spark.own_arguments:
        code, settings = "../code", {**settings, "spark.hadoop.dfs.user.home.dir.prefix": _HOMES}
        arguments = [
            "".join(_PLACES.get(piece, piece) for piece in spark_scripts.pieces(each))
            for each in task.spark.arguments
        ]
    else:
        arguments = ["--input", folders[0], "--output", folders[1], *task.spark.arguments]
    settings = {**settings, "spark.pyspark.driver.python": f"{code}/python"}
    submit = ["spark-submit", "--deploy-mode", "client", *_each("--conf", settings)]
    if task.HasField("spark") and (modules := _modules(task)):
        submit += ["--py-files", ",".join(f"{code}/{name}" for name in modules)]
    return [*submit, f"{code}/tender-main.py", *arguments]


def _streaming(task: job_pb2.Task, settings: Mapping[str, str]) -> list[str]:
    options = {**settings, **_PATIENCE, **dict.fromkeys(_WHOLE_LINES, "keyonlytext")}
    options["mapreduce.job.reduces"] = str(int(bool(task.map_reduce.reducer)))
    return [
        *("hadoop", "jar", _STREAMING_JAR, *_each("-D", options), "-files", "code"),
        *("-input", f"{_HDFS}/input", "-output", f"{_HDFS}/output"),
        *("-mapper", "bash code/mapper.sh"),
        *(("-reducer", "bash code/reducer.sh") if task.map_reduce.reducer else ()),
    ]


def _script(
    role: str, command: str, beside: Mapping[str, str], inputs: Mapping[str, str], log_url: str
) -> bytes:
    """Lay out the task's folder, give the input its own name back, and run the command.

    Its errors stay on a worker node and never reach the step's log, so a failure sends them.
    """
    lines = ["set -e -o pipefail", 'shipped="$PWD/code" errors="$(mktemp "$PWD/errors.XXXXXX")"']
    lines.append('cd "$(mktemp -d "$PWD/job.XXXXXX")"')
    for alias, name in beside.items():
        lines.append(f'install -D -m 755 "$shipped/{alias}" {shlex.quote(f"./{name}")}')
    if inputs:
        cases = (f"{alias}) name={shlex.quote(name)} ;;" for alias, name in inputs.items())
        lines += ['case "${mapreduce_map_input_file##*/}" in', *cases, "esac"]
        lines.append('export mapreduce_map_input_file="$name" map_input_file="$name"')
    lines += [
        "export LANG=C.UTF-8 TZ=UTC PYTHONUTF8=1",
        f'run() {{ PATH="$PATH:." bash -e -c {shlex.quote(command)}; }}',
        '{ run 2>&1 >&3 3>&- | tee "$errors" >&2; } 3>&1 || {',
        "  status=$?",
        f'  echo "The {role} failed{" on $name" * bool(inputs)}, with status $status." >>"$errors"',
        f'  aws s3 cp --only-show-errors "$errors" {shlex.quote(log_url)} >&2 || true',
        '  exit "$status"',
        "}",
    ]
    lines.append("cat >/dev/null")  # A command may stop reading early, which Hadoop would not bear.
    return "".join(f"{line}\n" for line in lines).encode()


def _as_utf8(store: S3Store, key: str, target: str) -> None:
    with io.TextIOWrapper(store.open(key), "utf-16", errors="replace") as text:
        store.write(target, iter(lambda: text.read(CHUNK_BYTES).encode(), b""))


def in_parallel(
    attempt: Attempt, call: Callable[[str, str], None], pairs: Mapping[str, str]
) -> None:
    pool = ThreadPoolExecutor(8)
    try:
        for _ in pool.map(call, pairs, pairs.values()):
            attempt.progress.check()
    finally:
        pool.shutdown(cancel_futures=True)


def _files(attempt: Attempt, names: Iterable[str]) -> dict[str, str]:
    return {file: key for name in names for file, key in attempt.inputs[name.casefold()].items()}


def _modules(task: job_pb2.Task) -> dict[str, str]:
    """The files that a script could import, by their last names."""
    paths = (PurePosixPath(name) for name in task.reads if name != task.spark.script)
    return {p.name: str(p) for p in paths if p.suffix == ".py" and p.stem.isidentifier()}


def _codec(name: str) -> str:
    suffix = PurePosixPath(name).suffix.lower()
    return suffix if suffix in _CODECS else ""


def _each(flag: str, settings: Mapping[str, str]) -> list[str]:
    return [part for name, value in sorted(settings.items()) for part in (flag, f"{name}={value}")]
