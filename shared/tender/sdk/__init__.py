"""The Python SDK. Names load on first use, so that importing it costs nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tender._lazy import lazy_exports

if TYPE_CHECKING:
    from tender.jobs import JobFields, SqlText
    from tender.sdk.accounts import (
        Balance,
        Identity,
        SpendingCap,
        StatementLine,
        StatementSum,
        StatementTotals,
    )
    from tender.sdk.client import Client
    from tender.sdk.contracts import Contract, Invoice, LogLine, ResultFile, Task, UnservedRun
    from tender.sdk.disputes import Correction, Difference, Dispute, Overruling
    from tender.sdk.documents import to_json
    from tender.sdk.guarantees import Guarantee, Refund
    from tender.sdk.listings import Listing
    from tender.sdk.observer import Observer
    from tender.sdk.offline import (
        Assumptions,
        Budget,
        Machine,
        Outcome,
        PlanReport,
        ReplayReport,
        Scaling,
        WorkflowFile,
    )
    from tender.sdk.quotes import (
        Agent,
        AgentRecord,
        Cost,
        Decline,
        DirectEstimate,
        DirectParts,
        Interval,
        Quote,
        Tender,
    )
    from tender.sdk.reports import Report, ReportRow, Spending
    from tender.sdk.results import Results, Run, Verdict
    from tender.sdk.work import Work, WorkTask

__all__ = [
    "Agent",
    "AgentRecord",
    "Assumptions",
    "Balance",
    "Budget",
    "Client",
    "Contract",
    "Correction",
    "Cost",
    "Decline",
    "Difference",
    "DirectEstimate",
    "DirectParts",
    "Dispute",
    "Guarantee",
    "Identity",
    "Interval",
    "Invoice",
    "JobFields",
    "Listing",
    "LogLine",
    "Machine",
    "Observer",
    "Outcome",
    "Overruling",
    "PlanReport",
    "Quote",
    "Refund",
    "ReplayReport",
    "Report",
    "ReportRow",
    "ResultFile",
    "Results",
    "Run",
    "Scaling",
    "Spending",
    "SpendingCap",
    "SqlText",
    "StatementLine",
    "StatementSum",
    "StatementTotals",
    "Task",
    "Tender",
    "UnservedRun",
    "Verdict",
    "Work",
    "WorkTask",
    "WorkflowFile",
    "to_json",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "tender.jobs": ("JobFields", "SqlText"),
        ".accounts": (
            "Balance",
            "Identity",
            "SpendingCap",
            "StatementLine",
            "StatementSum",
            "StatementTotals",
        ),
        ".client": ("Client",),
        ".contracts": ("Contract", "Invoice", "LogLine", "ResultFile", "Task", "UnservedRun"),
        ".disputes": ("Correction", "Difference", "Dispute", "Overruling"),
        ".documents": ("to_json",),
        ".guarantees": ("Guarantee", "Refund"),
        ".work": ("Work", "WorkTask"),
        ".listings": ("Listing",),
        ".observer": ("Observer",),
        ".offline": (
            "Assumptions",
            "Budget",
            "Machine",
            "Outcome",
            "PlanReport",
            "ReplayReport",
            "Scaling",
            "WorkflowFile",
        ),
        ".quotes": (
            "Agent",
            "AgentRecord",
            "Cost",
            "Decline",
            "DirectEstimate",
            "DirectParts",
            "Interval",
            "Quote",
            "Tender",
        ),
        ".reports": ("Report", "ReportRow", "Spending"),
        ".results": ("Results", "Run", "Verdict"),
    },
)
