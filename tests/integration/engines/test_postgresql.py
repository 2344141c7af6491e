import datetime as dt
import threading
import uuid
from dataclasses import replace
from decimal import Decimal
from pkgutil import resolve_name

import psycopg
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender import tpch
from tender.engines.duckdb_engine import DuckDbEngine
from tender.engines.postgresql import PostgresEngine, refusal
from tender.engines.work import Stopped, WorkFailed
from tender.sql import bounded, dialects
from tender.sql.dialects import rules
from tender.tables.footers import read_footer
from tender.v1 import job_pb2
from tender.v1.job_pb2 import DIALECT_DUCKDB, DIALECT_POSTGRESQL
from tests.support.engines import LIMITS, Heard, make_work, rows, run
from tests.support.executor import sql_task
from tests.support.tpch import tpch_tables

TABLE = pa.table(
    {
        "id": pa.array([1, 2, 3, 4, 5], pa.int32()),
        "i": pa.array([7, -7, 0, None, 2], pa.int32()),
        "L": pa.array([10, -3, 4, None, 4]),
        "d": pa.array([Decimal(x) if x else None for x in ("2.5", "-0.5", "0", "", "1.25")]),
        "f": [2.5, -0.5, 0.0, None, 1.115],
        "t": ["apple", "Straße é", "a\\b_%", None, "\u00a0 Zoo "],
        "b": [True, False, True, None, False],
        "day": [dt.date(2020, 1, 31), dt.date(2021, 1, 3), dt.date(1999, 12, 31), None, None],
        "ts": [dt.datetime.fromisoformat("2020-02-29 23:59:59.5"), None, None, None, None],
    }
)
PARAMETERS = {"n": {"integer": 300}, "word": {"text": "it's $n"}, "on": {"date": "2020-01-31"}}

IN_BOTH = r"""
i / 2; i / nullif(l, 0); l / 4; d / 3; f / 3; 7 / 2; i % 3; d % 2; 1e3 / 7; -i + abs(l) * d - f
b and i > 0 or not b; i between 0 and 5; i in (2, 7, null); i is not null; i is distinct from l
i <> 0 and i <= 2 and i >= 0 and i < 9; i is not distinct from null; b is true; day = '2020-01-31'
coalesce(i, l, d); greatest(i, d); least(i, l); nullif(t, 'apple'); case i when 7 then d else 1 end
case when b then 'y' end; day + interval '1 month'; day - 3; day - date '2020-01-01'
ts - timestamp '2020-01-01 01:00:00'; ts::timestamptz + interval '2 hours'; ts::date; day::timestamp
floor(d); ceil(f); round(d); round(d, 1); round(f); sqrt(abs(i)); sqrt(abs(d)); round(d / 3, 2)
t || '-' || i; concat(t, i, day); lower(t); upper(t); trim(t); replace(t, 'a', 'bb'); left(t, 2)
right(t, -2); substring(t from 2 for 3); length(t); strpos(t, 'a'); starts_with(t, 'a'); t < 'a'
t like 'a\b%'; t not like '%\_%'; t ilike '%É'; t like '%!%' escape '!'; t ilike 'A%' escape '!'
d::int; f::int; d::bigint; f::bigint; i::double precision / 2; i::text; d::decimal(5, 1)
't'::boolean
extract(year from day) / 7; extract(dow from day); extract(week from day); extract(doy from day)
extract(quarter from day); extract(minute from ts); extract(isodow from day); i::numeric / 2
date_trunc('month', day); date_trunc('week', ts); date_trunc('hour', ts::timestamptz)
$n * $n / 7; t || $word; day = $on; '$n' || 1
sum(i) over () / count(*) over (); sum(l) over () / count(l) over (); sum(d) over (order by i)
avg(i) over (order by id rows between 1 preceding and current row); avg(f) over (); max(t) over ()
stddev(d) over (); var_pop(i) over (); variance(f) over (); min(day) over (partition by b)
sum(i) filter (where b) over () / 2; bool_and(b) over (); bool_or(b) over ()
row_number() over (order by i desc); rank() over (order by t); dense_rank() over (order by l)
ntile(2) over (order by id); lag(t) over (order by id); lead(l, 1, 0) over (order by id)
first_value(i) over (order by i desc); last_value(d) over (order by id)
(select max(u.i) from t u where u.l = t.l); exists (select 1 from t u where u.i > t.i)
i = any (select l - 2 from t); i >= all (select id from t); id in (select l from t)
"""
ONLY_IN = {
    DIALECT_DUCKDB: """
        i / 0; d / d; i // 2; sum(l) over () // 2; round(f, 2); sqrt(f); year(day); month(day)
        day(day); dayofweek(day); if(b, 1, 2.5); round(f / 0)""",
    DIALECT_POSTGRESQL: "round(avg(f) over ()::numeric, 1); sum(l) over () / 2",
}
QUERIES = [
    "select * from t order by i desc",
    "select t from t order by t limit 3 offset 1",
    "select b, count(distinct l), sum(i) as i from t group by 1 having sum(l) > 0 order by 1 desc",
    'select i / 2 as "Half", count(*) from t group by i / 2 order by "Half"',
    "select b, sum(d) from t group by rollup (b) order by 2, 1",
    "with w (x) as (select i from t union all select l from t) select x / 3 from w order by x",
    "select distinct id from t left join (select l as id from t) u using (id) order by id",
    "select round(x::double precision / 1000) from (select id * 500 as x from t) u order by x",
    "select id from t except select l from t order by 1; -- the end",
]


