"""From a manifest to a script, which DuckDB itself runs here."""

import json
import os
from datetime import date, datetime
from decimal import Decimal

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender.errors import BadInput, TenderError
from tender.jobs import Job, prepare
from tender.jobs.dbt.script import as_script
from tender.jobs.dbt.verdicts import read_verdicts
from tests.support.dbt import write_files

THIS = '"db"."main"."m"'


def node(key, code="select 1 as n", reads=(), config=None, **more):
    kind, name = key.split(".", 1)
    usual = {"model": "table", "snapshot": "snapshot"}.get(kind, kind)
    return {
        "unique_id": f"{kind}.p.{name}",
        "resource_type": kind,
        "name": name,
        "package_name": "p",
        "fqn": ["p", name],
        "original_file_path": f"{kind}s/{name}.{'csv' if kind == 'seed' else 'sql'}",
        "database": "db",
        "schema": "main",
        "raw_code": code,
        "compiled_code": code,
        "config": {"materialized": usual, **(config or {})},
        "depends_on": {"nodes": [each.replace(".", ".p.", 1) for each in reads]},
    } | more


def source(name="t", within="raw", **more):
    return node(f"source.{within}.{name}", name=name, source_name=within, schema=within) | more


def hook(code, when="on-run-start"):
    return node("operation.h", code, tags=[when])


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Write a manifest, and give the job's script and notes."""
    monkeypatch.chdir(tmp_path)

    def make(*nodes, files=None, metadata=None, macros=None, **fields):
        about = {"dbt_schema_version": "/manifest/v12.json", "adapter_type": "duckdb"}
        document = {
            "metadata": about | {"project_name": "p"} | (metadata or {}),
            "nodes": {each["unique_id"]: each for each in nodes},
            "macros": macros or {},
            "disabled": {"model.p.retired": []},
        }
        write_files(tmp_path / "p", {**(files or {}), "target/manifest.json": json.dumps(document)})
        job = Job(dbt="p", **fields)
        return as_script(job, job.work.steps[0])

    return make


def run(script):
    """Leaves each result in the working folder."""
    database = duckdb.connect()
    for name, table in script.tables.items():
        database.register(name, table.source)
    for step in script.work.steps:
        is_query = step.text.startswith("select")
        database.execute(f"copy ({step.text}) to '{step.name}.parquet'" if is_query else step.text)


def rows(name="m"):
    return [tuple(row.values()) for row in pq.read_table(f"{name}.parquet").to_pylist()]


def seeded(project, content, **config):
    model = node("model.m", "from db.main.s", ["seed.s"])
    return project(node("seed.s", config=config), model, files={"seeds/s.csv": content})[0]


@pytest.mark.parametrize(
    ("cells", "config", "values"),
    [
        (["007", "null"], {}, [7, None]),
        (["1.0", "2e1"], {}, [1, 20]),
        (["1", "2.5"], {}, [1.0, 2.5]),
        (["2026-01-31"], {}, [date(2026, 1, 31)]),
        (["2026-01-31T07:00:00"], {}, [datetime(2026, 1, 31, 7)]),  # noqa: DTZ001
        (["2026-01-31", "2026-01-31 07:00:00"], {}, ["2026-01-31", "2026-01-31 07:00:00"]),
        (["31/01/2026", "NA"], {}, ["31/01/2026", "NA"]),
        (["True", "false"], {}, [True, False]),
        (["yes", " null "], {}, ["yes", " null "]),
        (["yes", " null "], {"fast": False}, ["yes", None]),
        (["007"], {"column_types": {"c": "text"}}, ["007"]),
        (["1.10"], {"column_types": {"c": "numeric(5, 2)"}}, [Decimal("1.10")]),
        (['"[1, 2]"'], {"column_types": {"c": "int[]"}}, [[1, 2]]),
    ],
)
def test_a_seed_has_the_types_that_dbt_gives(project, cells, config, values):
    run(seeded(project, "\ufeffc,n\r\n" + "".join(f"{cell},1\r\n" for cell in cells), **config))
    assert [(type(row[0]), row[0]) for row in rows()] == [(type(each), each) for each in values]


@pytest.mark.parametrize(
    ("content", "config", "words"),
    [
        ("c\n3000000000\n", {}, "3000000000.*column_types"),
        ("c\n1\n", {"column_types": {"c": "int); select (1"}}, "does not load"),
        ("c,C\n1,2\n", {}, "already exists"),
        ("", {}, "must name its columns"),
        ("c\n1\n", {"delimiter": "||"}, "cannot be read as CSV"),
    ],
)
def test_a_seed_that_dbt_cannot_load_is_refused(project, content, config, words):
    with pytest.raises(BadInput, match=f"seed s: .*{words}"):
        seeded(project, content, **config)


