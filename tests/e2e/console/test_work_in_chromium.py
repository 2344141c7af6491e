"""What is on the screen is what is bought, and nothing typed is lost."""

import re
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pyarrow.parquet
import pytest
from playwright.sync_api import expect

from tender import Client
from tender.console import sessions
from tender.console.server import serving
from tender.errors import NotFound
from tender.runtime.database import Database
from tender.sdk.admin import Admin
from tender.v1 import agent_pb2
from tender.v1.gateway_supply_pb2 import DeliverRequest
from tests.support.browser import (
    BACK,
    FORWARD,
    expect_sql,
    fits,
    go,
    press,
    sign_in,
    type_sql,
    upload,
    watched_page,
)
from tests.support.clock import pass_time
from tests.support.consumer import agent
from tests.support.market import running_market
from tests.support.puppet import parquet, puppet_agent
from tests.support.servers import eventually, free_port

NEXT = "say what time is worth"
WITHHOLD = "Show bidders none"


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    """`honest` runs jobs. The test speaks for `liar`, and for the referee."""
    agents = {"honest": agent(0.1) | {"estimator": {"methods": ["optimiser"]}}}
    gateway = {"referees": ["referee"], "agent_silence_seconds": 3_600}
    with (
        running_market(tmp_path_factory.mktemp("market"), agents=agents, gateway=gateway) as up,
        puppet_agent(up, "liar", 10**11, price=0.01, promise=60) as up.liar,
        puppet_agent(up, "referee", price=0.02) as up.referee,
    ):
        yield up


@pytest.fixture
def restartable(settings):
    """The settings of a console that comes back at the same address."""
    return replace(settings, listen=f"127.0.0.1:{free_port()}")


def step(page, name):
    with page.expect_navigation():
        page.locator(".steps").get_by_text(name).click()


def click(page, name):
    with page.expect_navigation():
        page.get_by_text(name, exact=True).filter(visible=True).click()


def write(page, url, sql):
    page.goto(f"{url}/query")
    type_sql(page, sql)


def buy(page):
    """The cells of the result."""
    press(page, "Accept honest")
    return page.locator(".data td")


def test_each_tab_buys_what_it_shows_and_back_agrees_with_its_form(page, url, new_key):
    sign_in(page, url, new_key())
    write(page, url, "select 'A' as letter")
    press(page, NEXT)
    other = page.context.new_page()
    write(other, url, "select 'B' as letter")
    press(other, NEXT)
    with page.context.expect_page() as duplicated:
        page.evaluate("() => open(location.href)")
    step(twin := duplicated.value, "Query")
    type_sql(twin, "select 'C' as letter")
    twin.get_by_label(WITHHOLD).check()
    step(twin, "Tables")
    step(other, "Query")
    upload(twin, "t.csv", b"n\n1\n")
    press(twin, "write the query")
    expect_sql(twin, "select 'C' as letter")
    expect(twin.get_by_label(WITHHOLD)).to_be_checked()

    page.get_by_label("Useless after").fill("soon")
    press(page, "Get quotes")
    expect(page.get_by_role("alert")).to_contain_text("'soon' is not a duration")
    page.get_by_label("Useless after").fill("20m")
    page.get_by_label("Pay at most").fill("$0.50")
    press(page, "Get quotes")
    go(page, BACK)
    expect(page.get_by_label("Useless after")).to_have_value("20m")
    expect(page.locator("#words")).to_contain_text(re.compile(r"After 20m.*than \$0.50", re.S))
    go(page, FORWARD)
    expect(page.locator("#work pre")).to_have_text("select 'A' as letter")
    expect(buy(page)).to_have_text(["A"])

    type_sql(other, "select error('B')")
    press(other, NEXT)
    press(other, "Get quotes")
    press(other, "Accept honest")
    step(twin, "Preferences")
    press(other, "Back to the query")
    expect_sql(other, "select error('B')")
    type_sql(other, "select 'unsent'")
    click(other, "Jobs")
    click(other, "New job")
    press(other, "write the query")
    expect_sql(other, "select 'unsent'")


