"""SettlementService."""

from __future__ import annotations

from tender.runtime.database import Database
from tender.runtime.keys import Role
from tender.runtime.server import Call, allow
from tender.v1 import settlement_pb2 as pb
from tender_settlement.accounts import Accounts
from tender_settlement.checks import check_ledger
from tender_settlement.corrections import correct
from tender_settlement.escrow import Escrows
from tender_settlement.statements import read_statement


class SettlementHandlers:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._accounts = Accounts(database)
        self._escrows = Escrows(database)

    @allow(Role.GATEWAY)
    def Fund(self, request: pb.FundRequest, call: Call) -> pb.FundResponse:
        bond = request.bond if request.HasField("bond") else None
        return pb.FundResponse(balance=self._accounts.fund(request.funding, bond))

    @allow(Role.GATEWAY)
    def SetCap(self, request: pb.SetCapRequest, call: Call) -> pb.SetCapResponse:
        cap = request.cap if request.HasField("cap") else None
        return pb.SetCapResponse(balance=self._accounts.set_cap(request.account, cap))

    @allow(Role.GATEWAY)
    def Hold(self, request: pb.HoldRequest, call: Call) -> pb.HoldResponse:
        return pb.HoldResponse(held_nanos=self._escrows.hold(request))

    @allow(Role.GATEWAY)
    def Close(self, request: pb.CloseRequest, call: Call) -> pb.CloseResponse:
        return pb.CloseResponse(invoice=self._escrows.close(request))

    @allow(Role.GATEWAY)
    def Correct(self, request: pb.CorrectRequest, call: Call) -> pb.CorrectResponse:
        return pb.CorrectResponse(correction=correct(self._database, request))

    @allow(Role.GATEWAY)
    def ReadBalance(self, request: pb.ReadBalanceRequest, call: Call) -> pb.ReadBalanceResponse:
        return pb.ReadBalanceResponse(balance=self._accounts.balance(request.account))

    @allow(Role.GATEWAY)
    def ReadStatement(
        self, request: pb.ReadStatementRequest, call: Call
    ) -> pb.ReadStatementResponse:
        return read_statement(self._database, request)

    @allow(Role.GATEWAY)
    def ReadEscrows(self, request: pb.ReadEscrowsRequest, call: Call) -> pb.ReadEscrowsResponse:
        escrows, token = self._escrows.page(request.page)
        return pb.ReadEscrowsResponse(escrows=escrows, next_page_token=token)

    @allow(Role.GATEWAY)
    def CheckLedger(self, request: pb.CheckLedgerRequest, call: Call) -> pb.CheckLedgerResponse:
        return check_ledger(self._database)
