"""HostService."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain

from tender.errors import BadInput, Forbidden, LimitExceeded, WrongState
from tender.runtime import activity
from tender.runtime.keys import Role
from tender.runtime.server import Call, allow
from tender.store import ObjectStore, chunks_of
from tender.store.interface import check_key
from tender.v1 import host_pb2 as pb
from tender_executor.hosts.assignments import Assignments
from tender_executor.hosts.membership import Membership

_LONGEST_WAIT_SECONDS = 5.0
_RECHECK_SECONDS = 1.0


@dataclass(frozen=True)
class HostHandlers:
    """A host reaches only the files that its steps name, and only while it has those steps."""

    membership: Membership
    assignments: Assignments
    store: ObjectStore

    @allow(Role.INVITED)
    def Join(self, request: pb.JoinRequest, call: Call) -> pb.JoinResponse:
        return pb.JoinResponse(name=self.membership.join(call.caller.name, request))

    @allow(Role.HOST)
    def TakeOrders(self, request: pb.TakeOrdersRequest, call: Call) -> pb.TakeOrdersResponse:
        host, known = call.caller.name, request.known_attempts
        self.membership.hear_from(host, request.session)
        seconds = min(self.membership.lost_seconds / 3, _LONGEST_WAIT_SECONDS)
        with activity.PROCESS.of():  # An embedded market stays up for its hosts.
            revision = self.assignments.orders.wait(
                host,
                partial(self.membership.standing_of, host, request.session),
                lambda row: row.revision != request.known_revision,
                seconds,
            ).revision
        if revision == request.known_revision:
            return pb.TakeOrdersResponse(revision=revision, attempts=known)
        attempts = self.assignments.open_ids(host)
        new = [attempt for attempt in attempts if attempt not in known]
        answer = pb.TakeOrdersResponse(revision=-1 if new[1:] else revision, attempts=attempts)
        with suppress(WrongState):
            for attempt in new[:1]:
                answer.orders.ParseFromString(self.assignments.open_orders(host, attempt).orders)
        return answer

    @allow(Role.HOST)
    def ReportStep(self, request: pb.ReportStepRequest, call: Call) -> pb.ReportStepResponse:
        self.assignments.report(call.caller.name, request.attempt_id, request.status)
        return pb.ReportStepResponse()

    @allow(Role.HOST)
    def ReadFile(self, request: pb.ReadFileRequest, call: Call) -> Iterator[pb.ReadFileResponse]:
        row = self.assignments.open_orders(call.caller.name, request.attempt_id)
        orders = pb.StepOrders.FromString(row.orders)
        keys = [orders.packages.key, *(key for each in orders.inputs for key in each.keys.values())]
        if not request.key or request.key not in keys:
            raise Forbidden("The step does not read that file.")
        chunks = self._while_open(call, request.attempt_id, chunks_of(self.store.open(request.key)))
        return (pb.ReadFileResponse(data=chunk) for chunk in chunks)

    @allow(Role.HOST)
    def WriteFile(self, pieces: Iterator[pb.WriteFileRequest], call: Call) -> pb.WriteFileResponse:
        first = next(pieces, pb.WriteFileRequest())
        row = self.assignments.open_orders(call.caller.name, first.attempt_id)
        orders, name = pb.StepOrders.FromString(row.orders), check_key(first.name)
        if not any(
            name == f"{task}.parquet" or name.startswith(f"{task}/") for task in orders.tasks
        ):
            raise BadInput("That is not the name of an output of the step.")
        chunks = _at_most(orders.result_bytes, (piece.data for piece in chain([first], pieces)))
        self.store.write(
            f"{row.output_folder}/{name}", self._while_open(call, first.attempt_id, chunks)
        )
        return pb.WriteFileResponse()

    @allow(Role.HOST)
    def Leave(self, request: pb.LeaveRequest, call: Call) -> pb.LeaveResponse:
        self.membership.leave(call.caller.name, request.session)
        return pb.LeaveResponse()

    def _while_open(self, call: Call, attempt_id: str, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """A long transfer ends with the step, or with the host's access."""
        checked_at = time.monotonic()
        for chunk in chain(chunks, [None]):
            if chunk is None or time.monotonic() > checked_at + _RECHECK_SECONDS:
                self.assignments.open_orders(call.caller.name, attempt_id)
                checked_at = time.monotonic()
            if chunk is not None:
                yield chunk


def _at_most(most_bytes: int, chunks: Iterable[bytes]) -> Iterator[bytes]:
    for chunk in chunks:
        if (most_bytes := most_bytes - len(chunk)) < 0:
            raise LimitExceeded("The file passes the limit on a step's results.")
        yield chunk
