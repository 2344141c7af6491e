"""Typed errors across gRPC, in both directions."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import grpc
from google.protobuf.message import DecodeError
from google.rpc import status_pb2

from tender import errors
from tender.v1 import errors_pb2

_DETAILS_KEY = "grpc-status-details-bin"
# The message travels twice in the trailers, which gRPC limits to 8 KiB. A short one may
# go a third time, in its parts.
_MAX_MESSAGE_BYTES = 1_500

_CODES: dict[type[errors.TenderError], grpc.StatusCode] = {
    errors.TenderError: grpc.StatusCode.INTERNAL,
    errors.BadInput: grpc.StatusCode.INVALID_ARGUMENT,
    errors.LimitExceeded: grpc.StatusCode.OUT_OF_RANGE,
    errors.NotFound: grpc.StatusCode.NOT_FOUND,
    errors.IdReused: grpc.StatusCode.ALREADY_EXISTS,
    errors.WrongState: grpc.StatusCode.FAILED_PRECONDITION,
    errors.NoAcceptableQuote: grpc.StatusCode.FAILED_PRECONDITION,
    errors.QuoteRefused: grpc.StatusCode.FAILED_PRECONDITION,
    errors.CapacityGone: grpc.StatusCode.ABORTED,
    errors.JobFailed: grpc.StatusCode.ABORTED,
    errors.Unreachable: grpc.StatusCode.UNAVAILABLE,
    errors.Refused: grpc.StatusCode.PERMISSION_DENIED,
    errors.Unauthenticated: grpc.StatusCode.UNAUTHENTICATED,
    errors.Forbidden: grpc.StatusCode.PERMISSION_DENIED,
    errors.InsufficientCredit: grpc.StatusCode.FAILED_PRECONDITION,
    errors.SpendingCapReached: grpc.StatusCode.FAILED_PRECONDITION,
    errors.RateLimited: grpc.StatusCode.RESOURCE_EXHAUSTED,
}
_BY_REASON = {f"ERROR_REASON_{kind.reason}": kind for kind in _CODES}


def reason_of(error: errors.TenderError) -> errors_pb2.ErrorReason.ValueType:
    """The wire reason of an error."""
    return errors_pb2.ErrorReason.Value(f"ERROR_REASON_{error.reason}")


def error_for(reason: errors_pb2.ErrorReason.ValueType, message: str) -> errors.TenderError:
    """The error that a wire reason stands for; the base class for one from a newer peer."""
    known = errors_pb2.ErrorReason.DESCRIPTOR.values_by_number.get(reason)
    return _BY_REASON.get(known.name if known else "", errors.TenderError)(message)


def abort(context: grpc.ServicerContext, error: errors.TenderError) -> None:
    """End a call with the error's status, its message and its typed detail."""
    code = next(_CODES[kind] for kind in type(error).__mro__ if kind in _CODES)
    message = str(error).encode(errors="replace")[:_MAX_MESSAGE_BYTES].decode(errors="ignore")
    status = status_pb2.Status(code=code.value[0], message=message)
    detail, said = errors_pb2.ErrorDetail(reason=reason_of(error)), error.message
    if said.remedies and not said.places and len(ascii(said)) <= _MAX_MESSAGE_BYTES // 2:
        detail.MergeFrom(
            errors_pb2.ErrorDetail(cause=said.cause, remedies=said.to_json()["remedies"])
        )
    status.details.add().Pack(detail)
    context.set_trailing_metadata(((_DETAILS_KEY, status.SerializeToString()),))
    context.abort(code, message)


def from_rpc_error(failure: grpc.RpcError, peer: str) -> errors.TenderError:
    """The typed error behind a failed call to `peer`."""
    code, message = failure.code(), failure.details() or ""
    with suppress(DecodeError):  # the peer may be anybody's code
        for detail in _details(failure):
            return error_for(detail.reason, _with_parts(message, detail))
    if code is grpc.StatusCode.DEADLINE_EXCEEDED:
        return errors.Unreachable(f"{peer} did not answer in time.")
    if code is grpc.StatusCode.RESOURCE_EXHAUSTED and "larger than max" in message:
        return errors.LimitExceeded(f"The request is too large for {peer}: {message}")
    if code is grpc.StatusCode.RESOURCE_EXHAUSTED:
        return errors.RateLimited(f"{peer} is serving too many calls. Try again shortly.")
    if code in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED):
        secure = any(word in message.lower() for word in ("ssl", "tls", "certificate"))
        hint = f": the TLS handshake failed ({message[-120:]})" if secure else ""
        return errors.Unreachable(f"{peer} cannot be reached{hint}.")
    return errors.TenderError(f"{peer} failed with {code.name}: {message}")


def _with_parts(message: str, detail: errors_pb2.ErrorDetail) -> str:
    try:
        remedies = [
            errors.Remedy(
                errors.Action(each.action), each.subject, tuple(each.options), each.purpose
            )
            for each in detail.remedies
        ]
    except ValueError:  # an action from a newer peer
        return message
    return errors.Message(detail.cause, *remedies) if remedies else message


def _details(failure: grpc.RpcError) -> Iterator[errors_pb2.ErrorDetail]:
    for entry in failure.trailing_metadata() or ():
        if entry.key == _DETAILS_KEY and isinstance(entry.value, bytes):
            for packed in status_pb2.Status.FromString(entry.value).details:
                detail = errors_pb2.ErrorDetail()
                if packed.Unpack(detail):
                    yield detail
