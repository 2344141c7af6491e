"""Tables that last: replacing and deleting them, their sheets, the quota, and the sweep."""

import json
import os
import time
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from tender.console.server import serving
from tender.console.workspace import sweep
from tests.support.browser import fits, press, sign_in, upload, write_query
from tests.support.console import Visitor, files_holding, text_of, values_of, workbook
from tests.support.consumer import agent
from tests.support.market import running_market

DAY = 86_400


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    agents = {"cheap": agent(0.1) | {"estimator": {"methods": ["optimiser"]}}}
    with running_market(tmp_path_factory.mktemp("market"), agents=agents) as running:
        yield running


def answer(visitor, asked, word=None, **fields):
    fields |= {"upload": values_of(asked, "upload")[0]} | ({"answer": word} if word else {})
    return visitor.submit(asked.url, **fields)


def make_older(folder, seconds):
    for entry in folder.glob("*/*/*"):
        os.utime(entry, (entry.stat().st_mtime - seconds,) * 2)


def test_a_table_is_kept_up_to_date_and_the_others_come_and_go(page, url, new_key):
    sign_in(page, url, new_key())
    page.goto(f"{url}/tables")
    upload(page, "sales.csv", b"shop,amount\nNord,1.500\n")
    page.get_by_text("change how it is read").click()
    page.get_by_label("Name in queries").fill("takings")
    page.get_by_label("Decimal mark").select_option("comma")
    press(page, "Read it again")
    upload(page, "any name.csv", b"shop,amount\nNord,12.500\nSud,6.250\n")
    said = "has 2 rows where it had 1. It has kept its name and your settings: Decimal mark (comma"
    expect(page.locator(".notice")).to_contain_text(said)
    upload(page, "any name.csv", workbook(one=[["n"], [1]])[:-99])
    expect(page.get_by_role("alert")).to_contain_text("Nothing has changed in takings")
    write_query(page, "Takings", "select sum(amount)::int as total from takings")
    press(page, "Get quotes")

    other = page.context.new_page()
    other.goto(f"{url}/tables")
    upload(other, "Export.xlsx", workbook(Orders=[["n"], [1]], Shops=[["city"], ["Ulm"]]))
    press(other, "Make a table of each ticked sheet")
    expect(other.locator("tbody th")).to_have_text(["takings", "orders", "shops"])
    upload(other, "Export (1).xlsx", workbook(Shops=[["city"], ["Jena"]], Orders=[["n"], [1], [2]]))
    expect(other.locator("h1")).to_have_text("Replace orders with Export (1).xlsx?")
    other.set_viewport_size({"width": 360, "height": 700})
    assert fits(other)
    press(other, "Replace the table")
    expect(other.locator(".notice")).to_contain_text(["2 rows where it had 1", "1 row where"])
    press(other, "shops")
    expect(other.locator(".data td")).to_have_text("Jena")
    for choice in ("Keep it", "Delete the table"):
        press(other, "Delete this table")
        press(other, choice)
    expect(other.locator("#quota")).to_contain_text("of 488.3 KiB, and 2 of 50 tables")

    page.get_by_role("button", name="Accept cheap").click()
    expect(page.locator(".data td")).to_have_text("18750")


def test_a_file_of_the_same_name_takes_over_the_settings_and_the_old_rows_go(analyst, settings):
    table = analyst.upload("t.csv", b"word,n\nqzjxv,1.500\n").url
    analyst.submit(table, name="mine", choice="decimal=comma")
    analyst.submit("/query", sql="select * from mine")
    replaced = analyst.upload("t.csv", b"word,n\nnew,18.750\n")
    assert replaced.url.path == table.path and "<h1>mine</h1>" in replaced.text
    assert "new 18750" in text_of(replaced) and files_holding(settings, b"qzjxv") == []


@pytest.mark.parametrize(
    "content", [b"", b"<html>Session expired", b"\x1f\x8b\x08cut", b"PAR1\0cut", b"PK\3\4cut"]
)
def test_a_damaged_file_changes_nothing_and_leaves_nothing(analyst, content):
    table = analyst.upload("t.csv", b"n\n41\n").url
    refused = analyst.upload("t.csv", content)
    assert refused.status_code == 422 and "Nothing has changed in t." in text_of(refused)
    assert "You use 5 B" in text_of(refused) and " 41 " in text_of(analyst.get(table))


