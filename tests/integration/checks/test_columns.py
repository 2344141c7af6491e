"""The free check rejects only what no honest engine writes."""

import io
from dataclasses import replace

import pyarrow as pa
import pytest

from tender.checks import columns
from tender.errors import NotFound, Unreachable
from tender.v1 import job_pb2
from tests.support.checks import changing, run, tasks_of, verdict
from tests.support.executor import sql_task
from tests.support.sql_work import export_task, session_task

TABLES = {"t": {"k": [1, 2], "Word": ["a", "b"], "x": [0.5, 1.5]}}
AWKWARD = {
    "twins": "select k, k, 1 as k_1, 2 as K, x + 1, x + 1 from t",
    "self_joined": "select * from t a, t b",
    "stored_otherwise": """select sum(k) as a, 1::uhugeint as b, interval '-1 day' as c, null as d,
        'a'::enum('a') as e, [1, 2]::int[2] as f, uuid() as g, '{}'::json as h,
        '1'::bit as i from t""",
    "pivoted": "pivot t on word using sum(x)",
    "after_pivot": "select * from pivoted",
    "by_clock": "select columns(lambda c: c = 'k' or epoch_us(now()) % 2 = 0) from t",
    "spread": "select unnest({'a': k, 'b': $p}) from t",
    "cell": "select 'k|x'",
}
SESSIONS = [
    session_task(
        "variable", "select columns(getvariable('v')) from t", "t", variables={"v": "cell"}
    ),
    session_task(
        "macro", "select twice(k) as n from t", "t", definitions=["macro twice(a) as 2 * a"]
    ),
    export_task("copied", "select k from t", "t", file="out.parquet", format="parquet"),
    export_task("text", "select k from t", "t", file="out.csv", format="csv"),
]


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    plain = {"plain": "select k, word, sum(x) as total from t group by all", "later": "from plain"}
    tasks = [*tasks_of(plain | AWKWARD, TABLES), *SESSIONS]
    return run(tmp_path_factory.mktemp("columns"), tasks, TABLES, parameters={"p": {"text": "a"}})


def test_honest_results_pass(honest):
    columns.expect(honest.job)

    assert honest.flaw() is None


@pytest.mark.parametrize(
    ("change", "flaw"),
    [
        (lambda rows: rows.drop(["total"]), "has 2 columns, not 3"),
        (lambda rows: rows.rename_columns(["k", "word", "sum"]), "has no column 'total'"),
        (lambda rows: rows.select([2, 1, 0]), "does not have 'k' as column 1"),
        (
            lambda rows: rows.set_column(2, "total", pa.array(["a", "b"])),
            "has VARCHAR in column 'total', which must hold numbers",
        ),
    ],
)
def test_other_columns_are_a_flaw(honest, change, flaw):
    assert honest.only("plain").with_rows(change).flaw() == f"'plain.parquet' {flaw}."


@pytest.mark.parametrize("name", ["later", "macro", "copied"])
def test_columns_are_known_after_tasks_in_sessions_and_in_exports(honest, name):
    assert (
        "columns, not" in honest.only(name).with_rows(lambda r: r.append_column("z", r[0])).flaw()
    )


@pytest.mark.parametrize(
    "change",
    [lambda _: b"", lambda _: b"42\n", lambda b: b[:-1], lambda b: b[:-90] + b"\xff" * 82 + b[-8:]],
)
def test_what_is_not_parquet_is_a_flaw_even_where_the_columns_are_unknown(honest, change):
    assert "'pivoted.parquet' is not Parquet" in honest.only("pivoted").with_bytes(change).flaw()


def test_a_missing_result_is_a_flaw(honest):
    assert replace(honest.only("plain"), results={}).flaw() == "'plain.parquet' is missing."


@pytest.mark.parametrize("error", [Unreachable("down"), NotFound("gone"), OSError("broken")])
def test_a_stores_outage_is_no_flaw(honest, error):
    class Broken(io.BytesIO):
        def read(self, size=-1):
            raise error

    with pytest.raises(type(error)):
        columns.flaw_in(honest.only("plain").job, {"plain.parquet": Broken})


def test_sql_that_does_not_bind_within_the_limits_rejects_no_table(honest, monkeypatch):
    monkeypatch.setattr(columns, "_LIMITS", columns._LIMITS._replace(part_seconds=0.2))
    doubling = ", ".join(f"a{n} + a{n} as a{n + 1}" for n in range(40))

    for query in ("select nothing", "not sql", f"select 1 as a0, {doubling}"):
        job = job_pb2.Job(tasks=[sql_task("plain", query)])
        columns.expect(job)

        assert replace(honest.only("plain"), job=job).flaw() is None


def test_postgresqls_dialect_is_checked_and_judged_across_engines(tmp_path, postgres_engine):
    query = {"q": "select k, k / 2, avg(k), sum(k) / 3.0, sum(x), count(*) from t group by k"}
    postgres, duckdb = (
        run(tmp_path, query, TABLES, engine=engine, dialect=job_pb2.DIALECT_POSTGRESQL)
        for engine in (postgres_engine, None)
    )

    assert postgres.flaw() is None and duckdb.flaw() is None
    assert duckdb.with_rows(lambda rows: rows.select([0])).flaw()
    assert verdict(postgres.against(duckdb)) == verdict(duckdb.against(postgres)) == "cleared"
    assert verdict(duckdb.with_rows(changing(-1)).against(postgres)) == "guilty"
