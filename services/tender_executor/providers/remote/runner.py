"""The program on an EC2 instance: fetch the inputs, run an engine, and send back what it made.

The instance has no role and takes no connection. It reaches S3 only through the links in its orders
(see `orders`), and reports by writing its status, which is:

    tasks   {name: seconds, or null while it runs}
    lines   [[task, text]]
    end     once all is stored: {pieces: {output: [key]}}, or {fault, message, retry, exhausted}
"""

from __future__ import annotations

import base64
import contextlib
import errno
import http.client
import json
import shutil
import sys
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from tender.engines.commands import CommandEngine
from tender.engines.sandbox import Sandbox
from tender.engines.work import Limits, Monitor, Work, WorkFailed, outputs_of
from tender.v1 import job_pb2

_TRIES = 6
_TIMEOUT_SECONDS = 60
_BLOCK_BYTES = 2**20
_MAX_LINES = 2_000
_MAX_LINE_CHARACTERS = 1_000

T = TypeVar("T")


class Links:
    """The store, as far as the orders reach into it."""

    def __init__(self, orders_link: str) -> None:
        self.orders: dict[str, Any] = _patiently(lambda: _read_json(orders_link))

    def renew(self) -> None:
        """Links die with the credentials that signed them, so the worker keeps signing new ones."""
        self.orders = _read_json(self.orders["get"][self.orders["orders"]])

    def fetch(self, key: str, target: Path) -> None:
        def once() -> None:
            with _open(self.orders["get"][key]) as reply, target.open("wb") as file:
                shutil.copyfileobj(reply, file, _BLOCK_BYTES)
                if reply.length:
                    raise ConnectionError("the download broke off")

        target.parent.mkdir(parents=True, exist_ok=True)
        _patiently(once)

    def send(self, key: str, size_bytes: int, body: Callable[[], Any]) -> None:
        headers = {"Content-Length": str(size_bytes), "Content-Type": "application/octet-stream"}

        def once() -> None:
            _open(
                urllib.request.Request(self.orders["put"][key], body(), headers, method="PUT")
            ).close()

        _patiently(once)


class Status(Monitor):
    """Gathers the engine's progress, and writes it whenever it has changed."""

    def __init__(self, links: Links) -> None:
        super().__init__()
        self._links = links
        self._tasks: dict[str, float | None] = {}
        self._lines: list[tuple[str, str]] = []
        self._written = b""
        self._over = threading.Event()
        self._writer = threading.Thread(target=self._keep_writing, daemon=True)
        self._writer.start()

    def started(self, task: str) -> None:
        self._tasks[task] = None

    def finished(self, task: str, seconds: float) -> None:
        self._tasks[task] = seconds

    def log(self, task: str, text: str) -> None:
        if len(self._lines) < _MAX_LINES:
            self._lines.append((task, text[:_MAX_LINE_CHARACTERS]))

    def close(self, end: dict[str, Any]) -> None:
        self._over.set()
        self._writer.join()
        self._write(end)

    def _keep_writing(self) -> None:
        renewed_at = time.monotonic()
        while not self._over.is_set():
            with contextlib.suppress(OSError, http.client.HTTPException):
                if time.monotonic() > renewed_at + self._links.orders["renew_seconds"]:
                    self._links.renew()
                    renewed_at = time.monotonic()
                self._write(None)
            self._over.wait(self._links.orders["poll_seconds"])

    def _write(self, end: dict[str, Any] | None) -> None:
        status = {"tasks": self._tasks.copy(), "lines": self._lines.copy(), "end": end}
        if (content := json.dumps(status).encode()) != self._written:
            self._links.send(self._links.orders["status"], len(content), lambda: content)
            self._written = content


def carry_out(links: Links, folder: Path, monitor: Monitor) -> dict[str, Any]:
    """Do the work, and give the status's `end`."""
    try:
        work = _work(links, folder, monitor)
        CommandEngine(Sandbox()).run(work)
        return {"pieces": _store_outputs(links, work)}
    except WorkFailed as error:
        failure = error
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise
        failure = WorkFailed(job_pb2.FAULT_AGENT, "The instance's disk is full.", exhausted=True)
    return {
        "fault": failure.fault,
        "message": str(failure),
        "retry": failure.retry,
        "exhausted": failure.exhausted,
    }


def _work(links: Links, folder: Path, monitor: Monitor) -> Work:
    orders = links.orders
    inputs: dict[str, dict[str, Path]] = {}
    with ThreadPoolExecutor(8) as pool:
        fetches = []
        for place, (name, keys) in enumerate(orders["inputs"].items()):
            inputs[name] = {file: folder / "input" / str(place) / file for file in keys}
            fetches += [pool.submit(links.fetch, keys[file], inputs[name][file]) for file in keys]
        for fetch in fetches:
            fetch.result()
    output, scratch = folder / "output", folder / "scratch"
    output.mkdir()
    scratch.mkdir()
    job = job_pb2.Job.FromString(base64.b64decode(orders["job"]))
    tasks = [task for task in job.tasks if task.name in orders["tasks"]]
    return Work(job, tasks, inputs, output, scratch, Limits(**orders["limits"]), monitor)


def _store_outputs(links: Links, work: Work) -> dict[str, list[str]]:
    """Send each file. One that is too large for a PUT goes in pieces, which the worker joins."""
    files = {n: path for task in work.tasks for n, path in outputs_of(task, work.output).items()}
    if sum(path.stat().st_size for path in files.values()) > work.limits.result_bytes:
        message = f"The results pass the limit of {work.limits.result_bytes:,} bytes."
        raise WorkFailed(job_pb2.FAULT_CONSUMER, message)
    spare, piece_bytes = iter(links.orders["pieces"]), links.orders["piece_bytes"]
    pieces: dict[str, list[str]] = {}
    for name, path in files.items():
        starts = range(0, max(path.stat().st_size, 1), piece_bytes)
        if len(starts) > 1:
            pieces[name] = [next(spare) for _ in starts]
        keys = pieces.get(name, [links.orders["outputs"][name]])
        for key, start in zip(keys, starts, strict=True):
            _send_piece(links, key, path, start, min(piece_bytes, path.stat().st_size - start))
    return pieces


def _send_piece(links: Links, key: str, path: Path, start: int, size_bytes: int) -> None:
    def blocks() -> Iterator[bytes]:
        with path.open("rb") as file:
            file.seek(start)
            for done in range(0, size_bytes, _BLOCK_BYTES):
                yield file.read(min(_BLOCK_BYTES, size_bytes - done))

    links.send(key, size_bytes, blocks)


def _open(request: str | urllib.request.Request) -> Any:
    return urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS)


def _read_json(link: str) -> Any:
    with _open(link) as reply:
        return json.load(reply)


def _patiently(call: Callable[[], T]) -> T:
    for tries in range(_TRIES - 1):
        with contextlib.suppress(
            urllib.error.URLError, http.client.HTTPException, ConnectionError, TimeoutError
        ):
            return call()
        time.sleep(0.25 * 2**tries)
    return call()


def main() -> None:
    links = Links(sys.argv[1])
    status = Status(links)
    status.close(carry_out(links, Path.cwd(), status))


if __name__ == "__main__":
    main()
