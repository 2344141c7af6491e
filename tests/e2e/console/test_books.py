"""Jobs, disputes, the books and an agent's own pages, on a phone's screen in a real browser."""

import re
from contextlib import ExitStack, closing
from datetime import UTC, datetime

import pytest
import sqlalchemy as sa
from playwright.sync_api import expect

from tender.runtime.database import Database
from tender.sdk.operator import AgentOperator
from tender.sdk.operator_views import HostToken
from tender.v1 import contract_pb2, job_pb2
from tender.v1.gateway_pb2_grpc import GatewayServiceStub
from tender_agent import schema as agents_schema
from tests.support.browser import download, fits, press, rows_in, sign_in, watched_page
from tests.support.clock import backdate, pass_time
from tests.support.console import text_of, values_of
from tests.support.consumer import agent
from tests.support.hosts import ThreadHost
from tests.support.market import running_market
from tests.support.puppet import Buyer, parquet, puppet_agent
from tests.support.servers import eventually

DOLLAR = 10**9
MARKUP = "<img class=planted src=x>"
TASKS = [{"name": "answer", "delivered": True, "sql": {"query": "select 'right' as word"}}]
RIGHT, WRONG = parquet(word=["right"]), parquet(word=[MARKUP])
GUARANTEED = {
    "deadline_seconds": 3_600,
    "guarantee_nanos": 5 * DOLLAR,
    "time_value_nanos_per_minute": 0,
}


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with closing(Database(f"sqlite:///{tmp_path_factory.mktemp('books')}/books.db")) as opened:
        yield opened


@pytest.fixture(scope="module")
def market(tmp_path_factory, database):
    real = agent(0.1) | {"estimator": {"methods": ["optimiser"]}}
    real["agent"] |= {"max_guarantee": "$1", "guarantee_after_runs": 0}
    shared = {"database_url": str(database.engine.url)}
    gateway = shared | {"agent_silence_seconds": 3_600, "referees": ["ref"]}
    with running_market(
        tmp_path_factory.mktemp("market"), agents={"real": real}, gateway=gateway, settlement=shared
    ) as running:
        yield running


@pytest.fixture(scope="module")
def admit(market):
    with ExitStack() as stack:
        yield lambda name, **how: stack.enter_context(puppet_agent(market, name, **how))


@pytest.fixture(scope="module")
def solo(admit):
    return admit("solo", seconds=1_000)


@pytest.fixture(scope="module", autouse=True)
def referee(admit):
    return admit("ref", price=2)


@pytest.fixture
def buyer(market, new_key):
    key = new_key(100 * DOLLAR)
    made = Buyer(market.stub(GatewayServiceStub, key))
    made.key = key
    return made


@pytest.fixture
def page(browser):
    with watched_page(browser, viewport={"width": 375, "height": 700}) as opened:
        yield opened


def started(buyer, seller, name, labels=None, **preferences):
    job = job_pb2.Job(name=name, tasks=TASKS)
    tender = buyer.tender(job, agents=[seller, "ref"], **preferences)
    ranked = next(each for each in tender.quotes if each.quote.agent == seller)
    return buyer.accept(ranked, labels=labels).contract_id


def delivered(buyer, seller, name, labels=None, data=RIGHT, **preferences):
    seller.deliver(contract_id := started(buyer, seller.name, name, labels, **preferences), data)
    return buyer.ended(contract_id).contract_id


def switch(page, url, key):
    press(page, "Sign out")
    sign_in(page, url, key)


def facts(page, place):
    """What a list of facts says, by its terms."""
    terms, values = (page.locator(f"{place} {tag}").all_inner_texts() for tag in ("dt", "dd"))
    return dict(zip(terms, values, strict=True))


def nanos(text):
    return round(float(text.replace("−", "-").replace("$", "")) * DOLLAR)


def table(page, number=0):
    """A table's rows, by their headings."""
    shown = page.locator("table").nth(number)
    headings = shown.locator("thead th").all_text_contents()
    rows = (row.locator("th, td").all_inner_texts() for row in shown.locator("tbody tr").all())
    return [dict(zip(headings, map(str.strip, row), strict=True)) for row in rows]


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


