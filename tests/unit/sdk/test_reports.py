import csv
import io
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from tender.errors import BadInput
from tender.sdk._savings import findings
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


def labelled(nanos, **labels):
    return invoiced("2026-01-10T00:00:00Z", nanos, labels=labels, consumer="acme", job_name="sums")


def split(report):
    return {tuple(row.group.values()): row.spending.charged * 10**9 for row in report.rows}


@pytest.mark.parametrize("name", ["consumer", "agent", "job"])
def test_a_label_never_shadows_the_markets_own_field(name):
    contracts = [labelled(1, **{name: "retail"}), labelled(2)]
    own = {"consumer": "acme", "agent": contracts[0].quote.agent, "job": "sums"}[name]
    report = summarise(contracts, [name])
    assert split(report) == {(own,): 3} and f"'label:{name}'" in report.notes[0]
    for by in ([f"label:{name}"], None):
        report = summarise(contracts, by)
        assert (report.by, split(report)) == ((f"label:{name}",), {("",): 2, ("retail",): 1})


SPELT = [labelled(1, **{"cost centre": "a", "team": "b", "env": "c", "ENV": "d", "label:job": "e"})]


@pytest.mark.parametrize(
    ("by", "values", "note"),
    [
        ("cost centre", ("a",), None),
        ("label:team", ("b",), None),
        ("team job", ("b", "sums"), None),
        ("team,job", ("b", "sums"), None),
        ("label:label:job", ("e",), None),
        ("Cost_Centre", ("a",), "'Cost_Centre' is taken to mean 'cost centre'."),
        ("Team", ("b",), "'Team' is taken to mean 'team'."),
        ("Consumer", ("acme",), "'Consumer' is taken to mean 'consumer'."),
        ("env", ("c",), "You can also group by 'ENV'."),
        ("Env", ("",), "'Env' could mean 'ENV' or 'env'."),
        ("team lead", ("",), "None of these contracts has a label 'team lead'. Group by 'agent', "),
        ("label:agent", ("",), "None of these contracts has a label 'agent'."),
    ],
)
def test_a_name_is_understood_or_the_report_says_that_it_is_not(by, values, note):
    report = summarise(SPELT, [by])
    assert split(report) == {values: 1}
    assert report.unmatched == (by,) * (values == ("",))
    assert note in report.notes[0] if note else not report.notes


def test_every_ending_has_a_count():
    endings = [
        "DELIVERED",
        "CANCELLED",
        "CONSUMER_FAILED",
        "AGENT_FAILED",
        "CUT_OFF",
        "LAPSED",
        "VOIDED",
    ]
    total = summarise([invoiced("2026-01-10T00:00:00Z", 0, each) for each in endings], []).total
    counts = (total.delivered, total.cancelled, total.consumer_failed, total.failed, total.void)
    assert (counts, total.contracts) == ((1, 1, 1, 2, 2), 7)


def compared(nanos, direct_nanos, **restatement):
    direct = {"expected_seconds": 0.5, "expected_cost_nanos": direct_nanos}
    return invoiced("2026-01-10T00:00:00Z", nanos, direct=direct | {"restatement": restatement})


def test_a_saving_has_the_same_jobs_on_both_sides_and_tells_what_it_leaves_out():
    cent = 10**7
    total = summarise(
        [
            compared(30 * cent, 50 * cent, measured=True, checked=True),
            compared(45 * cent, 50 * cent),
            invoiced("2026-01-10T00:00:00Z", 900 * cent),
            invoiced("2026-01-10T00:00:00Z", 700 * cent, direct=DIRECT),
            invoiced("2026-01-10T00:00:00Z", 40 * cent, "CONSUMER_FAILED", direct=DIRECT),
            invoiced("2026-01-10T00:00:00Z", 0, "CUT_OFF", direct=DIRECT),
        ],
        [],
    ).total
    assert (total.saving, total.saving_rate, total.seconds_saved) == (Decimal("0.25"), 0.25, -3)
    assert list(findings(total)) == [
        "Against going direct: $0.25 saved (25%), and 3s slower.",
        "Deliveries compared: 2 of 4, charged $0.75 against $1.00 direct. "
        "Restated from the measured run: 1.",
        "Left out of both sides, with no like-for-like figure: 2.",
        "At the winner's own rates, with no rival's to check them: 1, with $0.05 saved.",
        "Fees for jobs that gave no result: $0.40. After them: $0.15 lost.",
        "Time lost besides, on agents that failed: 2s.",
    ]


def test_no_saving_is_claimed_from_estimates_that_left_out_transfer():
    total = summarise(CONTRACTS, []).total
    assert (total.direct_estimated, total.compared) == (1, 0)
    assert total.saving is total.saving_rate is total.saving_after_fees is None


def test_december_ends_with_the_year():
    assert month_bounds("2026-12")[1] == datetime(2027, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize("month", ["2026-13", "January", "2026-01-31", ""])
def test_what_is_no_month_is_refused(month):
    with pytest.raises(BadInput, match="2026-01"):
        month_bounds(month)


def test_checks_and_convictions_add_up_to_the_ledger_and_are_no_deliveries():
    day, direct = "2026-01-10T00:00:00Z", DIRECT | {"restatement": {}}
    paid = {"returned_nanos": 100, "compensation_nanos": 5_000, "check_nanos": 30}
    guilty = {"verdict": "VERDICT_GUILTY", "correction": paid}
    drawn = guilty | {"random": True, "check_contract_id": "drawn"}
    own = [
        invoiced(day, 100, direct=direct, dispute=guilty),
        invoiced(day, 30, direct=direct, checks="the first"),
        invoiced(day, 100, "CONSUMER_FAILED", dispute=drawn),
        invoiced(day, 7, direct=direct, dispute={"verdict": "VERDICT_CLEARED"}),
    ]
    total = summarise(own, []).total
    assert (total.contracts, total.delivered, total.failed, total.convicted) == (3, 1, 2, 2)
    assert (total.checks, total.compared, total.on_time_rate, total.fees) == (1, 1, 1 / 3, 0)
    assert total.net * 10**9 == 7 - 10_000
    assert list(findings(total))[-1] == (
        "Paid back by agents: $0.00001 under guarantees, $0.0000002 of charges returned, "
        "$0.00000003 for checks. Net cost: -$0.000009993."
    )
    markets = invoiced(day, 30, contract_id="drawn", consumer="@market", checks="the third")
    _, market = summarise([*own, markets], ["consumer"]).rows
    assert (market.spending.check_cost * 10**9, market.spending.net) == (30, 0)