def test_a_seeds_columns_are_named_as_dbt_names_them(project):
    run(seeded(project, ",n,n\n0,1,2\n"))
    assert pq.read_table("m.parquet").to_pylist() == [{"a": 0, "n": 1, "n_2": 2}]


def test_a_seed_outside_the_project_needs_files_in(project, tmp_path):
    (tmp_path / "s.csv").write_text("c\n5\n")
    nodes = node("seed.s", original_file_path="../s.csv"), node("model.m", "from s", ["seed.s"])
    with pytest.raises(BadInput, match="outside the project"):
        project(*nodes)
    run(project(*nodes, files_in=tmp_path)[0])
    assert rows() == [(5,)]


def test_a_source_that_is_a_seed_of_the_project_is_read_from_it(project):
    model = node("model.m", "from db.raw.t", ["source.raw.t"])
    run(project(source(), node("seed.t", schema="raw"), model, files={"seeds/t.csv": "c\n5\n"})[0])
    assert rows() == [(5,)]


@pytest.mark.parametrize("name", ["t", "RAW.t"])
def test_a_given_table_replaces_an_external_location(project, name):
    located = source(meta={"external_location": "s3://b/t.csv"}, relation_name="'s3://b/t.csv'")
    nodes = located, node("model.m", "from 's3://b/t.csv'", ["source.raw.t"])
    with pytest.raises(BadInput, match=r"--table raw\.t=PATH"):
        project(*nodes)
    script, _ = project(*nodes, tables={name: pa.table({"c": [5]})})
    run(script)
    assert rows() == [(5,)]


def test_a_source_is_found_in_a_database_that_is_given_whole(project, tmp_path):
    nodes = source(identifier="Real"), node("model.m", "from db.raw.real", ["source.raw.t"])
    with pytest.raises(BadInput, match=r"'db' is no file of the project.*--table db=PATH"):
        project(*nodes)
    with duckdb.connect("other.duckdb") as database:
        database.execute("create schema raw; create table raw.Real as from range(3)")
    prepared = prepare(Job(dbt="p", tables={"db": "other.duckdb"}), tmp_path / "cache")
    assert [table.rows for table in prepared.job.tables] == [3]


def test_a_source_and_a_model_may_share_a_name(project):
    model = node("model.t", "select c + 1 from memory.raw.t", ["source.raw.t"], database="memory")
    tables = {"t": pa.table({"c": [5]}), "raw.tt": pa.table({"c": [0]})}
    script, notes = project(source(database="memory"), model, tables=tables)
    assert notes == ["the table 'raw.tt' is no source, seed or model. Did you mean 'raw.t'?"]
    run(script)
    assert rows("t") == [(6,)]


def test_a_name_that_two_sources_have_is_refused(project):
    model = node("model.m", reads=["source.raw.t"])
    with pytest.raises(BadInput, match=r"could be old\.t, raw\.t"):
        project(source(), source(within="old"), model, tables={"t": "t.csv"})


@pytest.mark.parametrize(
    ("raw", "compiled", "values"),
    [
        ("{% if is_incremental() %} where n > 0 {% endif %}", "", [0, 1]),
        ("{% if is_incremental() %} where n > 0 {% endif %}", " where n > 0 ", [0, 1]),
        (
            "{% if is_incremental() -%}\r\n where n > (from {{ this }})\r\n{%- endif %}",
            f"where n > (from {THIS})",
            [0, 1],
        ),
        ("where {% if not is_incremental() %}n < 1{% else %}n > 7{% endif %}", "where n > 7", [0]),
        ("{% if is_incremental() %} where n > {{ var('n') }} {% endif %}", " where n > 0 ", None),
        ("{{ only_new() }}", "where n > (from db.main.m)", None),
    ],
)
def test_an_incremental_model_is_built_in_full_or_refused(project, raw, compiled, values):
    start, config = "from range(2) t(n) ", {"materialized": "incremental"}
    model = node("model.m", start + raw, config=config, compiled_code=start + compiled)
    if values is None:
        with pytest.raises(BadInput, match=r"model m was compiled to add.*--full-refresh"):
            project(model)
    else:
        run(project(model)[0])
        assert rows() == [(value,) for value in values]


