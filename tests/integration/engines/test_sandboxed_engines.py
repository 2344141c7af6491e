import gzip
import random
import socket
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

from tender.engines import streaming_child
from tender.engines.commands import CommandEngine
from tender.engines.sandbox import Sandbox
from tender.engines.streaming import MapReduceEngine
from tender.engines.work import Limits, Stopped, WorkFailed
from tender.v1 import job_pb2
from tests.support.engines import LIMITS, Heard, make_work, rows, run
from tests.support.executor import command_task, sql_task
from tests.support.programs import program
from tests.support.servers import eventually

WORD_COUNT = Path(__file__).parents[3] / "examples" / "wordcount"


@pytest.fixture(scope="module")
def sandbox():
    program("bwrap", "apt install bubblewrap")
    return Sandbox()


@pytest.fixture
def shell(sandbox, tmp_path):
    """Run one command, and return what it leaves in `out`."""

    def call(command, inputs=None, outputs=("out",), **options):
        task = command_task("c", command, *(inputs or ()), outputs=outputs)
        output = run(CommandEngine(sandbox), tmp_path, [task], inputs, **options)
        return (output / "c" / outputs[0]).read_text()

    return call


def streaming_task(mapper, reducer, inputs, *files):
    work = job_pb2.MapReduceWork(mapper=mapper, reducer=reducer, inputs=inputs)
    return job_pb2.Task(name="result", reads=[*inputs, *files], map_reduce=work)


def test_a_step_mixes_sql_and_commands_in_both_table_formats(sandbox, tmp_path):
    count = b"#!/usr/bin/env python3\nimport duckdb\nprint(len(duckdb.read_parquet('T.parquet')))"
    as_parquet = {"table_format": job_pb2.TABLE_FORMAT_PARQUET}
    tasks = [
        sql_task("big", "from t where n > 1 order by n", "T"),
        command_task("shout", "tr a-z A-Z < big.csv > loud.csv", "big", outputs=["loud.csv"]),
        sql_task("last", "select max(word), sum(n) from shout", "shout"),
        command_task(
            "both",
            "mkdir a; (bin/count.py; tail -1 loud.csv) > a/b",
            *("t", "shout", "bin/count.py"),
            outputs=["a/b"],
            **as_parquet,
        ),
    ]
    inputs, heard = (
        {"T": {"n": [1, 2, 3], "word": ["a", "b", "c,d"]}, "bin/count.py": count},
        Heard(),
    )
    output = run(CommandEngine(sandbox), tmp_path, tasks, inputs, monitor=heard)
    assert rows(output / "last.parquet") == [("C,D", 5)]
    assert (output / "both/a/b").read_text() == '3\n3,"C,D"\n'
    finished = [task for event, task in heard.events if event == "finished"]
    assert finished == ["big", "shout", "last", "both"]


def test_a_command_sees_no_other_file_no_secret_and_no_network(shell, tmp_path, monkeypatch):
    monkeypatch.setenv("TENDER_API_KEY", "hush")
    (tmp_path / "key").write_text("hush")
    with socket.create_server(("127.0.0.1", 0)) as ours:
        probe = f"""
import os, socket
print([os.path.exists(path) for path in ({str(tmp_path / "key")!r}, {__file__!r})])
print("hush" in str(os.environ), socket.socket().connect_ex({ours.getsockname()!r}) == 0)
print([os.access(path, os.W_OK) for path in ("/", "/usr/bin", os.path.dirname(os.__file__))])
"""
        seen = shell("python3 probe.py > out", {"probe.py": probe.encode()})
    assert seen.splitlines() == ["[False, False]", "False False", "[False, False, False]"]


def test_a_command_cannot_change_the_stores_copy_of_an_input(sandbox, tmp_path):
    inputs = {"small": b"s", "large": b"l" * 2**21, "again": b"a" * 2**21}
    command = "echo x > small; echo x > again; (chmod +w large; echo x > large) || true"
    work = make_work(tmp_path, [command_task("c", command, *inputs, outputs=["again"])], inputs)
    CommandEngine(sandbox).run(work)
    assert {name: work.inputs[name][name].read_bytes() for name in inputs} == inputs
    assert (work.output / "c/again").read_text() == "x\n"