def test_an_agents_operator_sees_losses_guarantees_and_every_page(page, url, market, buyer, admit):
    admit("giveaway", price=1e-9, seconds=0.01)
    job = job_pb2.Job(name="Lost", tasks=TASKS)
    lost = buyer.tender(job, agents=["real", "giveaway"], time_value_nanos_per_minute=0)
    buyer.cancel(buyer.accept(lost.quotes[0]).contract_id)
    promised = GUARANTEED | {"guarantee_nanos": DOLLAR // 2}
    for name, preferences in (("Plain", {}), ("Promised", promised)):
        buyer.ended(started(buyer, "real", name, **preferences))
    with AgentOperator(
        address=market.agents["real"], key=(key := market.home.key("agent-real"))
    ) as own:
        eventually(lambda: len(own.entries()) == 2)
        quotes = agents_schema.quotes
        with (
            closing(Database(market.services["real/agent"][1]["database_url"])) as stored,
            stored.transaction() as connection,
        ):
            oldest = (
                connection.execute(sa.select(quotes).order_by("expire_at_us")).first()._asdict()
            )
            twins = [oldest | {"quote_id": f"q-{n}"} for n in range(1_000)]
            connection.execute(quotes.insert(), twins)
        assert (len(own.quotes(None)), len(own.quotes(1_002))) == (1_003, 1_002)

    table_to_come = {
        "name": "t",
        "rows": 1,
        "size_bytes": 9,
        "columns": [{"name": "word", "type": "VARCHAR"}],
    }
    reading = TASKS[0] | {"reads": ["t"], "sql": {"query": "from t"}}
    job = job_pb2.Job(name="Waiting", tables=[table_to_come], tasks=[reading])
    waiting = buyer.accept(buyer.tender(job, agents=["real"], **promised).quotes[0], {"t": RIGHT})

    sign_in(page, url, key)
    page.goto(f"{url}/operator?limit=1")
    assert fits(page)
    press(page, "Older")
    expect(page.locator("tbody a")).to_have_text("Plain")
    press(page, "Guarantees")
    (staked,), (row,) = table(page), table(page, 1)
    assert (staked["Job"].split()[0], staked["At stake"]) == ("Waiting", "$0.50")
    buyer.cancel(waiting.contract_id)
    assert (row["Job"].split()[0], row["Staked"], row["Paid"]) == ("Promised", "$0.50", "$0.00")
    assert facts(page, ".facts")["The largest guarantee max_guarantee"] == "$1.00" and fits(page)
    page.goto(f"{url}/operator/quotes?limit=3")
    assert fits(page)
    page.goto(f"{url}/operator/quotes")
    press(page, "Older")
    expect(page.locator("tbody tr")).to_have_count(100)
    why = page.locator("[data-label=Fate] small").first.inner_text()
    assert "price" in why and "$" not in why
    page.goto(f"{url}/operator/quotes/q-0")
    expect(page.locator(".notice")).to_have_text(f"Why it lost: {why}")
    assert fits(page)


def test_a_host_is_invited_drained_and_removed(page, url, market, tmp_path):
    sign_in(page, url, market.home.key("agent-real"))
    press(page, "Fleet")
    assert page.get_by_text("No machines").is_visible() and fits(page)
    press(page, "Invite a host")
    token, address = re.search(r"=(\S+)\n.* join (\S+)", page.inner_text("#joining")).groups()
    assert fits(page)
    with ThreadHost(HostToken(address, token, ""), tmp_path / "desk"):
        page.reload()
        assert token not in page.content()
        state = page.locator("[data-label=State]")
        for button, then in (("Drain", "draining"), ("Resume", "idle"), ("Remove", "idle")):
            press(page, f"{button} desk")
            expect(state).to_have_text(then)
        assert fits(page)
        press(page, "Yes, remove it")
    press(page, "machines that have gone")
    expect(state).to_have_text("gone")
    press(page, "Invite a host")
    press(page, "Revoke")
    press(page, "Yes, revoke it")
    assert page.locator("table").count() == 0
