"""The market admin's client: members, keys, credit, verdicts and the audit."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass, field
from datetime import UTC, datetime
from decimal import Decimal
from typing import Self

from google.protobuf.duration_pb2 import Duration

from tender.embedded.attach import locate_gateway
from tender.errors import BadInput, Unreachable
from tender.money import parse_money, to_decimal
from tender.runtime.keys import key_sha256, new_id, new_key
from tender.sdk import _decode, _statements
from tender.sdk._connection import Connection
from tender.sdk._disputes import needing_referees
from tender.sdk.accounts import Balance, StatementLine
from tender.sdk.contracts import Contract
from tender.sdk.disputes import Dispute
from tender.sdk.listings import Listing
from tender.v1 import contract_pb2, dispute_pb2, gateway_pb2, ledger_pb2
from tender.v1 import gateway_admin_pb2 as pb
from tender.v1.gateway_admin_pb2_grpc import AdminServiceStub
from tender.v1.gateway_pb2_grpc import GatewayServiceStub

__all__ = ["Admin", "Audit", "IssuedKey", "Key", "Member"]

_AUDIT_SECONDS = 3_600.0
_PAYING = Duration(seconds=20)
_Money = str | Decimal


@dataclass(frozen=True)
class IssuedKey:
    """A key that now works. The market keeps only its hash, so `key` is seen only this once."""

    member: str
    key_id: str
    key: str | None = field(repr=False)
    """None where the member made the key, and gave only its hash."""


@dataclass(frozen=True)
class Key:
    key_id: str
    created_at: datetime
    revoked: bool


@dataclass(frozen=True)
class Member:
    """A `consumer`, an `agent` or an `operator`, which is the role of an admin."""

    name: str
    role: str
    keys: tuple[Key, ...]


@dataclass(frozen=True)
class Audit:
    """The books are sound when there are no discrepancies."""

    ok: bool
    discrepancies: tuple[str, ...]
    in_flight: tuple[Contract, ...]
    contracts: int
    transfers: int
    funded: Decimal
    available: Decimal
    held: Decimal


class Admin:
    """Needs an admin's key. With no gateway set, it is the local market and its key."""

    def __init__(
        self,
        gateway: str | None = None,
        api_key: str | None = None,
        *,
        require_gateway: bool = False,
    ) -> None:
        self._endpoint = locate_gateway(
            gateway, api_key, require_gateway=require_gateway, role="operator"
        )
        self._channel = self._endpoint.channel()
        self._admin = AdminServiceStub(self._channel)

    def add_member(
        self, name: str, role: str = "consumer", *, sha256: str | None = None
    ) -> IssuedKey:
        """Create a member with its first key. A name that is taken raises `IdReused`."""
        if role not in ("consumer", "agent", "operator"):
            raise BadInput(f"A member's role is consumer, agent or operator, not '{role}'.")
        key, wire_role = new_key(), contract_pb2.Role.Value(f"ROLE_{role.upper()}")
        digest = sha256 or key_sha256(key)
        request = pb.CreateMemberRequest(name=name, role=wire_role, key_sha256=digest)
        return IssuedKey(name, self._admin.CreateMember(request).key_id, None if sha256 else key)

    def members(self) -> list[Member]:
        request = pb.ListMembersRequest()
        found: list[Member] = []
        while True:
            answer = self._admin.ListMembers(request)
            found += map(_member, answer.members)
            if not answer.next_page_token:
                return found
            request.page.token = answer.next_page_token

    def issue_key(self, member: str, *, sha256: str | None = None) -> IssuedKey:
        """Make a key here and tell the market its hash, or pass on the hash of the member's own."""
        key = new_key()
        request = pb.IssueKeyRequest(member=member, key_sha256=sha256 or key_sha256(key))
        return IssuedKey(member, self._admin.IssueKey(request).key_id, None if sha256 else key)

    def revoke_key(self, key_id: str) -> None:
        self._admin.RevokeKey(pb.RevokeKeyRequest(key_id=key_id))

    def deposit(
        self,
        account: str,
        amount: _Money,
        *,
        memo: str = "",
        request_id: str | None = None,
        play_money: bool = False,
    ) -> Balance:
        """Add credit. Repeating it with the same `request_id` adds it once."""
        funding = ledger_pb2.Funding(
            account=account, amount_nanos=parse_money(amount), memo=memo, play_money=play_money
        )
        return self._fund(funding, request_id)

    def withdraw(
        self, account: str, amount: _Money, *, memo: str = "", request_id: str | None = None
    ) -> Balance:
        """Take credit out, as when paying an agent. What is held cannot be taken."""
        funding = ledger_pb2.Funding(account=account, amount_nanos=-parse_money(amount), memo=memo)
        return self._fund(funding, request_id)

    def set_cap(self, consumer: str, limit: _Money | None, period: str = "month") -> Balance:
        """Limit spending in each `day`, `week` or `month`, in UTC. None removes the cap."""
        request = pb.SetSpendingCapRequest(consumer=consumer)
        if limit is not None:
            if period not in ("day", "week", "month"):
                raise BadInput(f"A cap's period is day, week or month, not '{period}'.")
            request.cap.limit_nanos = parse_money(limit)
            request.cap.period = ledger_pb2.Period.Value(f"PERIOD_{period.upper()}")
        return _decode.balance(self._admin.SetSpendingCap(request).balance)

    def balance(self, account: str) -> Balance:
        """A member's, or that of `@market`, which pays for random checks and takes forfeits."""
        request = gateway_pb2.GetBalanceRequest(account=account)
        return _decode.balance(GatewayServiceStub(self._channel).GetBalance(request).balance)

    def statement(
        self, account: str, limit: int | None = 100, *, month: str | None = None
    ) -> Listing[StatementLine]:
        """An account's movements of money, newest first, in `month` or in every month."""
        with closing(Connection(lambda: self._endpoint, None)) as connection:
            return _statements.lines(connection, account, limit, month, None)

    def overrule(
        self, contract: Contract | str, verdict: str, reason: str, *, request_id: str | None = None
    ) -> Dispute:
        """Put `cleared`, `guilty` or `inconclusive` in place of a verdict. Money follows.

        Both sides can read the `reason`. Repeating it with the same `request_id` overrules once.
        """
        if verdict.lower() not in ("cleared", "guilty", "inconclusive"):
            raise BadInput(f"A verdict is cleared, guilty or inconclusive, not '{verdict}'.")
        if not reason.strip():
            raise BadInput("An overruling needs a reason, for both sides to read.")
        request = pb.OverruleVerdictRequest(
            request_id=request_id or new_id("o"),
            contract_id=contract.strip() if isinstance(contract, str) else contract.contract_id,
            verdict=dispute_pb2.Verdict.Value(f"VERDICT_{verdict.upper()}"),
            reason=reason,
        )
        with needing_referees():
            dispute = self._admin.OverruleVerdict(request).dispute
        if dispute.open:
            paid = gateway_pb2.GetDisputeRequest(contract_id=request.contract_id, wait=_PAYING)
            dispute = (
                GatewayServiceStub(self._channel).GetDispute(paid, 2 * _PAYING.seconds).dispute
            )
        return _decode.dispute(dispute)

    def audit(self) -> Audit:
        """Check the ledger against itself and against the contracts."""
        answer = self._admin.Audit(pb.AuditRequest(), _AUDIT_SECONDS)
        return Audit(
            ok=not answer.discrepancies,
            discrepancies=tuple(answer.discrepancies),
            in_flight=tuple(map(_decode.contract, answer.in_flight)),
            contracts=answer.contracts,
            transfers=answer.transfers,
            funded=to_decimal(answer.funded_nanos),
            available=to_decimal(answer.available_nanos),
            held=to_decimal(answer.held_nanos),
        )

    def close(self) -> None:
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _fund(self, funding: ledger_pb2.Funding, request_id: str | None) -> Balance:
        funding.request_id = request_id or new_id("f")
        try:
            answer = self._admin.FundAccount(pb.FundAccountRequest(funding=funding))
        except Unreachable as error:
            raise Unreachable(
                f"{error} The money may have moved. To move it once, repeat this with the "
                f"request id {funding.request_id}."
            ) from error
        return _decode.balance(answer.balance)


def _member(message: pb.Member) -> Member:
    keys = tuple(
        Key(key.key_id, key.create_time.ToDatetime(UTC), key.HasField("revoke_time"))
        for key in message.keys
    )
    return Member(message.name, _decode.word(contract_pb2.Role, message.role), keys)
