import gzip
import os
import signal
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from datetime import UTC, date, datetime

import duckdb
import pyarrow.parquet as pq
import pytest

from tender.errors import BadInput, LimitExceeded
from tender.tables.databases import bounds
from tests.support.lakes import loaded, rows_of, snapshot_of

ENDLESS = "with recursive r(n) as (select 1 union all select n + 1 from r) select max(n) from r"


def make(kind, path, script):
    path.parent.mkdir(exist_ok=True)
    if kind == "duckdb":
        with duckdb.connect(path) as database:
            database.execute(script)
    else:
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(f"pragma synchronous = off; {script}")
    return path


@pytest.fixture(params=["duckdb", "sqlite"])
def database(request, tmp_path):
    return lambda script: make(request.param, tmp_path / "it's #1" / "shop.bin", script)


def test_which_table_is_read(database, cache):
    path = database('create table "my ""x""" as select 1 as n')
    assert rows_of(path, cache) == [(1,)] and "its one table" in loaded(path, cache).notes[0]
    database("create view sales as select 2 as n")
    with pytest.raises(BadInput, match='It has my "x", sales') as refusal:
        loaded(path, cache)
    advised = [option.partition("=")[2] for option in refusal.value.message.remedies[0].options]
    assert [rows_of(path, cache, table=name) for name in advised] == [[(1,)], [(2,)]]
    database("create table T as select 3 as n")
    assert rows_of(path, cache) == rows_of(path, cache, table="MAIN.t") == [(3,)]
    with pytest.raises(BadInput, match="Did you mean 'sales'"):
        loaded(path, cache, table="sale")
    with pytest.raises(BadInput, match="Keep one"):
        loaded(path, cache, table="t", query="select 1")


def test_a_query_keeps_its_order_and_every_column(database, cache):
    path = database("create table t as select 1 as n union all select 2")
    table = loaded(path, cache, query="select n, -n as N from t order by 2; -- last first")
    assert pq.read_table(table.path).to_pydict() == {"n": [2, 1], "N_1": [-2, -1]}
    assert "'N_1'" in table.notes[0]


def test_a_table_is_remembered_until_it_changes_and_a_view_never(database, cache, tmp_path):
    path = database("create table t as select 1 as n; create view v as select random() as r")
    assert rows_of(path, cache, table="v") != rows_of(path, cache, table="v")
    with snapshot_of(path, cache) as snapshot:
        snapshot.write([], tmp_path / "none")
    none, whole = pq.read_table(tmp_path / "none"), pq.read_table(loaded(path, cache).path)
    assert (none.to_pydict(), none.schema.types) == ({"n": []}, whole.schema.types)
    database("update t set n = 2")
    assert rows_of(path, cache) == [(2,)]


def test_nothing_is_written_and_no_other_file_is_read(database, cache, tmp_path):
    (secret := tmp_path / "secret.csv").write_text("s\nhidden\n")
    path = database("create table t as select 1 as n")
    before, out = path.read_bytes(), tmp_path / "out"
    for query in (
        "delete from t",
        "select 1; drop table t",
        f"select 1) to '{out}' --",
        f"copy t to '{out}'",
        f"vacuum into '{out}'",
        f"attach '{out}' as other",
        f"select * from read_csv('{secret}')",
        f"select * from '{secret}'",
        f"select load_extension('{out}')",
        "",
    ):
        with pytest.raises(BadInput) as refusal:
            loaded(path, cache, query=query)
        assert "hidden" not in str(refusal.value)
    assert (path.read_bytes(), list(path.parent.iterdir()), out.exists()) == (before, [path], False)


def test_a_stored_view_reads_no_other_file(tmp_path, cache):
    (secret := tmp_path / "secret.csv").write_text("s\nhidden\n")
    path = make("duckdb", tmp_path / "a.db", f"create view t as from read_csv('{secret}')")
    with pytest.raises(BadInput, match="reaches for another file"):
        loaded(path, cache)


def test_an_endless_query_meets_a_limit_or_ctrl_c(database, cache, monkeypatch):
    path = database("create table t (n integer)")
    now = bounds.time.monotonic

    class Clock:
        """Presses Ctrl-C when the watcher first looks at it."""

        pressed = False

        def monotonic(self):
            if threading.current_thread() is not threading.main_thread() and not self.pressed:
                self.pressed = True
                os.kill(os.getpid(), signal.SIGINT)
            return now()

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(bounds, "time", Clock())
        loaded(path, cache, query=ENDLESS)
    monkeypatch.setattr(bounds, "_SECONDS", -1)
    with pytest.raises(LimitExceeded, match="longer than the limit"):
        loaded(path, cache, query=ENDLESS)
    assert not list(cache.folder.glob("*.part"))


def test_a_damaged_packed_or_accompanied_database_is_refused(database, cache):
    path = database("create table t as select 1 as n")
    (packed := path.with_name("b.gz")).write_bytes(gzip.compress(path.read_bytes(), 1))
    for source in packed, path.parent:
        with pytest.raises(BadInput, match=r"database\. Name it alone"):
            loaded(source, cache)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(BadInput, match="cannot be read"):
        loaded(path, cache)


