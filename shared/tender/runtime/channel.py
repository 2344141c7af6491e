"""A gRPC channel on which every call has a deadline and a key, and raises typed errors."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from typing import Any, cast

import grpc

from tender.errors import BadInput, TenderError
from tender.runtime.redial import Line
from tender.runtime.status import from_rpc_error
from tender.runtime.transport import MAX_MESSAGE_BYTES, Address, Transport, read_pem

CALL_SECONDS = 10.0
STREAM_SECONDS = 6 * 3_600.0

_OPTIONS = [
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1_000),
    # A shared subchannel would hand a new channel the old one's failure and back-off.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.dns_min_time_between_resolutions_ms", 1_000),
    ("grpc.keepalive_time_ms", 30_000),
    # By default the pings of a quiet call are held back after the second.
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.enable_retries", 0),
]

os.environ.setdefault("GRPC_VERBOSITY", "NONE")


def connect(
    address: str, key: str, transport: Transport | None = None, *, peer: str = ""
) -> grpc.Channel:
    """Open a channel for a generated stub. `peer` names the other side in errors.

    A call's deadline is CALL_SECONDS, or STREAM_SECONDS for a stream, unless it passes `timeout`.
    The `result()` of `stub.Method.future(...)` raises typed errors too.
    """
    if not (key.isascii() and key.isprintable()):
        raise BadInput("An API key holds only printable ASCII characters; this one does not.")
    parsed, transport = Address.parse(address), transport or Transport()
    options: list[tuple[str, Any]] = [
        *_OPTIONS,
        ("grpc.enable_http_proxy", int(not parsed.is_loopback)),
    ]
    # With no scheme, a host called `unix` or `dns` would be read as one.
    target = f"dns:///{parsed.target}"
    if transport.server_name:
        options.append(("grpc.ssl_target_name_override", transport.server_name))
    if transport.dials_tls(parsed):
        credentials = grpc.ssl_channel_credentials(read_pem(transport.authority))
        dial = partial(grpc.secure_channel, target, credentials, options)
    else:
        dial = partial(grpc.insecure_channel, target, options)
    line = Line(dial, may_move=not parsed.is_loopback)
    return cast(grpc.Channel, _Channel(line, key, peer or str(parsed)))


class _Channel:
    def __init__(self, line: Line, key: str, peer: str) -> None:
        self.line = line
        self.metadata = (("authorization", f"Bearer {key}"),)
        self.peer = peer

    def unary_unary(self, *method: Any, **codecs: Any) -> _Unary:
        return _Unary(lambda channel: channel.unary_unary(*method, **codecs), self)

    def stream_unary(self, *method: Any, **codecs: Any) -> _Upload:
        return _Upload(lambda channel: channel.stream_unary(*method, **codecs), self)

    def unary_stream(self, *method: Any, **codecs: Any) -> _Download:
        return _Download(lambda channel: channel.unary_stream(*method, **codecs), self)

    def close(self) -> None:
        self.line.close()

    def __enter__(self) -> _Channel:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Method:
    def __init__(self, bind: Callable[[grpc.Channel], Any], channel: _Channel) -> None:
        self._bind = lru_cache(1)(bind)
        self._line = channel.line
        self._metadata = channel.metadata
        self._peer = channel.peer

    @property
    def _method(self) -> Any:
        return self._bind(self._line.channel)

    def _error(self, failure: grpc.RpcError) -> TenderError:
        self._line.failed(failure)
        return from_rpc_error(failure, self._peer)


class _Unary(_Method):
    def __call__(self, request: Any, timeout: float = CALL_SECONDS, **options: Any) -> Any:
        try:
            return self._method(request, timeout, self._metadata, **options)
        except grpc.RpcError as failure:
            raise self._error(failure) from None

    def future(self, request: Any, timeout: float = CALL_SECONDS, **options: Any) -> Pending:
        call = self._method.future(request, timeout, self._metadata, **options)
        return Pending(call, self._error)


class Pending:
    """A call that is under way."""

    def __init__(self, call: Any, error: Callable[[grpc.RpcError], TenderError]) -> None:
        self._call = call
        self._error = error

    def ends_within(self, seconds: float) -> bool:
        """Wait that long at most for the answer, or the error, that `result` will give."""
        try:
            self._call.exception(seconds)
        except grpc.FutureTimeoutError:
            return False
        return True

    def checked_result(self, check: Callable[[], object], seconds: float) -> Any:
        """As `result`, calling `check` that often meanwhile. If it raises, the call is given up."""
        try:
            while not self.ends_within(seconds):
                check()
            return self.result()
        finally:
            self.close()

    def close(self) -> None:
        """Give up on it, unless it has ended."""
        self._call.cancel()

    def trailer(self, name: str) -> str:
        """What the answer's trailing metadata holds under a name, if anything."""
        return next((str(v) for k, v in self._call.trailing_metadata() or () if k == name), "")

    def result(self) -> Any:
        try:
            return self._call.result()
        except grpc.RpcError as failure:
            raise self._error(failure) from None


class _Upload(_Method):
    def __call__(self, requests: Iterable[Any], timeout: float = STREAM_SECONDS) -> Any:
        raised: list[Exception] = []
        calls: list[Any] = []
        started = threading.Event()

        def guarded() -> Iterator[Any]:
            # gRPC would log the iterator's own error and report only that the call failed.
            try:
                yield from requests
            except Exception as error:
                raised.append(error)
                started.wait()
                calls[0].cancel()

        calls.append(self._method.future(guarded(), timeout, self._metadata))
        started.set()
        try:
            return calls[0].result()
        except grpc.FutureCancelledError:
            raise raised[0] from None
        except grpc.RpcError as failure:
            raise self._error(failure) from None
        finally:
            calls[0].cancel()


class _Download(_Method):
    def __call__(self, request: Any, timeout: float = STREAM_SECONDS) -> Iterator[Any]:
        call = self._method(request, timeout, self._metadata)
        try:
            yield from call
        except grpc.RpcError as failure:
            raise self._error(failure) from None
        finally:
            call.cancel()
