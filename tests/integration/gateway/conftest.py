"""A gateway and settlement with no agents of their own. Each test ends with a clean audit."""

import shutil
from contextlib import ExitStack, closing
from functools import cache

import pytest

from tender.runtime.database import Database
from tender.runtime.migrations import open_database
from tender_gateway import wiring as gateway
from tender_settlement import wiring as settlement
from tests.support.market import running_market
from tests.support.puppet import Buyer, puppet_agent


@pytest.fixture(scope="session")
def migrated():
    """Gives the URL of a database that has both services' tables, to be copied."""

    @cache
    def once(make_empty):
        url = make_empty()
        for name, service in (("gateway", gateway), ("settlement", settlement)):
            with open_database(url, name, service.MIGRATIONS):
                pass
        return url

    return once


@pytest.fixture(scope="session")
def new_file(tmp_path_factory):
    return lambda: f"sqlite:///{tmp_path_factory.mktemp('migrated')}/test.db"


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path, migrated, new_file):
    """A database of each kind. It is empty unless a market is to run on it."""
    for_market = "market" in request.fixturenames
    if request.param == "sqlite":
        if for_market:
            shutil.copy(migrated(new_file).removeprefix("sqlite:///"), tmp_path)
        return f"sqlite:///{tmp_path}/test.db"
    new = request.getfixturevalue("postgres_server").new_database
    return new(like=migrated(new)) if for_market else new()


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as database:
        yield database


@pytest.fixture
def settings():
    """The gateway's settings. Parametrise it to change them."""
    return {}


@pytest.fixture
def market(tmp_path, database_url, settings):
    shared = {"database_url": database_url}
    own = shared | {"agent_silence_seconds": 600} | settings
    with running_market(tmp_path, agents={}, gateway=own, settlement=shared) as market:
        yield market
        assert not market.audit().discrepancies


@pytest.fixture
def admit(market):
    with ExitStack() as stack:
        yield lambda name, **how: stack.enter_context(puppet_agent(market, name, **how))


@pytest.fixture
def agent(admit):
    return admit("solo")


@pytest.fixture
def buyer(market):
    return Buyer(market.consumer)
