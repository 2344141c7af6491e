"""AdminService."""

from __future__ import annotations

from tender.runtime.keys import Role
from tender.runtime.server import Call, allow
from tender.v1 import gateway_admin_pb2 as pb
from tender.v1 import settlement_pb2
from tender_gateway.handlers.parts import Parts


class AdminHandlers:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    @allow(Role.OPERATOR)
    def CreateMember(self, request: pb.CreateMemberRequest, call: Call) -> pb.CreateMemberResponse:
        key_id = self._parts.members.create(request.name, request.role, request.key_sha256)
        return pb.CreateMemberResponse(key_id=key_id)

    @allow(Role.OPERATOR)
    def ListMembers(self, request: pb.ListMembersRequest, call: Call) -> pb.ListMembersResponse:
        members, token = self._parts.members.page(request.page)
        return pb.ListMembersResponse(members=members, next_page_token=token)

    @allow(Role.OPERATOR)
    def IssueKey(self, request: pb.IssueKeyRequest, call: Call) -> pb.IssueKeyResponse:
        key_id = self._parts.members.issue_key(request.member, request.key_sha256)
        return pb.IssueKeyResponse(key_id=key_id)

    @allow(Role.OPERATOR)
    def RevokeKey(self, request: pb.RevokeKeyRequest, call: Call) -> pb.RevokeKeyResponse:
        self._parts.members.revoke_key(request.key_id)
        self._parts.admission.forget_keys()
        return pb.RevokeKeyResponse()

    @allow(Role.OPERATOR)
    def FundAccount(self, request: pb.FundAccountRequest, call: Call) -> pb.FundAccountResponse:
        self._parts.members.require_account(request.funding.account)
        asked = settlement_pb2.FundRequest(
            funding=request.funding, bond=self._parts.disputes.bond()
        )
        return pb.FundAccountResponse(balance=self._parts.settlement.Fund(asked).balance)

    @allow(Role.OPERATOR)
    def SetSpendingCap(
        self, request: pb.SetSpendingCapRequest, call: Call
    ) -> pb.SetSpendingCapResponse:
        self._parts.members.require(request.consumer, Role.CONSUMER)
        cap = request.cap if request.HasField("cap") else None
        asked = settlement_pb2.SetCapRequest(account=request.consumer, cap=cap)
        return pb.SetSpendingCapResponse(balance=self._parts.settlement.SetCap(asked).balance)

    @allow(Role.OPERATOR)
    def OverruleVerdict(
        self, request: pb.OverruleVerdictRequest, call: Call
    ) -> pb.OverruleVerdictResponse:
        self._parts.disputes.overrule(call.caller.name, request)
        self._parts.driver.drive(request.contract_id)
        dispute = self._parts.disputes.closed(request.contract_id, None, call.remaining_seconds / 2)
        return pb.OverruleVerdictResponse(dispute=dispute)

    @allow(Role.OPERATOR)
    def Audit(self, request: pb.AuditRequest, call: Call) -> pb.AuditResponse:
        return self._parts.auditor.audit(call.remaining_seconds)

    @allow(Role.OPERATOR)
    def CountInFlight(
        self, request: pb.CountInFlightRequest, call: Call
    ) -> pb.CountInFlightResponse:
        return pb.CountInFlightResponse(contracts=self._parts.auditor.count(in_flight=True))
