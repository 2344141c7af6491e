"""What a script sets up, and what it copies out, against plain DuckDB."""

from dataclasses import replace

import duckdb
import pytest

from tender.engines.duckdb_engine import DuckDbEngine
from tender.engines.work import WorkFailed
from tender.v1 import job_pb2
from tender.wire.sql_work import SESSION_SETTINGS
from tests.support.engines import LIMITS, make_work, rows, run
from tests.support.executor import sql_task
from tests.support.sql_work import export_task, files_below, session_task

CHANGES = {
    "TimeZone": ("Asia/Tokyo", "select hour(timestamptz '2026-01-01 00:00+00')"),
    "Calendar": ("japanese", "select year(timestamptz '2026-01-01 00:00+00')"),
    "default_null_order": ("nulls first", "from (values (1), (null)) order by 1"),
    "null_order": ("nulls_first", "from (values (1), (null)) order by 1"),
    "default_order": ("desc", "from range(2) order by 1"),
    "default_collation": ("nocase", "select 'a' = 'A'"),
    "integer_division": ("true", "select 7 / 2"),
    "ieee_floating_point_ops": ("false", "select try(1e0 / 0)"),
}


def test_a_setting_holds_for_its_own_query_alone(tmp_path):
    tasks = [session_task("all", "select 1", settings=current_settings())]
    for name, (value, query) in CHANGES.items():
        tasks += [session_task(name, query, settings={name.upper(): value})]
        tasks += [session_task(f"{name}_after", query, definitions=["macro unused() as 1"])]
    output = run(DuckDbEngine(), tmp_path, tasks)
    with duckdb.connect() as database:
        database.execute("set global TimeZone = 'UTC'")
        for name, (value, query) in CHANGES.items():
            plain = database.sql(query).fetchall()
            changed = database.cursor().execute(f"set session {name} = '{value}'; {query}")
            assert rows(output / f"{name}.parquet") == changed.fetchall() != plain
            assert rows(output / f"{name}_after.parquet") == plain


def current_settings():
    with duckdb.connect() as database:
        ask = "select current_setting($1)::varchar"
        return {name: database.execute(ask, [name]).fetchall()[0][0] for name in SESSION_SETTINGS}


def test_macros_and_types_serve_one_query_and_may_be_defined_anew(tmp_path):
    definitions = [
        "MACRO twice(x) AS 2 * x, (x, y) AS 2 * (x + y)",
        "function above(least := 1) as table from t where n > least -- note",
        "TYPE size AS ENUM ('s', 'l');",
        "type seen as enum (select n::varchar from t order by n desc)",
        "type money as decimal(10, 2)",
    ]
    query = (
        "select twice(n), twice(n, $k), 'l'::size s, enum_code('1'::seen), n::money m from above()"
    )
    tasks = [
        session_task("a", query, "t", definitions=definitions),
        session_task(
            "b",
            "select twice(enum_code(s)), typeof(m) from a",
            "a",
            definitions=["macro twice(x) as 9 * x"],
        ),
    ]
    options = {"parameters": {"k": {"integer": 5}}}
    output = run(DuckDbEngine(), tmp_path, tasks, {"t": {"n": [1, 2]}}, **options)
    assert rows(output / "a.parquet") == [(4, 14, "l", 1, 2)]
    assert rows(output / "b.parquet") == [(9, "DECIMAL(10,2)")]
    with pytest.raises(WorkFailed, match=r"c: .*twice does not exist"):
        run(
            DuckDbEngine(),
            tmp_path,
            [*tasks, sql_task("c", "select twice(1)")],
            {"t": {"n": [1]}},
            **options,
        )


def test_a_variable_has_the_value_and_the_type_of_its_cell(tmp_path):
    cells = [
        *("1.50", "sum(2)", "'it''s'", "date '2026-01-31'", "interval '-1 month'", "[1, 2]"),
        *("{'a': 1e0}", "'l'::enum('s', 'l')", "timestamp_s '2026-01-31'", "null"),
        *("time '10:00'", "timestamp_ms '2026-01-31'", "1 where false", "'{}'::json"),
    ]
    variables = {f"it's {number}": f"v{number}" for number in range(len(cells))}
    tasks = [sql_task(f"v{number}", f"select {cell}") for number, cell in enumerate(cells)]
    names = (f"getvariable('it''s {number}')" for number in range(len(cells)))
    query = "select " + ", ".join(f"{name}::varchar, typeof({name})" for name in names)
    tasks += [session_task("q", query, variables=variables)]
    tasks += [sql_task("after", "select getvariable('it''s 0')")]
    output = run(DuckDbEngine(), tmp_path, tasks)
    with duckdb.connect() as database:
        for number, cell in enumerate(cells):
            database.execute(f"""set variable "it's {number}" = (select {cell})""")
        assert rows(output / "q.parquet") == database.sql(query).fetchall()
    assert rows(output / "after.parquet") == [(None,)]


