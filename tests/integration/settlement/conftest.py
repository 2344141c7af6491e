from contextlib import closing

import pytest

from tender.runtime.database import Database
from tests.integration.settlement.books import served


@pytest.fixture
def replicas(database_url):
    with served(database_url) as first, served(database_url) as second:
        yield [first, second]


@pytest.fixture
def books(replicas):
    replicas[0].fund(10_000, "first")
    return replicas[0]


@pytest.fixture
def database(books, database_url):
    with closing(Database(database_url)) as database:
        yield database
