"""Which hosts belong: invited, joined, lost, and removed."""

from __future__ import annotations

import itertools
import logging
import math
import re
import threading
import time
from importlib.metadata import version

import sqlalchemy as sa

from tender.engines.pythons import PYTHON
from tender.errors import BadInput, Forbidden, LimitExceeded, NotFound, Unauthenticated, WrongState
from tender.money import MAX_NANOS
from tender.processor import believable
from tender.runtime.database import MICROS, NOW_US
from tender.runtime.keys import MEMBER_NAME, SHA256, Caller, Role, key_sha256, new_id, new_key
from tender.v1 import fleet_pb2, host_pb2, machines_pb2
from tender.wire.text import checked_text
from tender_executor import machines, schema
from tender_executor.dispatch import Dispatcher
from tender_executor.hosts.assignments import Assignments
from tender_executor.hosts.classes import classify
from tender_executor.hosts.provider import ENGINES, HostProvider
from tender_executor.machines import HOSTS
from tender_executor.schema import MachineState
from tender_executor.transactions import Change, Row, Transactions

_log = logging.getLogger(__name__)

MAX_HOSTS = 1_000
"""Each keeps a thread of the server waiting."""
_machines, _invitations = schema.machines.c, schema.invitations.c
_JOINED = sa.select(schema.machines).where(machines.NOT_GONE, _machines.kind == HOSTS)
_EVER_JOINED = (
    sa.select(_machines.facts)
    .where(_machines.kind == HOSTS)
    .order_by(_machines.state == MachineState.GONE, _machines.created_at_us.desc())
    .limit(2 * MAX_HOSTS)
)
_BY_KEY = sa.select(_machines.id).where(
    machines.NOT_GONE, _machines.key_sha256 == sa.bindparam("digest")
)
_SILENT = _JOINED.where(
    _machines.state == MachineState.LIVE, _machines.seen_at_us < NOW_US - sa.bindparam("patience")
)
_SEEN = (
    schema.machines.update()
    .where(_machines.id.in_(sa.bindparam("heard", expanding=True)))
    .values(seen_at_us=NOW_US)
)
_STANDING = sa.select(*_machines["revision", "state", "session"]).where(
    _machines.id == sa.bindparam("machine")
)


