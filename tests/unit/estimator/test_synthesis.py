"""Synthesised tables, checked against the real ones whose statistics they come from."""

import duckdb
import pytest

from tender.engines.work import Monitor
from tender_estimator.probes.readings import Inquiry
from tender_estimator.probes.synthesis import Synthesis
from tender_estimator.probes.usage import Usage
from tender_estimator.tasks import Subjects
from tests.support.estimator import described, sql_job

REAL = {
    "shops": "select 1000 + 7 * i as id, 'no. ' || i as title, i % 5 as size from range(4000) t(i)",
    "stock": "select 1000 + 7 * (i // 3) as shop, (i * 11) % 900 as item from range(12000) t(i)",
    "sales": """select 1000 + 7 * (n // 3) as shop, (n * 11) % 900 as item,
        date '2024-01-01' + (i // 100)::int as day, (hash(i) % 5000 / 100)::decimal(9, 2) as price,
        case when i % 10 = 0 then 'it''s "odd"' when i % 4 > 0 then 'usual' end as kind,
        case when i % 2 = 0 then 1000 else 1000 + 7 * (hash(i) % 4000)::int end as referrer,
        md5(i::varchar) as note
        from (select i, (hash(i) % 12000)::int as n from range(40000) t(i))""",
    "rota": "select i // 4 as week, 'abcd'[i % 4 + 1] as team from range(40) t(i)",
    "odd types": """select i % 2 = 0 as "a b", uuid() as u, [i] as list, {'x': i} as struct,
        (timestamp '1960-01-01' + to_hours(i))::timestamptz as moment,
        i * 1e300 as big,
        -i::smallint as negative, (i * 3)::ubigint as unsigned, null::int as nothing,
        case when i = 0 then 'nan'::float else i end as nan, 'x'::blob as bytes
        from range(500) t(i)""",
}
SHARE = 0.25


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    folder, database = tmp_path_factory.mktemp("real"), duckdb.connect(config={"threads": 1})
    files = {name: folder / f"{name}.parquet" for name in REAL}
    for name, sql in REAL.items():
        database.sql(sql).write_parquet(str(files[name]))
        database.read_parquet(str(files[name])).create_view(name)
    return database, {m: described(files, folder / "cache", minimal=m) for m in (False, True)}


def synthesised(tables, sql, *macros):
    job = sql_job({"q": sql}, tables)
    job.tasks[0].reads[:] = [table.name for table in tables if table.name in sql + "".join(macros)]
    job.tasks[0].sql.session.definitions.extend(macros)
    inquiry = Inquiry(job, list(Subjects(job)), None, Monitor(1000), None)
    synthesis = Synthesis(inquiry.tables, Usage.of(inquiry))
    database = duckdb.connect(config={"threads": 1})
    for table in inquiry.tables:
        database.execute(f'create table "{table.name}" as {synthesis.select(table, SHARE)}')
    return database


@pytest.mark.parametrize(
    "rows",
    [
        "sales where day < date '2024-03-01'",
        "sales where price between 10 and 20",
        "sales where kind = 'it''s \"odd\"'",
        "sales where kind is null",
        "sales s join shops on s.shop = id where size = 2",
        "sales join stock using (shop, item)",
        "(select shop as place from sales) where place in (select id from shops)",
        "(select distinct note from sales)",
        "(select shop from sales join shops on shop = id group by shop)",
    ],
)
def test_filters_joins_and_groups_keep_their_share_of_the_rows(real, rows):
    database, statistics = real
    sql = f"select count(*) from {rows}"
    [(made,)], [(true,)] = (
        d.sql(sql).fetchall() for d in (synthesised(statistics[False], sql), database)
    )
    assert made / SHARE == pytest.approx(true, rel=0.2)


def test_what_a_macro_reads_and_joins_is_made_too(real):
    joined = "select count(*) from sales join shops on shop = id where size = 2"
    macro = f"macro m() as table select 1, (2) as two, (x) as table {joined}"
    made = synthesised(real[1][False], "from m(1)", macro)
    [(count,)], [(true,)] = (database.sql(joined).fetchall() for database in (made, real[0]))
    assert count / SHARE == pytest.approx(true, rel=0.2)


def test_a_tiny_table_keeps_its_frequencies_and_its_order(real):
    sql = "select count(*), count(distinct week) from rota group by team"
    made = synthesised(real[1][False], sql).sql(sql).fetchall()
    assert len(made) == 4
    assert all(9 <= rows <= 11 and weeks >= 6 for rows, weeks in made)


def test_a_hot_key_stays_hot(real):
    sql = (
        "select max(n) from (select count(*) n from sales join shops on referrer = id group by id)"
    )
    [(hottest,)] = synthesised(real[1][False], sql).sql(sql).fetchall()
    assert hottest / SHARE == pytest.approx(20_000, rel=0.1)


@pytest.mark.parametrize(
    "condition", ["kind = 'usual'", "note like '%abc%'", "day > date '2024-06-01'", "price < 20"]
)
def test_with_minimal_statistics_a_filter_passes_some_rows_and_not_all(real, condition):
    sql = f"select count(*) from sales join shops on shop = id where {condition}"
    [(passed,)] = synthesised(real[1][True], sql).sql(sql).fetchall()
    assert 100 < passed < 8_000


@pytest.mark.parametrize("minimal", [False, True])
def test_every_type_is_made_as_that_type(real, minimal):
    sql = 'select * from "odd types"'
    made = synthesised(real[1][minimal], sql)
    assert made.sql(sql).types == real[0].sql(sql).types
    counts = 'select count("a b"), count(u), count(moment), count(negative), count(nothing)'
    assert made.sql(f'{counts} from "odd types"').fetchall() == [(200, 200, 200, 200, 0)]


def test_columns_that_no_query_reads_are_not_made(real):
    made = synthesised(real[1][False], "select count(*), sum(price) from sales")
    assert made.sql("select count(price), count(note) from sales").fetchall() == [(10_000, 0)]
