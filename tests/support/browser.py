"""Chromium, and what people do with the console in it."""

import csv
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.programs import program

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
PATIENCE_MS = 120_000
BACK, FORWARD = -1, 1


@contextmanager
def chromium():
    executable = program("chromium", "apt install chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=executable, args=FLAGS)
        yield launched
        launched.close()


@contextmanager
def watched_page(browser, **options):
    """A page that fails its test by a script's error, or by anything that the policy blocks.

    The same goes for other tabs of it, which `page.context.new_page()` opens.
    """
    context, faults = browser.new_context(**options), []
    context.set_default_timeout(PATIENCE_MS)
    context.on("weberror", lambda raised: faults.append(raised.error))
    context.on("console", lambda said: "Security Policy" in said.text and faults.append(said.text))
    try:
        yield context.new_page()
    finally:
        context.close()
    assert faults == [], faults


def sign_in(page, url, key):
    page.goto(url)
    page.get_by_label("API key").fill(key)
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Sign out")).to_be_visible()


def press(page, text):
    with page.expect_navigation():
        page.get_by_role("button", name=text).or_(page.get_by_role("link", name=text)).click()


def go(page, step):
    """Through the history. A page with typing to put back loads, turns inert and is drawn anew."""
    page.evaluate("step => { document.body.replaceChildren(); history.go(step) }", step)
    for main in ("main", "main:not([inert])"):
        expect(page.locator(main)).to_be_visible()
        page.wait_for_load_state()


def upload(page, name, content):
    with page.expect_navigation():
        page.set_input_files("[type=file]", {"name": name, "mimeType": "", "buffer": content})


def editor(page):
    return page.locator(".editor").get_by_role("textbox")


def type_sql(page, sql):
    """Replace what the editor holds."""
    editor(page).press("ControlOrMeta+a")
    if sql:
        page.keyboard.insert_text(sql)
    else:
        page.keyboard.press("Delete")
    expect_sql(page, sql)


def expect_sql(page, sql):
    """Wait until the editor shows this, and its form would send it."""
    expect(page.locator("textarea[name=sql]")).to_have_value(sql)
    expect(editor(page).locator(".cm-line")).to_have_text(sql.split("\n"))


def write_query(page, name, sql):
    press(page, "write the query")
    type_sql(page, sql)
    page.get_by_label("Job name").fill(name)
    press(page, "say what time is worth")


def download(page, text):
    with page.expect_download() as started:
        page.get_by_text(text, exact=True).click()
    return started.value.path()


def rows_in(path):
    return list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))


def fits(page):
    return page.evaluate("() => document.documentElement.scrollWidth <= innerWidth")
