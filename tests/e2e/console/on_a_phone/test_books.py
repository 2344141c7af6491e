"""Statements, reports and the list of jobs."""

from datetime import UTC, datetime

from playwright.sync_api import expect

from tests.support.browser import download, fits, press, rows_in, sign_in
from tests.support.clock import backdate
from tests.support.console_books import (
    DOLLAR,
    RIGHT,
    delivered,
    facts,
    nanos,
    started,
    switch,
    table,
)


def test_the_books_across_a_months_end(page, url, market, buyer, solo, database):
    sign_in(page, url, buyer.key)
    for empty in ("jobs", "disputes", "report"):
        page.goto(f"{url}/{empty}")
        assert page.locator(".empty").is_visible() and fits(page)
    name = page.locator(".who span").inner_text()
    delivered(buyer, solo, "=Stock", {"cost centre": "north", "team": "ops", "consumer": "retail"})
    straddling = started(buyer, "solo", "Sales", {"cost centre": "south"})
    backdate(database, datetime(2026, 1, 31, 23, 59, 59, 999_999, UTC))
    solo.deliver(straddling, RIGHT)
    buyer.ended(straddling)
    fee = buyer.cancel(started(buyer, "solo", "Dropped")).invoice.charged_nanos
    solo.fail(failed := started(buyer, "solo", "Broken", {"team": "ops"}))
    buyer.ended(failed)
    backdate(database, datetime(2026, 2, 1, tzinfo=UTC))

    def report(by, month=""):
        page.get_by_label("Group by").fill(by)
        page.get_by_label("Month").fill(month)
        press(page, "Show")
        assert fits(page)

    report("cost centre")
    rows = table(page)
    assert [(row["Month"], row["cost centre"], nanos(row["Charged"])) for row in rows] == [
        ("2026-01", "north", DOLLAR),
        ("2026-02", "–", fee),
        ("2026-02", "south", DOLLAR),
        ("Total", "", 2 * DOLLAR + fee),
    ]
    endings = ("Delivered", "Cancelled", "Query failed", "Agent failed", "Void or lapsed")
    assert [rows[-1][each] for each in ("Jobs", *endings)] == list("421010")
    report("Team", "2026-01")
    assert [row["Team"] for row in table(page)] == ["ops"]
    expect(page.locator(".notice")).to_have_text("'Team' is taken to mean 'team'.")
    report("department")
    expect(page.get_by_role("alert")).to_contain_text("None of these contracts has a label")
    assert page.locator("table").count() == 0

    press(page, "Statement")
    for month, expected in (
        ("January 2026", [0, 100 * DOLLAR, -DOLLAR, 99 * DOLLAR, DOLLAR]),
        ("February 2026", [99 * DOLLAR, -DOLLAR - fee, 98 * DOLLAR - fee]),
    ):
        page.get_by_label("Month").select_option(label=month)
        press(page, "Show")
        assert list(map(nanos, facts(page, "#totals").values())) == expected and fits(page)
    page.get_by_label("Month").select_option("2026-01")
    header, *lines = rows_in(download(page, "Download CSV"))
    assert [line[header.index("job_name")] for line in lines] == ["Sales", "'=Stock", "'=Stock", ""]
    press(page, "Sales")
    assert page.url.endswith(straddling)

    def found():
        return page.locator("tbody a").all_inner_texts()

    page.goto(f"{url}/jobs?agent=solo&limit=3")
    first = found()
    assert fits(page)
    press(page, "Older")
    assert sorted(first + found()) == ["=Stock", "Broken", "Dropped", "Sales"]
    assert "agent=solo" in page.url and page.get_by_text("There are no older ones").is_visible()
    for label, value, expected in (
        ("Search", "TEAM=ops", ["Broken", "=Stock"]),
        ("Month", "2026-01", ["=Stock"]),
        ("Month", "January", []),
    ):
        page.get_by_label(label).fill(value)
        press(page, "Find")
        assert found() == expected and fits(page)
    expect(page.get_by_role("alert")).to_contain_text("not a month")
    press(page, "Clear")
    page.get_by_label("State").select_option(label="Cancelled")
    press(page, "Find")
    assert found() == ["Dropped"]

    switch(page, url, market.operator_key)
    charged = {(row["Month"], row["consumer"]): row["Charged"] for row in table(page)}
    assert nanos(charged["2026-01", name]) == DOLLAR and "retail" not in str(charged) and fits(page)
    report("label:consumer", "2026-01")
    assert "retail" in [row["label:consumer"] for row in table(page)]
