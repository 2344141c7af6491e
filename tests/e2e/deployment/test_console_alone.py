"""`tender console` as a process of its own, before a market and an agent that share nothing."""

import re
import ssl
from contextlib import ExitStack
from decimal import Decimal

from dotenv import dotenv_values
from playwright.sync_api import expect

from tender import Client, Job
from tests.support.browser import chromium, press, sign_in, upload, watched_page, write_query
from tests.support.certificates import write_certificates
from tests.support.commands import commands_in, running
from tests.support.console import Visitor
from tests.support.servers import eventually, free_port


def test_over_tls_a_consumer_buys_from_a_remote_agent_whose_operator_sees_it(
    tmp_path, cli, monkeypatch
):
    authority, certificate, key = write_certificates(tmp_path / "tls")
    own = ["--tls-cert", certificate, "--tls-key", key]
    tls, listen = [*own, "--tls-ca", authority], f"127.0.0.1:{free_port()}"
    gateway, log = f"tls://{listen}", tmp_path / "console.log"
    market = cli("init", "market", "--dir", tmp_path / "market", "--listen", listen, *tls)
    agent = cli("init", "agent", "acme", "--dir", tmp_path / "acme", "--gateway", gateway, *tls)
    monkeypatch.setenv("TENDER_GATEWAY", gateway)
    monkeypatch.setenv("TENDER_GATEWAY_BID_SECONDS", "120")
    monkeypatch.setenv("TENDER_TLS_CA", str(authority))

    def secret(file, name):
        return dotenv_values(tmp_path / file)[name]

    with ExitStack() as stack:

        def start(ran):
            for command in commands_in(ran, "serve"):
                stack.enter_context(running(command, tmp_path / "services.log"))

        start(market)
        command = ["tender", "console", "--listen", "127.0.0.1:0", *own]
        console = stack.enter_context(running(command, log, TENDER_HOME=tmp_path / "console"))
        monkeypatch.setenv("TENDER_API_KEY", secret("market/operator.env", "TENDER_API_KEY"))
        (admit,) = commands_in(agent, "admin")
        eventually(lambda: cli(*admit[1:]).status == 0, 180)
        start(agent)
        consumer_key = cli("admin", "add-consumer", "finance").out.strip()
        eventually(lambda: cli("admin", "deposit", "finance", "5", "--request-id", "a").status == 0)
        client = stack.enter_context(Client(gateway, consumer_key))

        eventually(lambda: "The console is at" in log.read_text(), 180)
        url = re.search(r"https://[\d.:]*\d", log.read_text())[0]
        # Chromium takes no private authority, so another client checks the certificate.
        with Visitor(url, verify=ssl.create_default_context(cafile=authority)) as visitor:
            assert visitor.get("/healthz").status_code == 200
        browser = stack.enter_context(chromium())
        page = stack.enter_context(watched_page(browser, ignore_https_errors=True))

        sign_in(page, url, consumer_key)
        assert {(c["secure"], c["httpOnly"]) for c in page.context.cookies()} == {(True, True)}
        page.goto(f"{url}/tables")
        upload(page, "sales.csv", b"n\n20\n22\n")
        write_query(page, "Remote", "select sum(n)::int as total from sales")
        eventually(lambda: client.quote(Job(sql="select 1")).quotes, 180)
        press(page, "Get quotes")
        page.get_by_role("button", name="Accept acme").click()
        expect(page.locator(".data td")).to_have_text("42")
        charged = Decimal(page.locator("#charged").inner_text().removeprefix("$"))
        (contract,) = client.jobs()
        assert (contract.quote.agent, charged) == ("acme", contract.price)

        press(page, "Sign out")
        sign_in(page, url, secret("acme/agent.env", "TENDER_AGENT_API_KEY"))
        page.goto(f"{url}/operator")
        page.locator("[name=key]").fill(secret("acme/operator.env", "TENDER_OPERATOR_KEY"))
        with page.expect_navigation():
            page.keyboard.press("Enter")
        expect(page.locator("h1")).to_contain_text("acme")
        page.goto(f"{url}/operator/quotes/{contract.quote.quote_id}")
        expect(page.locator(".pill", has_text="Won")).to_be_visible()
        for path in ("quotes", "machines", "calibration"):
            assert page.goto(f"{url}/operator/{path}").ok

    assert console.returncode == 0 and "Traceback" not in log.read_text()
