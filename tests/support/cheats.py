"""A market whose honest agents referee, and a puppet that undercuts them."""

import secrets
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow.parquet as pq

from tender import Client
from tender.errors import WrongState
from tender.v1.gateway_supply_pb2 import DeliverRequest
from tests.support.puppet import parquet, puppet_agent

TEN_DOLLARS = 10 * 10**9
DOUBLED = {"n": [1, 2, 3], "twice": [2, 4, 6]}
RESULT = Path("tender-results/doubled.parquet")


def doubling(sql="select n, 2 * n as twice from numbers"):
    """The flags of a job in the working folder. As it stands, its result is DOUBLED."""
    Path("numbers.csv").write_text("n\n1\n2\n3\n")
    Path("doubled.sql").write_text(sql)
    return ["--sql", "doubled.sql", "--table", "numbers=numbers.csv"]


def written():
    return pq.read_table(RESULT).to_pydict()


@contextmanager
def consumer_of(market, monkeypatch):
    """A new consumer with $10, whom commands act for too. Its report must match its balance."""
    key = market.add_member(f"c{secrets.token_hex(6)}", credit_nanos=TEN_DOLLARS)
    monkeypatch.setenv("TENDER_GATEWAY", market.gateway)
    monkeypatch.setenv("TENDER_API_KEY", key)
    with Client() as client:
        yield client
        balance, total = client.balance(), client.report().total
    assert (balance.held, balance.available + balance.receivable) == (0, 10 - total.net)
    assert not market.audit().discrepancies


def cheat_in(market, name=None, **behaviour):
    usual = {"credit_nanos": TEN_DOLLARS, "price": 1e-6, "seconds": 0.01}
    return puppet_agent(market, name or f"p{secrets.token_hex(4)}", **usual | behaviour)


def sending(puppet, table=DOUBLED):
    """A puppet's `work`: it delivers these columns, or these bytes."""

    def work(contract_id):
        puppet.write(contract_id, parquet(**table) if type(table) is dict else table, RESULT.name)
        with suppress(WrongState):  # The free check has refused it.
            puppet.supply.Deliver(DeliverRequest(contract_id=contract_id))

    return work
