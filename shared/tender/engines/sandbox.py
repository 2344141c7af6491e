"""Runs a stranger's program with no network, in a folder that holds only what it may read."""

from __future__ import annotations

import errno
import functools
import importlib.util
import os
import re
import shutil
import signal
import stat
import sys
import tempfile
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from tender.engines import bubblewrap
from tender.engines.processes import run_process
from tender.engines.pythons import make_python
from tender.engines.usage import Usage
from tender.engines.work import Limits, Monitor, WorkFailed
from tender.v1 import job_pb2
from tender.wire.job_validation import check_file_name
from tender.wire.requirements import EVERYWHERE

SHELL = ("/bin/bash" if Path("/bin/bash").exists() else "/bin/sh", "-e", "-c")

_COPIED_BYTES = 2**20
_MAX_MOUNTS = 1_000
_SPARE_BYTES = 2**30
"""Programs map more than they touch, so the kernel's limit stands above the measured one."""
_PROBE_SECONDS = 60
_ERROR = re.compile(r"\S*(Error|Exception)\b")
_NO_MEMORY = re.compile(
    r"MemoryError|Cannot allocate memory|memory exhausted|bad_alloc|Out of Memory Error"
    r"|runtime: out of memory|heap out of memory|memory allocation of \d+ bytes failed"
)
_NO_DISK = re.compile(r"File too large|File size limit exceeded")
_LOST_MACHINE = re.compile(
    r"SparkException.*(ExecutorLostFailure|FetchFailedException|Master removed our application"
    r"|All masters are unresponsive)"
)
_SIGNALLED = 128
"""A shell ends with this, plus the signal that ended its program."""
_MACHINES_ERRORS = (
    *(errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EROFS),
    *(errno.ENOMEM, errno.EMFILE, errno.ENFILE),
)
_NO_MODULE = re.compile(r"No module named '(\w+)")
_NO_LIBRARY = re.compile(r"(lib[\w.+-]{1,60}): cannot open shared object file")
_ETC = {
    "passwd": f"job:x:{bubblewrap.USER_ID}:{bubblewrap.USER_ID}::/tmp:/bin/sh\n",
    "group": f"job:x:{bubblewrap.USER_ID}:\n",
    "hosts": "127.0.0.1 localhost\n",
}
_DIE_WITH_PARENT = "(while kill -0 $PPID; do sleep 1; done; kill -9 0) >/dev/null 2>&1 &"


@dataclass(frozen=True)
class Program:
    """What to run, and what it finds in its folder."""

    task: str
    arguments: Sequence[str]
    files: Mapping[str, Path] = field(default_factory=dict)
    rewritten: Collection[str] = ()
    """Those of its files that it may change, in a copy."""
    environment: Mapping[str, str] = field(default_factory=dict)
    shown: Sequence[Path] = ()
    """More of this host that it may read, such as a Java installation."""
    packages: Path | None = None
    """Installed Python packages, which come before Tender's own."""


class Sandbox:
    """bubblewrap where it works. Otherwise nothing runs, unless the operator allows it."""

    def __init__(self, *, allow_unsandboxed: bool = False, network: bool = False) -> None:
        """A program that needs the `network` cannot be confined."""
        self._allow_unsandboxed = allow_unsandboxed
        self._network = network
        self._bwrap = shutil.which("bwrap")

    def refusal(self) -> str | None:
        """Why strangers' programs cannot run here, if they cannot."""
        if self._allow_unsandboxed or self._obstacle is None:
            return None
        return f"programs need a sandbox, and {self._obstacle} (see `local.allow_unsandboxed`)"

    def run(self, program: Program, scratch: Path, limits: Limits, monitor: Monitor) -> Path:
        """Return the folder that it ran in. Move files out of it only by `take` or `take_all`."""
        if refusal := self.refusal():
            raise WorkFailed(job_pb2.FAULT_AGENT, refusal, task=program.task)
        bwrap = None if self._obstacle else self._bwrap
        folder, peak_bytes = _run(bwrap, program, scratch, limits, monitor)
        if not self._network:  # or its work is done on other machines
            monitor.held(program.task, peak_bytes)
        return folder

    @functools.cached_property
    def _obstacle(self) -> str | None:
        if self._network:
            return "one that uses a cluster cannot have one"
        if self._bwrap is None:
            return "bubblewrap (bwrap, Linux only) is not installed"
        with tempfile.TemporaryDirectory(prefix="tender-probe-") as scratch:
            probe = Program("", ["python3", "-S", "-c", ""])
            try:
                _run(self._bwrap, probe, Path(scratch), Limits(1, 2**28), Monitor(_PROBE_SECONDS))
            except WorkFailed as error:
                return f"bubblewrap does not work here: {error}"
        return None


def take(folder: Path, name: str, target: Path, task: str) -> None:
    """Move out a regular file that a program has left, following no link on the way."""
    *parents, last = name.split("/")
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with ExitStack() as opened:
            at = None
            for part in (str(folder), *parents):
                at = os.open(part, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=at)
                opened.callback(os.close, at)
            os.rename(last, target, src_dir_fd=at)
    except OSError as error:
        if error.errno in _MACHINES_ERRORS:
            raise
        message = f"it did not leave its output '{name}' as a regular file."
        raise WorkFailed(job_pb2.FAULT_CONSUMER, message, task=task) from error
    # Judged only now, where nothing that the program started can swap it.
    if not stat.S_ISREG(target.lstat().st_mode):
        message = f"its output '{name}' is a link, a folder or a device, not a regular file."
        raise WorkFailed(job_pb2.FAULT_CONSUMER, message, task=task)
    target.chmod(0o644)


