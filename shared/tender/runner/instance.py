"""The program on an EC2 instance.

The instance has no role and takes no connection. It reaches S3 only through the links in its
orders, looks there for new ones, and reports by writing a step's status. When this program ends,
the instance does.
"""

from __future__ import annotations

import contextlib
import http.client
import math
import subprocess
import sys
import tarfile
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from tender.runner.steps import Check, Runner, Step
from tender.v1 import host_pb2 as pb

_TRIES = 6
_TIMEOUT_SECONDS = 60
_BLOCK_BYTES = 2**20
_IDLE_POLL_SECONDS = 0.5
_FALTERING = (urllib.error.URLError, http.client.HTTPException, ConnectionError, TimeoutError)

T = TypeVar("T")


class Links:
    """The store, as far as the latest orders reach into it."""

    def __init__(self, orders_link: str) -> None:
        self.orders = _patiently(lambda: _read_orders(orders_link), lambda: None)
        self.news_seconds = self.orders.poll_seconds

    def renew(self) -> bool:
        """Take up newer orders, if there are any. Links die with the credentials that signed
        them, so the worker keeps signing new ones."""
        with contextlib.suppress(*_FALTERING):
            latest = _read_orders(self.orders.get[self.orders.orders_key])
            if latest != self.orders and latest.serial >= self.orders.serial:
                self.orders = latest
                return True
        return False

    def fetch(self, key: str, target: Path, check: Check) -> None:
        def once() -> None:
            with _open(self.orders.get[key]) as reply, target.open("wb") as file:
                while block := reply.read(_BLOCK_BYTES):
                    check()
                    file.write(block)
                if reply.length:
                    raise ConnectionError("the download broke off")

        _patiently(once, check)

    def store(self, files: Mapping[str, Path], check: Check) -> list[pb.OutputPieces]:
        """There is a link only for a name that was known ahead, so other files are archived."""
        named = {name: path for name, path in files.items() if name in self.orders.output_keys}
        with tempfile.TemporaryDirectory(dir=Path.cwd()) as scratch:
            for folder in (name for name in self.orders.output_keys if name.endswith("/")):
                named[folder] = Path(scratch, folder.rstrip("/"))
                with tarfile.open(named[folder], "w") as archive:
                    for name in (name for name in files if name.startswith(folder)):
                        check()
                        archive.add(files[name], name)
            return self._store_named(named, check)

    def _store_named(self, files: Mapping[str, Path], check: Check) -> list[pb.OutputPieces]:
        """A file that is too large for a PUT goes in pieces, which the worker joins."""
        spare, piece_bytes, pieces = iter(self.orders.piece_keys), self.orders.piece_bytes, []
        for name, path in files.items():
            size_bytes = path.stat().st_size
            starts, keys = (
                range(0, max(size_bytes, 1), piece_bytes),
                [self.orders.output_keys[name]],
            )
            if len(starts) > 1:
                keys = [next(spare) for _ in starts]
                pieces.append(pb.OutputPieces(name=name, keys=keys))
            for key, start in zip(keys, starts, strict=True):
                length = min(piece_bytes, size_bytes - start)
                self._send(key, length, partial(_blocks, path, start, length), check)
        return pieces

    def report(self, status: pb.StepStatus, check: Check) -> None:
        content = status.SerializeToString()
        self._send(self.orders.status_key, len(content), lambda: content, check)

    def _send(self, key: str, size_bytes: int, body: Callable[[], Any], check: Check) -> None:
        headers = {"Content-Length": str(size_bytes), "Content-Type": "application/octet-stream"}

        def once() -> None:
            link = self.orders.put[key]
            _open(urllib.request.Request(link, body(), headers, method="PUT")).close()

        _patiently(once, check)


def serve(links: Links, folder: Path) -> None:
    """Run each step that the orders bring, until none has come for their `idle_seconds`."""
    runner, done = Runner(folder, links.orders.cache_bytes), ""
    quiet_since = time.monotonic()
    while True:
        if (step_id := links.orders.step.attempt_id) and step_id != done:
            step, done = Step(runner, links.orders.step, links), step_id
            while not step.ends_within(links.orders.poll_seconds):
                _renew(links)
                runner.cache.delete_expired()
            quiet_since = time.monotonic()
        elif time.monotonic() >= quiet_since + links.orders.idle_seconds:
            return
        elif _renew(links):
            quiet_since = time.monotonic()
        else:
            runner.cache.delete_expired()
            time.sleep(min(links.orders.poll_seconds, _IDLE_POLL_SECONDS))


def _renew(links: Links) -> bool:
    """New orders also move the switch that ends the instance should this program hang."""
    if renewed := links.renew():
        minutes = math.ceil(links.orders.live_seconds / 60)
        subprocess.run(["shutdown", "-h", f"+{minutes}"], check=True)
    return renewed


def _blocks(path: Path, start: int, size_bytes: int) -> Iterator[bytes]:
    with path.open("rb") as file:
        file.seek(start)
        for done in range(0, size_bytes, _BLOCK_BYTES):
            yield file.read(min(_BLOCK_BYTES, size_bytes - done))


def _open(request: str | urllib.request.Request) -> Any:
    return urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS)


def _read_orders(link: str) -> pb.InstanceOrders:
    with _open(link) as reply:
        return pb.InstanceOrders.FromString(reply.read())


def _patiently(call: Callable[[], T], check: Check) -> T:
    for tries in range(_TRIES - 1):
        with contextlib.suppress(*_FALTERING):
            return call()
        check()
        time.sleep(0.25 * 2**tries)
    return call()


if __name__ == "__main__":
    serve(Links(sys.argv[1]), Path.cwd())
