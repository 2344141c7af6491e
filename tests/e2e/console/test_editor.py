"""The SQL editor, in a real browser."""

import json

import pytest
from playwright.sync_api import expect

from tests.support.browser import BACK, editor, expect_sql, fits, go, press, sign_in, type_sql
from tests.support.market import running_market
from tests.support.reference import ROOT

MARKUP = "</script><img class=planted>"


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    with running_market(tmp_path_factory.mktemp("market"), agents={}) as running:
        yield running


def complete(page, typed, offered, key="Enter"):
    page.keyboard.type(typed)
    ready = page.locator(".cm-tooltip-autocomplete:not(.cm-tooltip-autocomplete-disabled)")
    expect(ready.locator(".cm-completionLabel")).to_have_text(offered)
    page.keyboard.press(key)


def test_it_highlights_completes_and_stays_in_step_with_the_form(page, url, visit, new_key):
    analyst = visit(key := new_key())
    analyst.upload("sales.csv", f'id,Net Amount,order,"a ""b""",{MARKUP}\n1,2,3,4,5\n'.encode())
    analyst.upload("shops.csv", "id,Größe\n1,2\n".encode())
    sign_in(page, url, key)
    page.goto(f"{url}/query")
    page.evaluate(
        "addEventListener('input', (e) => e.target.name == 'sql' && (heard = e.target.value))"
    )

    type_sql(page, "select 'x' -- note")
    assert page.evaluate("heard") == "select 'x' -- note"
    colour = "(spans) => spans.map((span) => getComputedStyle(span).color)"
    expect(editor(page).locator("span")).to_have_count(3)
    assert len(set(editor(page).locator("span").evaluate_all(colour))) == 3

    editor(page).press("ControlOrMeta+a")
    page.keyboard.type("x")
    expect_sql(page, "x")
    type_sql(page, "")
    complete(page, "from sal", ["sales"])
    complete(page, " s join sh", ["shops"], "Tab")
    complete(page, " as p using (id) select s.ne", ['"Net Amount"'])
    complete(page, ", p.grö", ["Größe"])
    complete(page, ", s.ord", ['"order"'])
    complete(page, ', "a ""', ['"a ""b"""'])
    complete(page, ", plant", [f'"{MARKUP}"'])
    sql = 'from sales s join shops as p using (id) select s."Net Amount", p.Größe, s."order", '
    sql += f'"a ""b""", "{MARKUP}"'
    expect_sql(page, sql)
    assert page.locator(".planted").count() == 0

    page.keyboard.type(", s.")
    page.locator(".schema button", has_text="id").first.click()
    expect(editor(page)).to_be_focused()
    expect_sql(page, sql := f"{sql}, s.id")
    page.keyboard.press("Escape")
    page.keyboard.press("Tab")
    expect(editor(page)).not_to_be_focused()
    page.keyboard.press("Shift+Tab")
    expect(editor(page)).to_be_focused()

    page.set_viewport_size({"width": 360, "height": 700})
    assert fits(page)
    page.goto(f"{url}/healthz")
    go(page, BACK)
    expect_sql(page, sql)
    press(page, "say what time is worth")
    assert "/preferences" in page.url

    page.goto(f"{url}/query")
    for sql, said in [
        ("select\n  s.Größe\nfrom sales s, shops p", "Line 2: there is no column 'Größe' in s,"),
        ("select 1;\nselect *\nfrom salse", "Line 3: there is no table or task named 'salse'"),
    ]:
        type_sql(page, sql)
        press(page, "say what time is worth")
        expect(page.get_by_role("alert")).to_contain_text(said)


def test_the_bundle_is_of_the_pinned_packages_and_carries_their_licences():
    pinned = json.loads((ROOT / "deploy/codemirror/package.json").read_text())["dependencies"]
    bundle = (ROOT / "shared/tender/console/static/codemirror.js").read_text()
    notices = bundle.partition("*/")[0].split("\n\n\n")
    assert len(notices) == len(pinned)
    for notice, (name, version) in zip(notices, sorted(pinned.items()), strict=True):
        assert f"{name} {version}\n" in notice and "Permission is hereby granted" in notice
