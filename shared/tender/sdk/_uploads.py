"""Streams a contract's inputs to the market, and learns how long that takes."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from functools import partial
from pathlib import Path

from tender.errors import BadInput, DiskFull, WrongState
from tender.runtime.transport import Address
from tender.sdk._connection import Connection
from tender.sdk._orders import Order
from tender.sdk.observer import Observer
from tender.store import chunks_of
from tender.tables import Cache
from tender.v1 import contract_pb2, gateway_pb2
from tender.v1.gateway_pb2_grpc import GatewayServiceStub

_STREAMS = 3
_LOCAL_BYTES_PER_SECOND = 100e6
_REMOTE_BYTES_PER_SECOND = 10e6
_TELLING_BYTES = 8 << 20
"""A smaller upload says more about latency than about speed."""


class _Progress:
    """Adds up the streams for the observer, and ends them when they are no longer wanted."""

    def __init__(self, total_bytes: int, observer: Observer) -> None:
        self.abandoned = False
        self._total_bytes = total_bytes
        self._observer = observer
        self._sent: dict[str, int] = {}
        self._sum_bytes = 0
        self._lock = threading.Lock()

    def note(self, name: str, sent_bytes: int) -> None:
        if self.abandoned:
            raise WrongState("The upload was given up.")
        with self._lock:
            self._sum_bytes += sent_bytes - self._sent.get(name, 0)
            self._sent[name] = sent_bytes
            if sent_bytes:
                self._observer.uploaded(self._sum_bytes, self._total_bytes)


class Uploads:
    """One order's inputs. The gateway checks each against its hash."""

    def __init__(self, connection: Connection, order: Order, cache: Cache) -> None:
        self._connection = connection
        self._order = order
        self._cache = cache
        self._arrived = False

    def expected_seconds(self) -> float:
        """At the speed of the last large upload to this market, were none of the inputs there."""
        if self._arrived:
            return 0.0
        local = Address.parse(self._connection.endpoint.address).is_loopback
        assumed = _LOCAL_BYTES_PER_SECOND if local else _REMOTE_BYTES_PER_SECOND
        size = sum(Path(path).stat().st_size for path in set(self._order.uploads.values()))
        return size / float(self._cache.get(self._speed_key()) or assumed)

    def send(self, contract: contract_pb2.Contract, observer: Observer) -> None:
        """Send what the gateway still waits for."""
        # Of inputs that are one file, the gateway needs only one.
        names = {self._path(name): name for name in contract.missing_inputs}
        sizes = {name: path.stat().st_size for path, name in names.items()}
        started, sent = time.monotonic(), sum(sizes.values())
        send = partial(self._send, contract.contract_id, progress := _Progress(sent, observer))
        streams = ThreadPoolExecutor(_STREAMS, "upload")
        try:
            largest_first = sorted(sizes, key=sizes.__getitem__, reverse=True)
            for stream in as_completed([streams.submit(send, name) for name in largest_first]):
                stream.result()
        finally:  # Ctrl-C must not wait for a stream that has stalled.
            progress.abandoned = True
            streams.shutdown(wait=False, cancel_futures=True)
        self._arrived = True
        if sent >= _TELLING_BYTES:
            with suppress(DiskFull):  # the clock runs: a note is no reason to stop
                self._cache.put(self._speed_key(), sent / (time.monotonic() - started))

    def _send(self, contract_id: str, progress: _Progress, name: str) -> None:
        def pieces() -> Iterator[gateway_pb2.UploadInputRequest]:
            progress.note(name, sent := 0)
            yield gateway_pb2.UploadInputRequest(contract_id=contract_id, name=name)
            for chunk in chunks_of(self._path(name).open("rb")):
                yield gateway_pb2.UploadInputRequest(data=chunk)
                progress.note(name, sent := sent + len(chunk))

        def upload(stub: GatewayServiceStub) -> None:
            if not progress.abandoned:
                stub.UploadInput(pieces())

        try:
            self._connection.call(upload)
        except WrongState:  # The clock has started, or the contract has ended: it will say which.
            return
        except BadInput:
            self._order.check_unchanged()
            raise

    def _path(self, name: str) -> Path:
        if name not in self._order.uploads:
            raise BadInput(f"The market waits for '{name}', which is no input of this job.")
        return Path(self._order.uploads[name])

    def _speed_key(self) -> tuple[str, str]:
        endpoint = self._connection.endpoint
        return "upload speed", "" if endpoint.embedded else endpoint.address
