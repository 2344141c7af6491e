import pytest

from tender.engines.postgresql.engine import PostgresEngine


@pytest.fixture(scope="session")
def postgres_engine(postgres_server):
    return PostgresEngine(postgres_server.url())