WRITE = "with c as (copy (select 1) to '{output}' (use_tmp_file false)) select 'a'"


@pytest.mark.parametrize(
    ("session", "words"),
    [
        ({"definitions": ["macro m() as 1; drop view t"]}, "exactly one macro or type"),
        ({"definitions": ["table m as select 1"]}, "exactly one macro or type"),
        ({"definitions": [f"type e as enum /* ' */ ({WRITE})"]}, "exactly one SELECT"),
        ({"definitions": [f"macro m(x) as table {WRITE}"]}, "must be at the top level"),
        ({"settings": {"threads": "64"}}, "locked"),
        ({"settings": {"TimeZone": "'; drop view t; --"}}, "Unknown TimeZone"),
        ({"variables": {"v": "t"}}, "More than one row"),
    ],
)
def test_a_bad_session_is_the_consumers_fault_and_writes_nothing(tmp_path, session, words):
    work = make_work(tmp_path, [session_task("q", "from m(1)", **session)], {"t": {"n": [1, 2]}})
    definitions = work.tasks[0].sql.session.definitions
    definitions[:] = [each.format(output=work.output / "q.parquet") for each in definitions]
    with pytest.raises(WorkFailed, match=words) as failure:
        DuckDbEngine().run(work)
    assert failure.value.fault == job_pb2.FAULT_CONSUMER
    assert not files_below(work.output)


SALES = """select range n, range % 2 k, ['a/b', '', null][range % 3 + 1] s, sum(range) over () t,
    date '2026-01-31' + range::int d, to_days(range) span from range(5) order by n desc"""
EXPORTS = {
    "plain.csv": {"format": "csv", "overwrite": "true"},
    "it's [odd].txt": {
        "format": "'CSV'",
        "delimiter": r"E'\t'",
        "header": "false",
        "null": "'n/a'",
        "quote": "''''",
        "dateformat": "'%d/%m/%Y'",
        "force_quote": '(n, "d")',
    },
    "all.csv.gz": {"format": "csv", "force_quote": "*", "use_tmp_file": "true"},
    "rows.json": {"format": "json", "array": "true"},
    "small.parquet": {"format": "parquet", "compression": "zstd", "row_group_size": "2_048"},
    "by_key": {"format": "parquet", "partition_by": "(k, s)", "overwrite_or_ignore": "1"},
    "named": {"format": "csv", "partition_by": "k", "filename_pattern": "'sales_{i}'"},
}


def test_an_export_is_byte_for_byte_what_duckdb_writes(tmp_path):
    tasks = [
        export_task(f"e{number}", SALES, file=file, **options)
        for number, (file, options) in enumerate(EXPORTS.items())
    ]
    written = files_below(run(DuckDbEngine(), tmp_path, tasks))
    (plain := tmp_path / "plain").mkdir()
    with duckdb.connect(config={"threads": 1}) as database:
        for file, options in EXPORTS.items():
            listed = ", ".join(f"{name} {value}" for name, value in options.items())
            database.execute(f"copy ({SALES}) to $1 ({listed})", [str(plain / file)])
    assert {name.partition("/")[2]: data for name, data in written.items()} == files_below(plain)


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("select range % 2 k, random() from range(10000000000)", "limit of 1,048,576 bytes"),
        ("select repeat('x', 300) k, 1", "too long to name a folder"),
        ("select 1 k, interval '-1 day'", "negative intervals"),
    ],
)
def test_an_export_that_cannot_be_written_is_the_consumers_fault(tmp_path, query, words):
    task = export_task("e", query, file="out", format="parquet", partition_by="k")
    with pytest.raises(WorkFailed, match=words) as failure:
        run(DuckDbEngine(), tmp_path, [task], limits=replace(LIMITS, result_bytes=2**20))
    assert failure.value.fault == job_pb2.FAULT_CONSUMER
