"""An agent's own pages."""

import re
from contextlib import closing

import sqlalchemy as sa
from playwright.sync_api import expect

from tender.runtime.database import Database
from tender.sdk.operator import AgentOperator
from tender.sdk.operator_views import HostToken
from tender.v1 import job_pb2
from tender_agent import schema as agents_schema
from tests.support.browser import fits, press, sign_in
from tests.support.console_books import (
    DOLLAR,
    GUARANTEED,
    RIGHT,
    TASKS,
    facts,
    started,
    table,
)
from tests.support.hosts import ThreadHost
from tests.support.servers import eventually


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
