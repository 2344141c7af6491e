"""An open dispute's next step: hire a referee, wait for its run, judge, and book the verdict.

As with a contract's other steps, each is safe to repeat, and changes nothing if the dispute has
moved on since it was read.
"""

from __future__ import annotations

import logging

from prometheus_client import Counter

from tender.errors import BadInput
from tender.money import format_money
from tender.runtime.database import MICROS, Database
from tender.v1 import contract_pb2, errors_pb2, gateway_pb2, settlement_pb2, terms_pb2
from tender.v1.dispute_pb2 import VERDICT_UNCHECKED, Dispute, Verdict
from tender.v1.settlement_pb2_grpc import SettlementServiceStub
from tender.wire.accounts import MARKET_ACCOUNT
from tender.wire.charging import DISPUTABLE
from tender.wire.text import clipped_text
from tender.wire.times import micros_of
from tender_gateway.contracts import Change, ContractRow, Contracts
from tender_gateway.data.evidence import Evidence
from tender_gateway.data.inputs import declared_inputs
from tender_gateway.lifecycle.acceptance import Acceptance
from tender_gateway.lifecycle.disputes import dispute_of, give_verdict, verdict_name
from tender_gateway.lifecycle.views import summary
from tender_gateway.settings import GatewaySettings
from tender_gateway.tendering.tenders import Tendering, read_job, read_tender

_log = logging.getLogger(__name__)

_LOOK_AGAIN_US = 5 * MICROS
"""A check wakes its dispute when it ends. This is for a process that dies just then."""
_PATIENCE_US = {True: 30 * MICROS, False: 3_600 * MICROS}
"""How long busy referees are asked again, by whether a consumer waits for the verdict."""
_BUSY = (errors_pb2.ERROR_REASON_CAPACITY_GONE, errors_pb2.ERROR_REASON_QUOTE_REFUSED)
_UNPAID = (
    errors_pb2.ERROR_REASON_INSUFFICIENT_CREDIT,
    errors_pb2.ERROR_REASON_SPENDING_CAP_REACHED,
)
_REFEREES_DOING = (terms_pb2.OUTCOME_AGENT_FAILED, terms_pb2.OUTCOME_CUT_OFF)
_VERDICTS = Counter("tender_verdicts", "Referees' verdicts.", ["agent", "verdict"])


