"""The real `tender` command, in processes of its own."""

import json
import os
import shlex
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def environment(**variables):
    """This process's variables and those given, with `tender` on PATH."""
    return {**os.environ, "PATH": PATH, **{k: str(v) for k, v in variables.items()}}


def tender_json(*words, **variables):
    """What a command that must succeed prints with --json."""
    command = ["tender", *map(str, words), "--json"]
    ran = subprocess.run(command, env=environment(**variables), capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return json.loads(ran.stdout)


def commands_in(ran, verb):
    """The next steps that `tender init` has printed."""
    assert ran.status == 0, ran.err
    return [
        shlex.split(line) for line in ran.out.splitlines() if line.startswith(f"  tender {verb}")
    ]


@contextmanager
def running(command, log, **variables):
    """A process that gets SIGTERM at the end of the block. Its output is added to `log`."""
    with log.open("ab") as output:
        process = subprocess.Popen(
            list(map(str, command)),
            env=environment(**variables),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(90)
        finally:
            process.kill()
