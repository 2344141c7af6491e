"""Uploads, and the SQL that is written against them."""

import gzip
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from tender.console.workspace import sweep
from tests.support.console import files_holding, text_of, values_of, workbook


@pytest.mark.parametrize(
    ("file_name", "table"),
    [
        ("Sales Q1 (2).csv.gz", "sales_q1_2"),
        ("../../up/and away.csv", "and_away"),
        ("[a-z]*.csv", "a_z"),
        ("order.csv", "my_order"),
        ("2026.csv", "my_2026"),
        ("Übersicht.CSV", "übersicht"),
        ("..", "my_table"),
        ("x" * 400 + ".csv", "x" * 50),
    ],
)
def test_any_file_name_gives_a_table_that_sql_can_name_unquoted(analyst, file_name, table):
    page = analyst.upload(file_name, gzip.compress(b"n\n41\n"))
    assert f"<h1>{table}</h1>" in page.text
    assert analyst.submit("/query", sql=f"select n from {table}").url.path == "/preferences/simple"


def test_a_database_is_not_opened(analyst, tmp_path):
    with closing(sqlite3.connect(tmp_path / "shop.db")) as database:
        database.execute("create table shop as select 41 as n")
    page = analyst.upload("shop.db", (tmp_path / "shop.db").read_bytes())
    assert "shop.db is a database. Export the table" in text_of(page)


@pytest.mark.parametrize(
    ("content", "choice", "then_shown"),
    [
        (b"day\n01/02/2026\n", "date_order=mdy", "2026-01-02"),
        (b'n,m\n"1,234",1\n', "decimal=comma", "1.234"),
        (b"a,b\n1,2\n3,4\n5,6\nTotal,12\n", "footer_rows=1", "3 rows."),
        (b"n\n" + b"7\n" * 30 + b"this or that\n", "missing=this or that", "whole number"),
        (workbook(one=[["n"], ["ant"]], two=[["n"], ["bee"]]), "sheet=one", " ant "),
    ],
    ids=["dates", "decimals", "totals", "words", "sheets"],
)
def test_a_doubt_is_a_question_whose_button_settles_it(analyst, content, choice, then_shown):
    asked = analyst.upload("export", content)
    assert choice in values_of(asked, "choice") and "--table-option" not in asked.text
    settled = analyst.submit(asked.url, choice=choice)
    assert values_of(settled, "choice") == [] and then_shown in text_of(settled)


def test_options_are_checked_and_none_of_them_names_a_path(analyst, settings):
    table = analyst.upload("t.csv", b"zip\n1234\n").url
    refused = analyst.submit(table, name="kept", **{"option.path": "other.csv"})
    assert "'path' is not a table option" in text_of(refused)
    assert values_of(refused, "name") == ["kept"]
    assert "zip text 1234" in text_of(analyst.submit(table, column="zip", type="text"))
    unreadable = analyst.upload("empty.csv", b"")
    assert "empty.csv is empty" in unreadable.text and str(settings.folder) not in unreadable.text


def test_what_is_typed_as_sql_is_never_read_as_a_file_of_the_server(analyst, tmp_path):
    (query := tmp_path / "q.sql").write_text("select 1")
    (table := tmp_path / "t.csv").write_text("n\n1\n")
    typed = [query, tmp_path / "*.sql", f"-- name: a\n{query};\n-- name: b\nselect 1"]
    typed += [f"select * from '{table}'", f"select * from read_csv('{table}')"]
    for sql in map(str, typed):
        answer = analyst.submit("/query", sql=sql)
        assert answer.status_code == 422 and " ".join(sql.split()) in text_of(answer)


def test_a_mistake_in_a_workflow_is_given_its_line_in_the_editor(analyst):
    sql = "-- name: a\nselect 1 as total;\n\nselect\n  totl from a"
    said = text_of(analyst.submit("/query", sql=sql))
    assert "Line 5: there is no column 'totl'. Did you mean 'total'?" in said


@pytest.mark.parametrize("rows", [11_000, 100_000])
def test_an_upload_past_the_limit_is_refused_and_leaves_nothing(analyst, settings, rows):
    answer = analyst.upload("big.csv", b"too-large\n" * rows)
    assert answer.status_code == 413 and "at most 97.7 KiB" in answer.text
    assert files_holding(settings, b"too-large") == []


def test_an_upload_that_stops_short_is_not_taken_for_a_shorter_table(analyst):
    whole = analyst.build_request(
        "POST", "/tables", data={"csrf": analyst.csrf}, files={"files": ("t.csv", b"n\n1\n" * 99)}
    )
    kind = {"content-type": whole.headers["content-type"]}
    answer = analyst.post("/tables", content=whole.read()[:-200], headers=kind)
    assert "did not arrive whole" in answer.text and "t.csv" not in answer.text


def test_a_file_of_the_same_name_replaces_its_table_and_another_gets_a_number(analyst):
    for name, content in [("t.csv", b"n\n1\n"), ("t.csv", b"n\n1\n2\n"), ("t.tsv", b"n\n1\n")]:
        analyst.upload(name, content)
    assert "t t.csv 6 B 2 1 Ready t_2 t.tsv 4 B 1 1 Ready" in text_of(analyst.get("/tables"))


def test_one_consumer_cannot_reach_anothers_table(analyst, visit, new_key):
    table, other = analyst.upload("mine.csv", b"n\n1\n").url, visit(new_key())
    assert other.get(table).status_code == other.submit(f"{table}/delete").status_code == 404
    assert other.submit("/query", sql="select * from mine").status_code == 422


@pytest.mark.parametrize("by_hand", [True, False])
def test_a_table_goes_with_every_copy_of_it(analyst, settings, by_hand):
    table = analyst.upload("t.csv", b"word\nzqxjk\n").url
    analyst.submit("/query", sql="select * from t")
    sweep(settings)
    assert len(files_holding(settings, b"zqxjk")) > 2
    if by_hand:
        analyst.submit(f"{table}/delete")
    else:
        sweep(replace(settings, keep_seconds=0))
    assert files_holding(settings, b"zqxjk") == []
    assert analyst.get(table).status_code == 404


def test_a_script_is_asked_nothing_about_names_or_columns(analyst):
    for name, content in [("t.csv", b"n\n1\n"), ("t.csv", b"a,b\n1,2\n"), ("t (1).csv", b"n\n1\n")]:
        analyst.upload(name, content, to="/tables")
    assert analyst.submit("/query", sql="select b, n from t, t_1").status_code == 200
