"""Scripts as analysts write them give, through a market, what DuckDB gives for the same text."""

import re
import shutil
from pathlib import Path

import duckdb
import pytest

from tender import Job

SCRIPTS = sorted(Path(__file__).with_name("scripts").glob("*.sql"))
TABLES = {
    "orders": """select range::int as id, (range * 7 % 9)::int as customer_id,
        (range * 3719 % 20000 / 100)::decimal(9, 2) as total,
        date '2026-01-01' + (range * 13 % 90)::int as placed,
        ['paid', 'open', 'paid', 'void'][range % 4 + 1] as status from range(200)""",
    "customers": """select range::int as id, ['north', 'south', 'east'][range % 3 + 1] as region
        from range(9)""",
    "events": """select timestamptz '2026-03-01 10:00Z' + to_hours(range * 5) as happened,
        if(range % 2, 'amount', 'note') as kind,
        if(range % 2, range::varchar, 'n/a') as value from range(12)""",
    "sales.targets": "from (values ('north', 5000), ('south', 7000), ('west', 10)) t(region, goal)",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    data = tmp_path_factory.mktemp("analyst") / "data"
    data.mkdir()
    with duckdb.connect(data / "shop.duckdb") as database:
        for name, query in TABLES.items():
            database.execute(f"copy ({query}) to '{data / name}.parquet'")
        database.execute(
            "copy (select date '2026-01-01' + (range % 3)::int as day, range as n from range(9)) "
            f"to '{data}/visits' (format parquet, partition_by day);"
            "create table stock as select range as n from range(4);"
            "create schema old; create table old.stock as select 'sold' as state"
        )
    (data / "rates.csv").write_text("status;rate\npaid;1,5\nopen;0,25\n")
    (data / "notes.jsonl").write_text('{"who": {"name": "b"}}\n{"who": {"name": "a"}}\n')
    return data.parent


def shown(rows):
    """Names, types and values. A result holds HUGEINT as a decimal, and an enum as text."""
    kinds = [str(kind).replace("HUGEINT", "DECIMAL(38,0)") for kind in rows.types]
    kinds = ["VARCHAR" if kind.startswith("ENUM") else kind for kind in kinds]
    return rows.columns, kinds, rows.fetchall()


def by_duckdb(script):
    """Each SELECT's result. What it copies is left in the working folder."""
    with duckdb.connect() as database:
        database.execute("set TimeZone = 'UTC'; create schema sales")
        for name in TABLES:
            database.execute(f"create table {name} as from 'data/{name}.parquet'")
        results = []
        for statement in script.removesuffix(";\n").split(";\n"):
            if re.match(r"\s*(select|from|with|table|unpivot)\b", statement, re.IGNORECASE):
                results.append(shown(database.sql(statement)))
            else:
                database.execute(statement)
        return results


def files_below(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path for path in found}


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_script_gives_what_duckdb_gives(script, folder, client, tmp_path, monkeypatch):
    shutil.copytree(folder / "data", tmp_path / "direct/data")
    monkeypatch.chdir(tmp_path / "direct")
    selects = by_duckdb(script.read_text())
    copies = {n: path for n, path in files_below(Path.cwd()).items() if not n.startswith("data/")}
    monkeypatch.chdir(tmp_path)
    tables = {name: folder / f"data/{name}.parquet" for name in TABLES}

    client.run(Job(sql=script, tables=tables, files_in=folder), tmp_path / "out")

    results = files_below(tmp_path / "out")
    for number, expected in enumerate(selects, 1):
        name = f"{script.stem}_{number}" if len(selects) > 1 else script.stem
        assert shown(duckdb.read_parquet(str(results.pop(f"{name}.parquet")))) == expected, name
    assert selects and results.keys() == copies.keys()
    for name, path in results.items():
        if name.endswith(".parquet"):
            ours, theirs = (shown(duckdb.read_parquet(str(each))) for each in (path, copies[name]))
            assert ours == theirs
        else:
            assert path.read_bytes() == copies[name].read_bytes()
