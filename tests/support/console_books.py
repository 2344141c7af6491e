"""Contracts with puppets, and reading what the console's pages say of them."""

from tender.v1 import job_pb2
from tests.support.browser import press, sign_in
from tests.support.puppet import parquet

DOLLAR = 10**9
MARKUP = "<img class=planted src=x>"
TASKS = [{"name": "answer", "delivered": True, "sql": {"query": "select 'right' as word"}}]
RIGHT, WRONG = parquet(word=["right"]), parquet(word=[MARKUP])
GUARANTEED = {
    "deadline_seconds": 3_600,
    "guarantee_nanos": 5 * DOLLAR,
    "time_value_nanos_per_minute": 0,
}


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
