"""The types with which SQL reads a command's CSV."""

from dataclasses import replace

import duckdb
import pytest

from tender.engines.commands import CommandEngine
from tender.engines.duckdb_child.csv_files import scan_csv
from tender.engines.duckdb_child.surveys import Namesake, survey
from tender.engines.duckdb_engine import DuckDbEngine
from tender.engines.sandbox import Sandbox
from tender.engines.work import WorkFailed
from tender.v1 import job_pb2
from tender.wire.notes import NOTE
from tests.support.engines import Heard, make_work, rows, run
from tests.support.executor import command_task, sql_task
from tests.support.sql_work import pairs

ENGINE = CommandEngine(Sandbox(allow_unsandboxed=True))


@pytest.fixture(scope="module")
def database():
    with duckdb.connect(config={"threads": 1}) as opened:
        yield opened.execute("set TimeZone = 'UTC'")


@pytest.fixture
def read(database, tmp_path):
    """The type and the values of a column `a`, and the notes."""

    def call(cells, given=None, header="a,b", **declared):
        path, inputs = tmp_path / "made.csv", []
        path.write_text("".join(f"{line}\n" for line in [header, *(f"{c},x" for c in cells)]))
        if given:
            database.execute(f"create or replace view t as select unnest({given}) a")
            inputs = [Namesake("t", "a", str(database.sql("from t").types[0]))]
        plan, notes = survey(database, str(path), inputs, declared)
        found = database.sql(scan_csv(database, str(path), plan))
        values = [value for (value,) in found.project("a::varchar").fetchall()]
        return str(found.types[0]), values, " ".join(notes)

    return call


@pytest.mark.parametrize(
    ("cells", "kind", "values"),
    [
        ([" 5", "-6", '""'], "BIGINT", ["5", "-6", None]),
        (["1.50", "1e-05", "1.0E5", "NaN"], "DOUBLE", ["1.5", "1e-05", "100000.0", "nan"]),
        (["0.10000000000000001", "1.000000000000000056e-01"], "DOUBLE", ["0.1", "0.1"]),
        (["True", "false"], "BOOLEAN", ["true", "false"]),
        (["2026.01.31"], "DATE", ["2026-01-31"]),
        (["2026-01-31T10:00:00+02:00"], "TIMESTAMP WITH TIME ZONE", ["2026-01-31 08:00:00+00"]),
        (["2026-01-31 10:00:00.123456789"], "TIMESTAMP_NS", None),
        (["1234567890123456789.01"], "DECIMAL(38,2)", None),
        *((cells, "VARCHAR", None) for cells in (["1E5", "2"], ["-007"], ["0x1F"], ["yes", "no"])),
        *((cells, "VARCHAR", None) for cells in (["1e+999"], ["31/01/26"], ["10:00:00.1234567"])),
    ],
)
def test_a_guess_changes_no_value_and_is_said(read, cells, kind, values):
    found, back, note = read(cells)
    assert (found, back) == (kind, values or cells)
    assert f"made.csv: types were guessed: a {kind}" in note


@pytest.mark.parametrize(
    ("given", "cells", "kind", "said"),
    [
        ("[1.25]", ["1.5", "2", ""], "DECIMAL(3,2)", ""),
        ("[1.25]", ["1.255"], "DOUBLE", "'1.255' is no DECIMAL(3,2)"),
        ("[1]", ["3.0"], "INTEGER", ""),
        ("[1]", ["3000000000"], "BIGINT", "is no INTEGER"),
        ("[1]", ["007"], "VARCHAR", "'007' is no INTEGER"),
        ("[1]", [], "INTEGER", ""),
        ("[date '2026-01-31']", ["2026-01-31 00:00:00"], "DATE", ""),
        ("[date '2026-01-31']", ["2026-01-31 10:00:00"], "TIMESTAMP", "is no DATE"),
        ("['1', '2']", ["1", "3"], "VARCHAR", ""),
        ("['A1', '2']", ["2"], "VARCHAR", ""),
        ("['$1,200', '2']", ["1200", "2"], "BIGINT", "no longer the input's text"),
    ],
)
def test_a_column_has_its_inputs_type_while_every_value_fits(read, given, cells, kind, said):
    found, _, note = read(cells, given)
    assert (found, said in note, bool(note)) == (kind, True, bool(said))