@pytest.fixture(scope="module")
def server_url(postgres_server):
    """A role like the one that RDS gives: no superuser."""
    name = f"operator_{uuid.uuid4().hex}"
    with psycopg.connect(postgres_server.url(), autocommit=True) as admin:
        admin.execute(f"create role {name} login createdb createrole password 'p'")
    return f"postgresql://{name}:p@127.0.0.1:{postgres_server.port}/postgres"


@pytest.fixture
def engine(server_url):
    engine = PostgresEngine(server_url)
    before = set(engine.leftovers())
    yield engine
    assert set(engine.leftovers()) == before


def comparable(value):
    if isinstance(value, float | Decimal):
        return pytest.approx(float(value), rel=1e-13, nan_ok=True)
    return value


def agree(engine, folder, queries, inputs, **options):
    """Run the queries on both engines, and return the pairs of result files."""
    tasks = [sql_task(f"q{at}", query, *inputs) for at, query in enumerate(queries)]
    outputs = [run(each, folder, tasks, inputs, **options) for each in (DuckDbEngine(), engine)]
    files = [[output / f"{task.name}.parquet" for output in outputs] for task in tasks]
    wrong = []
    for query, (ducks, ours) in zip(queries, files, strict=True):
        floats = [tuple(float(v) if isinstance(v, Decimal) else v for v in r) for r in rows(ours)]
        if floats != [tuple(map(comparable, row)) for row in rows(ducks)]:
            wrong.append((query, rows(ducks), rows(ours)))
    assert wrong == []
    return files


def test_the_22_tpch_queries_agree_with_duckdb_in_rows_names_and_types(engine, tmp_path):
    files = agree(engine, tmp_path, list(tpch.queries().values()), tpch_tables())
    assert len(files) == 22
    assert sum(bool(rows(ours)) for _, ours in files) >= 21
    for ducks, ours in files:
        assert read_footer(ducks).columns == read_footer(ours).columns


@pytest.mark.parametrize("dialect", [DIALECT_DUCKDB, DIALECT_POSTGRESQL])
def test_every_rule_of_translation_keeps_the_meaning(engine, tmp_path, dialect, monkeypatch):
    table = rules.FROM_DUCKDB if dialect == DIALECT_DUCKDB else rules.FROM_POSTGRESQL
    used = set()
    # Translate in this process, where the rules that are used can be seen.
    monkeypatch.setattr(bounded, "call", lambda name, _, *given: resolve_name(name)(*given))

    class Noting:
        def __init__(self, rule):
            self.rule = rule

        def fullmatch(self, kinds):
            return self.rule.arguments.fullmatch(kinds) and not used.add(self.rule)

    written = {rule for cases in table.values() for rule in cases if rule.template}
    for name, cases in table.items():
        monkeypatch.setitem(table, name, [replace(rule, arguments=Noting(rule)) for rule in cases])
    queries = list(QUERIES)
    for line in filter(str.strip, (IN_BOTH + ONLY_IN[dialect]).splitlines()):
        values = (f"{value} as x{at}" for at, value in enumerate(line.split(";")))
        queries.append(f"select {', '.join(values)} from t order by id")
    files = agree(engine, tmp_path, queries, {"t": TABLE}, dialect=dialect, parameters=PARAMETERS)
    for ducks, ours in files:
        assert pq.read_schema(ducks).names == pq.read_schema(ours).names
    assert written - used == set()


