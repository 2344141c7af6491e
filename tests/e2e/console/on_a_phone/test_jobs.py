"""A job's page: disputes, guarantees and cancelling."""

from playwright.sync_api import expect

from tender.v1 import contract_pb2, job_pb2
from tests.support.browser import download, fits, press, rows_in, sign_in
from tests.support.clock import pass_time
from tests.support.console import text_of, values_of
from tests.support.console_books import (
    DOLLAR,
    GUARANTEED,
    MARKUP,
    RIGHT,
    WRONG,
    delivered,
    facts,
    nanos,
    started,
    switch,
)
from tests.support.servers import eventually


def test_a_dispute_goes_from_the_button_to_the_evidence_and_is_overruled(
    page, url, market, buyer, admit, referee
):
    cheat = admit("cheat", promise=3_600, credit_nanos=5 * DOLLAR)
    contract_id = delivered(buyer, cheat, "Payroll", data=WRONG, **GUARANTEED)
    sign_in(page, url, buyer.key)
    page.goto(job := f"{url}/jobs/{contract_id}")
    expect(page.locator("#guarantee")).to_contain_text("$5.00 to you if not")
    assert rows_in(download(page, "Plain CSV")) == [["word"], [MARKUP]]
    expect(page.locator("form[action$=dispute]")).to_contain_text("ref will see its SQL and tables")
    expect(page.get_by_label("The most to pay for the check")).to_have_value("$3.00")
    assert fits(page)

    referee.work = None
    press(page, "Dispute the result")
    expect(page.locator(".stages [aria-current]")).to_contain_text("ref runs it again")
    assert fits(page)
    running = contract_pb2.CONTRACT_STATE_RUNNING
    check_id = buyer.get(contract_id).dispute.check_contract_id
    eventually(lambda: buyer.get(check_id).state == running)
    referee.deliver(check_id, RIGHT)
    evidence = page.locator(".evidence tbody tr")
    expect(evidence).to_have_text([f"cheat (agent){MARKUP}", "ref (referee)right"])
    page.wait_for_load_state()
    assert page.locator(".planted").count() == 0 and fits(page)
    expect(page.locator("#dispute h3")).to_have_text("answer")
    expect(page.locator(".data:not(.evidence) td")).to_have_text("right")
    assert rows_in(download(page, "Plain CSV")) == [["word"], ["right"]]
    assert facts(page, "#corrections") == {
        "The referee's check": "+$2.00",
        "Check repaid": "−$2.00",
        "Charge returned": "−$1.00",
        "Guarantee for no result": "−$5.00",
        "In your favour": "$5.00",
    }
    page.goto(f"{url}/jobs")
    expect(page.locator("tbody a")).to_have_text(["Referee's check of Payroll", "Payroll"])
    assert fits(page)
    page.goto(f"{url}/statement")
    assert facts(page, ".figures")["Owed to you by verdicts"] == "$2.00" and fits(page)

    switch(page, url, cheat.key)
    page.goto(f"{url}/statement")
    debt = facts(page, ".figures")["Debt, which new money pays first"]
    assert nanos(debt) == cheat.balance().debt_nanos > 2 * DOLLAR and fits(page)
    moved = set(page.locator("tbody th").evaluate_all("all => all.map(th => th.firstChild.data)"))
    assert {"Stake", "Stake back", "Earnings", "Earnings returned", "Compensation paid"} <= moved
    press(page, "Disputes")
    press(page, "Payroll")
    expect(evidence).to_have_count(2)
    assert "analyst" not in page.content() and "/overrule" not in page.content()
    press(page, "Agents")
    expect(page.locator("tr:has-text('cheat') [data-label=Guilty]")).to_have_text("1")
    expect(page.locator("th:has(.pill)")).to_have_text("ref Referee")
    assert fits(page)

    switch(page, url, market.operator_key)
    press(page, "Disputes")
    assert fits(page)
    press(page, "Payroll")
    page.locator("[value=cleared]").check()
    page.get_by_label("Your reason").fill(f"The referee had stale data. {MARKUP}")
    assert fits(page)
    press(page, "Overrule")
    expect(page.locator("h1")).to_have_text("Payroll Cleared")

    switch(page, url, buyer.key)
    page.goto(job)
    expect(page.locator("#dispute")).to_contain_text(
        f"cleared: The referee had stale data. {MARKUP}"
    )
    assert facts(page, "#corrections") == {"The referee's check": "+$2.00", "Cost in all": "$3.00"}
    assert rows_in(download(page, "Plain CSV")) == [["word"], [MARKUP]]
    assert page.locator(".planted").count() == 0 and fits(page)


