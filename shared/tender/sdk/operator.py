"""A client for whoever runs an agent."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import fields
from datetime import UTC
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Self, TypeVar

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from tender.embedded.attach import Endpoint, attach, client_transport, locate_agent
from tender.embedded.home import Home
from tender.errors import BadInput, Unauthenticated
from tender.money import decimal_string
from tender.sdk import operator_views as views
from tender.sdk.listings import Listing
from tender.v1 import agent_operator_pb2 as pb
from tender.v1 import estimator_pb2, fleet_pb2, job_pb2
from tender.v1.agent_operator_pb2_grpc import AgentOperatorServiceStub
from tender.v1.fleet_pb2_grpc import FleetServiceStub

if TYPE_CHECKING:
    from tender.core.estimation import Run

__all__ = ["AgentOperator"]

_View = TypeVar("_View")
_RUNS_PER_CALL = 20_000
_LARGEST_PAGE = 1_000
_SLOW_CALL_SECONDS = 120.0


class AgentOperator:
    """One agent: of the local market by `name`, or any by `address` and operator's key.

    The key defaults to `TENDER_OPERATOR_KEY`. Use it in a `with` block, or `close` it.
    """

    def __init__(
        self, name: str | None = None, *, address: str | None = None, key: str | None = None
    ) -> None:
        self._channel = _locate(name, address, key).channel("The agent")
        self._stub = AgentOperatorServiceStub(self._channel)
        self._fleet = FleetServiceStub(self._channel)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._channel.close()

    def status(self) -> views.AgentStatus:
        """The strategy, and what the agent has learned."""
        return _view(views.AgentStatus, self._stub.DescribeAgent(pb.DescribeAgentRequest()))

    def quotes(
        self, limit: int | None = 20, *, page: str | None = None
    ) -> Listing[views.Explanation]:
        """Quotes with their reasons, newest first. An agent keeps at least its latest 1,000."""
        listing: Listing[views.Explanation] = Listing(next_page=page)
        for size in _sizes(listing, limit):
            request = pb.ListExplanationsRequest(limit=size, page_token=listing.next_page or "")
            answer = self._stub.ListExplanations(request)
            listing += (_view(views.Explanation, each) for each in answer.explanations)
            listing.next_page = answer.next_page_token or None
        return listing

    def why(self, quote_or_contract_id: str) -> views.Explanation:
        """The reasons behind one quote."""
        request = pb.GetExplanationRequest(id=quote_or_contract_id)
        return _view(views.Explanation, self._stub.GetExplanation(request).explanation)

    def contracts(self, month: str | None = None) -> Iterator[views.BookEntry]:
        """Profit and loss by contract, newest first. A month is `YYYY-MM`, in UTC."""
        yield from (entries := self.entries(_LARGEST_PAGE, month=month))
        while entries.next_page:
            yield from (entries := self.entries(_LARGEST_PAGE, month=month, page=entries.next_page))

    def entries(
        self,
        limit: int | None = 100,
        *,
        month: str | None = None,
        guaranteed: bool = False,
        page: str | None = None,
    ) -> Listing[views.BookEntry]:
        """`contracts`, a part at a time; with `guaranteed`, only those that had a guarantee."""
        request = pb.ListBookEntriesRequest(month=month or "", guaranteed=guaranteed)
        listing: Listing[views.BookEntry] = Listing(next_page=page)
        for size in _sizes(listing, limit):
            request.page.size, request.page.token = size, listing.next_page or ""
            answer = self._stub.ListBookEntries(request)
            listing += (_view(views.BookEntry, each) for each in answer.entries)
            listing.next_page = answer.next_page_token or None
        return listing

    def books(self, month: str | None = None, *, by: str | None = None) -> list[views.BookTotal]:
        """Profit and loss by month, and by the values of the label `by`."""
        request = pb.SummarizeBooksRequest(month=month or "", label=by or "")
        totals = self._stub.SummarizeBooks(request, timeout=_SLOW_CALL_SECONDS).totals
        return [_view(views.BookTotal, each) for each in totals]

    def import_runs(
        self, runs: Sequence[Run], job: job_pb2.Job | None = None, engine: str = ""
    ) -> views.Imported:
        """Add past runs to the estimator's history. Importing the same runs again adds nothing.

        A run named after a task of `job` becomes that task's own history.
        """
        ordered, added, matched = sorted(runs, key=lambda run: run.order), 0, 0
        for first in range(0, len(ordered), _RUNS_PER_CALL):
            batch = map(_past_run, ordered[first : first + _RUNS_PER_CALL])
            history = estimator_pb2.ImportRunsRequest(runs=batch, job=job, engine=engine)
            request = pb.ImportHistoryRequest(history=history)
            imported = self._stub.ImportHistory(request, timeout=_SLOW_CALL_SECONDS).imported
            added, matched = added + imported.added, matched + imported.matched
        return views.Imported(added, matched)

    def calibrate(
        self, provider: str = "local", *, configurations: int = 3, scale: float = 0.1
    ) -> Iterator[views.CalibrationRun]:
        """Run a few queries on some of a provider's configurations, at the operator's cost."""
        request = pb.CalibrateRequest(provider=provider, configurations=configurations, scale=scale)
        return (_view(views.CalibrationRun, each) for each in self._stub.Calibrate(request))

    def calibration(self) -> list[views.CalibrationScore]:
        """How true the estimator's probabilities were, over its latest runs."""
        scores = self._stub.GetCalibrationReport(pb.GetCalibrationReportRequest()).scores
        return [_view(views.CalibrationScore, each) for each in scores]

    def machines(self, *, gone: bool = False) -> list[views.Machine]:
        """Joined and rented ones, oldest first; with `gone`, the latest 1,000 that ended too."""
        return self._machines(fleet_pb2.ListMachinesRequest(include_gone=gone))

    def hosts(self) -> list[views.Machine]:
        """The machines that have joined."""
        return self._machines(fleet_pb2.ListMachinesRequest(provider="host"))

    def invite_host(self) -> views.HostToken:
        """A token with which any number of hosts can join. The agent keeps only its hash."""
        return _view(views.HostToken, self._fleet.InviteHost(fleet_pb2.InviteHostRequest()))

    def invitations(self) -> list[views.Invitation]:
        """The tokens that are in use."""
        listed = self._fleet.ListInvitations(fleet_pb2.ListInvitationsRequest()).invitations
        return [_view(views.Invitation, each) for each in listed]

    def revoke_invitation(self, id: str) -> list[str]:
        """End a token, and give the names of the hosts that lose their access with it."""
        return list(self._fleet.RevokeInvitation(fleet_pb2.RevokeInvitationRequest(id=id)).hosts)

    def drain(self, name: str, *, undo: bool = False) -> views.Machine:
        """Let a machine finish its steps, and give it no more. A rented one is then ended."""
        request = fleet_pb2.DrainMachineRequest(name=name, undo=undo)
        return _view(views.Machine, self._fleet.DrainMachine(request).machine)

    def remove_host(self, name: str) -> views.Machine:
        """End a host's access at once. Its token admits no new host from then on."""
        request = fleet_pb2.RemoveHostRequest(name=name)
        return _view(views.Machine, self._fleet.RemoveHost(request).machine)

    def _machines(self, request: fleet_pb2.ListMachinesRequest) -> list[views.Machine]:
        return [_view(views.Machine, each) for each in self._fleet.ListMachines(request).machines]


