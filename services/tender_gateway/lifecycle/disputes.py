"""Opens a contract's dispute, on request or by lot, and puts verdicts on it."""

from __future__ import annotations

import sqlalchemy as sa

from tender.core.spot_checks import check_share
from tender.errors import BadInput, IdReused, LimitExceeded, NotFound, WrongState
from tender.runtime.database import Database
from tender.runtime.keys import Caller
from tender.v1 import gateway_admin_pb2, gateway_pb2, ledger_pb2, settlement_pb2
from tender.v1.dispute_pb2 import (
    VERDICT_CLEARED,
    VERDICT_GUILTY,
    VERDICT_INCONCLUSIVE,
    VERDICT_UNCHECKED,
    Dispute,
    Verdict,
)
from tender.v1.settlement_pb2_grpc import SettlementServiceStub
from tender.wire.charging import DISPUTABLE
from tender.wire.text import checked_text
from tender.wire.times import duration, micros_of, timestamp
from tender_gateway.contracts import Change, ContractRow, Contracts, state_name
from tender_gateway.members.secret import GatewaySecret
from tender_gateway.members.standing import Ruling, checks_passed, note_verdict
from tender_gateway.settings import GatewaySettings
from tender_gateway.tendering.tenders import read_job

MAX_OVERRULINGS = 20


class Disputes:
    def __init__(
        self,
        settings: GatewaySettings,
        database: Database,
        contracts: Contracts,
        settlement: SettlementServiceStub,
        secret: GatewaySecret,
    ) -> None:
        self._settings = settings
        self._database = database
        self._contracts = contracts
        self._settlement = settlement
        self._secret = secret

    def open(self, caller: Caller, request: gateway_pb2.OpenDisputeRequest) -> Dispute:
        """The consumer's dispute, unless the market's own random check is there to serve."""
        if request.budget_nanos < 0:
            raise BadInput("budget must be zero or more.")
        with self._contracts.changing(request.contract_id, caller) as change:
            earlier = change.row.disputed
            if earlier and earlier.verdict != VERDICT_UNCHECKED:
                if earlier.random and not (earlier.verdict or earlier.awaited):
                    earlier.awaited = True
                    change.set_dispute(earlier)
                return earlier
            if obstacle := self._obstacle(change.row):
                raise WrongState(f"Contract {request.contract_id} cannot be checked. {obstacle}")
            dispute = _new(change.row, self._share(change.connection, change.row) or 1.0)
            if request.HasField("budget_nanos"):
                dispute.budget_nanos = request.budget_nanos
            change.set_dispute(dispute)
        return dispute

    def drawn(self, row: ContractRow, invoice: ledger_pb2.Invoice) -> Dispute | None:
        """A random check of a contract just invoiced, if the lot falls on it."""
        if not self._settings.check_share or self._why_never(row):
            return None
        asked = settlement_pb2.ReadBalanceRequest(account=row.agent)
        balance = self._settlement.ReadBalance(asked).balance
        gain_nanos = invoice.held_nanos + invoice.staked_nanos
        cover_nanos = balance.available_nanos - gain_nanos
        with self._database.reading() as connection:
            share = self._share(connection, row, gain_nanos, cover_nanos)
            if self._secret.lot(row.contract_id) >= share:
                return None
            tasks = read_job(connection, row.contract_id).tasks
        if not any(task.delivered and task.HasField("sql") for task in tasks):
            return None  # no difference could convict
        dispute = _new(row, share)
        dispute.random = True
        return dispute

    def overrule(self, operator: str, request: gateway_admin_pb2.OverruleVerdictRequest) -> None:
        checked_text("request_id", request.request_id, 200, required=True)
        checked_text("reason", request.reason.strip(), 500, required=True)
        if request.verdict not in (VERDICT_CLEARED, VERDICT_GUILTY, VERDICT_INCONCLUSIVE):
            raise BadInput("verdict must be cleared, guilty or inconclusive.")
        with self._contracts.changing(request.contract_id) as change:
            dispute = dispute_of(change.row)
            if _was_overruled(dispute, request):
                return
            if dispute.open:
                raise WrongState("The dispute is still open. Overrule it once it has a verdict.")
            if dispute.verdict == request.verdict:
                raise WrongState(f"The verdict is already {verdict_name(dispute.verdict)}.")
            if len(dispute.overrulings) >= MAX_OVERRULINGS:
                raise LimitExceeded(f"A dispute may be overruled {MAX_OVERRULINGS} times.")
            dispute.overrulings.add(
                request_id=request.request_id,
                operator=operator,
                replaced=dispute.verdict,
                verdict=request.verdict,
                reason=request.reason.strip(),
                time=timestamp(change.row.now_us),
            )
            give_verdict(change, dispute, request.verdict)

    def closed(self, contract_id: str, party: Caller | None, wait_seconds: float) -> Dispute:
        """The dispute once it is not open, or as it stands after that long."""
        row = self._contracts.changes.wait(
            contract_id,
            lambda: self._contracts.get(contract_id, party),
            lambda row: not row.dispute_open,
            wait_seconds,
        )
        return dispute_of(row)

    def bond(self) -> settlement_pb2.Bond | None:
        """What an agent may not withdraw, so that a forfeit can be paid."""
        if not self._settings.check_share:
            return None
        window = duration(self._settings.retention_us)
        return settlement_pb2.Bond(check_share=self._settings.check_share, window=window)

    def _share(
        self, connection: sa.Connection, row: ContractRow, gain: int = 0, cover: int = 0
    ) -> float:
        passed = checks_passed(connection, row.agent)
        return check_share(self._settings.check_share, passed, gain, cover)

    def _obstacle(self, row: ContractRow) -> str | None:
        if not row.is_final:
            return f"It is still {state_name(row.state)}."
        if row.now_us >= (row.purge_us or 0):
            return "Its data is past its retention."
        return self._why_never(row)

    def _why_never(self, row: ContractRow) -> str | None:
        quote = row.agreement.quote
        if row.agreement.checks:
            return "It is itself a check. The market's admin can overrule its verdict."
        if row.outcome not in DISPUTABLE:
            return "It has no delivery, and no failure that was blamed on its consumer."
        if not self._settings.referees:
            return "This market has no referee."
        if not set(quote.referees) & set(self._settings.referees):
            return quote.uncheckable or "None of the market's referees was named with its quote."
        return None


