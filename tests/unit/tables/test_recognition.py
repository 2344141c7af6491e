"""Which reader takes a source, and what no reader may take for plain files."""

import glob
import os
import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender.errors import BadInput
from tender.jobs import Job, prepare
from tender.tables import TableOptions
from tender.tables.lakes import recognition
from tender.tables.origins import stays_on_s3
from tender.tables.sources import find_files
from tests.support.lakes import loaded, rows_of, upload

LOGS = {
    "Delta": "_delta_log/00000000000000000000.json",
    "Iceberg": "metadata/v1.metadata.json",
    "Hudi": ".hoodie/hoodie.properties",
    "Paimon": "schema/schema-0",
}
PARTS = ["all/t/p=1", "all/t/p=1/0.parquet", "all/t/*/*.parquet", "all", "**/0.parquet", "all/*"]


def lay(folder, *names):
    for path in (folder / name for name in names):
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".parquet":
            pq.write_table(pa.table({"n": [1]}), path)
        else:
            path.write_text("n\n1\n")
    return folder


@pytest.mark.parametrize("kind", LOGS)
def test_no_part_of_a_lake_table_is_read_as_plain_files(tmp_path, cache, kind):
    top = lay(tmp_path / "top", f"all/t/{LOGS[kind]}", "all/t/p=1/0.parquet", "all/t/mine.csv")
    lay(tmp_path, "links/1.parquet")
    (tmp_path / "links/more").symlink_to(top / "all/t/p=1")
    listed = [tmp_path / "links/1.parquet", top / PARTS[1]]
    for source in [*(top / part for part in PARTS), tmp_path / "links", listed]:
        with pytest.raises(BadInput, match=f"part of an? {kind} table at {top}/all/t,"):
            loaded(source, cache, format="parquet")
    assert rows_of(top / "all/t/mine.csv", cache) == [(1,)]


@pytest.mark.parametrize("kind", ["Iceberg", "Hudi"])
def test_nor_on_s3(tmp_path, cache, bucket, kind):
    names = f"all/t/{LOGS[kind]}", "all/t/p=1/0.parquet", "all/t2/1.parquet", "all/t2/_SUCCESS"
    top = upload(lay(tmp_path / "top", *names), bucket, "top")
    for part in PARTS[1:5]:
        with pytest.raises(BadInput, match=f"part of an? {kind} table at {top}/all/t,"):
            prepare(Job(sql="from t", tables={"t": f"{top}/{part}"}), cache)
    assert stays_on_s3(f"{top}/all/*/1.parquet", TableOptions("t"))
    with pytest.raises(BadInput, match="option version does not apply"):
        prepare(Job(sql="from t", tables={"t": {"path": f"{top}/all/t2", "version": 1}}), cache)


@pytest.mark.parametrize("kind", LOGS)
def test_a_table_that_cannot_be_read_says_what_to_do(tmp_path, cache, monkeypatch, kind):
    monkeypatch.setattr(recognition, "find_spec", lambda name: None)
    advice = rf"pip install 'tender-market\[{kind.lower()}\]'"
    advice = advice if kind.lower() in recognition.READ else "export"
    with pytest.raises(BadInput, match=f"is an? {kind} table.*{advice}"):
        loaded(lay(tmp_path / "t", LOGS[kind], "0.parquet"), cache)


def test_folders_with_a_lakes_names_alone_are_plain(tmp_path, cache):
    lay(tmp_path, "metadata/a.metadata.json", "schema/0.parquet", "data/0.parquet")
    assert rows_of(tmp_path / "*/0.parquet", cache) == [(1,), (1,)]


@pytest.mark.parametrize(
    ("source", "option", "value"),
    [
        *(("t.csv", option, "1") for option in ("version", "table", "query")),
        *(("t.csv", "format", kind) for kind in ("delta", "iceberg", "duckdb", "sqlite")),
        *(("delta", *pair) for pair in [("sheet", "a"), ("query", "1"), ("format", "parquet")]),
        ("postgresql:///unreached", "version", "1"),
        (pa.table({"n": [1]}), "query", "select 1"),
    ],
)
def test_an_option_that_does_not_apply_is_refused_by_name(
    tmp_path, cache, monkeypatch, source, option, value
):
    monkeypatch.setattr("psycopg.connect", lambda **_: pytest.fail("it tried to connect"))
    monkeypatch.chdir(lay(tmp_path, "t.csv", f"delta/{LOGS['Delta']}"))
    with pytest.raises(BadInput, match=rf"{option}\S* does not"):
        loaded(source, cache, **{option: value})


def test_recognising_loads_no_heavy_library(tmp_path):
    lay(tmp_path, "t.csv", f"d/{LOGS['Delta']}", f"i/{LOGS['Iceberg']}")
    program = """
import pathlib, sys
from tender.tables import TableOptions, origins
for name in "t.csv", "d", "i":
    origins.origin_of(name, TableOptions("t"), pathlib.Path(sys.argv[1]))
print({"pyarrow", "duckdb", "deltalake", "pyiceberg", "boto3", "psycopg"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program, tmp_path]).strip() == b"set()"


@pytest.mark.parametrize(
    "pattern", ["*", "**", "*/**", "**/*.csv", "a/**/b/?.csv", "*/b", "**/b/**/[12].*", "[!a]*"]
)
def test_a_glob_finds_what_pythons_does_and_lists_each_folder_once(tmp_path, monkeypatch, pattern):
    lay(tmp_path, "1.csv", "a/2.csv", "a/b/1.csv", "a/b/b/2.txt", "c/b/3.csv", "a/c/b/10.csv")
    matches = [tmp_path / m for m in glob.glob(pattern, root_dir=tmp_path, recursive=True)]  # noqa: PTH207
    expected = {p for m in matches for p in (m, *m.rglob("*")) if p.is_file()}
    lay(tmp_path, "a/_b/1.csv", "a/b/.1.csv")
    listed, scandir = [], os.scandir
    monkeypatch.setattr(os, "scandir", lambda folder: listed.append(folder) or scandir(folder))
    assert {file.path for file in find_files([pattern], tmp_path)} == expected
    assert len(listed) == len(set(listed))


def test_a_fingerprint_is_of_the_file_as_it_is_now(tmp_path):
    (file,) = find_files([lay(tmp_path, "1.csv")])
    before = file.fingerprint()
    assert file.fingerprint() == before
    file.path.write_text("n\n12\n")
    assert file.fingerprint() != before


def test_links_in_a_circle_are_refused(tmp_path):
    (lay(tmp_path, "1.csv") / "again").symlink_to(tmp_path)
    with pytest.raises(BadInput, match="cannot be followed"):
        find_files([tmp_path])
