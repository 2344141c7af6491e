"""A joined host. It dials its agent's executor, and asks again and again for steps."""

from __future__ import annotations

import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar, cast

from tender.engines.work import Stopped, WorkFailed
from tender.errors import (
    BadInput,
    NotFound,
    RateLimited,
    Refused,
    TenderError,
    Unauthenticated,
    Unreachable,
    WrongState,
)
from tender.runner.facts import obstacles
from tender.runner.steps import Check, Runner, Step
from tender.runner.tokens import SERVER_NAME, Token
from tender.runtime.channel import Pending, connect
from tender.runtime.keys import key_sha256, new_key, write_private
from tender.runtime.periodic import every
from tender.runtime.transport import Address, Transport
from tender.store import chunks_of
from tender.units import format_size
from tender.v1 import host_pb2 as pb
from tender.v1 import job_pb2
from tender.v1.host_pb2_grpc import HostServiceStub

_log = logging.getLogger(__name__)

_PAUSE_SECONDS = 0.5
_ORDERS_SECONDS = 15.0
_LEAVING_SECONDS = 3.0
_EXPIRY_SECONDS = 1.0
_MENDING_SECONDS = 5.0
_WRONG_CERTIFICATE = "CERTIFICATE_VERIFY_FAILED"
_PASSING = (Unreachable, RateLimited)

T = TypeVar("T")


class Host:
    """`tell` gets a line for whoever started it, whenever its standing changes."""

    def __init__(
        self,
        address: str,
        token: Token,
        facts: pb.HostFacts,
        folder: Path,
        cache_bytes: int,
        tell: Callable[[str], None],
    ) -> None:
        self._address = f"tls://{Address.parse(address).target}"
        self._token, self._facts, self._tell = token, facts, tell
        self._key = _own_key(folder / "key")
        write_private(folder / "executor.pem", token.certificate)
        self._transport = Transport(authority=folder / "executor.pem", server_name=SERVER_NAME)
        self._runner = Runner(folder, cache_bytes)
        self._session = ""
        self._broken = threading.Event()
        self._steps: dict[str, Step] = {}
        self._trouble = ""

    def serve(self, stopping: threading.Event) -> None:
        """Until stopped or shut out. Either way no consumer's data stays behind."""
        for name, obstacle in obstacles(self._runner.engines).items():
            if obstacle:
                self._tell(f"No {name} steps: {obstacle.partition(' (see ')[0]}.")
            else:
                self._facts.engines.append(name)

        def check() -> None:
            if stopping.is_set() or self._broken.is_set():
                raise Stopped

        with (
            connect(self._address, self._key, self._transport, peer=self._peer) as channel,
            every(_EXPIRY_SECONDS, self._runner.cache.delete_expired, "deleting inputs"),
        ):
            while self._comes_right(stopping):
                self._sell(HostServiceStub(channel), check)

    def _comes_right(self, stopping: threading.Event) -> bool:
        """Wait until it can work. A broken host is never busy, so it would draw every step."""
        told = None
        while not stopping.is_set() and (trouble := self._runner.trouble()):
            if trouble != told:
                self._tell(f"Off sale until it can run a step: {(told := trouble)}.")
            stopping.wait(_MENDING_SECONDS)
        self._broken.clear()
        return not stopping.is_set()

    def _sell(self, stub: HostServiceStub, check: Check) -> None:
        self._session = secrets.token_hex(16)
        try:
            self._join(check)
            self._take_orders(stub, check)
        except Stopped:
            with suppress(TenderError):  # it will be missed soon enough
                stub.Leave(pb.LeaveRequest(session=self._session), _LEAVING_SECONDS)
        finally:
            self._stop_steps()
            self._runner.wipe()

    def _examine(self) -> None:
        """After a failure that may be the host's. If so, leaving ends the step, and no report."""
        if trouble := self._runner.trouble():
            self._broken.set()
            raise Stopped(trouble)

    @property
    def _peer(self) -> str:
        return f"The agent at {self._address}"

    def _join(self, check: Check) -> None:
        facts = self._facts
        request = pb.JoinRequest(
            facts=facts, key_sha256=key_sha256(self._key), session=self._session
        )

        def ask() -> pb.JoinResponse:
            try:
                return HostServiceStub(line).Join(request)
            except Unreachable as error:
                if _WRONG_CERTIFICATE not in str(error):
                    raise
                raise BadInput(
                    f"{self._peer} is not the one that made this token. Use the address that "
                    "`tender host invite` gave with it."
                ) from None

        with connect(self._address, self._token.secret, self._transport, peer=self._peer) as line:
            name = self._insist(ask, check).name
        self._tell(
            f"Joined as {name}: {facts.vcpus} core{'s' * (facts.vcpus > 1)}, "
            f"{format_size(facts.memory_bytes)} of memory, {format_size(facts.disk_bytes)} of "
            f"disk; {', '.join(facts.engines)}."
        )

    def _take_orders(self, stub: HostServiceStub, check: Check) -> None:
        request = pb.TakeOrdersRequest(session=self._session)

        def ask() -> pb.TakeOrdersResponse:
            call = cast(Pending, stub.TakeOrders.future(request, _ORDERS_SECONDS))
            return cast(pb.TakeOrdersResponse, call.checked_result(check, _PAUSE_SECONDS))

        while True:
            answer = self._insist(ask, check)
            for attempt_id in self._steps.keys() - set(answer.attempts):
                self._steps.pop(attempt_id).stop()
            if attempt_id := answer.orders.attempt_id:
                line = _Line(stub, attempt_id, self._examine)
                self._steps[attempt_id] = Step(self._runner, answer.orders, line)
            request.known_revision, request.known_attempts[:] = answer.revision, self._steps

    def _insist(self, call: Callable[[], T], check: Check) -> T:
        while True:
            check()
            try:
                answer = call()
            except _PASSING as error:
                if not self._trouble:
                    self._tell(f"{error} Trying again until it answers.")
                self._trouble = str(error)
                time.sleep(_PAUSE_SECONDS)
            except Unauthenticated:
                raise Unauthenticated(
                    "The agent does not admit this host: its token is unknown or revoked, or the "
                    "host was removed. `tender host invite` makes a new token."
                ) from None
            else:
                if self._trouble:
                    self._tell("The agent answers.")
                self._trouble = ""
                return answer

    def _stop_steps(self) -> None:
        for step in self._steps.values():
            step.stop()
        for step in self._steps.values():
            step.ends_within(_LEAVING_SECONDS)
        self._steps.clear()


