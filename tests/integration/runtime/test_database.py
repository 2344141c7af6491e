import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa

from tender.errors import BadInput, Unreachable
from tender.runtime.database import MICROS, Database, now_us
from tender.runtime.leases import Leases, lease_columns
from tender.runtime.migrations import open_database
from tests.support.servers import eventually, free_port

metadata = sa.MetaData()
chores = sa.Table(
    "chores",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("done_by", sa.Text),
    *lease_columns(),
)


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as database:
        with database.transaction() as connection:
            metadata.create_all(connection)
            connection.execute(chores.insert().values(id="a", due_at_us=0))
        yield database


def done_by(database):
    with database.reading() as connection:
        return connection.scalar(sa.select(chores.c.done_by))


def test_a_transaction_that_raises_leaves_nothing(database):
    with pytest.raises(KeyError), database.transaction(durable=False) as connection:
        connection.execute(chores.update().values(done_by="me"))
        raise KeyError
    assert done_by(database) is None


def test_a_snapshot_does_not_see_later_commits(database):
    with database.snapshot() as snapshot:
        assert snapshot.scalar(sa.select(chores.c.done_by)) is None
        with database.transaction() as connection:
            connection.execute(chores.update().values(done_by="me"))
        assert snapshot.scalar(sa.select(chores.c.done_by)) is None
    assert done_by(database) == "me"


def test_the_databases_clock_counts_microseconds_since_1970(database):
    before = time.time()
    with database.reading() as connection:
        assert before - 1 < now_us(connection) / MICROS < time.time() + 1


def test_a_held_row_is_neither_due_nor_claimable(database):
    leases = Leases(database, chores, 60)
    assert leases.due() == ["a"]
    with leases.claim("a") as first, leases.claim("a") as second:
        assert (first is None, second is None, leases.due()) == (False, True, [])
    assert leases.due() == ["a"]


def test_a_stale_token_writes_nothing(database):
    leases = Leases(database, chores, 60)
    with leases.claim("a") as stale:
        with database.transaction() as connection:
            connection.execute(chores.update().values(lease_until_us=0))
        with leases.claim("a") as fresh, database.transaction() as connection:
            assert fresh.write(connection, done_by="fresh", due_at_us=None)
            assert not stale.write(connection, done_by="stale")
        assert stale.lost.is_set()
    assert (done_by(database), leases.due()) == ("fresh", [])


def test_leases_are_renewed_together_and_one_that_was_taken_is_known_lost(database):
    def until(name):
        with database.reading() as connection:
            return connection.scalar(sa.select(chores.c.lease_until_us).filter_by(id=name))

    with database.transaction() as connection:
        connection.execute(chores.insert().values(id="b", due_at_us=0))
    leases = Leases(database, chores, 0.4)
    with leases.claim("a") as kept, leases.claim("b") as taken:
        with database.transaction() as connection:
            connection.execute(chores.update().filter_by(id="b").values(lease_token="another's"))
        before = until("a"), until("b")
        eventually(lambda: taken.lost.is_set() and until("a") > before[0])
        assert (kept.lost.is_set(), until("b")) == (False, before[1])


def write_revision(folder, number, after):
    (folder / f"{number}_step.py").write_text(
        f"from alembic import op\nrevision, down_revision = {number!r}, {after!r}\n"
        f"def upgrade(): op.execute('CREATE TABLE step_{number} (x INTEGER)')\n"
    )


def test_replicas_that_start_together_migrate_once_and_refuse_a_newer_schema(
    database_url, tmp_path
):
    def tables(_):
        with open_database(database_url, "toy", tmp_path) as database:
            return sorted(sa.inspect(database.engine).get_table_names())

    write_revision(tmp_path, "0001", None)
    assert tables(0) == ["step_0001", "toy_schema_version"]
    write_revision(tmp_path, "0002", "0001")
    with ThreadPoolExecutor(3) as pool:
        for seen in pool.map(tables, range(3)):
            assert seen == ["step_0001", "step_0002", "toy_schema_version"]
    (tmp_path / "0002_step.py").unlink()
    with pytest.raises(BadInput, match="newer Tender"):
        tables(0)


def test_an_outage_is_a_typed_error_without_the_password():
    database = Database(f"postgresql://me:hunter2@127.0.0.1:{free_port()}/x")
    with pytest.raises(Unreachable) as raised, database.reading():
        pass
    assert "hunter2" not in str(raised.value)


def test_a_frozen_replica_loses_its_locks(postgres_server, monkeypatch):
    monkeypatch.setattr("tender.runtime.database._WAIT_SECONDS", 1)
    lock = sa.select(sa.func.pg_advisory_xact_lock(1))
    with closing(Database(postgres_server.new_database())) as database:
        lost = "idle-in-transaction|closed the connection"
        with pytest.raises(Unreachable, match=lost), database.transaction() as frozen:
            frozen.execute(lock)
            with database.reading() as other:
                other.exec_driver_sql("SET lock_timeout = '30s'")
                other.execute(lock)
            frozen.execute(lock)
        with database.transaction() as connection:
            assert now_us(connection) > 0


def test_only_its_owner_can_enter_the_folder_made_for_a_database(tmp_path):
    Database(f"sqlite:///{tmp_path}/market/books.db").close()
    assert (tmp_path / "market").stat().st_mode & 0o077 == 0