class Membership:
    """Only a token's SHA-256 is stored, and the same of each host's own key."""

    def __init__(
        self,
        transactions: Transactions,
        dispatcher: Dispatcher,
        assignments: Assignments,
        lost_seconds: float,
    ) -> None:
        self._transactions, self._database = transactions, transactions.database
        self._dispatcher, self._assignments = dispatcher, assignments
        self.lost_seconds = lost_seconds
        self._heard: set[str] = set()
        self._lock = threading.Lock()
        self._awake_since = self._swept_at = time.monotonic()

    def invite(self) -> tuple[str, str]:
        """An invitation's id, and its secret."""
        invitation, secret = new_id("inv"), new_key()
        with self._transactions.changing() as change:
            row = {"id": invitation, "key_sha256": key_sha256(secret), "open": True}
            change.connection.execute(
                schema.invitations.insert(), row | {"created_at_us": change.now_us}
            )
        return invitation, secret

    def invitations(self) -> list[fleet_pb2.Invitation]:
        with self._database.reading() as connection:
            hosts = connection.execute(_JOINED.order_by(_machines.name)).all()
            query = sa.select(schema.invitations).order_by(_invitations.created_at_us)
            rows = connection.execute(query).all()
        listed = []
        for row in rows:
            names = [host.name for host in hosts if host.invitation == row.id]
            if row.open or names:
                listed.append(fleet_pb2.Invitation(id=row.id, hosts=names, admits_new=row.open))
                listed[-1].create_time.FromMicroseconds(row.created_at_us)
        return listed

    def revoke(self, invitation: str) -> list[str]:
        with self._transactions.changing() as change:
            if not self._close(change, checked_text("id", invitation, 64)):
                raise NotFound(f"This agent has no invitation '{invitation}'.")
            joined = _JOINED.where(_machines.invitation == invitation).order_by(_machines.name)
            hosts = change.connection.execute(joined).all()
            for host in hosts:
                self.remove(change, host)
        return [host.name for host in hosts]

    def remove(self, change: Change, host: Row) -> None:
        if host.kind != HOSTS:
            raise BadInput(f"'{host.name}' is rented, not joined. Drain it to have it ended.")
        if host.state != MachineState.GONE:
            self._close(change, host.invitation)
            machines.mark_gone(change, host)
            machines.update_machine(change, host.id, key_sha256=None)
            self._assignments.fail_all(change, host.id, "was removed")

    def authenticate(self, digest: str) -> Caller | None:
        with self._database.reading() as connection:
            if host := connection.scalar(_BY_KEY, {"digest": digest}):
                return Caller(host, Role.HOST)
            invited = sa.select(_invitations.id).where(_invitations.key_sha256 == digest)
            invitation = connection.scalar(invited)
        return Caller(invitation, Role.INVITED) if invitation else None

    def join(self, invitation: str, request: host_pb2.JoinRequest) -> str:
        facts = _checked(request)
        with self._transactions.changing() as change:
            hosts = change.connection.execute(_JOINED).all()
            known = next((host for host in hosts if host.key_sha256 == request.key_sha256), None)
            admits = sa.select(_invitations.open).where(_invitations.id == invitation)
            returning = known is not None and known.invitation == invitation
            if not (returning or change.connection.scalar(admits)):
                raise Forbidden(
                    "The token admits no new host: it was revoked, or one of its hosts was "
                    "removed. `tender host invite` makes a new one."
                )
            if known and known.session == request.session:
                return str(known.name)
            if not known and len(hosts) >= MAX_HOSTS:
                raise LimitExceeded(f"The agent has the limit of {MAX_HOSTS:,} hosts.")
            taken = {host.name for host in hosts if host is not known}
            names = itertools.chain([facts.name], (f"{facts.name}-{n}" for n in itertools.count(2)))
            name = next(each for each in names if each not in taken)
            read = host_pb2.HostFacts.FromString
            others = [read(stored) for stored in change.connection.scalars(_EVER_JOINED)]
            classify(facts, others, read(known.facts) if known else None)
            billing = machines_pb2.Billing(nanos_per_hour=facts.nanos_per_hour)
            values = {
                "name": name,
                "invitation": invitation,
                "session": request.session,
                "facts": facts.SerializeToString(),
                "billing": billing.SerializeToString(),
                **_alive(change),
            }
            if known:
                self._lose(change, known, "was started again")
                machines.update_machine(change, known.id, **values)
            else:
                new = _new_host(change, request.key_sha256) | values
                change.connection.execute(schema.machines.insert(), new)
            self._dispatcher.dispatch(change)
        _log.info("the host %s has joined", name)
        return name

    def standing_of(self, machine_id: str, session: str) -> Row:
        """Its `revision` and `state`. Raises if this session is not the host's any more."""
        with self._database.reading() as connection:
            return _own(connection, machine_id, session)

    def hear_from(self, machine_id: str, session: str) -> None:
        """Note a sign of life. Those of all hosts are written together, by `lose_the_silent`."""
        if self.standing_of(machine_id, session).state == MachineState.LOST:
            with self._transactions.changing(durable=False) as change:
                if _own(change.connection, machine_id, session).state == MachineState.LOST:
                    machines.update_machine(change, machine_id, **_alive(change))
                    self._dispatcher.dispatch(change)
        with self._lock:
            self._heard.add(machine_id)

    def leave(self, machine_id: str, session: str) -> None:
        with self._transactions.changing() as change:
            host = machines.read_machine(change.connection, machine_id)
            if host.session == session and host.state == MachineState.LIVE:
                self._lose(change, host, "was stopped")
                machines.update_machine(change, machine_id, session=f"{session} ended")

    def lose_the_silent(self) -> None:
        """Silence counts only while this server was there to hear."""
        with self._lock:
            heard, self._heard = self._heard, set()
        if heard:
            with self._transactions.changing(durable=False) as change:
                change.connection.execute(_SEEN, {"heard": sorted(heard)})
        now = time.monotonic()
        if now - self._swept_at > self.lost_seconds / 2:
            self._awake_since = now
        silent = {"patience": round(self.lost_seconds * MICROS)}
        with self._database.reading() as connection:
            some = connection.execute(_SILENT, silent).first()
        self._swept_at = now
        if some and now - self._awake_since >= self.lost_seconds:
            with self._transactions.changing() as change:
                for host in change.connection.execute(_SILENT, silent).all():
                    _log.warning("the host %s is lost", host.name)
                    self._lose(change, host, "was lost")

    def _lose(self, change: Change, host: Row, how: str) -> None:
        machines.stop_accruing(change, host, state=MachineState.LOST)
        self._assignments.fail_all(change, host.id, how)

    def _close(self, change: Change, invitation: str) -> bool:
        close = schema.invitations.update().where(_invitations.id == invitation).values(open=False)
        return change.connection.execute(close).rowcount > 0


