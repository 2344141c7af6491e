"""The console as people use it, in a real browser."""

import threading
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pyarrow.parquet
import yaml
from playwright.sync_api import expect

from tender import Client
from tender.console.server import serving
from tender.core.quoting import Decline
from tender.core.strategies import load_strategy
from tests.support.browser import download, fits, press, rows_in, sign_in, upload, write_query
from tests.support.console import console_settings
from tests.support.consumer import agent
from tests.support.market import running_market

MARKUP = "<img class=planted src=x>"
EXPORT = (
    "Sales, first quarter\r\n\r\n"
    "Region;Day;Amount\r\n"
    "Köln;01/02/2026;1.200,50\r\n"
    "Nord;02/02/2026;10,25\r\n"
    "Köln;03/02/2026;0,50\r\n"
    "Köln;01/03/2026;99,00\r\n"
).encode("cp1252")


def test_an_analyst_gets_from_a_spreadsheet_export_to_a_paid_result(page, url, market, new_key):
    sign_in(page, url, key := new_key())
    upload(page, "Sales (Q1).csv", EXPORT)
    expect(page.locator(".notes")).to_contain_text("the header is on line 3")
    press(page, "The day comes first")
    sql = "select region, sum(amount) as total from sales_q1 where month(day) = 2 group by 1"
    write_query(page, "February", f"{sql} order by 1")

    press(page, "Either-or")
    for answer in "baaaa" + "abbbb":
        with page.expect_navigation():
            page.locator(".either a").nth("ab".index(answer)).press("Enter")
    expect(page.locator("#words")).to_contain_text("After 20m a result is of no use")
    press(page, "Get quotes")

    expect(page.get_by_role("heading", level=1)).to_have_text("2 quotes for February")
    expect(page.locator(".plot text.deadline")).to_have_text("Deadline 20 min")
    expect(page.locator(".ridge .density")).to_have_count(2)
    cheap, dear = (page.locator(f".plot .dot:has(title:text-is('{n}'))") for n in ("cheap", "dear"))
    assert cheap.bounding_box()["y"] > dear.bounding_box()["y"]
    page.set_viewport_size({"width": 360, "height": 700})
    assert fits(page)
    page.get_by_role("button", name="Accept cheap").dblclick()

    charged = Decimal(page.locator("#charged").inner_text().removeprefix("$"))
    assert fits(page)
    expected = [["Region", "total"], ["Köln", "1201.0"], ["Nord", "10.25"]]
    assert rows_in(download(page, "Plain CSV")) == expected
    assert pyarrow.parquet.read_table(download(page, "Parquet"))["total"].to_pylist() == [
        1201,
        10.25,
    ]
    with Client(market.gateway, key) as client:
        (contract,) = client.jobs()
        assert (contract.quote.agent, contract.price) == ("cheap", charged)
        assert 0 < charged == 1 - client.balance().available
    press(page, "Statement")
    expect(page.locator(".figures")).to_contain_text(f"${1 - charged}")
    assert fits(page)


def test_points_move_by_pointer_and_by_keyboard_and_the_saved_block_reads_back(page, url, new_key):
    sign_in(page, url, new_key())
    page.goto(f"{url}/preferences/points")
    first, _, last = page.get_by_role("slider").all()
    last.scroll_into_view_if_needed()
    plot = page.locator(".plot").bounding_box()  # 12 minutes wide and 60 cents high
    last.hover()
    page.mouse.down()
    page.mouse.move(plot["x"] + plot["width"] * 8 / 12, plot["y"] + plot["height"] * 40 / 60)
    page.mouse.up()
    expect(last).to_have_attribute("aria-valuetext", "20 cents after 8 minutes")
    for _ in range(3):
        first.press("Shift+ArrowDown")
    expect(first).to_have_attribute("aria-valuetext", "40 cents after 1 minutes")  # not below 40

    words = page.locator("#words .sentences")
    expect(words).to_contain_text("You never pay more than $0.40")
    expect(words).to_contain_text("After 8m a result is of no use")
    said, block = words.inner_text(), download(page, "Save the block").read_text()
    assert yaml.safe_load(block)["preferences"]["utility"][-2]["until"] == "8m"
    press(page, "Saved block")
    page.get_by_label("Paste a block").fill(block)
    expect(words).to_have_text(said, use_inner_text=True)


def test_markup_stays_text_and_so_does_a_formula(page, tmp_path, monkeypatch):
    monkeypatch.setattr(type(load_strategy("learned", {})), "quote", lambda *_: Decline(MARKUP))
    plain, rude = (agent(0.1) | {"estimator": {"methods": ["optimiser"]}} for _ in range(2))
    rude["agent"] = {"strategy": "learned", "description": MARKUP}

    def shows_as_text(selector):
        expect(page.locator(selector).filter(has_text=MARKUP).first).to_be_visible()
        assert page.locator(".planted").count() == 0

    with (
        running_market(tmp_path / "market", agents={"plain": plain, "rude": rude}) as market,
        serving(console_settings(market.gateway, tmp_path / "console")) as url,
    ):
        sign_in(page, url, market.key)
        upload(page, f"{MARKUP}.csv", f"{MARKUP},n\n{MARKUP},1\n=1+1,-2\n".encode())
        for place in (".lead", ".data th", ".data td"):
            shows_as_text(place)
        write_query(page, MARKUP, "select * from img_class_planted_src_x -- </textarea>" + MARKUP)
        press(page, "Query")
        shows_as_text(".schema button")
        press(page, "Preferences")
        press(page, "Get quotes")
        shows_as_text("h1")
        shows_as_text("li:has-text('rude declined')")
        page.get_by_role("button", name="Accept plain").click()
        for place in (".data th", ".data td", "h1"):
            shows_as_text(place)
        saved = rows_in(download(page, "Download for a spreadsheet"))
        assert saved == [[MARKUP, "n"], [MARKUP, "1"], ["'=1+1", "-2"]]
        for path in ("jobs", "agents", "report?by=job"):
            page.goto(f"{url}/{path}")
            shows_as_text("tbody tr")
        press(page, "Sign out")
        sign_in(page, url, market.home.key("agent-plain"))
        press(page, "Quotes")
        shows_as_text("tbody tr")


def test_another_site_cannot_send_a_form_even_with_its_token(page, url, new_key):
    sign_in(page, url, new_key())
    token = page.locator("[name=csrf]").first.input_value()
    form = f'<form method=post action="{url}/sign-out"><button name=csrf value={token}>Win</button>'

    class Elsewhere(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(f"HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n{form}".encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Elsewhere) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{other.server_port}")
        press(page, "Win")
        other.shutdown()
    expect(page.locator("body")).to_contain_text("came from another site")
    page.goto(url)
    expect(page.get_by_role("button", name="Sign out")).to_be_visible()
