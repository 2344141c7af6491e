"""A MapReduce or Spark task as an EMR step that means what it does on the local engines.

A cluster sees one folder of the store. What the task reads is copied into it under names that
Hadoop cannot mistake for a glob or a list, and a consumer's commands travel in scripts, since
Hadoop would split them by rules of its own.
"""

from __future__ import annotations

import codecs
import io
import shlex
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import PurePosixPath

from tender.engines.work import WorkFailed
from tender.store import CHUNK_BYTES
from tender.store.s3 import S3Store
from tender.v1 import job_pb2
from tender.wire.job_validation import check_file_name
from tender_executor.providers.interface import Attempt
from tender_executor.providers.outcomes import MAX_OUTPUT_FILES

MAX_STEP_CHARACTERS = 10_240

_STREAMING_JAR = "/usr/lib/hadoop-mapreduce/hadoop-streaming.jar"
_WHOLE_LINES = ("stream.map.output", "stream.reduce.input", "stream.reduce.output")
"""As `keyonlytext`, these sort whole lines, and add no tab to a line that has none."""
_CODECS = (".gz", ".bz2")
_UTF16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def cluster_folder(attempt_folder: str) -> str:
    """The nodes' role reaches folders of this shape, and can list one only by its secret name."""
    return f"{attempt_folder}/emr"


def step_arguments(task: job_pb2.Task, url: str, settings: Mapping[str, str]) -> list[str]:
    """The command line that runs the task on the cluster folder at `url`.

    Settings with a dot in their names are the engine's own.
    """
    folders = [f"{url}/input", f"{url}/output"]
    options = [f"{name}={value}" for name, value in sorted(settings.items()) if "." in name]
    if task.HasField("spark"):
        submit = ["spark-submit", "--deploy-mode", "client", *_each("--conf", options)]
        if modules := _modules(task):
            submit += ["--py-files", ",".join(f"{url}/code/{name}" for name in modules)]
        given = ["--input", folders[0], "--output", folders[1], *task.spark.arguments]
        return [*submit, f"{url}/code/tender-main.py", *given]
    options += [f"{name}=keyonlytext" for name in _WHOLE_LINES]
    options += [f"mapreduce.job.reduces={int(bool(task.map_reduce.reducer))}"]
    return [
        *("hadoop", "jar", _STREAMING_JAR, *_each("-D", options), "-files", f"{url}/tender"),
        *("-input", folders[0], "-output", folders[1], "-mapper", "bash tender/mapper.sh"),
        *(("-reducer", "bash tender/reducer.sh") if task.map_reduce.reducer else ()),
    ]


def stage(attempt: Attempt, store: S3Store) -> None:
    """Fill the cluster's folder."""
    (task,), folder = attempt.tasks, cluster_folder(attempt.folder)
    files = _files(attempt, task.reads)
    if task.HasField("spark"):
        copies = {f"input/{name}": key for name, key in files.items()}
        copies |= {f"code/{name}": files[path] for name, path in _modules(task).items()}
        (copies["code/tender-main.py"],) = _files(attempt, [task.spark.script]).values()
    else:
        fed = _files(attempt, task.map_reduce.inputs)
        inputs = {f"{place:05d}{_codec(name)}": name for place, name in enumerate(fed)}
        beside = {str(place): name for place, name in enumerate(files) if name not in fed}
        copies = {f"input/{alias}": files[name] for alias, name in inputs.items()}
        copies |= {f"tender/{alias}": files[name] for alias, name in beside.items()}
        mapper = _script(task.map_reduce.mapper, beside, inputs)
        store.write(f"{folder}/tender/mapper.sh", [mapper])
        if task.map_reduce.reducer:
            reducer = _script(task.map_reduce.reducer, beside, {})
            store.write(f"{folder}/tender/reducer.sh", [reducer])

    def copy(name: str, key: str) -> None:
        is_text = task.HasField("map_reduce") and name.startswith("input/")
        if is_text and store.read(key, 2) in _UTF16:
            _as_utf8(store, key, f"{folder}/{name}")
        else:
            store.copy(key, f"{folder}/{name}")

    _in_parallel(attempt, copy, copies)


def collect(attempt: Attempt, store: S3Store) -> None:
    """Copy what the task wrote to where results belong, out of the cluster's reach."""
    (task,), source = attempt.tasks, f"{cluster_folder(attempt.folder)}/output"
    written = (key.removeprefix(f"{source}/") for key in store.keys(source))
    names = list(islice(filter(_is_result, written), MAX_OUTPUT_FILES + 1))
    try:
        if not 0 < len(names) <= MAX_OUTPUT_FILES:
            raise ValueError(f"it must write from 1 to {MAX_OUTPUT_FILES:,} files as its output.")
        for name in names:
            check_file_name(name)
    except ValueError as error:
        raise WorkFailed(job_pb2.FAULT_CONSUMER, str(error), task=task.name) from error
    target = f"{attempt.output_folder}/{task.name}"
    _in_parallel(attempt, store.copy, {f"{source}/{name}": f"{target}/{name}" for name in names})


def _script(command: str, beside: Mapping[str, str], inputs: Mapping[str, str]) -> bytes:
    """Lay out the task's folder, give the input its own name back, and run the command."""
    lines = ["set -e", 'shipped="$PWD/tender"', 'cd "$(mktemp -d "$PWD/job.XXXXXX")"']
    for alias, name in beside.items():
        lines.append(f'install -D -m 755 "$shipped/{alias}" {shlex.quote(f"./{name}")}')
    if inputs:
        cases = (f"{alias}) name={shlex.quote(name)} ;;" for alias, name in inputs.items())
        lines += ['case "${mapreduce_map_input_file##*/}" in', *cases, "esac"]
        lines.append('export mapreduce_map_input_file="$name" map_input_file="$name"')
    lines.append('export PATH="$PATH:." LANG=C.UTF-8 TZ=UTC PYTHONUTF8=1')
    lines.append(f"bash -e -c {shlex.quote(command)}")
    lines.append("cat >/dev/null")  # A command may stop reading early, which Hadoop would not bear.
    return "".join(f"{line}\n" for line in lines).encode()


def _as_utf8(store: S3Store, key: str, target: str) -> None:
    with io.TextIOWrapper(store.open(key), "utf-16", errors="replace") as text:
        store.write(target, iter(lambda: text.read(CHUNK_BYTES).encode(), b""))


def _in_parallel(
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


def _is_result(name: str) -> bool:
    return not (PurePosixPath(name).name.startswith((".", "_")) or name.endswith("_$folder$"))


def _each(flag: str, values: Iterable[str]) -> list[str]:
    return [part for value in values for part in (flag, value)]