def _own(connection: sa.Connection, machine_id: str, session: str) -> Row:
    host = connection.execute(_STANDING, {"machine": machine_id}).first()
    if host is None or host.state == MachineState.GONE:
        raise Unauthenticated("The host has been removed.")
    if host.session != session:
        raise WrongState("Another process has joined from a copy of this host's folder.")
    return host


def _alive(change: Change) -> dict[str, object]:
    return {"state": MachineState.LIVE, "seen_at_us": change.now_us, "booked_at_us": change.now_us}


def _new_host(change: Change, digest: str) -> dict[str, object]:
    return {
        "id": new_id("host"),
        "provider": HostProvider.name,
        "pool": HOSTS,
        "kind": HOSTS,
        "draining": False,
        "paid_for": True,
        "nodes": 1,
        "saved": {},
        "created_at_us": change.now_us,
        "key_sha256": digest,
    }


def _checked(request: host_pb2.JoinRequest) -> host_pb2.HostFacts:
    facts = request.facts
    facts.DiscardUnknownFields()
    checked_text("session", request.session, 40, required=True)
    checked_text("hardware", facts.hardware, 100, required=True)
    if not re.fullmatch(SHA256, request.key_sha256):
        raise BadInput("key_sha256 must be 64 hex digits.")
    if not re.fullmatch(MEMBER_NAME, facts.name):
        raise BadInput("A host's name is up to 63 lower-case letters, digits, '.', '_' or '-'.")
    if not (1 <= facts.vcpus <= 4_096 and facts.vcpus * 2**26 <= facts.memory_bytes <= 2**50):
        raise BadInput("A host must have 1 to 4,096 cores, and 64 MiB of memory for each.")
    if not 0 < facts.nanos_per_hour <= min(MAX_NANOS, 10**13):
        raise BadInput("A host's rate must be above zero, and at most $10,000 an hour.")
    if not 0 <= facts.core_speed < math.inf:
        raise BadInput("A host's core_speed must be a finite number, zero or more.")
    facts.core_speed = facts.core_speed and believable(facts.core_speed)
    facts.cores = min(max(facts.cores, 0), facts.vcpus)
    ours = version("duckdb")
    if facts.duckdb_version.split(".")[:2] != ours.split(".")[:2]:
        raise BadInput(
            f"This host has DuckDB {facts.duckdb_version[:20]} and the agent has {ours}, so a "
            "query might not mean the same. Install the agent's version of Tender here."
        )
    if not PYTHON.fullmatch(facts.python):
        facts.python = ""
    facts.engines[:] = [name for name in ENGINES if name in facts.engines]
    if not facts.engines:
        raise BadInput("This host has no engine that the agent knows.")
    return facts
