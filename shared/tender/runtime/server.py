"""A gRPC server on which every call is authenticated, measured, and fails with a typed error.

A handler is a method named after its RPC that takes `(request, call)` and is marked with `allow`.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

import grpc
from google.protobuf.descriptor import MethodDescriptor, ServiceDescriptor
from google.protobuf.message_factory import GetMessageClass
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client import Histogram

from tender.errors import BadInput, DiskFull, Forbidden, TenderError, Unauthenticated, Unreachable
from tender.runtime import activity, logs
from tender.runtime.database import DatabaseFull
from tender.runtime.health import Health, Trouble
from tender.runtime.keys import Authenticator, Caller, Role, key_sha256
from tender.runtime.settings import ServiceSettings
from tender.runtime.status import abort
from tender.runtime.transport import MAX_MESSAGE_BYTES, Address, Transport, read_pem

_log = logging.getLogger(__name__)
_Handler = TypeVar("_Handler", bound=Callable[..., Any])

# A waiting call (GetContract, WatchRun) keeps its thread, so there are many.
_MAX_CALLS = 2_048
_MAX_CALLS_OF_PEOPLE = 1_536
"""The rest are kept for agents, whose deliveries are what ends the waiting."""
_MAX_CALLS_PER_CALLER = 128
_LONGEST_CALL_SECONDS = 86_400.0
_OPTIONS = [
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.so_reuseport", 0),
    # By default a server hangs up on a client that pings more often than every five minutes.
    ("grpc.http2.min_ping_interval_without_data_ms", 10_000),
    ("grpc.keepalive_time_ms", 60_000),
]
_SECONDS = Histogram("tender_rpc_seconds", "Calls served.", ["service", "method", "result"])


@dataclass(frozen=True)
class Call:
    """Who is calling, and how long they will wait."""

    caller: Caller
    _context: grpc.ServicerContext

    @property
    def remaining_seconds(self) -> float:
        return min(self._context.time_remaining(), _LONGEST_CALL_SECONDS)

    @property
    def active(self) -> bool:
        """False once the caller has gone."""
        return self._context.is_active()


def allow(*roles: Role) -> Callable[[_Handler], _Handler]:
    """Name the roles that may call a handler. A server does not start with an unmarked one."""

    def mark(handler: _Handler) -> _Handler:
        handler.__dict__["roles"] = frozenset(roles)
        return handler

    return mark


@contextmanager
def serving(
    settings: ServiceSettings,
    authenticate: Authenticator,
    services: Sequence[tuple[ServiceDescriptor, object]],
    trouble: Trouble = lambda: None,
) -> Iterator[str]:
    """Serve each descriptor with its object, and yield the address. Leaving drains the calls.

    Health and reflection need no key: they tell only what the protos say, and the `trouble`.
    """
    pool = ThreadPoolExecutor(_MAX_CALLS, thread_name_prefix="rpc")
    server = grpc.server(pool, options=_OPTIONS, maximum_concurrent_rpcs=_MAX_CALLS)
    probe = Health(trouble)
    streams = activity.Activity()
    for descriptor, servicer in services:
        handlers = {
            method.name: _Endpoint(method, servicer, authenticate, streams).handler()
            for method in descriptor.methods
        }
        generic = grpc.method_handlers_generic_handler(descriptor.full_name, handlers)
        server.add_generic_rpc_handlers([generic])
        probe.set(descriptor.full_name, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(probe, server)
    names = [descriptor.full_name for descriptor, _ in services]
    reflection.enable_server_reflection([*names, health.SERVICE_NAME], server)
    address = _bind(server, Address.parse(settings.listen), settings.transport)
    server.start()
    try:
        yield str(address)
    finally:
        probe.enter_graceful_shutdown()
        server.stop(settings.drain_seconds).wait()
        pool.shutdown(wait=False)


def _bind(server: grpc.Server, address: Address, transport: Transport) -> Address:
    tls = transport.serves_tls(address)
    try:
        if tls:
            pair = (read_pem(transport.private_key) or b"", read_pem(transport.certificate) or b"")
            port = server.add_secure_port(address.target, grpc.ssl_server_credentials([pair]))
        else:
            port = server.add_insecure_port(address.target)
    except RuntimeError as error:
        cause = "the port is in use" + (", or the certificate and key do not match" if tls else "")
        raise BadInput(f"Cannot listen on {address.target}: {cause}.") from error
    return Address(address.host, port, tls)


def _to_the_end(requests: Iterator[Any]) -> Iterator[Any]:
    """The messages of a stream, raising at the end of one that its sender abandoned.

    gRPC may end such a stream as if it were whole, and hear of the cancellation just afterwards.
    By the end of one more read it has heard.
    """
    yield from requests
    next(requests, None)


class _Endpoint:
    def __init__(
        self,
        method: MethodDescriptor,
        servicer: object,
        authenticate: Authenticator,
        streams: activity.Activity,
    ) -> None:
        self._method = method
        self._handle = getattr(servicer, method.name)
        self._roles: frozenset[Role] = self._handle.roles
        self._authenticate = authenticate
        # A stream keeps its thread for as long as its caller likes.
        self._streams = streams if method.client_streaming or method.server_streaming else None

    def handler(self) -> grpc.RpcMethodHandler[Any, Any]:
        decode = GetMessageClass(self._method.input_type).FromString
        encode = GetMessageClass(self._method.output_type).SerializeToString
        if self._method.server_streaming:
            return grpc.unary_stream_rpc_method_handler(self._stream, decode, encode)
        if self._method.client_streaming:
            return grpc.stream_unary_rpc_method_handler(self._receive, decode, encode)
        return grpc.unary_unary_rpc_method_handler(self._answer, decode, encode)

    def _answer(self, request: Any, context: grpc.ServicerContext) -> Any:
        contract_id = getattr(request, "contract_id", "")[:64]
        with logs.about(contract_id), self._guard(context), self._admit(context) as call:
            return self._handle(request, call)

    def _receive(self, requests: Iterator[Any], context: grpc.ServicerContext) -> Any:
        return self._answer(_to_the_end(requests), context)

    def _stream(self, request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
        with self._guard(context), self._admit(context) as call:
            yield from self._handle(request, call)

    @contextmanager
    def _admit(self, context: grpc.ServicerContext) -> Iterator[Call]:
        header = next((v for k, v in context.invocation_metadata() if k == "authorization"), "")
        scheme, _, key = str(header).partition(" ")
        caller = self._authenticate(key_sha256(key)) if scheme.lower() == "bearer" and key else None
        if caller is None:
            raise Unauthenticated("The API key is missing, unknown or revoked.")
        if caller.role not in self._roles:
            needed = " or ".join(sorted(role.value for role in self._roles))
            raise Forbidden(
                f"{self._method.name} needs the role {needed}; this key's is {caller.role.value}."
            )
        person = caller.role in (Role.CONSUMER, Role.OPERATOR)
        counter = activity.PROCESS if person else self._streams
        limits = _MAX_CALLS_PER_CALLER, _MAX_CALLS_OF_PEOPLE
        with counter.of(caller.name, *limits) if counter else nullcontext():
            try:
                yield Call(caller, context)
            except DatabaseFull as error:
                if person:  # who would otherwise be kept waiting for an outage to pass
                    raise DiskFull(f"{error} Whoever runs the service must make room.") from None
                raise

    @contextmanager
    def _guard(self, context: grpc.ServicerContext) -> Iterator[None]:
        started, failure = time.perf_counter(), None
        try:
            yield
        except TenderError as error:
            failure = error
        except grpc.RpcError:
            failure = Unreachable("The caller went away.")
        except Exception:
            _log.exception("%s failed", self._method.name)
            failure = TenderError(f"{self._method.name} failed inside the service; see its log.")
        labels = self._method.containing_service.name, self._method.name
        result = failure.reason if failure else "OK"
        _SECONDS.labels(*labels, result).observe(time.perf_counter() - started)
        if failure:
            abort(context, failure)
