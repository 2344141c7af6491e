"""Tender, a market for data jobs. The types that calls return are in `tender.sdk`.

>>> job = tender.Job(sql="select count(*) from orders", tables={"orders": "orders.csv"})
>>> with tender.Client() as client:
...     table = client.run(job).results.arrow()
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from tender._lazy import lazy_exports

if TYPE_CHECKING:
    from tender.errors import TenderError
    from tender.jobs import Job, SqlText
    from tender.sdk import Client
    from tender.sdk.offline import Budget, Machine, PlanReport, Scaling, plan, predict, price

__all__ = [
    "Budget",
    "Client",
    "Job",
    "Machine",
    "PlanReport",
    "Scaling",
    "SqlText",
    "TenderError",
    "plan",
    "predict",
    "price",
]

__getattr__ = lazy_exports(
    __name__,
    {
        ".errors": ("TenderError",),
        ".jobs": ("Job", "SqlText"),
        ".sdk": ("Client",),
        ".sdk.offline": ("Budget", "Machine", "PlanReport", "Scaling", "plan", "predict", "price"),
    },
)