def test_an_ended_session_and_a_restart_lose_no_typing(page, restartable, new_key, monkeypatch):
    def end_session():
        later = sessions.time.monotonic() + restartable.session_seconds
        monkeypatch.setattr(sessions, "time", SimpleNamespace(monotonic=lambda: later))

    def sign_in_again(tab, given):
        tab.get_by_label("API key").fill(given)
        press(tab, "Sign in")

    sql, key = "select $day::date as day,\n  '$not' as \"<b>\" -- $nor", new_key()
    with serving(restartable) as url:
        sign_in(page, url, key)
        write(page, url, sql)
        page.get_by_label("$day", exact=True).fill("2026-01-31")
        expect(page.locator(".parameters input")).to_have_count(1)
        page.get_by_label("Job name").fill("Month's end")
        page.get_by_label(WITHHOLD).check()
        other = page.context.new_page()
        other.goto(f"{url}/preferences/points")
        other.get_by_role("button", name="Add a point").click()
        end_session()

        press(page, NEXT)
        sign_in_again(page, "tender_mistyped")
        sign_in_again(page, key)
        expect_sql(page, sql)
        expect(page.get_by_label("$day", exact=True)).to_have_value("2026-01-31")
        expect(page.get_by_label(WITHHOLD)).to_be_checked()
        go(page, BACK)
        expect(page.get_by_label("API key")).to_be_visible()  # and no offer to send it again
        go(page, FORWARD)
        click(page, "Save")
        expect(page.get_by_role("status").first).to_have_text("Saved as “Month's end”.")

        press(other, "write the query")  # Its form is from before that sign-in.
        press(other, "as you left it")
        expect(other.get_by_role("slider")).to_have_count(4)
        other.get_by_text("Keep these for other jobs").click()
        other.get_by_label("Name").fill("Four points")
        with other.expect_navigation():
            other.keyboard.press("Enter")
        type_sql(page, "select 'never sent'")

    with serving(restartable):
        page.reload()
        sign_in_again(page, key)
        expect_sql(page, "select 'never sent'")
        click(page, "Saved")
        page.locator("#queries").get_by_text("Rename").click()
        page.locator("#queries").get_by_label("New name").fill("January")
        click(page, "Change the name")
        click(page, "January")
        press(page, NEXT)
        click(page, "Four points")
        expect(page.get_by_role("slider")).to_have_count(4)
        press(page, "Get quotes")
        expect(page.locator("#work")).to_contain_text(re.compile(r"\$day\s*2026-01-31"))
        expect(page.locator("#work")).to_contain_text("none of your values")
        click(page, "Saved")
        page.locator("#queries summary", has_text="Delete").click()
        click(page, "Delete it for good")
        expect(page.locator("#queries")).to_contain_text("None yet")


def test_without_scripts_the_steps_keep_the_form_and_either_or_keeps_the_budget(
    browser, url, new_key
):
    with watched_page(browser, java_script_enabled=False) as page:
        sign_in(page, url, new_key())
        step(page, "Query")
        page.locator("#sql").fill("select $n")
        page.get_by_label("Job name").press("Enter")
        page.get_by_label("$n", exact=True).fill("7")
        page.get_by_label(WITHHOLD).check()
        step(page, "Preferences")
        page.go_back()  # to the page with the error
        expect(page.get_by_label("$n", exact=True)).to_have_value("7")
        page.go_forward()
        page.get_by_label("Pay at most").fill("75c")
        press(page, "Saved block")
        page.get_by_label("Paste a block").fill("preferences:\n  deadline: 5m\nbudget: $2")
        press(page, "Get quotes")
        expect(page.get_by_role("alert")).to_contain_text("'budget' belongs under preferences")
        press(page, "Either-or")
        page.goto(page.url + "&answers=baaaaabbb")
        with page.expect_navigation():
            page.locator(".either a").last.click()
        expect(page.locator("#words")).to_contain_text(re.compile(r"After 20m.*than \$0.75", re.S))
        page.get_by_label("Useless after").fill("25m")
        page.get_by_label("Guarantee").fill("$5")
        press(page, "Get quotes")
        expect(page.locator("main")).to_contain_text(re.compile(r"After 25m.*than \$0.75", re.S))
        expect(page.locator(".terms")).to_contain_text("to you if there is no result within 25 min")
        expect(page.locator("#work")).to_contain_text("none of your values")


