"""A project gives, through a market, the tables and verdicts that the real dbt gives."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import duckdb
import pytest

from tender import Job
from tender.errors import DataTestFailed
from tender.jobs.dbt.manifest import read_manifest
from tender.jobs.dbt.selection import selected
from tests.support.dbt import run_dbt, write_shop

SELECTIONS = [
    ("+customers", ""),
    ("stg_orders+1 source:files", "test_type:singular"),
    ("@refunded", "resource_type:seed"),
    ("tag:daily,config.materialized:table sizes.v1", ""),
    ("models/staging 1+net.sql", "stg_c* test_name:unique"),
    ("shop.marts.* path:seeds/*.csv", "sizes"),
]
TABLES = {"customers": "dim_customers", "daily": "daily", "sizes_v1": "sizes_v1"}


@dataclass
class Built:
    folder: Path
    verdicts: dict
    listings: list


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    """Built, and then compiled, so that the incremental model names its own table."""
    folder = write_shop(tmp_path_factory.mktemp("shop"))
    listing = [
        ["ls", "--output", "json", "--select", select, *(["--exclude", exclude] * bool(exclude))]
        for select, exclude in SELECTIONS
    ]
    *listings, built = run_dbt(folder, ["parse"], *listing, ["build"], ["compile"])
    return Built(folder, built, listings)


def test_the_tables_and_verdicts_are_those_of_dbt_build(shop, client, cli, monkeypatch, tmp_path):
    assert '"daily"' in (shop.folder / "target/compiled/shop/models/marts/daily.sql").read_text()
    bought = cli("run", "--dbt", shop.folder, "--yes", "--detach")
    assert bought.status == 0, bought.err
    monkeypatch.setenv("TENDER_HOME", str(tmp_path / "another home"))
    ran = cli("fetch", bought.out.strip(), "--out", "out", "--json")

    assert (ran.status, ran.json["error"]["reason"]) == (6, "DATA_TEST_FAILED")
    assert ran.json["state"] == "settled"
    ours = {
        test["unique_id"]: [test["status"], 0 if test["status"] == "pass" else test["failures"]]
        for test in ran.json["tests"]
    }
    assert ours == {key: each for key, each in shop.verdicts.items() if key.startswith("test.")}
    assert {status for status, _ in ours.values()} == {"pass", "warn", "fail", "skipped"}

    skipped = [key for key, (status, _) in shop.verdicts.items() if status == "skipped"]
    models = [key.split(".", 2)[2].replace(".", "_") for key in skipped if key.startswith("model")]
    assert sorted(ran.json["skipped"]) == sorted(f"skipped/{name}.parquet" for name in models)
    assert {path.name for path in Path("out").iterdir()} == {
        "skipped",
        *(f"{name}.parquet" for name in TABLES),
    }
    with duckdb.connect(shop.folder / "shop.duckdb", read_only=True) as database:
        for name, relation in TABLES.items():
            got = database.sql(f"from 'out/{name}.parquet' order by all")
            wanted = database.sql(f"from {relation} order by all")
            assert (got.description, got.fetchall()) == (wanted.description, wanted.fetchall())
        assert database.sql("select net from 'out/skipped/net.parquet' order by id").fetchall() == [
            (10.5,),
            (14.75,),
            (5,),
            (0,),
        ]

    shown = cli("fetch", bought.out.strip(), "--out", "text", "--format", "csv")
    assert shown.status == 6 and "3 of 12 dbt tests failed" in shown.err
    assert "Tests: 5 passed, 3 warned, 3 failed, 1 skipped." in shown.out
    assert ["fail", "30", "busy_days"] in [line.split() for line in shown.out.splitlines()]
    assert Path("text/skipped/sizes_v2.csv").read_text().split() == ["n", "3"]

    with pytest.raises(DataTestFailed) as raised:
        client.fetch(bought.out.strip())
    assert raised.value.run.results.arrow("sizes_v1").to_pylist() == [{"n": 4}]


def test_a_selection_that_passes_is_quoted_and_accepted(shop, client, cli, tmp_path):
    shutil.copytree(shop.folder, tmp_path / "moved")
    Path("regions.csv").write_text("id,region\n3,east\n")
    Path("job.yaml").write_text("dbt: {project: moved, select: customers}")
    quoted = cli(
        "quote", "job.yaml", "--exclude", "owned", "--table", "crm.regions=regions.csv", "--json"
    )
    ran = cli("accept", quoted.json["quotes"][0]["quote_id"], "--out", "out", "--json")
    assert ran.status == 0
    assert {test["name"]: (test["status"], test["failures"]) for test in ran.json["tests"]} == {
        "few": ("warn", 2),
        "limited": ("warn", 1),
        "tolerated": ("pass", 2),
    }
    assert ran.json["results"] == [str(tmp_path / "out/customers.parquet")]
    regions = duckdb.sql("select region from 'out/customers.parquet' order by id").fetchall()
    assert regions == [(None,), (None,), ("east",)]


def test_a_project_with_no_table_selected_gives_only_verdicts(shop, client):
    results = client.run(Job(dbt=shop.folder, select="source:crm")).results
    assert (results.names, [test.status for test in results.tests]) == ((), ["pass"])


def test_selectors_pick_what_dbt_lists(shop):
    manifest = read_manifest(shop.folder)
    for (select, exclude), listed in zip(SELECTIONS, shop.listings, strict=True):
        assert selected(manifest, [select], [exclude], []) == set(listed), select
