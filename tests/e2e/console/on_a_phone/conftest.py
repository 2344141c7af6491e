"""A market with puppets and a referee, seen on a phone's screen in a real browser."""

from contextlib import ExitStack, closing

import pytest

from tender.runtime.database import Database
from tender.v1.gateway_pb2_grpc import GatewayServiceStub
from tests.support.browser import watched_page
from tests.support.console_books import (
    DOLLAR,
)
from tests.support.consumer import agent
from tests.support.market import running_market
from tests.support.puppet import Buyer, puppet_agent


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with closing(Database(f"sqlite:///{tmp_path_factory.mktemp('books')}/books.db")) as opened:
        yield opened


@pytest.fixture(scope="module")
def market(tmp_path_factory, database):
    real = agent(0.1) | {"estimator": {"methods": ["optimiser"]}}
    real["agent"] |= {"max_guarantee": "$1", "guarantee_after_runs": 0}
    shared = {"database_url": str(database.engine.url)}
    gateway = shared | {"agent_silence_seconds": 3_600, "referees": ["ref"]}
    with running_market(
        tmp_path_factory.mktemp("market"), agents={"real": real}, gateway=gateway, settlement=shared
    ) as running:
        yield running


@pytest.fixture(scope="module")
def admit(market):
    with ExitStack() as stack:
        yield lambda name, **how: stack.enter_context(puppet_agent(market, name, **how))


@pytest.fixture(scope="module")
def solo(admit):
    return admit("solo", seconds=1_000)


@pytest.fixture(scope="module", autouse=True)
def referee(admit):
    return admit("ref", price=2)


@pytest.fixture
def buyer(market, new_key):
    key = new_key(100 * DOLLAR)
    made = Buyer(market.stub(GatewayServiceStub, key))
    made.key = key
    return made


@pytest.fixture
def page(browser):
    with watched_page(browser, viewport={"width": 375, "height": 700}) as opened:
        yield opened
