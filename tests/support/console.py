"""A console in front of a test's market, and somebody who uses it without a browser."""

import html
import io
import re

import httpx
import openpyxl

from tender.console.settings import ConsoleSettings


def console_settings(gateway, folder, **more):
    return ConsoleSettings(gateway, "127.0.0.1:0", folder, **more)


def text_of(response):
    """What a page says, on one line."""
    inline = re.sub(r"</?span[^>]*>", "", response.text)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", inline)).split())


def values_of(response, name):
    """The values of a page's fields and buttons of one name."""
    return list(map(html.unescape, re.findall(f'name="{name}" value="([^"]*)"', response.text)))


def files_holding(settings, marker):
    return [f for f in settings.folder.rglob("*") if f.is_file() and marker in f.read_bytes()]


def workbook(**sheets):
    book, saved = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


class Visitor(httpx.Client):
    """Keeps its cookie, and sends each form with its CSRF token."""

    def __init__(self, url, **options):
        super().__init__(
            base_url=url, follow_redirects=True, timeout=120, trust_env=False, **options
        )

    @property
    def csrf(self):
        return values_of(self.get("/sign-in"), "csrf")[0]

    def submit(self, path, headers=None, **fields):
        return self.post(str(path), data={"csrf": self.csrf, **fields}, headers=headers)

    def sign_in(self, key, **more):
        return self.submit("/sign-in", key=key, **more)

    def upload(self, name, content, csrf=None, to="/tables?ask=true"):
        token = {"csrf": self.csrf if csrf is None else csrf}
        return self.post(to, data=token, files={"files": (name, content)})

    def quotes(self, sql, **preferences):
        """The page that compares the quotes for a query."""
        checked = self.submit("/query", sql=sql, name="A job", withhold_values="on")
        assert checked.status_code == 200, text_of(checked)
        return self.submit("/preferences/simple", pace="$0/min", **preferences)
