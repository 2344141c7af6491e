import traceback
from urllib.parse import quote

import duckdb
import psycopg
import pytest

from tender.embedded.processes import free_port
from tender.errors import BadInput
from tender.jobs import Job, prepare
from tender.runtime.keys import new_key
from tender.tables import Cache
from tests.support.lakes import loaded, rows_of

SECRET = "Xyzzy"

VALUES = [
    ("(-9223372036854775808)::int8", "BIGINT", "-9223372036854775808"),
    ("0.1::float8 + 0.2", "DOUBLE", "0.30000000000000004"),
    ("'NaN'::float4", "FLOAT", "nan"),
    ("'-Infinity'::float8", "DOUBLE", "-inf"),
    ("1.5::numeric(10, 2)", "DECIMAL(10,2)", "1.50"),
    ("123456789012345678.000000001", "DECIMAL(38,9)", "123456789012345678.000000001"),
    ("1200::numeric(2, -2)", "DECIMAL(38,0)", "1200"),
    ("1e38 + 1", None, f"1{'0' * 37}1"),
    ("'NaN'::numeric(10, 2)", None, "NaN"),
    ("'Infinity'::numeric", None, "Infinity"),
    ("1234.5::money", "DECIMAL(38,2)", "1234.50"),
    ("''::text", "VARCHAR", ""),
    (r"""E' a,"b"\r\n\\.\n\\N é '""", "VARCHAR", ' a,"b"\r\n\\.\n\\N é '),
    ("repeat('x', 3000000)", "VARCHAR", "x" * 3_000_000),
    ("' ab'::char(5)", None, " ab"),
    (r"'\x00ff'::bytea", "BLOB", r"\x00\xFF"),
    ("true", "BOOLEAN", "true"),
    ("'infinity'::date", "DATE", "infinity"),
    ("'0044-03-15 BC'::date", "DATE", "0044-03-15 (BC)"),
    ("'9999-12-31 23:59:59.999999'::timestamp", "TIMESTAMP", "9999-12-31 23:59:59.999999"),
    ("'1800-01-01 00:00Z'::timestamptz", "TIMESTAMP WITH TIME ZONE", "1800-01-01 00:00:00+00"),
    ("'24:00'::time", "TIME", "24:00:00"),
    ("'01:00+02'::timetz", None, "01:00:00+02"),
    ("'14 mons 3 days 100:00:00.5'::interval", "INTERVAL", "1 year 2 months 3 days 100:00:00.5"),
    ("'-1 day 2 hours'::interval", None, "-1 days 02:00:00"),
    ("'0.000001 s'::interval", None, "00:00:00.000001"),
    ("'1200 hours'::interval", None, "1200:00:00"),
    ("""'{"n": 1.000000000000000000001}'::jsonb""", "JSON", '{"n": 1.000000000000000000001}'),
    (f"'{'0' * 31}1'::uuid", "UUID", "00000000-0000-0000-0000-000000000001"),
    ("'high'::mood", None, "high"),
    ("7::positive", "INTEGER", "7"),
    ("'[1,3)'::int4range", None, "[1,3)"),
    ("array[1, null]", "INTEGER[]", "[1, NULL]"),
    ("array[7]::positive[]", "INTEGER[]", "[7]"),
    ("'{}'::date[]", "DATE[]", "[]"),
    ("array[1.5, 20]", "DECIMAL(38,1)[]", "[1.5, 20.0]"),
    (r"array['\xff'::bytea]", "BLOB[]", r"['\\xFF']"),
    ("array[[1, 2], [3, 4]]", None, "{{1,2},{3,4}}"),
    ("'[0:0]={5}'::int[]", None, "[0:0]={5}"),
]
"""An expression, its type (None for text with a note), and DuckDB's text for it."""


@pytest.fixture
def cache(tmp_path):
    return Cache(tmp_path / "cache")


@pytest.fixture(scope="module")
def url(postgres_server):
    url = postgres_server.new_database()
    name = url.rpartition("/")[2]
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"""
            create type mood as enum ('low', 'high');
            create domain positive as int check (value > 0);
            create table t as select 1 as n; create view "Sales %s" as select 2 as n;
            create schema old; create table old.t as select 3 as n; create sequence old.numbers;
            alter database {name} set timezone = 'Europe/Berlin';
            alter database {name} set datestyle = 'German';
            alter database {name} set intervalstyle = 'sql_standard';
            alter database {name} set extra_float_digits = -3;
        """)
    return url


def test_values_are_exact_or_noted(url, cache):
    listed = ", ".join(f"{case[0]} as v{place}" for place, case in enumerate(VALUES))
    query = f"select v.* from (values (1), (2)) n(n) left join (select {listed}) v on n = 1"
    table = loaded(url, cache, query=f"{query} order by n")
    with duckdb.connect() as database:
        database.execute("set TimeZone = 'UTC'")
        read = database.read_parquet(str(table.path))
        texts, nulls = read.project("columns(*)::varchar").fetchall()
        for place, (sql, kind, text) in enumerate(VALUES):
            is_noted = any(f"'v{place}'" in note for note in table.notes)
            found = str(read.types[place]), texts[place], is_noted
            assert found == (kind or "VARCHAR", text, kind is None), sql
    assert set(nulls) == {None}