def take_all(folder: Path, below: str, target: Path, task: str) -> None:
    """Move out the files below one subfolder, but for Hadoop's markers and checksums."""
    source = folder / below
    found = (Path(parent, file) for parent, _, files in os.walk(source) for file in files)
    names = [p.relative_to(source).as_posix() for p in found if not p.name.startswith((".", "_"))]
    if not names:
        raise WorkFailed(job_pb2.FAULT_CONSUMER, "it wrote no file as its output.", task=task)
    for name in names:
        try:
            check_file_name(name)
        except ValueError as error:
            message = f"{name[:70]!r} cannot name a result: use a plain relative path."
            raise WorkFailed(job_pb2.FAULT_CONSUMER, message, task=task) from error
        take(folder, f"{below}/{name}", target / name, task)


def _run(
    bwrap: str | None, program: Program, scratch: Path, limits: Limits, monitor: Monitor
) -> tuple[Path, int]:
    """The program's folder, and its peak memory."""
    room = Path(tempfile.mkdtemp(dir=scratch))
    large = _furnish(room, program)
    data_kib = (2 * limits.memory_bytes + _SPARE_BYTES) // 1024
    script = f"ulimit -c 0; ulimit -f {limits.scratch_bytes // 512}; ulimit -d {data_kib} 2>&-;"
    tmp, shown = "/tmp" if bwrap else str(room / "tmp"), list(program.shown)
    environment = _environment(tmp, limits.threads) | dict(program.environment)
    if program.packages:
        python = make_python(room / "python", program.packages)
        shown += [room / "python", program.packages]
        environment["PATH"] = f"{python.parent}:{program.packages}/bin:{environment['PATH']}"
        environment["PYSPARK_PYTHON"] = environment["PYSPARK_DRIVER_PYTHON"] = str(python)
    if bwrap:
        before = bubblewrap.arguments(bwrap, room, large, shown)
    else:
        before, script = [], f"{script} {_DIE_WITH_PARENT}"
        for name, source in large.items():
            (room / "job" / name).symlink_to(source)
    usage, last = Usage(room, limits, program.task), deque[str](maxlen=100)

    def check() -> None:
        monitor.check()
        usage.check()

    def hear(line: str) -> None:
        monitor.log(program.task, line)
        if line.strip():
            last.append(line)

    status = run_process(
        [*before, "/bin/sh", "-c", f'{script} "$@"; exit $?', "sh", *program.arguments],
        environment=environment,
        folder=room / "job",
        check=check,
        stdout=hear,
        stderr=hear,
        started=usage.follow,
    )
    if status:
        raise _machines_failure(program, status, last, usage) or _failure(program, status, last)
    return room / "job", usage.peak_bytes


def _furnish(room: Path, program: Program) -> dict[str, Path]:
    """Copy the small files in, and return the others, which are shown in place."""
    for folder in ("job", "tmp", "shm", "etc"):
        (room / folder).mkdir()
    for name, text in _ETC.items():
        (room / "etc" / name).write_text(text)
    large: dict[str, Path] = {}
    for name, source in program.files.items():
        target = room / "job" / name
        target.parent.mkdir(parents=True, exist_ok=True)
        small = source.stat().st_size <= _COPIED_BYTES
        if small or name in program.rewritten or len(large) >= _MAX_MOUNTS:
            shutil.copyfile(source, target)
            target.chmod(0o755)
        else:
            large[name] = source
            source.chmod(0o555)
    return large


def _environment(tmp: str, threads: int) -> dict[str, str]:
    return {
        "PATH": f"{Path(sys.executable).parent}:/usr/local/bin:/usr/bin:/bin:.",
        "HOME": tmp,
        "TMPDIR": tmp,
        "LANG": "C.UTF-8",
        "TZ": "UTC",
        "PYTHONUTF8": "1",
        "OMP_NUM_THREADS": str(threads),
        "OPENBLAS_NUM_THREADS": str(threads),
    }


def _machines_failure(
    program: Program, status: int, last: Sequence[str], usage: Usage
) -> WorkFailed | None:
    """A referee convicts an agent that blames these on the consumer, so a sign of one is enough."""
    if status < 0:
        message = f"its sandbox was ended from outside, by signal {-status}."
    elif any(map(_NO_MEMORY.search, last)):
        return usage.out_of_memory()
    elif status == _SIGNALLED + signal.SIGXFSZ or any(map(_NO_DISK.search, last)):
        return usage.out_of_disk()
    elif status == _SIGNALLED + signal.SIGKILL:
        message = "it was killed, as when the host runs out of memory."
    elif any(map(_LOST_MACHINE.search, last)):
        message = "Spark lost some of its machines."
    else:
        return None
    return WorkFailed(job_pb2.FAULT_AGENT, message, task=program.task, retry=True)


def _failure(program: Program, status: int, last: Sequence[str]) -> WorkFailed:
    task, said = program.task, "\n".join(last)
    modules = _NO_MODULE.findall(said)
    lacking = [
        name for name in modules if name in EVERYWHERE and not importlib.util.find_spec(name)
    ]
    if program.packages:  # A wheel may count on a library of the system.
        lacking += _NO_LIBRARY.findall(said)
    if lacking:
        return WorkFailed(job_pb2.FAULT_AGENT, f"the machine lacks {lacking[0]}.", task=task)
    telling = next(
        (line for line in reversed(last) if _ERROR.match(line)), last[-1] if last else ""
    )
    message = f"it ended with status {status}. {telling.strip()[:500]}".strip()
    if _NO_MODULE.search(telling):
        message += ". If it is a package, list it under the job's `requirements`."
    return WorkFailed(job_pb2.FAULT_CONSUMER, message, task=task)