@pytest.mark.parametrize(
    ("kind", "fits", "value", "misfit"),
    [
        ("DECIMAL(4,2)", "+01.5", "1.50", "1.234"),
        ("INTEGER", "1E2", "100", "2.5"),
        ("DOUBLE", "0.1234567890123456789", "0.12345678901234568", "n/a"),
        ("DATE", "2026/01/31", "2026-01-31", "31/01/26"),
        ("TIMESTAMP", "2026-01-31T10:00:00Z", "2026-01-31 10:00:00", "2026-01-31 10:00:00+02"),
        ("BOOLEAN", "yes", "true", "maybe"),
        ("INTEGER[]", "[ 1]", "[1]", "[x]"),
    ],
)
def test_a_declared_type_takes_any_spelling_and_names_a_misfit(read, kind, fits, value, misfit):
    assert read([fits], A=kind) == (kind, [value], "")
    with pytest.raises(ValueError, match="column 'a' is declared") as error:
        read([fits, misfit], A=kind)
    assert repr(misfit) in str(error.value)


def test_empty_text_is_null_only_where_the_writer_may_quote_its_nulls(read):
    assert read(['""', "x"]) == ("VARCHAR", ["", "x"], "")
    assert read(['""', "", "x"], header='"a","b"')[1:] == (["", None, "x"], "")
    _, values, note = read(['""', "x"], "['x', null]", header='"a","b"')
    assert (values, '"" was read as NULL in a' in note) == ([None, "x"], True)
    assert read(['""', "x"], "['x', '']", header='"a","b"')[1] == ["", "x"]


TYPED = """select code, price::decimal(20, 3) price, note, n::smallint n, n / 3 third, 0.1::float f,
    sum(n) over () total, 'l'::enum('s', 'l') size, [note, 'a,''b'] list, {'x': n} struct,
    '\\x00'::blob bytes, interval '-1 day' span, timestamp_ns '2026-01-31 10:00:00.123456789' fine,
    timestamptz '2026-01-31 10:00+02' moment, null::date nothing
    from (values ('1E5', 12345678901234567.891, '', 1), ('10', 1.5, null, 2),
    ('2.0', null, e' "a",\\nb', 3)) t(code, price, note, n)"""


def test_a_table_comes_back_from_two_commands_as_it_was_also_on_another_machine(tmp_path, database):
    shown = "select typeof(columns(*)), columns(*)::varchar from"
    tasks = [
        sql_task("a", TYPED),
        command_task("b", "cp a.csv b.csv", "a", outputs=["b.csv"]),
        command_task("c", "[ $(ls -A) = b.csv ]; cp b.csv c.csv", "b", outputs=["c.csv"]),
        sql_task("d", f"{shown} c", "c"),
    ]
    work, later = make_work(tmp_path, tasks), make_work(tmp_path, tasks)
    ENGINE.run(replace(work, tasks=tasks[:-1]))
    DuckDbEngine().run(replace(later, tasks=tasks[-1:], inputs={"c": work.files_of("c")}))
    assert rows(later.output / "d.parquet") == database.sql(f"{shown} ({TYPED})").fetchall()
    assert work.monitor.lines == later.monitor.lines == []


def test_text_is_read_as_numbers_only_for_a_query_that_takes_no_text_there(tmp_path):
    tasks = [
        command_task("b", "grep -v n/a a.csv >b.csv", "a", outputs=["b.csv"]),
        sql_task("summed", "select code, sum(amount)::int from b group by code", "b"),
        sql_task("listed", "select amount from b", "b"),
    ]
    table, heard = {"code": ["1E5"] * 3, "amount": ["1", "n/a", "2"]}, Heard()
    output = run(ENGINE, tmp_path, tasks, {"a": table}, monitor=heard)
    assert rows(output / "summed.parquet") == [("1E5", 3)]
    assert rows(output / "listed.parquet") == [("1",), ("2",)]
    assert heard.lines == [
        f"{NOTE}b.csv: the text in amount was read as BIGINT, as the query needs."
    ]


@pytest.mark.parametrize(
    ("types", "words"),
    [
        (
            {"types_like": ["A"]},
            "b: b.csv: the column 'n' is declared BIGINT, which cannot hold '1.5'",
        ),
        ({"output_types": pairs({"m": "DATE"})}, "no column 'm'.* Its columns are n"),
    ],
)
def test_a_declaration_that_does_not_hold_fails_the_command(tmp_path, types, words):
    task = command_task("b", "(cat a.csv; echo 1.5) >b.csv", "a", outputs=["b.csv"], **types)
    with pytest.raises(WorkFailed, match=words) as failure:
        run(ENGINE, tmp_path, [task], {"a": {"n": [1]}})
    assert failure.value.fault == job_pb2.FAULT_CONSUMER