@pytest.mark.parametrize(
    ("upstream", "words"),
    [
        (node("model.u", language="python"), "model u is written in Python"),
        (node("model.u", config={"materialized": "lake"}), "materialized as 'lake'"),
        (node("model.u", config={"incremental_strategy": "microbatch"}), "batches of time"),
        (node("snapshot.u"), "snapshot u holds the history"),
    ],
)
def test_what_cannot_run_is_refused_until_it_is_given_or_excluded(project, upstream, words):
    model = node("model.m", "from db.main.u", [f"{upstream['resource_type']}.u"])
    nodes = upstream, model, node("model.other")
    with pytest.raises(BadInput, match=rf"{words}.*--table u=PATH.*--exclude u\+"):
        project(*nodes)
    assert "db.main.u" not in str(project(*nodes, exclude="u+")[0].work.steps)
    run(project(*nodes, tables={"u": pa.table({"c": [5]})})[0])
    assert rows() == [(5,)] and not os.path.lexists("u.parquet")


def test_what_is_left_out_is_noted_by_name(project):
    _, notes = project(
        node("model.base"),
        node("model.m", reads=["model.base"], config={"materialized": "external"}),
        node("snapshot.history"),
        node("test.of_history", reads=["snapshot.history"]),
        node("unit_test.adds_up", reads=["model.m"]),
        hook("grant select on all tables to bi", "on-run-end"),
        exclude=["base", "retired"],
    )
    assert notes == [
        "the selector 'retired' matches nothing. It is disabled.",
        "external models are results, and their locations are not written: m.",
        "these are not selected, and are computed for what reads them: base.",
        "snapshots are not taken: history.",
        "tests of snapshots are not run: of_history.",
        "unit tests are not run: adds_up.",
        "these hooks are left out, but for any macros and settings: on-run-end.",
    ]


def test_macros_headers_contracts_and_table_functions_apply(project):
    function = {"materialized": "table_function", "parameters": ["a", "b"]}
    config = {"sql_header": "set variable x = 4;", "contract": {"enforced": True}}
    columns = {"n": {"name": "n", "data_type": "decimal(4,1)"}}
    script, _ = project(
        hook("install spatial; create macro half(x) as x / 2 -- of it"),
        node("model.f", "select half(a + b) as n", config=function),
        node(
            "model.m", "from db.main.f(getvariable('x'), 1)", ["model.f"], config, columns=columns
        ),
    )
    run(script)
    assert rows() == [(Decimal("2.5"),)]


@pytest.mark.parametrize(
    ("key", "code", "is_refused"),
    [
        ("post-hook", "DELETE FROM {{ this }} where n < 0", True),
        ("post-hook", "update main.m set n = 2", True),
        ("post-hook", "{{ prune(this) }}", True),
        ("pre-hook", "insert into {{ ref('other') }} values (1)", True),
        ("pre-hook", "delete from {{ this }}", False),
        ("post-hook", "insert into {{ target.schema }}.audit values ('{{ this }}')", False),
        ("post-hook", "alter table {{ this }} add primary key (n)", False),
    ],
)
def test_only_a_hook_that_changes_a_table_is_refused(project, key, code, is_refused):
    model = node("model.m", config={key: [{"sql": code}]})
    macros = {"macro.p.prune": {"name": "prune", "macro_sql": "delete from {{ relation }}"}}
    if is_refused:
        with pytest.raises(BadInput, match=f"the {key} of m changes a table"):
            project(model, macros=macros)
    else:
        assert project(model, macros=macros)[1][0].endswith(f": the {key} of m.")


def test_a_failed_test_stops_only_what_comes_after_all_that_it_reads(project, tmp_path):
    script, _ = project(
        node("model.a"),
        node("model.b"),
        node("model.after_a", reads=["model.a"]),
        node("model.after_both", reads=["model.after_a", "model.b"]),
        node("test.both", "select 1 as n limit 0", ["model.a", "model.b"], {"fail_calc": "sum(n)"}),
        node("test.late", reads=["model.after_both"]),
        node("test.alone", "from range(3)"),
    )
    run(script)
    judged = read_verdicts(tmp_path / "_dbt_tests.parquet")
    assert judged.held_back == ("after_both.parquet",)
    assert [(test.name, test.status, test.failures) for test in judged.tests] == [
        ("alone", "fail", 3),
        ("both", "error", None),
        ("late", "skipped", None),
    ]

    table = pq.read_table("_dbt_tests.parquet")
    pq.write_table(table.slice(3), "damaged.parquet")
    with pytest.raises(TenderError, match="cannot be read"):
        read_verdicts(tmp_path / "damaged.parquet")
    assert read_verdicts(tmp_path / "a.parquet") is None