@pytest.mark.parametrize(
    ("old", "options", "new", "told"),
    [
        (b"a,b\n1,2\n", {}, b"a,b\n", "It has no rows."),
        (b"a,b\n1,2\n", {}, b"Too many requests\n", "It has no column 'a', 'b'."),
        (b"a,b\n1,2\n", {}, b"a,b\n1,x\n", "'b' was whole number and is now text."),
        (b"day\n2026-01-31\n", {}, b"day\n46053\n", "'day' was date and is now whole number."),
        (b"a;b\n1;2\n", {"delimiter": "semicolon"}, b"a,b\n1,2\n", "Separator (semicolon) does"),
        (
            b"a;b\n1;2,5\n",
            {"decimal": "comma"},
            b"a;b\n1;2.5\n",
            "Decimal mark (comma: 1.234,5) does",
        ),
        (b"a,b\n1,2\n", {"types.b": "text"}, b"a\n1\n", "Type of b (text) does not fit"),
        (b"a,b\nx,2\nTotal,2\n", {"footer_rows": "1"}, b"a,b\nx,2\ny,3\n", "to drop (1) does not"),
        (b"a,b\nK\xf6ln,2\n", {"encoding": "cp1252"}, "a,b\nKöln,2\n".encode(), "(cp1252) does"),
        (workbook(Q1=[["a"], [1]]), {"sheet": "Q1"}, workbook(Q2=[["a"], [2]]), "Sheet (Q1) does"),
        (workbook(Q1=[["a"], [1]]), {"sheet": "Q1"}, b"a\n2\n", "This file is no workbook."),
        (
            b"Title\na;b\n1;2\n",
            {"header_row": "2", "delimiter": "semicolon", "date_order": "dmy"},
            b"a,b\n1,2\n3,4\n",
            "With your settings: Dates (day first).",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_does_not_fit_waits_and_says_why(analyst, old, options, new, told):
    table = analyst.upload("t", old).url
    before = analyst.submit(table, **{f"option.{key}": value for key, value in options.items()})
    asked = analyst.upload("t", new)
    assert asked.url.path == f"{table.path}/replacement" and told in text_of(asked)
    assert text_of(answer(analyst, asked, "discard")) == text_of(before)


def test_a_setting_that_only_its_owner_can_judge_is_kept(analyst):
    table = analyst.upload("t.csv", b"a,b\nx,2\nall,2\n").url
    analyst.submit(table, choice="footer_rows=1")
    assert "2 rows where it had 1" in text_of(analyst.upload("t.csv", b"a,b\nx,2\ny,1\nall,3\n"))


def test_only_the_file_on_the_screen_is_put_in_place_and_only_once_it_can_be_read(analyst):
    table = analyst.upload("t.csv", b"a,b\n1,2\n").url
    stale = analyst.upload("T - Copy.csv", b"a,b\n7,7\n")
    asked = analyst.upload("other", b"a,b\n1,2\n3,4\n5,6\nTotal,12\n", to=f"{table}/replace")
    assert answer(analyst, stale, "replace").status_code == 404
    assert answer(analyst, asked, "replace").status_code == 422
    settled = answer(analyst, asked, choice="footer_rows=1")
    assert "has 3 rows where it had 1" in text_of(answer(analyst, settled, "replace"))


def test_after_keeping_both_neither_is_replaced_unasked(analyst):
    analyst.upload("t.csv", b"a\n1\n")
    assert "<h1>t_2</h1>" in answer(analyst, analyst.upload("t.csv", b"b\n1\n"), "both").text
    assert "Replace t_2 with t.csv?" in text_of(analyst.upload("t.csv", b"b\n2\n"))


def test_of_several_files_the_good_ones_are_taken_and_are_no_copies_of_each_other(analyst):
    analyst.upload("t.csv", b"n\n1\n")
    files = {"t.csv": b"", "part.csv": b"n\n1\n", "part (1).csv": b"n\n2\n"}
    sent = [("files", each) for each in files.items()]
    said = text_of(analyst.post("/tables?ask=true", data={"csrf": analyst.csrf}, files=sent))
    assert "Nothing has changed in t" in said and said.count("Ready") == 3


def test_a_full_quota_refuses_more_but_lets_a_table_be_replaced(settings, new_key, tmp_path):
    small = replace(settings, folder=tmp_path, quota_bytes=10)
    with serving(small) as url, Visitor(url) as analyst:
        analyst.sign_in(new_key())
        analyst.upload("a.csv", b"n\n1234567\n")
        refused = analyst.upload("b.csv", b"n\n1\n")
        assert refused.status_code == 413 and "this would make 14 B" in refused.text
        assert analyst.upload("a.csv", b"n\n12345678\n").status_code == 413
        assert "7654321" in analyst.upload("a.csv", b"n\n7654321\n").text


def test_the_sweep_spares_what_is_owned_and_what_a_quote_needs(settings, new_key, tmp_path):
    own = replace(settings, folder=tmp_path, quota_bytes=100)

    def kept(name):
        return sorted(entry.name for entry in tmp_path.glob(f"*/{name}/*"))

    with serving(own) as url, Visitor(url) as analyst:
        analyst.sign_in(new_key())
        table = analyst.upload("t.csv", b"n\n41\n").url
        quotes = analyst.quotes("select * from t")
        (folder,) = tmp_path.iterdir()
        for age, name in enumerate(["results/new/r", "results/old/r", "scratch/a", "saved/a"]):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(bytes(60))
            os.utime((folder / name).parent, (time.time() - age,) * 2)
        make_older(tmp_path, 0.9 * DAY)
        sweep(own)
        assert kept("results") == ["new"]
        job = analyst.submit(f"{quotes.url.path}/accept", quote=values_of(quotes, "quote")[0])
        assert job.url.path.startswith("/jobs/")

    make_older(tmp_path, 400 * DAY)
    sweep(own)
    assert kept("cache") == kept("quotes") == kept("results") == kept("scratch") == []
    assert kept("tables") == [table.path.rpartition("/")[2]] and "a" in kept("saved")
    sweep(replace(own, keep_seconds=399 * DAY))
    assert kept("tables") == kept("saved") == []


def test_a_workbook_that_an_older_console_stored_offers_its_sheets(analyst, settings):
    table = analyst.upload("old.xlsx", workbook(old=[["n"], [41]], more=[["n"], [42]])).url
    (record,) = settings.folder.glob(f"*{table.path}/about/table.json")
    fields = json.loads(record.read_text()) | {"format": 2}
    newer = ("upload", "digest", "sheet", "sheets", "unfit", "rows_before")
    record.write_text(json.dumps({key: fields[key] for key in fields if key not in newer}))
    assert values_of(analyst.get(table), "sheet") == ["more"]
    assert " 41 " in text_of(analyst.submit(table, name="renamed"))
    assert " 42 " in text_of(analyst.submit(f"{table}/sheets", sheet="more"))