def test_an_array_of_text_keeps_every_element(url, cache):
    query = r"""select array['', 'NULL', null, 'a b', '{x},', '"\', E'\n', 'é', '[']"""
    assert rows_of(url, cache, query=query) == [
        (["", "NULL", None, "a b", "{x},", '"\\', "\n", "é", "["],)
    ]


def test_tables_views_and_queries(url, cache):
    assert rows_of(url.replace("postgresql:", "postgres:"), cache) == [(1,)]
    assert rows_of(url, cache, table="sales %s") == [(2,)]
    assert rows_of(url, cache, table="old.t") == [(3,)]
    assert rows_of(url, cache, query="select null::int where 'a' like '%'; ") == [(None,)]
    assert rows_of(url, cache, query="select 1.5, now() where false -- none") == []
    with pytest.raises(BadInput, match=r"no table named 'x'\. It has Sales %s, old\.t, t\."):
        loaded(url, cache, table="x")


def test_nothing_is_written(url, cache):
    for query in (
        "delete from t returning n",
        "with d as (delete from t returning n) select * from d",
        "select nextval('old.numbers')",
        "select 1; commit; drop table t",
        "select 1) q) to stdout; commit; drop table t; --",
        "drop table t",
    ):
        with pytest.raises(BadInput):
            loaded(url, cache, query=query)
    assert rows_of(url, cache) == [(1,)]


def test_libpq_finds_the_password(url, cache, postgres_server, monkeypatch, tmp_path):
    password, name = postgres_server.password, url.rpartition("/")[2]
    bare = url.replace(f":{password}", "")
    (passwords := tmp_path / "pgpass").write_text(f"*:*:*:postgres:{password}\n")
    passwords.chmod(0o600)
    (services := tmp_path / "services").write_text(
        f"[shop]\nhost=127.0.0.1\nport={postgres_server.port}\ndbname={name}\n"
        f"user=postgres\npassword={password}\n"
    )
    for source, variable, value in (
        (bare, "PGPASSWORD", password),
        (bare, "PGPASSFILE", passwords),
        ("postgresql://?service=shop", "PGSERVICEFILE", services),
    ):
        with monkeypatch.context() as patch:
            patch.setenv(variable, str(value))
            assert rows_of(source, cache) == [(1,)]


def test_no_refusal_shows_a_password(url, cache, bucket, cli, monkeypatch):
    monkeypatch.setenv("TENDER_GATEWAY", f"127.0.0.1:{free_port()}")  # No market need start.
    monkeypatch.setenv("TENDER_API_KEY", new_key())
    place = url.partition("@")[2]
    wrong = f"postgresql://postgres:{SECRET}@{place}"
    with pytest.raises(BadInput, match="password authentication failed"):
        loaded(wrong, cache)
    for source in (
        wrong,
        f"postgresql://postgres@{place}?password={quote(f'{SECRET}@&')}",
        f"postgresql://postgres@{place}?password=a&{SECRET}",
        f"postgresql://postgres:{SECRET}%zz@{place}",
        f"postgresql://postgres:{SECRET}@[{place}",
        f"postgresql:/postgres:{SECRET}@{place}",
        f"postgres:{SECRET} {SECRET}@{place}",
        f"host=127.0.0.1 password={SECRET}",
        f"mysql://root:{SECRET}@{place}",
        f"jdbc:sqlserver://{place};pwd={SECRET}",
        f"s3://key:{SECRET}@{bucket}/t",
        [wrong],
    ):
        job = Job(sql="from t", tables={"t": source})
        with pytest.raises(BadInput) as refusal:
            prepare(job, cache)
        assert SECRET not in f"{traceback.format_exception(refusal.value)} {job} {vars(job)}"
    for words in (
        [f"t={wrong}"],
        [wrong],
        [f"postgresql://{place}?password={SECRET}"],
        [f"{wrong}?a=b"],
        [f"{wrong}?a=b", "--table", f"{wrong}?a=c"],
        ["t=", wrong],
        ["t", "=", wrong],
    ):
        ran = cli("quote", "--sql", "from t", "--table", *words, "--json")
        assert ran.status == 2 and SECRET not in ran.out + ran.err
    for document in wrong, {wrong: ""}, {"sql": "from t", "tables": {"t": {f"path:{wrong}": ""}}}:
        with pytest.raises(BadInput) as refusal:
            Job.from_dict(document)
        assert SECRET not in str(refusal.value)


def test_a_column_may_be_named_like_a_url():
    options = {"t.types.http://schema.org/name": "text"}
    job = Job(sql="from t", tables={"t": "t.csv"}, table_options=options)
    assert job.tables["t"].options.types == {"http://schema.org/name": "text"}


@pytest.mark.parametrize(
    "rest", ["u:a@{}@127.0.0.1/d", "u:1/{}@127.0.0.1/d", "u:{}", "127.0.0.1:1?password=a@{}"]
)
def test_no_part_of_a_password_is_taken_for_a_host(cache, monkeypatch, rest):
    monkeypatch.setattr(psycopg, "connect", lambda **_: pytest.fail("it tried to connect"))
    with pytest.raises(BadInput, match="write @ as %40") as refusal:
        loaded(f"postgresql://{rest.format(SECRET)}", cache)
    assert SECRET not in str(refusal.value)