def test_many_tests_of_long_views_fit_in_a_few_tasks(project, tmp_path):
    padding = f"'{'x' * 3_000}' <> ''"
    view = {"materialized": "view"}
    nodes = [
        node("model.short", f"from range(3) where {padding}", config=view),
        node("model.long", f"from short where {padding}", ["model.short"], view),
        *(node(f"test.s{n}", f"from short limit {n % 2}", ["model.short"]) for n in range(12)),
        *(node(f"test.l{n}", "from long", ["model.long"]) for n in range(2)),
    ]
    run(project(*nodes)[0])
    found = {
        test.name: test.status for test in read_verdicts(tmp_path / "_dbt_tests.parquet").tests
    }
    assert found == {"l0": "skipped", "l1": "skipped"} | {
        f"s{n}": "fail" if n % 2 else "pass" for n in range(12)
    }
    tasks = prepare(Job(dbt="p"), tmp_path / "cache").job.tasks
    assert {task.name for task in tasks} == {"long", "_dbt_tests_1", "_dbt_tests"}


def test_an_edited_model_is_refused_and_newer_yaml_is_noted(project, tmp_path):
    model = node("model.m", "select 1\nas n")
    assert project(model, files={"models/m.sql": "select 1\r\nas n\r\n"})[1] == []
    later = write_files(tmp_path / "p", {"models/schema.yml": ""}) / "models/schema.yml"
    os.utime(later, (later.stat().st_mtime + 600,) * 2)
    assert "older than models/schema.yml" in project(model)[1][0]
    with pytest.raises(BadInput, match=r"models/m\.sql changed.*`dbt compile`"):
        project(model, files={"models/m.sql": "select 2"})


@pytest.mark.parametrize(
    ("nodes", "fields", "words"),
    [
        ([node("model.m", compiled_code=None)], {}, "no SQL for m.*`dbt compile`"),
        ([node("model.m")], {"metadata": {"adapter_type": "snowflake"}}, "compiled for snowflake"),
        ([node("model.m")], {"metadata": {"dbt_schema_version": "/manifest/v6.json"}}, "older"),
        ([node("model.m", fqn=3)], {}, r"at nodes\.model\.p\.m\.fqn"),
        ([node("model.m", reads=["model.m"])], {}, "depend on each other"),
        ([node("model.m", reads=["model.gone"])], {}, "disabled or not in the manifest"),
        ([node("model.m", config={"materialized": "view"})], {}, "nothing would run"),
        ([node("model.orders")], {"select": "+ordrs"}, "matches nothing. Did you mean 'orders'"),
        ([node("model.m")], {"select": "state:modified"}, "does not select by 'state:'"),
        ([node("model.m")], {"exclude": "@m+"}, "not a selector"),
        ([node("model.m")], {"dialect": "postgresql"}, "Remove dialect"),
    ],
)
def test_refusals_name_their_cause(project, nodes, fields, words):
    with pytest.raises(BadInput, match=words):
        project(*nodes, **fields)


@pytest.mark.parametrize(
    ("key", "kind"), [("model.u", "table"), ("model.u", "view"), ("test.u", "")]
)
def test_an_error_has_the_line_of_the_compiled_file(project, tmp_path, key, kind):
    wrong = node(key, "select 1,\n\n  nonsense", (), {"materialized": kind}, compiled_path="u.sql")
    project(wrong, *[node("model.m", "from u", [key])] * bool(kind))
    with pytest.raises(BadInput, match=r"/p/u\.sql, line 3: .*nonsense"):
        prepare(Job(dbt="p/target/manifest.json"), tmp_path / "cache")


def test_the_order_of_a_manifest_does_not_change_the_digest(project, tmp_path):
    nodes = [node("model.a"), node("model.b"), node("test.t", reads=["model.a", "model.b"])]
    digests = set()
    for listed in (nodes, nodes[::-1]):
        project(*listed)
        digests.add(prepare(Job(dbt="p"), tmp_path / "cache").digest)
    assert len(digests) == 1


def test_a_project_is_told_from_other_jobs(tmp_path):
    with pytest.raises(BadInput, match="select chooses among the models of a dbt project"):
        Job(sql="select 1", select="orders")
    with pytest.raises(BadInput, match="Give it as --dbt"):
        Job.load(write_files(tmp_path, {"dbt_project.yml": "name: p"}))
    with pytest.raises(BadInput, match=r"there is no .*manifest\.json.*`dbt compile`"):
        prepare(Job(dbt=tmp_path), tmp_path / "cache")


def test_selectors_written_side_by_side_as_for_dbt_are_explained(cli):
    ran = cli("quote", "--dbt", "p", "--select", "orders", "customers")
    assert ran.status == 2 and '--select "a b"' in ran.err
