"""Leaving out the files that a query's filters rule out never changes its result."""

import itertools
from collections import Counter

import duckdb
import pytest

from tender.jobs.narrowing import files_meeting, needs
from tender.sql.statements import names_in
from tests.support.random_queries import COLUMNS, Queries

FILES = list(itertools.product(["0", "1", "2", "3", None], ["a", "B", None]))
CONSTANTS = dict(zip(["day", "region"], zip(*FILES, strict=True), strict=True))


@pytest.fixture(scope="module")
def database():
    with duckdb.connect(config={"threads": 1}) as database:
        for table, step in (("t", 2), ("u", 3)):
            database.execute(f"create table all_{table} (file int, n int, day int, region text)")
            rows = [
                (i, (i * step + j) % 5, *f) for i, f in enumerate(FILES) for j in range(i % step)
            ]
            database.executemany(f"insert into all_{table} values (?, ?, ?, ?)", rows)
        yield database


def needed(database, sql, dialect="duckdb"):
    schemas, known = dict.fromkeys("tu", COLUMNS), dict.fromkeys("tu", (CONSTANTS, ()))
    return needs(database, [(sql, names_in(database, sql))], dialect, schemas, known)


def kept(database, sql, dialect="duckdb"):
    return {
        table: condition and files_meeting(condition, CONSTANTS, {}, COLUMNS, {"day": 2})
        for table, (_, condition) in needed(database, sql, dialect).items()
    }


def rows(database, sql, files):
    for table in "tu":
        where = "true" if files.get(table) is None else f"file in {[-1, *files[table]]}"
        database.execute(
            f"create or replace table {table} as select n, day, region from all_{table} "
            f"where {where}"
        )
    return Counter(database.execute(sql, {"day": 2} if "$day" in sql else {}).fetchall())


def test_no_result_changes(database, seed=16, count=250):
    queries, pruned = Queries(seed), 0
    for sql in (next(queries) for _ in range(count)):
        files = kept(database, sql)
        if all(each is None for each in files.values()):
            continue
        try:
            expected = rows(database, sql, {})
        except (duckdb.BinderException, duckdb.NotImplementedException):
            continue
        assert rows(database, sql, files) == expected, sql
        pruned += bool(expected)
    assert pruned > count / 10


@pytest.mark.parametrize(
    ("sql", "days"),
    [
        ("from t where day = 1 and n > 0", "1"),
        ("from t where day = $day", "2"),
        ("from t where day between 1 and 2 or day = 0", "012"),
        ("from t where (day = 1 and n = 1) or (day = 3 and n = 2)", "13"),
        ("with w as (select day as d, sum(n) from t group by 1) from w where d > 2", "3"),
        ("from t join u using (day) where u.day = 1", "1"),
        ("from u left join t on t.day = u.day where u.day = 1", "1"),
        ("from t where day = 1 union all from t where day = 2", "12"),
        ("from t where day = 7", ""),
        ("from t where day = 1 or n = 1", None),
        ("from t where day = (select max(day) from t)", None),
        ("from t left join u on t.day = 1", None),
        ("from (from t order by n limit 3) where day = 1", None),
        ("from (select *, lag(n) over (order by day) from t) where day = 1", None),
        ("from t where day < random() * 4", None),
        ("from t where day < dayofweek(current_date)", None),
        ("from t tablesample (3) where day = 1", None),
        ("from u asof join t on u.n >= t.n where t.day = 1", None),
        ("from t positional join u where t.day = 1", None),
        ("from t, u as a join u as b using (day) where day = 1", None),
        ("from t where region::int = 1", None),
    ],
)
def test_what_is_left_out(database, sql, days):
    files = kept(database, sql)["t"]
    assert (files if files is None else "".join(sorted({FILES[i][0] for i in files}))) == days


@pytest.mark.parametrize(
    ("condition", "is_used"),
    [("day >= 1", True), ("region = 'a'", True), ("day / 2 = 1", False), ("region > 'a'", False)],
)
def test_postgresql_is_second_guessed_only_where_it_agrees(database, condition, is_used):
    assert bool(kept(database, f"select n from t where {condition}", "postgresql")["t"]) == is_used


@pytest.mark.parametrize(
    ("sql", "columns"),
    [
        ("select count(*) from t", []),
        ("select sum(N) from t where day = 1", ["day", "n"]),
        ("select n from (from t)", ["n"]),
        ("select u.* from t join u using (day)", ["day"]),
        ("select 1 from u where exists (from t where t.n = u.n)", ["n"]),
        ("select t from t", ["day", "n", "region"]),
        ("select min(columns('r.*')) from t", ["day", "n", "region"]),
    ],
)
def test_which_columns_are_read(database, sql, columns):
    assert needed(database, sql)["t"][0] == columns