def test_a_false_blame_is_disputed_within_a_budget_and_gives_the_referees_result(
    visit, new_key, market, buyer, solo, referee
):
    referee.work = lambda check_id: referee.deliver(check_id, RIGHT)
    solo.fail(contract_id := started(buyer, "solo", "Blamed"), job_pb2.FAULT_CONSUMER)
    buyer.ended(contract_id)
    analyst, job, dispute = visit(buyer.key), f"/jobs/{contract_id}", f"/disputes/{contract_id}"
    for budget in ("a lot", ""):
        refused = analyst.submit(f"{job}/dispute", budget=budget)
        assert refused.status_code == 422 and values_of(refused, "budget") == [budget]
    referee.after_signing = lambda signed: signed.Clear()
    analyst.submit(f"{job}/dispute", budget="1c")
    assert buyer.verdict(contract_id).budget_nanos == DOLLAR // 100
    said = text_of(analyst.get(job))
    assert "The check cost nothing" in said and "Dispute the failure" in said

    referee.after_signing = lambda signed: None
    analyst.submit(f"{job}/dispute", budget="$2")
    buyer.verdict(contract_id)
    said = text_of(analyst.get(job))
    assert "your query was not at fault" in said and "There is no result" not in said
    assert analyst.get(f"{job}/results/0?format=csv").text == "word\nright\n"

    assert visit(new_key()).get(dispute).status_code == 404
    ruling = {"verdict": "cleared", "reason": "It was", "request_id": "once"}
    seller = visit()
    assert "offers its operator no such page" in seller.sign_in(solo.key).text
    for party in (analyst, seller):
        assert party.submit(f"{dispute}/overrule", **ruling).status_code == 403
    operator = visit(market.operator_key)
    refused = operator.submit(f"{dispute}/overrule", **ruling | {"verdict": "guilty"})
    assert "already guilty" in refused.text and "It was</textarea>" in refused.text
    assert all(operator.submit(f"{dispute}/overrule", **ruling).is_success for _ in range(2))
    assert len(buyer.verdict(contract_id).overrulings) == 1
    assert "The agent gave no result, but the referee did." in text_of(analyst.get(job))


def test_a_missed_guarantee_is_on_the_invoice(visit, buyer, admit):
    flaky = admit("flaky", promise=3_600, credit_nanos=5 * DOLLAR)
    flaky.fail(contract_id := started(buyer, "flaky", "Missed", **GUARANTEED))
    buyer.ended(contract_id)
    said = text_of(visit(buyer.key).get(f"/jobs/{contract_id}"))
    assert "Nothing is charged. The guarantee pays you $5.00. Back to the query" in said
    assert "Charged $0.00 The guarantee paid you $5.00" in said and "Dispute the" not in said


def test_cancelling_states_its_fee_as_it_grows_and_asks_first(page, url, buyer, solo, database):
    contract_id = started(buyer, "solo", "Slow", deadline_seconds=7_200)
    sign_in(page, url, buyer.key)
    page.goto(f"{url}/jobs/{contract_id}")
    cancel = page.get_by_role("link", name="Cancel the job")
    expect(cancel).to_contain_text("for $0.")
    cancel.focus()
    pass_time(database, 1_000)
    expect(cancel).to_have_text("Cancel the job for $1.00")
    expect(cancel).to_be_focused()
    assert fits(page)
    press(page, "Cancel the job")
    expect(page.locator(".notice")).to_contain_text("at most $1.00")
    assert not buyer.get(contract_id).outcome and fits(page)
    press(page, "Yes, cancel it for $1.00")
    expect(page.locator("#charged")).to_have_text("$1.00")
    expect(page.locator("#agreed")).to_have_text("$1.00 for a result within 2h")
    assert fits(page)
    page.goto(f"{url}/jobs/{contract_id}/cancel")
    expect(page.locator("h1")).to_have_text("Slow Cancelled")