def dispute_of(row: ContractRow) -> Dispute:
    if row.disputed is None:
        raise NotFound(f"Contract {row.contract_id} has no dispute.")
    return row.disputed


def give_verdict(change: Change, dispute: Dispute, verdict: Verdict.ValueType) -> None:
    """Put it on the dispute and on the agent's record. It stays open if money must follow."""
    row = change.row
    before = Ruling(dispute.verdict, micros_of(dispute.verdict_time), row.verdict_tenders or 0)
    tenders = note_verdict(change.connection, row.agent, row.consumer, before, verdict)
    dispute.verdict = verdict
    dispute.verdict_time.FromMicroseconds(row.now_us)
    dispute.open = (verdict == VERDICT_GUILTY) != (dispute.correction.sequence % 2 == 1)
    change.set_dispute(dispute, verdict_tenders=tenders)


def verdict_name(verdict: Verdict.ValueType) -> str:
    return Verdict.Name(verdict).removeprefix("VERDICT_").lower()


def _new(row: ContractRow, share: float) -> Dispute:
    return Dispute(
        contract_id=row.contract_id,
        agent=row.agent,
        open_time=timestamp(row.now_us),
        open=True,
        check_share=share,
    )


def _was_overruled(dispute: Dispute, request: gateway_admin_pb2.OverruleVerdictRequest) -> bool:
    for each in dispute.overrulings:
        if each.request_id == request.request_id:
            if (each.verdict, each.reason) != (request.verdict, request.reason.strip()):
                raise IdReused(f"The request id '{each.request_id}' gave another overruling.")
            return True
    return False