@pytest.mark.parametrize(
    ("dialect", "query", "words"),
    [
        (DIALECT_DUCKDB, "select median(i) from t", "MEDIAN"),
        (DIALECT_DUCKDB, "select f::text from t", "double in"),
        (DIALECT_DUCKDB, "select * from t where t = i", "text with integer"),
        (DIALECT_DUCKDB, "select substring(t, -2) from t", "below 1"),
        (DIALECT_DUCKDB, "select i from t qualify rank() over (order by i) = 1", "QUALIFY"),
        (DIALECT_DUCKDB, "select 1 from t a semi join t b on a.i = b.l", "SEMI"),
        (DIALECT_DUCKDB, "select t collate nocase from t", "COLLATE"),
        (DIALECT_DUCKDB, "describe t", "one plain SELECT"),
        (DIALECT_DUCKDB, "select " + "(i / " * 20 + "2" + ")" * 20 + " from t", "deeply nested"),
        (DIALECT_POSTGRESQL, "select t::varchar(2) from t", "VARCHAR(2)"),
        (DIALECT_POSTGRESQL, "select t ~ 'a' from t", "~"),
        (DIALECT_POSTGRESQL, "select to_char(day, 'YYYY') from t", "TO_CHAR"),
        (DIALECT_POSTGRESQL, "select from from", "Expected table name"),
    ],
)
def test_what_might_change_its_meaning_is_declined_by_name(tmp_path, dialect, query, words):
    job = make_work(tmp_path, [sql_task("q", query, "t")], {"t": TABLE}, dialect=dialect).job
    other = DIALECT_DUCKDB + DIALECT_POSTGRESQL - dialect
    assert words in dialects.refusal(job, other)
    assert dialects.refusal(job, dialect) is None


def test_a_table_that_postgresql_cannot_hold_is_declined(tmp_path):
    job = make_work(tmp_path, [sql_task("q", "select 1 from t", "t")], {"t": {"xs": [[1]]}}).job
    assert "t.xs (BIGINT[])" in refusal(job)


def test_awkward_values_come_back_as_they_went_in(engine, tmp_path):
    moment = dt.datetime(2020, 1, 1, 1, 2, 3, 456789, dt.UTC)
    table = {
        'The "Text"': ["", None, "\\.", 'a,"b"\r\nc', "\\N", "ü😀"],
        "bytes": [b"\x00\xff\\", b"", None, b"a", b"b", b"c"],
        "real": [float("inf"), 1e-300, 0.1 + 0.2, -0.0, None, 1e300],
        "big": pa.array([2**64 - 1, 0, 1, 2, 3, None], pa.uint64()),
        "when": [moment] * 6,
        "time": [moment.time()] * 6,
    }
    tasks = [
        sql_task("First", "select * from Odd", "odd"),
        sql_task("lone", 'select "The ""Text""" from "First"', "first"),
        sql_task("again", "select * from lone", "lone"),
        sql_task("none", "select big, 1 as n from odd where false", "odd"),
        sql_task("own", "select interval '1 mon 2 days 3 hours', array[1], 1.50, 1 / 3.0, null"),
    ]
    output = run(engine, tmp_path, tasks, {"Odd": table}, dialect=DIALECT_POSTGRESQL)
    assert pq.read_table(output / "First.parquet").to_pydict() == pa.table(table).to_pydict()
    assert rows(output / "again.parquet") == [(text,) for text in table['The "Text"']]
    assert pq.read_schema(output / "none.parquet").types == [pa.decimal128(38, 0), pa.int32()]
    third = Decimal("0.33333333333333333333")
    assert rows(output / "own.parquet")[0][1:] == ("{1}", Decimal("1.50"), third, None)


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("select 1 / (id - 1) from t", "division by zero"),
        ("delete from t returning id", "read-only|permission denied"),
        ("select pg_read_file('PG_VERSION')", "permission denied"),
        ("select interval '-1 day +1 hour'", "negative intervals"),
        ("select 1; select 2", "multiple commands"),
        ("select md5(n::text) from generate_series(1, 100000) n", "limit of 1 MiB"),
    ],
)
def test_a_bad_query_is_the_consumers_fault(engine, tmp_path, query, words):
    options = {"dialect": DIALECT_POSTGRESQL, "limits": replace(LIMITS, result_bytes=2**20)}
    inputs = {"t": TABLE} if "from t" in query else {}
    with pytest.raises(WorkFailed, match=words) as failure:
        run(engine, tmp_path, [sql_task("q", query, *inputs)], inputs, **options)
    assert failure.value.fault == job_pb2.FAULT_CONSUMER


def test_stopping_ends_the_query_on_the_server(engine, tmp_path):
    stop = threading.Event()

    class Cancelling(Heard):
        def started(self, task):
            threading.Timer(0.2, stop.set).start()

        def check(self):
            if stop.is_set():
                raise Stopped

    tasks = [sql_task("q", "select pg_sleep(1000)")]
    with pytest.raises(Stopped):
        run(engine, tmp_path, tasks, dialect=DIALECT_POSTGRESQL, monitor=Cancelling())


def test_a_server_that_refuses_the_login_is_the_agents_fault_and_is_not_named(server_url, tmp_path):
    engine = PostgresEngine(server_url.replace(":p@", ":wrong@"))
    with pytest.raises(WorkFailed) as failure:
        run(engine, tmp_path, [sql_task("q", "select 1")])
    assert failure.value.fault == job_pb2.FAULT_AGENT
    assert "127.0.0.1" not in str(failure.value)