@pytest.mark.parametrize(
    "command", ["mkdir d; ln -s {key} d/key", "ln -s {folder} d", "mkdir d; mkfifo d/key", "true"]
)
def test_only_regular_files_come_out(shell, tmp_path, command):
    (tmp_path / "key").write_text("hush")
    with pytest.raises(WorkFailed, match="regular file") as failure:
        shell(command.format(key=tmp_path / "key", folder=tmp_path), outputs=["d/key"])
    assert failure.value.fault == job_pb2.FAULT_CONSUMER
    assert (tmp_path / "key").read_text() == "hush"


def test_a_failing_command_is_the_consumers_fault_and_says_why(shell):
    heard = Heard()
    with pytest.raises(WorkFailed, match=r"c: .*status 1.*ZeroDivisionError") as failure:
        shell("echo hello; python3 -c '1/0'; touch out", monitor=heard)
    assert failure.value.fault == job_pb2.FAULT_CONSUMER
    assert heard.lines[0] == "hello"


def test_memory_is_limited_for_all_of_a_commands_processes_together(shell):
    hog = "python3 -c 'import time; x = b\"x\" * 40_000_000; time.sleep(200)'"
    with pytest.raises(WorkFailed, match="64 MiB") as failure:
        shell(f"{hog} & {hog}", limits=Limits(1, 64 * 2**20))
    assert failure.value.exhausted and failure.value.fault == job_pb2.FAULT_AGENT


def test_disk_is_limited_for_all_of_a_commands_files_together(shell):
    fill = "for f in a /tmp/b /dev/shm/c; do head -c 400000 /dev/urandom > $f; done; sleep 200"
    with pytest.raises(WorkFailed, match="1 MiB of disk") as failure:
        shell(fill, limits=replace(LIMITS, scratch_bytes=2**20))
    assert failure.value.exhausted and failure.value.fault == job_pb2.FAULT_AGENT


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("truncate -s 8M out", "1 MiB of disk"),
        ("""python3 -c 'open("out", "w").truncate(2**23)'""", "1 MiB of disk"),
        ("python3 -c 'import os; os.kill(os.getpid(), 9)'", "it was killed"),
        ("echo 'SparkException: Job aborted: ExecutorLostFailure'; false", "lost some"),
    ],
)
def test_what_the_machine_did_to_a_command_is_not_the_consumers_fault(shell, command, words):
    with pytest.raises(WorkFailed, match=words) as failure:
        shell(command, limits=replace(LIMITS, scratch_bytes=2**20))
    assert failure.value.fault == job_pb2.FAULT_AGENT