def test_quotes_explain_themselves_outlast_a_deposit_and_wait_for_a_referee(page, url, market):
    sign_in(page, url, market.add_member("penniless"))
    write(page, url, "select 42 as n")
    press(page, NEXT)
    press(page, "Get quotes")
    expect(page.locator("#why-best")).to_contain_text("honest is best")
    _, *costs = page.locator("#costs tr", has_text="liar").inner_text().split()
    *parts, total = (float(cost.removeprefix("$")) for cost in costs)
    assert parts[:2] == [0.01, 0.005] and total == pytest.approx(sum(parts), abs=1e-3)
    terms = page.locator("tr:has-text('liar') + .terms")
    expect(terms).to_contain_text("its fee grows to the whole $0.01 after 30")
    expect(terms).to_contain_text("referee may be shown your data")
    expect(page.locator("tr:has(th:has-text('referee')) + .terms")).to_contain_text("cannot be")
    expect(page.get_by_text("There is no deadline")).to_contain_text("cut-off: 10m")
    page.set_viewport_size({"width": 360, "height": 700})
    assert fits(page)

    page.get_by_label("Have a referee verify").check()
    press(page, "Accept liar")
    expect(page.get_by_role("alert")).to_contain_text("has $0.00 available")
    with Admin(market.gateway, market.operator_key) as admin:
        admin.deposit("penniless", "1")
    press(page, "Accept liar")
    answer(market.liar, 41)
    expect(page.locator("#hold")).to_contain_text("held back until the verdict")
    expect(page.locator(".data")).to_have_count(0)
    assert "held back" in page.request.get(f"{page.url}/results/0").text()
    answer(market.referee, 42)
    expect(page.locator(".card:has(a:text('Plain CSV')) td")).to_have_text(["42"])


def answer(puppet, number):
    (award,) = eventually(lambda: puppet.requests(agent_pb2.AwardRequest), 120, "the award")
    table = parquet(n=pyarrow.array([number], pyarrow.int32()))
    puppet.write(award.contract_id, table, "result.parquet")
    puppet.supply.Deliver(DeliverRequest(contract_id=award.contract_id))


def test_a_week_old_job_runs_again_on_a_replaced_table_after_a_restart(
    page, restartable, market, new_key, cli, tmp_path, monkeypatch
):
    name, sql = (
        "Sales [Q1].csv",
        "select sum(amount)::int as total\nfrom sales_q1 where n >= $least",
    )
    old, new, key = b"n;amount\n1;1,500\n2;2,500\n3;3,500\n", b"n;amount\n2;40\n", new_key()
    with serving(restartable) as url, Client(market.gateway, key) as client:
        sign_in(page, url, key)
        upload(page, name, old)
        press(page, "Decimals follow a comma")
        write(page, url, sql)
        page.get_by_label("$least", exact=True).fill("2")
        press(page, NEXT)
        page.get_by_label("Pay at most").fill("$0.25")
        press(page, "Get quotes")
        expect(buy(page)).to_have_text(["6"])
        job = page.url
        press(page, "Run again")
        other = page.context.new_page()
        other.goto(f"{url}/tables")
        upload(other, name, new)
        press(page, "Accept honest")
        expect(page.get_by_role("alert")).to_contain_text("sales_q1 has been replaced")
        (contract,) = client.jobs()
        _, gateway = market.services["gateway"]
        with closing(Database(gateway["database_url"])) as database:
            pass_time(database, 8 * 86_400)
        eventually(lambda: is_purged(client, contract), 120, "the purge")

    with serving(restartable):
        sign_in(page, job, key)
        expect(page.locator("#work pre")).to_have_text(sql)
        expect(page.locator("#work")).to_contain_text("Replaced since")
        with page.expect_download() as started:
            page.get_by_text("Save as a job file").click()
        started.value.save_as(file := tmp_path / "beside" / started.value.suggested_filename)
        press(page, "Run again")
        expect(page.locator(".notice")).to_contain_text("sales_q1 has been replaced")
        expect(page.locator("main")).to_contain_text("You never pay more than $0.25")
        expect(buy(page)).to_have_text(["40"])

    file.with_name(name).write_bytes(old)
    monkeypatch.setenv("TENDER_GATEWAY", market.gateway)
    monkeypatch.setenv("TENDER_API_KEY", key)
    ran = cli("run", file, "--yes", "--agent", "honest", "--out", tmp_path / "out")
    assert ran.status == 0, ran.err
    assert pyarrow.parquet.read_table(tmp_path / "out/result.parquet").to_pydict() == {"total": [6]}


def is_purged(client, contract):
    try:
        client.work(contract)
    except NotFound:
        return not client.status(contract).files
    return False
