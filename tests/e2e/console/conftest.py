import itertools
from contextlib import ExitStack

import pytest

from tender.console.server import serving
from tests.support.browser import chromium, watched_page
from tests.support.console import Visitor, console_settings
from tests.support.consumer import agent
from tests.support.market import running_market

_members = itertools.count()


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    quick = {"estimator": {"methods": ["optimiser"]}}
    agents = {"cheap": agent(0.1) | quick, "dear": agent(1.0) | quick}
    with running_market(tmp_path_factory.mktemp("market"), agents=agents) as running:
        yield running


@pytest.fixture(scope="module")
def settings(market, tmp_path_factory):
    folder = tmp_path_factory.mktemp("console")
    return console_settings(market.gateway, folder, hosts=("console.test",), max_upload_bytes=10**5)


@pytest.fixture(scope="module")
def url(settings):
    with serving(settings) as served:
        yield served


@pytest.fixture
def new_key(market):
    """Makes a consumer with a dollar and no past."""
    return lambda credit=10**9: market.add_member(f"analyst{next(_members)}", credit_nanos=credit)


@pytest.fixture
def visit(url):
    """Makes a visitor, signed in if it is given a key."""
    with ExitStack() as stack:

        def make(key=None):
            visitor = stack.enter_context(Visitor(url))
            if key:
                assert visitor.sign_in(key).status_code == 200
            return visitor

        yield make


@pytest.fixture
def analyst(visit, new_key):
    return visit(new_key())


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    with watched_page(browser) as opened:
        yield opened
