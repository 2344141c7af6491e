"""Files that SQL names give what DuckDB gives, and nothing outside the folder is reached."""

import gzip
import json
import os
import sqlite3
from contextlib import closing

import deltalake
import duckdb
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender.errors import BadInput
from tender.jobs import Job, prepare
from tender.jobs.files_in import FilesIn
from tender.jobs.named_files import FileRead, table_for
from tender.sdk._orders import Order
from tender.sql.quoting import literal
from tender.tables import Cache, parts
from tender.tables.calls import opening
from tender.tables.reader import TableReader
from tender.tables.snapshot import Meter
from tests.support.lakes import iceberg_table

TEXTS = {
    "a.csv": "id,zip,day,price\n1,01234,2026-01-31, 1.50\n2,99999,2026-02-01,NA\n",
    "it's [1].csv": "a\n1\n",
    "many/_b.csv": "x,y\n1,2\n",
    "many/10.csv": "y,x,z\n3,4,5\n",
    "many/9.csv": "x,y\n6,7\n",
    "many/deep/k=1/c.csv": "x,y\n8,9\n",
    "odd.txt": "title\n1;31.01.2026;-;2026-01-31 12:00:00\n",
    "e.jsonl": '{"a": {"b": [1, 2]}, "n": null, "u": "2026-01-31"}\n{"a": null, "m": 1.5}\n',
}
PARQUET = {
    "one.parquet": {"v": [1, 2]},
    "hive/z=2/day=2026-01-31/m=01/f.parquet": {"v": [1, 2]},
    "hive/z=10/day=2026-02-01/m=02/_f.parquet": {"v": [3, 4]},
    "hive/z=11/day=2026-02-02/m=03/f.parquet": {"v": pa.array([], pa.int64())},
    "nulls/k=a%20b/n=NULL/f.parquet": {"v": [1]},
    "nulls/k=/n=1/f.parquet": {"v": [2]},
    "nulls/k=__HIVE_DEFAULT_PARTITION__/n=2/f.parquet": {"v": [3]},
    "both/k=1/f.parquet": {"k": [1, 1], "v": [1, 2]},
    "both/k=2/f.parquet": {"k": [2], "v": [3]},
    "other/k=5/f.parquet": {"k": ["x"], "v": [1]},
    "drift/1.parquet": {"v": pa.array([1], pa.int32()), "w": ["a"]},
    "drift/2.parquet": {"w": ["b"], "v": [2.5], "x": [True]},
    "long.parquet": {"t": pa.array([1], pa.duration("s")), "T": [2]},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Its own name would be a column, and a glob."""
    folder = tmp_path_factory.mktemp("named") / "env=[prod]"
    for name in (*TEXTS, *PARQUET):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    for name, text in TEXTS.items():
        (folder / name).write_text(text)
    for name, columns in PARQUET.items():
        pq.write_table(pa.table(columns), folder / name)
    (folder / "a.csv.gz").write_bytes(gzip.compress(TEXTS["a.csv"].encode()))
    (folder / "many/link.csv").symlink_to("9.csv")
    (folder / "many/again").symlink_to("deep")
    return folder


@pytest.fixture
def data(tmp_path):
    """A folder beside a file that must stay unknown."""
    (tmp_path / "secret.csv").write_text("a\nhidden\n")
    (folder := tmp_path / "data").mkdir()
    (folder / "a.csv").write_text("a\n1\n")
    return folder


@pytest.fixture
def take(tmp_path):
    def call(folder, function, *paths, base=None, time_zone="UTC", **options):
        read = FileRead(function, paths, tuple(options.items()), time_zone)
        table = table_for("t", read, FilesIn.read(str(folder), base or folder))
        cache = Cache(tmp_path / "cache")
        with closing(
            TableReader(table.source, cache, table.options, table.base, Meter())
        ) as reader:
            return reader.take()

    return call


def seen(query):
    rows = duckdb.sql(query)
    texts = rows.project("columns(*)::varchar").fetchall()
    return list(zip(rows.columns, map(str, rows.types), strict=True)), texts


def held(table):
    return seen(parts.named(parts.scan(table.parts, table.columns), table.columns))


def call(function, *paths, **options):
    return pytest.param(function, paths, options, id=f"{function} {paths[0]} {' '.join(options)}")


@pytest.mark.parametrize(
    ("function", "paths", "options"),
    [
        call("", "a.csv"),
        call("", "a.csv.gz"),
        call("", "e.jsonl"),
        call("", "it's [1].csv"),
        call("read_csv", "./many/../a.csv", all_varchar="true", filename="'source'"),
        call("read_csv", "many/*.csv", union_by_name="true", filename="true"),
        call("read_csv", "many/**", union_by_name="true", filename="true"),
        call("read_csv", "many", union_by_name="true", filename="true"),
        call("read_csv_auto", "many/*/k=?/[a-c].csv", "many/deep/k=1/c.csv"),
        call(
            "read_csv",
            "odd.txt",
            delim="';'",
            skip="1",
            nullstr="['-']",
            dateformat="'%d.%m.%Y'",
            columns="{'n': 'DECIMAL(4,1)', 'd': 'DATE', 'x': 'INT', 't': 'TIMESTAMP'}",
        ),
        call("read_json_objects", "e.jsonl"),
        call("read_text", "many/*.csv"),
        call("", "one.parquet"),
        call("", "long.parquet"),
        call("", "hive/**/*.parquet"),
        call("", "hive/z=2/day=2026-01-31/m=01/f.parquet"),
        call("", "hive/z=11/*/*/*.parquet"),
        call("read_parquet", "hive", hive_types="{'m': 'TINYINT'}"),
        call("parquet_scan", "hive/*/*/*/*", hive_partitioning="false"),
        call("read_parquet", "nulls"),
        call("read_parquet", "both"),
        call("read_parquet", "other"),
        call("read_parquet", "other", hive_partitioning="0"),
        call("read_parquet", "drift/*"),
        call("read_parquet", "drift/*", union_by_name="true"),
        call("read_parquet", "one.parquet", filename="true", file_row_number="true"),
    ],
)
def test_a_call_gives_duckdbs_columns_types_and_rows(
    folder, take, monkeypatch, function, paths, options
):
    table = take(folder, function, *paths, **options)
    monkeypatch.chdir(folder)
    listed = "".join(f", {name} = {value}" for name, value in options.items())
    source = f"{function}([{', '.join(map(literal, paths))}]{listed})"
    assert held(table) == seen(f"from {source if function else literal(paths[0])}")


def test_text_with_no_offset_is_in_the_scripts_time_zone(data, take):
    (data / "t.csv").write_text("t\n2026-01-31 12:00:00\n")
    table = take(data, "read_csv", "t.csv", types="['TIMESTAMPTZ']", time_zone="Asia/Tokyo")
    assert pq.read_table(table.path)["t"][0].as_py().isoformat() == "2026-01-31T03:00:00+00:00"


@pytest.mark.parametrize("path", ["one.parquet", "hive", "both"])
def test_parquet_is_sent_as_it_is(folder, take, path):
    assert all(
        part.path.is_relative_to(folder) for part in take(folder, "read_parquet", path).parts
    )


def test_only_the_partitions_that_are_needed_are_sent_and_watched(data, tmp_path):
    def write(name):
        (data / name).parent.mkdir(exist_ok=True)
        pq.write_table(pa.table({"v": [1, 2]}), data / name)

    for name in ("k=1/f.parquet", "k=2/f.parquet"):
        write(name)
    job = Job(sql="select sum(v) from t where k = 2")
    job.tables = {"t": table_for("t", FileRead("", ("*/*.parquet",)), FilesIn(data, tmp_path))}
    order = Order.of(prepare(job, Cache(tmp_path / "cache")))
    assert list(order.uploads.values()) == [str(data / "k=2/f.parquet")]
    write("k=1/g.parquet")
    order.check_unchanged()
    write("k=2/_g.parquet")
    with pytest.raises(BadInput, match="has changed since the job was quoted"):
        order.check_unchanged()


def test_a_file_is_read_again_only_when_it_has_changed(data, take, monkeypatch):
    first = take(data, "", "a.csv")
    with monkeypatch.context() as patch:
        patch.delattr(opening, "open_call")
        assert take(data, "", "a.csv") == first
    (data / "a.csv").write_text("a\n2\n")
    assert held(take(data, "", "a.csv"))[1] == [("2",)]


def test_what_duckdb_cannot_read_goes_to_tenders_reader_with_a_note(data, take):
    (data / "wide.csv").write_text("n,word\n1,café\n", encoding="utf-16")
    book = openpyxl.Workbook()
    book.active.append(["other"])
    for row in (["n", "word"], [1, "café"]):
        (book["S"] if "S" in book else book.create_sheet("S")).append(row)
    book.save(data / "b.xlsx")
    for table in (take(data, "", "wide.csv"), take(data, "read_xlsx", "b.xlsx", sheet="'S'")):
        assert held(table) == ([("n", "BIGINT"), ("word", "VARCHAR")], [("1", "café")])
        assert "Tender's own reader" in table.notes[0]
    with pytest.raises(BadInput, match=r"'wide.csv' cannot be read: .*not utf-8"):
        take(data, "read_csv", "wide.csv", header="true")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"store_rejects": "true"}, "store_rejects of read_csv is not taken"),
        ({"delimeter": "','"}, "delimeter"),
        ({"types": "['DATE']"}, r'Line: 2.*"1"'),
        ({"names": "[(select a from 'SECRET')]"}, "cannot be read"),
        ({"skip": "0)); select ((1"}, "must be a constant"),
    ],
)
def test_a_bad_option_is_named(data, take, options, cause):
    options = {k: v.replace("SECRET", str(data.parent / "secret.csv")) for k, v in options.items()}
    with pytest.raises(BadInput, match=cause):
        take(data, "read_csv", "a.csv", **options)


def test_a_relative_path_starts_in_the_folder_or_at_the_job(data, take, tmp_path):
    (tmp_path / "a.csv").write_text("a\noutside\n")
    for path in ("a.csv", "data/a.csv", "../data/a.csv", f"{data}/a.csv", f"file://{data}/a.csv"):
        assert held(take(data, "", path, base=tmp_path))[1] == [("1",)]
    (data / "data").mkdir()
    (data / "data/a.csv").write_text("a\n2\n")
    with pytest.raises(BadInput, match=r"could be .*data/data/a.csv or .*data/a.csv"):
        take(data, "", "data/a.csv", base=tmp_path)


@pytest.mark.parametrize(
    "path",
    [
        *("../secret.csv", "TOP/secret.csv", "~/secret.csv", "secret.csv", "../*.csv", "TOP/**"),
        *("link.csv", "l*.csv", "up/secret.csv", "*/secret.csv", "s*/../../secret.csv"),
        *("../there/../data/a.csv", "file://TOP/secret.csv", "s3://bucket/a.csv", "secrets.csv"),
    ],
)
def test_no_path_leads_out_or_tells_what_is_there(data, take, tmp_path, monkeypatch, path):
    monkeypatch.setenv("HOME", str(tmp_path))
    (data / "link.csv").symlink_to("../secret.csv")
    (data / "up").symlink_to("..")
    (data / "sub").mkdir()
    (tmp_path / "there").mkdir()

    def refusal():
        with pytest.raises(
            BadInput, match=r"leads out of|is not below|no file in|not taken"
        ) as caught:
            take(data, "read_csv", path.replace("TOP", str(tmp_path)), base=tmp_path)
        return str(caught.value)

    present = refusal()
    (tmp_path / "secret.csv").unlink()
    (tmp_path / "there").rmdir()
    assert refusal() == present


def test_a_pipe_is_not_opened(data, take):
    os.mkfifo(data / "pipe.csv")
    with pytest.raises(BadInput, match="not a regular file"):
        take(data, "", "pipe.csv")


def test_a_database_gives_its_tables_and_no_other_file(data, take, tmp_path):
    with duckdb.connect(data / "shop.duckdb") as database:
        database.execute("create schema s; create table s.t as select 1.5 as n")
        database.execute(f"create view v as from {literal(tmp_path / 'secret.csv')}")
    with closing(sqlite3.connect(data / "app.db")) as database:
        database.executescript("create table t (n integer); insert into t values (7)")
    assert held(take(data, "attach", "shop.duckdb", table="'s.t'"))[1] == [("1.5",)]
    assert held(take(data, "attach", "app.db", table="'main.t'"))[1] == [("7",)]
    with pytest.raises(BadInput, match="reaches for another file"):
        take(data, "attach", "shop.duckdb", table="'main.v'")
    (data / "app.db-wal").symlink_to("../secret.csv")
    with pytest.raises(BadInput, match="leads out of"):
        take(data, "attach", "app.db", table="'main.t'")


def test_a_delta_table_is_read_at_a_version(data, take):
    for number in (1, 2):
        deltalake.write_deltalake(data / "lake", pa.table({"n": [number]}), mode="overwrite")
    deltalake.DeltaTable(data / "lake").create_checkpoint()
    assert held(take(data, "delta_scan", "lake"))[1] == [("2",)]
    assert held(take(data, "delta_scan", "lake", version="1 - 1"))[1] == [("1",)]


@pytest.mark.parametrize("way", ["path", "whole path", "vector", "sidecar", "link"])
def test_a_delta_log_does_not_lead_out(data, take, tmp_path, way):
    deltalake.write_deltalake(data / "lake", pa.table({"n": [1]}))
    (own,) = (data / "lake").glob("*.parquet")
    outside = tmp_path / "out.parquet"
    outside.write_bytes(own.read_bytes())
    add = {"path": own.name, "size": own.stat().st_size, "partitionValues": {}}
    add |= {"modificationTime": 0, "dataChange": True}
    vector = {"storageType": "p", "pathOrInlineDv": outside.as_uri()}
    action = {
        "path": {"add": add | {"path": "../../out.parquet"}},
        "whole path": {"add": add | {"path": outside.as_uri()}},
        "vector": {"add": add | {"deletionVector": vector}},
        "sidecar": {"sidecar": {"path": outside.as_uri()}},
    }.get(way)
    if action:
        (data / f"lake/_delta_log/{1:020}.json").write_text(json.dumps(action))
    else:
        own.unlink()
        own.symlink_to(outside)
    with pytest.raises(BadInput, match="leads out of"):
        take(data, "delta_scan", "lake")


def test_an_iceberg_table_is_read_unless_it_has_a_file_outside(data, take, tmp_path):
    rows = pa.table({"n": [1]})
    table = iceberg_table(data, rows.schema)
    table.append(rows)
    pq.write_table(rows, tmp_path / "out.parquet")
    first = str(table.current_snapshot().snapshot_id)
    table.add_files([str(tmp_path / "out.parquet")])
    assert held(take(data, "iceberg_scan", "ice", snapshot_from_id=first))[1] == [("1",)]
    with pytest.raises(BadInput, match="leads out of"):
        take(data, "iceberg_scan", "ice", allow_moved_paths="true")
