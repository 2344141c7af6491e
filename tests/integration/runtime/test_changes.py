import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import sqlalchemy as sa

from tender.runtime.changes import Changes
from tender.runtime.database import Database
from tests.support.servers import eventually

things = sa.Table(
    "things",
    sa.MetaData(),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("revision", sa.Integer),
)


def test_waiters_share_one_poll_and_only_the_changed_rows_waiter_reads_again(database_url):
    names, reads, polls = [f"thing-{number}" for number in range(30)], [], set()
    with closing(Database(database_url)) as database:
        with database.transaction() as connection:
            things.create(connection)
            connection.execute(things.insert(), [{"name": name, "revision": 1} for name in names])

        @sa.event.listens_for(database.engine, "before_cursor_execute")
        def note(_, __, statement, parameters, *___):
            if " IN " in statement:
                polls.add((threading.get_ident(), len(parameters)))

        def wait(name):
            def read():
                reads.append(name)
                with database.reading() as connection:
                    return connection.execute(things.select().filter_by(name=name)).one()

            return changes.wait(name, read, lambda row: row.revision > 1, 30)

        with ThreadPoolExecutor(30) as pool, closing(Changes(database, things)) as changes:
            first, *_ = [pool.submit(wait, name) for name in names]
            eventually(lambda: any(count == 30 for _, count in polls.copy()))
            with database.transaction() as connection:  # as another replica would, unannounced
                connection.execute(things.update().filter_by(name=names[0]).values(revision=2))
            assert first.result(20).revision == 2
            assert sorted(reads) == sorted([*names, names[0]])
    assert len({thread for thread, _ in polls}) == 1
