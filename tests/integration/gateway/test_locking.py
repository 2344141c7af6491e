from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from tender.runtime.migrations import open_database
from tender.v1 import job_pb2
from tender_gateway.data.inputs import declare_inputs
from tender_gateway.schema import uploads
from tender_gateway.wiring import MIGRATIONS
from tests.support.servers import eventually

WAITING = sa.text(
    "SELECT count(*) FROM pg_stat_activity "
    "WHERE datname = current_database() AND wait_event_type = 'Lock'"
)


def test_jobs_that_share_uploads_lock_them_in_one_order_and_so_cannot_deadlock(postgres_server):
    job = job_pb2.Job(files=[{"name": name} for name in "12"])
    sources = [job_pb2.Input(name=name, sha256=name) for name in "12"]
    rows = [
        {"object_key": key, "consumer": "me", "sha256": sha256, "expire_us": 0}
        for key, sha256 in ("b1", "a2")
    ]

    def lock(connection, key):
        query = uploads.select().where(uploads.c.object_key == key)
        connection.execute(query.with_for_update(nowait=True))

    def declare():
        with pytest.raises(sa.exc.IntegrityError), database.transaction() as connection:
            declare_inputs(connection, "me", "no such contract", job, sources, 1)

    with open_database(postgres_server.new_database(), "gateway", MIGRATIONS) as database:
        with database.transaction() as connection:
            connection.execute(uploads.insert(), rows)
        with ThreadPoolExecutor(1) as pool, database.transaction() as connection:
            lock(connection, "a")
            declared = pool.submit(declare)
            with database.reading() as watcher:
                eventually(lambda: watcher.scalar(WAITING))
            lock(connection, "b")
        declared.result()