def test_stopping_ends_what_a_command_left_in_the_background(shell):
    class Impatient(Heard):
        def check(self):
            if self.lines:
                self.left = psutil.Process().children(recursive=True)
                raise Stopped

    heard = Impatient()
    with pytest.raises(Stopped):
        shell("setsid sleep 1001 & echo started; sleep 1002", monitor=heard)
    ours = [p for p in heard.left if p.pid != psutil.Process().pid]
    assert ours

    def sleeps(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.cmdline() in SLEEPS

    eventually(lambda: not any(map(sleeps, ours)))


SLEEPS = (["sleep", "1001"], ["sleep", "1002"])
"""Longer than a test may take, so that waiting for them cannot pass for ending them."""


def test_without_bubblewrap_commands_are_declined_unless_the_operator_opts_in(
    tmp_path, monkeypatch
):
    tasks = [command_task("c", "wc -c < large > out", "large", outputs=["out"])]
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "not installed" in CommandEngine(Sandbox()).refusal(job_pb2.Job(tasks=tasks))
    (tmp_path / "bwrap").write_text("#!/bin/sh\necho 'bwrap: No permissions' >&2; exit 1")
    (tmp_path / "bwrap").chmod(0o755)
    assert "No permissions" in MapReduceEngine(Sandbox()).refusal(job_pb2.Job())
    engine = CommandEngine(Sandbox(allow_unsandboxed=True))
    output = run(engine, tmp_path, tasks, {"large": b"x" * 2**21})
    assert int((output / "c/out").read_text()) == 2**21


def test_two_inputs_of_one_name_are_declined_before_anything_is_paid(sandbox):
    makers = [command_task(name, "touch out", outputs=["out"]) for name in "ab"]
    job = job_pb2.Job(tasks=[*makers, command_task("c", "true", "a", "b", outputs=["x"])])
    assert "two files named 'out'" in CommandEngine(sandbox).refusal(job)


def test_the_word_count_is_the_same_however_its_text_was_saved(sandbox, tmp_path):
    text = "the café\nthe end"
    saved = {
        "plain.txt": text.encode(),
        "windows.txt": text.replace("\n", "\r\n").encode("utf-8-sig"),
        "notepad.txt": text.replace("\n", "\r\n").encode("utf-16"),
        "deep/log.gz": gzip.compress(text.encode()),
        "empty.txt": b"",
    }
    scripts = {name: (WORD_COUNT / name).read_bytes() for name in ("map.py", "reduce.py")}
    task = streaming_task("python3 map.py", "python3 reduce.py", list(saved), *scripts)
    limits = replace(LIMITS, threads=2)
    output = run(MapReduceEngine(sandbox), tmp_path, [task], saved | scripts, limits=limits)
    assert (output / "result/part-00000").read_text() == "café\t4\nend\t4\nthe\t8\n"


def test_the_sort_groups_by_key_and_a_mapper_knows_its_file(sandbox, tmp_path):
    inputs = {"left": b"a\x01\nb\na\n", "right": b"B\na\n"}
    task = streaming_task(r'sed "s/$/\t$mapreduce_map_input_file/"', "cat", list(inputs))
    output = run(MapReduceEngine(sandbox), tmp_path, [task], inputs)
    expected = b"B\tright\na\tleft\na\tright\na\x01\tleft\nb\tleft\n"
    assert (output / "result/part-00000").read_bytes() == expected


def test_a_job_that_only_maps_has_one_part_for_each_input(sandbox, tmp_path):
    inputs = {"a": b"z\n" * 300_000, "b": b"y\n"}
    task = streaming_task("head -1", "", list(inputs))
    output = run(MapReduceEngine(sandbox), tmp_path, [task], inputs)
    assert [path.read_text() for path in sorted(output.glob("result/*"))] == ["z\n", "y\n"]


@pytest.mark.parametrize(
    ("mapper", "reducer", "name", "words"),
    [
        ("exit 3", "cat", "a", "status 3. The mapper failed on a"),
        ("cat", "exit 4", "a", "status 4. The reducer failed"),
        ("cat", "cat", "a.gz", "a.gz cannot be read"),
    ],
)
def test_a_failed_streaming_job_names_its_part(sandbox, tmp_path, mapper, reducer, name, words):
    task = streaming_task(mapper, reducer, [name])
    with pytest.raises(WorkFailed, match=words):
        run(MapReduceEngine(sandbox), tmp_path, [task], {name: b"text\n"})


@pytest.mark.parametrize("split_bytes", [1, 2, 7, 64, 10_000])
def test_splits_hold_each_line_exactly_once(tmp_path, split_bytes):
    rng, path = random.Random(split_bytes), tmp_path / "text"
    written = ["x" * rng.randrange(12) for _ in range(60)]
    path.write_bytes("".join(line + rng.choice(["\n", "\r\n"]) for line in written).encode())
    splits = streaming_child.splits(str(path), split_bytes)
    read = b"".join(block for split in splits for block in streaming_child.lines(split))
    assert read.decode().splitlines() == written


def test_a_cluster_is_used_only_where_the_operator_does_without_the_sandbox():
    assert "cluster" in Sandbox(network=True).refusal()
    assert Sandbox(network=True, allow_unsandboxed=True).refusal() is None