def _locate(name: str | None, address: str | None, key: str | None) -> Endpoint:
    if name and address:
        raise BadInput("Give an agent's name or its address, not both.")
    if address:
        if not (key := (key or os.environ.get("TENDER_OPERATOR_KEY", "")).strip()):
            raise Unauthenticated(f"No key for the agent at {address}. Set TENDER_OPERATOR_KEY.")
        return Endpoint(address, key, client_transport())
    names = [name] if name else list(attach(Home.locate()).agents)
    if len(names) != 1:
        raise BadInput(
            f"Say which agent, with --agent: this market has {', '.join(names) or 'none'}."
        )
    return locate_agent(names[0])


def _sizes(listing: Listing[Any], limit: int | None) -> Iterator[int]:
    """How many to ask for in each call, while the caller fills a listing."""
    while True:
        yield _LARGEST_PAGE if limit is None else min(max(1, limit - len(listing)), _LARGEST_PAGE)
        if not listing.next_page or (limit is not None and len(listing) >= limit):
            return


def _past_run(run: Run) -> estimator_pb2.PastRun:
    return estimator_pb2.PastRun(
        job=run.job,
        machine=run.machine,
        nodes=run.nodes,
        vcpus=run.vcpus,
        memory_gib=run.memory_gib,
        input_size=run.input_size,
        seconds=run.seconds,
        unfinished=not run.completed,
        cores=run.cores or 0,
        core_speed=run.core_speed or 0,
        peak_memory_gib=run.peak_memory_gib or 0,
    )


def _view(kind: type[_View], message: Message) -> _View:
    """A message as the view whose fields have its fields' names, less `_nanos` and `_json`."""
    wire: dict[str, Any] = {
        each.name.removesuffix("_nanos").removesuffix("_json"): each
        for each in message.DESCRIPTOR.fields
    }
    names = [each.name for each in fields(kind) if each.init]  # type: ignore[arg-type]
    return kind(*(_value(message, wire[name]) for name in names))


def _value(message: Message, field: FieldDescriptor) -> Any:
    value = getattr(message, field.name)
    if field.has_presence and not message.HasField(field.name):
        return None
    if field.name.endswith("_nanos"):
        return Decimal(decimal_string(value))
    if field.name.endswith("_json"):
        return json.loads(value)
    if field.enum_type:
        known = field.enum_type.values_by_number.get(value)
        prefix_words = sum(map(str.isupper, field.enum_type.name))
        return known.name.split("_", prefix_words)[-1].lower() if known else "unknown"
    if field.message_type is None:
        return tuple(value) if field.is_repeated else value
    if field.message_type.GetOptions().map_entry:
        return dict(sorted(value.items()))
    if field.message_type.name == "Timestamp":
        return value.ToDatetime(UTC)
    kind = getattr(views, field.message_type.name)
    return tuple(_view(kind, each) for each in value) if field.is_repeated else _view(kind, value)
