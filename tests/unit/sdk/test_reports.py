import csv
import io
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from tender.errors import BadInput
from tender.sdk.reports import summarise
from tender.units import month_bounds
from tests.support.consumer import invoiced

DIRECT = {"expected_seconds": 5, "expected_cost_nanos": 40}
CONTRACTS = [
    invoiced("2026-01-31T23:59:59Z", 1, labels={"team": "ops", "env": "prod"}, direct=DIRECT),
    invoiced("2026-02-01T00:30:00+01:00", 10**17, labels={"team": "ops"}),
    invoiced("2026-01-10T00:00:00Z", 0, "AGENT_FAILED", labels={"team": "ops"}, direct=DIRECT),
    invoiced("2026-01-10T00:00:00Z", 0, "CUT_OFF", labels={"team": "ops"}),
    invoiced("2026-01-10T00:00:00Z", 20, "CANCELLED", labels={"team": "ops"}),
    invoiced("2026-02-01T00:00:00Z", 300),
]


def test_a_month_counts_deliveries_failures_and_fees_exactly():
    january, february = summarise(CONTRACTS, ["team"]).rows
    assert (january.month, january.group) == ("2026-01", {"team": "ops"})
    spent = january.spending
    assert (spent.contracts, spent.delivered, spent.failed, spent.other) == (5, 2, 2, 1)
    assert spent.on_time_rate == 0.5
    assert spent.charged == Decimal("100000000.000000021")
    assert (spent.direct_estimated, spent.direct_estimate_cost) == (1, Decimal("0.00000004"))
    assert (february.month, february.group) == ("2026-02", {"team": ""})


@pytest.mark.parametrize("by", [None, [], ["env"], ["agent", "team"], ["team", "team"]])
def test_each_contract_counts_once_however_it_is_grouped(by):
    report = summarise(CONTRACTS, by)
    assert sum(row.spending.charged for row in report.rows) == report.total.charged
    assert report.total.charged == sum(contract.price for contract in CONTRACTS)
    assert all(tuple(row.group) == report.by for row in report.rows)


@pytest.mark.parametrize("label", ["=1+1", "+1", "-1+2", "@SUM(A1)", " =1", '=A("x","y")'])
def test_a_formula_stays_text_in_the_csv(label):
    contract = invoiced("2026-01-10T00:00:00Z", 1, labels={"team": label, "month": "May"})
    (row,) = csv.DictReader(io.StringIO(summarise([contract], None).to_csv()))
    assert row["team"] == f"'{label}"
    assert (row["month"], row["label:month"], row["charged"]) == ("2026-01", "May", "0.000000001")


def test_december_ends_with_the_year():
    assert month_bounds("2026-12")[1] == datetime(2027, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize("month", ["2026-13", "January", "2026-01-31", ""])
def test_what_is_no_month_is_refused(month):
    with pytest.raises(BadInput, match="2026-01"):
        month_bounds(month)