class Hearings:
    def __init__(
        self,
        settings: GatewaySettings,
        database: Database,
        contracts: Contracts,
        tendering: Tendering,
        acceptance: Acceptance,
        evidence: Evidence,
        settlement: SettlementServiceStub,
    ) -> None:
        self._settings = settings
        self._database = database
        self._contracts = contracts
        self._tendering = tendering
        self._acceptance = acceptance
        self._evidence = evidence
        self._settlement = settlement

    def step(self, row: ContractRow) -> int | None:
        """Take one step. Gives the time to look again if there was none to take, else None."""
        dispute = dispute_of(row)
        if dispute.verdict:
            self._book(row, dispute)
            return None
        if not dispute.check_contract_id:
            return self._hire(row, dispute, row.agreement.quote.referees[:])
        check = self._contracts.get(dispute.check_contract_id)
        if not check.is_final:
            return row.now_us + _LOOK_AGAIN_US
        # A check's own referees are the others that it was put out to.
        untried = check.agreement.quote.referees[:]
        if check.outcome in DISPUTABLE:
            self._judge(row, dispute, check)
        elif check.refusal in _BUSY and _is_patient(row, dispute):
            if row.now_us < (again_us := _after_pause(dispute, check.invoiced_us or 0)):
                return again_us
            return self._hire(row, dispute, [check.agent, *untried])
        elif check.outcome in _REFEREES_DOING and untried:
            return self._hire(row, dispute, untried)
        else:
            dispute.check_price_nanos = summary(check).invoice.charged_nanos
            self._give_up(row, dispute, _why_nothing(dispute, check))
        return None

    def _hire(self, row: ContractRow, dispute: Dispute, named: list[str]) -> int | None:
        """Put the job out to the referees, and accept the best quote for whoever pays."""
        with self._database.reading() as connection:
            request = gateway_pb2.RequestQuotesRequest(
                job=read_job(connection, row.contract_id),
                agents=[name for name in named if name in self._settings.referees],
                regions=read_tender(connection, row.contract_id).regions,
            )
            inputs = declared_inputs(connection, row.contract_id)
        if not request.agents:
            self._give_up(row, dispute, "None of its referees is a referee any longer.")
            return None
        if dispute.HasField("budget_nanos"):
            request.preferences.budget_nanos = dispute.budget_nanos
        tender = self._tendering.hold(row.consumer, request, self._settings.bid_seconds, 0)
        in_parts = any(each.HasField("parts") or each.remote.url_ending for each in inputs)
        fit = [
            q.quote for q in tender.quotes if not q.objection and q.quote.takes_parts >= in_parts
        ]
        if not fit:
            if dispute.random and not dispute.awaited and _is_patient(row, dispute):
                return _after_pause(dispute, row.now_us)
            self._give_up(row, dispute, f"No referee would run it. {_reasons(tender)}")
            return None
        order = gateway_pb2.AcceptQuoteRequest(
            quote_id=fit[0].quote_id,
            inputs=inputs,
            labels={} if dispute.random else row.agreement.labels,
        )

        def accept(change: Change) -> None:
            payer = MARKET_ACCOUNT if dispute.random else row.consumer
            check_id = self._acceptance.accept_check(change.connection, row, payer, order)
            dispute.check_contract_id, dispute.referee = check_id, fit[0].agent
            change.set_dispute(dispute)

        try:
            self._contracts.change(row, accept)
        except BadInput as error:
            self._give_up(row, dispute, str(error))
        return None

    def _judge(self, row: ContractRow, dispute: Dispute, check: ContractRow) -> None:
        finding = self._evidence.weigh(row, check)
        dispute.check_price_nanos = summary(check).invoice.charged_nanos
        dispute.differences.extend(finding.differences)
        self._decide(row, dispute, finding.verdict, finding.reason)

    def _give_up(self, row: ContractRow, dispute: Dispute, reason: str) -> None:
        _log.warning("the contract could not be checked")
        dispute.check_contract_id = dispute.referee = ""
        self._decide(row, dispute, VERDICT_UNCHECKED, reason.strip())

    def _decide(
        self, row: ContractRow, dispute: Dispute, verdict: Verdict.ValueType, reason: str
    ) -> None:
        dispute.reason = clipped_text(reason, 2_000)
        if self._contracts.change(row, lambda change: give_verdict(change, dispute, verdict)):
            _VERDICTS.labels(row.agent, verdict_name(verdict)).inc()

    def _book(self, row: ContractRow, dispute: Dispute) -> None:
        request = settlement_pb2.CorrectRequest(
            contract_id=row.contract_id, sequence=dispute.correction.sequence + 1
        )
        if request.sequence % 2:
            request.check_contract_id = dispute.check_contract_id
            request.check_share = dispute.check_share
        dispute.correction.CopyFrom(self._settlement.Correct(request).correction)
        dispute.open = False
        self._contracts.change(row, lambda change: change.set_dispute(dispute, concluded=False))


def _is_patient(row: ContractRow, dispute: Dispute) -> bool:
    return (
        row.now_us
        < micros_of(dispute.open_time) + _PATIENCE_US[dispute.awaited or not dispute.random]
    )


def _after_pause(dispute: Dispute, refused_us: int) -> int:
    """When to ask again: each pause is half as long as the dispute has lasted."""
    return refused_us + max(MICROS // 4, (refused_us - micros_of(dispute.open_time)) // 2)


def _why_nothing(dispute: Dispute, check: ContractRow) -> str:
    """For both sides to read, so with no word of the payer's name or balance."""
    if check.refusal not in _UNPAID:
        return f"The check by {check.agent} gave nothing. {check.reason}"
    price = format_money(check.agreement.quote.max_price_nanos)
    if dispute.random:
        return f"The check needs {price}, and the account {MARKET_ACCOUNT} has too little credit."
    return f"The check needs {price}, which the consumer's credit or spending cap does not allow."


def _reasons(tender: contract_pb2.Tender) -> str:
    told = [(each.agent, each.reason) for each in tender.declined]
    told += [
        (q.quote.agent, q.objection or "it cannot read a table in parts") for q in tender.quotes
    ]
    return " ".join(f"{agent}: {reason.rstrip('.')}." for agent, reason in told)