class _Line:
    """One step's calls. They outlast any outage that the step itself does."""

    news_seconds = 0.5

    def __init__(self, stub: HostServiceStub, attempt_id: str, examine: Check) -> None:
        self._stub, self._attempt_id, self._examine = stub, attempt_id, examine

    def fetch(self, key: str, target: Path, check: Check) -> None:
        def once() -> None:
            request = pb.ReadFileRequest(attempt_id=self._attempt_id, key=key)
            with target.open("wb") as file:
                for piece in self._stub.ReadFile(request):
                    check()
                    file.write(piece.data)

        try:
            _patiently(once, check)
        except NotFound as error:
            raise WorkFailed(
                job_pb2.FAULT_AGENT, "The agent's copy of an input is gone."
            ) from error

    def store(self, files: Mapping[str, Path], check: Check) -> list[pb.OutputPieces]:
        def pieces(name: str) -> Iterator[pb.WriteFileRequest]:
            chunks = chunks_of(files[name].open("rb"))
            yield pb.WriteFileRequest(
                attempt_id=self._attempt_id, name=name, data=next(chunks, b"")
            )
            for chunk in chunks:
                check()
                yield pb.WriteFileRequest(data=chunk)

        for name in files:
            _patiently(partial(lambda each: self._stub.WriteFile(pieces(each)), name), check)
        return []

    def report(self, status: pb.StepStatus, check: Check) -> None:
        if status.end.fault not in (job_pb2.FAULT_UNSPECIFIED, job_pb2.FAULT_CONSUMER):
            self._examine()
        request = pb.ReportStepRequest(attempt_id=self._attempt_id, status=status)
        _patiently(lambda: self._stub.ReportStep(request), check)


def _patiently(call: Callable[[], object], check: Check) -> None:
    while True:
        check()
        try:
            call()
        except _PASSING:
            time.sleep(_PAUSE_SECONDS)
        except (WrongState, Refused) as error:
            raise Stopped(str(error)) from error
        else:
            return


def _own_key(path: Path) -> str:
    """Kept, so that the host is the same one when it returns."""
    if not path.exists():
        write_private(path, new_key())
    return path.read_text().strip()