def test_sqlites_log_is_read_as_far_as_it_is_committed(tmp_path, cache):
    path = make("sqlite", tmp_path / "d/a.db", "pragma journal_mode = wal; create table t (n)")
    assert rows_of(path, cache) == [] and list(path.parent.iterdir()) == [path]
    with closing(sqlite3.connect(path)) as writer:
        for number in 1, 2:
            writer.execute("insert into t values (?)", [number])
            assert len(rows_of(path, cache)) == number - 1
            writer.commit()
            assert len(rows_of(path, cache)) == number


def test_duckdbs_log_is_read_and_its_writers_lock_is_explained(tmp_path, cache):
    path = make("duckdb", tmp_path / "a.db", "create table t as select 1 as n")
    assert rows_of(path, cache) == [(1,)]
    program = (
        "import duckdb, os, sys; d = duckdb.connect(sys.argv[1]); "
        "d.execute('insert into t values (2)'); print(flush=True); sys.stdin.read(); os._exit(0)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, path], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(BadInput, match="open for writing in another program"):
            loaded(path, cache)
    assert rows_of(path, cache) == [(1,), (2,)] and path.with_name("a.db.wal").exists()


SQLITE = [
    ("integer", [1, -(2**63), None], [1, -(2**63), None], ""),
    ("numeric", [1, 2.5, float("inf")], [1.0, 2.5, float("inf")], ""),
    ("", [2**53 + 1, 0.1, None], ["9007199254740993", "0.1", None], "integers and reals"),
    ("integer", [1, "", "n/a"], ["1", "", "n/a"], "integers and text"),
    ("", [b"\xff", "é", 1], [b"\xff", "é".encode(), b"1"], "blobs"),
    ("text", ["007", "2026-01-31", " a\0b "], ["007", "2026-01-31", " a\0b "], ""),
    ("date", ["2026-01-31", None, "0001-01-01"], [date(2026, 1, 31), None, date(1, 1, 1)], ""),
    ("date", ["2026-02-30", None, None], ["2026-02-30", None, None], "read as text"),
    ("datetime", [1769817600, None, None], [1769817600, None, None], "kept as they are"),
    ("datetime", ["2026-01-31 01:02:03.1234567"] * 3, ["2026-01-31 01:02:03.1234567"] * 3, "text"),
    (
        "datetime",
        ["2026-01-31", "2026-01-31T01:02", "2026-01-31 01:02:03.5"],
        [datetime.fromisoformat(f"2026-01-31 {t}") for t in ("00:00", "01:02", "01:02:03.5")],
        "",
    ),
    (
        "timestamp",
        ["2026-01-31T01:00Z", "2026-01-31 02:00:00 +01:00", None],
        [datetime(2026, 1, 31, 1, tzinfo=UTC)] * 2 + [None],
        "",
    ),
]


def test_sqlites_values_are_exact_or_noted(tmp_path, cache):
    declared = ", ".join(f"c{place} {case[0]}" for place, case in enumerate(SQLITE))
    path = make("sqlite", tmp_path / "a.db", f"create table t ({declared})")
    with closing(sqlite3.connect(path)) as connection, connection:
        rows = zip(*(case[1] for case in SQLITE), strict=True)
        connection.executemany(f"insert into t values ({', '.join('?' * len(SQLITE))})", rows)
    table = loaded(path, cache)
    for (name, values), case in zip(
        pq.read_table(table.path).to_pydict().items(), SQLITE, strict=True
    ):
        note = "".join(note for note in table.notes if f"'{name}'" in note)
        assert values == case[2] and case[3] in note and bool(note) == bool(case[3]), name
    with pytest.raises(BadInput, match="column 'bad' has text that is not UTF-8"):
        loaded(path, cache, query="select cast(x'ff' as text) as bad")


def test_sqlites_last_row_has_a_say_in_the_type(tmp_path, cache):
    path = make("sqlite", tmp_path / "a.db", "create table t (n)")
    query = """with recursive r(n) as (select 1 union all select n + 1 from r limit 3000)
        select iif(n = 3000, 'x', n) as n from r"""
    values = pq.read_table(loaded(path, cache, query=query).path)["n"].to_pylist()
    assert values == [*map(str, range(1, 3000)), "x"]


def test_every_type_of_duckdb_is_exact(tmp_path, cache):
    path = make("duckdb", tmp_path / "a.db", "create table t (n integer)")
    query = """select * exclude (large_enum, tuple), 5::hugeint as few,
        interval '1 month 2 days 3.004 seconds' as wait, [2::hugeint ** 0]::hugeint[] as within
        from test_all_types()"""
    table = loaded(path, cache, query=query)
    with duckdb.connect() as database:
        database.execute("set TimeZone = 'UTC'")
        read, own = database.read_parquet(str(table.path)), database.sql(query)
        texts = [each.project("columns(*)::varchar").fetchall() for each in (read, own)]
        types = dict(zip(read.columns, map(str, read.types), strict=True))
    assert texts[0] == texts[1]
    assert (types["few"], types["wait"], types["uuid"]) == ("DECIMAL(38,0)", "INTERVAL", "UUID")
    for name in "hugeint", "bignum", "interval", "time_tz", "small_enum", "union", "within":
        assert types[name] == "VARCHAR" and any(f"'{name}'" in note for note in table.notes)
