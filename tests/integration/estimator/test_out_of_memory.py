"""A query that really runs out of memory, on a real market."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender.errors import JobFailed, NoAcceptableQuote
from tender.jobs import Job
from tender.sdk import Client
from tests.support.market import running_market
from tests.support.servers import eventually
from tests.support.tpch import rows_in

PADDED = "select length(string_agg(lpad(n::text, 100000, 'x'), '')) as size from t where n < {}"
MACHINE = {"threads": 1, "memory": "128MiB", "rate": "$0.03"}
SOLO = {"executor": {"local": {"machines": [MACHINE]}}, "estimator": {"methods": ["optimiser"]}}


@pytest.fixture
def padded(tmp_path):
    pq.write_table(pa.table({"n": range(2_000)}), tmp_path / "t.parquet")
    return lambda rows: Job(sql=PADDED.format(rows), tables={"t": tmp_path / "t.parquet"})


def is_declined(client, job):
    try:
        return not client.quote(job).quotes
    except NoAcceptableQuote:
        return True


def test_only_the_query_that_failed_is_declined_and_only_for_its_consumer(tmp_path, padded):
    agents = {"solo": SOLO}
    with running_market(tmp_path / "home", agents=agents, gateway={"bid_seconds": 120}) as market:
        key = market.add_member("bob", credit_nanos=10**10)
        with Client(market.gateway, market.key) as ann, Client(market.gateway, key) as bob:
            with pytest.raises(JobFailed, match="Out of Memory"):
                ann.run(padded(2_000), tmp_path / "all")
            eventually(lambda: is_declined(ann, padded(2_000)))
            with pytest.raises(NoAcceptableQuote, match=r"out of memory.* tried again in 15 min"):
                ann.run(padded(2_000), tmp_path / "again")
            assert not is_declined(bob, padded(2_000))
            assert not is_declined(ann, padded(10))
            run = bob.run(padded(10), tmp_path / "ten")
    assert rows_in(run.results.paths[0]) == [(10 * 100_000,)]
