import shutil
import uuid
from datetime import UTC, date, datetime, time
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyiceberg.types import LongType, StringType

from tender.errors import BadInput
from tender.tables import TableOptions
from tender.tables.origins import stays_on_s3
from tests.support.lakes import (
    delete_from_iceberg,
    iceberg_table,
    loaded,
    rows_of,
    snapshot_of,
    upload,
)

ROWS = pa.table({"id": pa.array([1, 2, 3], pa.int32()), "p": ["a b", "a b", None]})


@pytest.fixture
def root(tmp_path):
    return tmp_path / "ice"


@pytest.fixture
def table(tmp_path):
    table = iceberg_table(tmp_path, ROWS.schema)
    table.update_spec().add_identity("p").commit()
    table.append(ROWS)
    return table


def first_file(table):
    return next(task.file for task in table.scan().plan_files() if task.file.record_count == 2)


def test_snapshots_tags_branches_and_times(table, root, cache):
    first = table.current_snapshot()
    refs = table.manage_snapshots().create_tag(first.snapshot_id, "2025")
    refs.create_branch(first.snapshot_id, "audit").commit()
    table.delete("id = 1")
    table.overwrite(pa.table({"id": [2], "p": ["new"]}, ROWS.schema), "id = 2")
    table.update_schema().add_column("s", StringType()).commit()
    old = [(1, "a b"), (2, "a b"), (3, None)]
    assert rows_of(root, cache) == [(2, "new", None), (3, None, None)]
    then = datetime.fromtimestamp(first.timestamp_ms / 1000, UTC).isoformat()
    for version in first.snapshot_id, "2025", then:
        assert rows_of(root, cache, version=version) == old
    assert rows_of(root, cache, version="audit") == [(*row, None) for row in old]
    for version, cause in (7, "no snapshot 7"), ("audi", "mean 'audit'"), ("2001-01-01", "as old"):
        with pytest.raises(BadInput, match=cause):
            loaded(root, cache, version=version)


def test_columns_are_followed_by_id_through_every_change(tmp_path, root, cache):
    values = {"id": pa.array([1, 2], pa.int32()), "a": ["a", "A"], "b": ["b", "B"], "gone": [5, 6]}
    rows = pa.table(values | {"s": [[{"x": 1, "y": 2}, None], []]})
    table = iceberg_table(tmp_path, rows.schema)
    assert rows_of(root, cache) == []
    table.append(rows.slice(0, 1))
    table.append(rows.slice(1))
    with table.update_schema() as update:
        update.update_column("id", LongType()).delete_column("gone").rename_column("a", "c")
        update.rename_column(("s", "element", "x"), "z").delete_column(("s", "element", "y"))
    table.update_schema().rename_column("b", "a").add_column("gone", LongType()).commit()
    assert rows_of(root, cache) == [
        (1, "a", "b", [{"z": 1}, None], None),
        (2, "A", "B", [], None),
    ]
    schema = pq.read_schema(loaded(root, cache).path)
    assert (schema.names, schema.types[0]) == (["id", "c", "a", "s", "gone"], pa.int64())
    with snapshot_of(root, cache) as snapshot:
        assert sorted(snapshot.constants["id"].to_pylist()) == [1, 2]
        assert not any(piece.as_is for piece in snapshot.pieces)


def test_values_are_exact_also_as_partitions(tmp_path, root, cache):
    far = datetime(9999, 12, 31, 1, 2, 3, 4, UTC)
    row = (1, far, far.replace(tzinfo=None), date(1, 1, 1), Decimal("-1.50"), time(1, 2), b"\xff")
    rows = pa.table([[value] for value in row], list("nzwdmtb"))
    rows = rows.append_column("u", pa.array([(key := uuid.UUID(int=7)).bytes], pa.uuid()))
    table = iceberg_table(tmp_path, rows.schema)
    with table.update_spec() as update:
        for name in "zwdmt":
            update.add_identity(name)
    table.append(rows)
    assert rows_of(root, cache) == [(*row, key)]
    with snapshot_of(root, cache) as snapshot:
        assert list(snapshot.constants.to_pylist()[0].values()) == list(row[:-1])


def test_added_files_are_read_by_the_name_mapping(tmp_path, root, cache):
    table = iceberg_table(tmp_path, ROWS.schema)
    pq.write_table(ROWS.select(["p", "id"]), tmp_path / "outside.parquet")
    table.add_files([f"file://{tmp_path}/outside.parquet"])
    table.update_schema().rename_column("p", "q").commit()
    assert rows_of(root, cache) == [(1, "a b"), (2, "a b"), (3, None)]
    copy = shutil.copytree(root, tmp_path / "copy")
    assert "outside.parquet, are read where they were" in loaded(copy, cache).notes[-1]


@pytest.mark.parametrize("how", ["position", "vector"])
def test_deleted_positions_are_gone_from_one_piece(table, root, cache, how):
    with snapshot_of(root, cache) as before:
        delete_from_iceberg(table, first_file(table), [0], how)
    assert rows_of(shutil.copytree(root, root.with_name("copy")), cache) == [(2, "a b"), (3, None)]
    with snapshot_of(root, cache) as after:
        kept = [piece in before.pieces for piece in after.pieces]
        assert dict(zip(after.constants["p"].to_pylist(), kept, strict=True)) == {
            "a b": False,
            None: True,
        }


def test_equality_deletes_are_refused_by_name(table, root, cache):
    earlier = table.current_snapshot().snapshot_id
    delete_from_iceberg(table, first_file(table), [0], "equality")
    with pytest.raises(BadInput, match="equality deletes"):
        loaded(root, cache)
    assert len(rows_of(root, cache, version=earlier)) == 3


def test_a_copy_is_read_and_not_its_original(table, root, cache):
    copy = shutil.copytree(root, root.with_name("copy"))
    shutil.rmtree(root)
    assert len(rows_of(copy, cache)) == 3
    assert f"was written at {root}" in loaded(copy, cache).notes[-1]


def test_which_metadata_file_is_current(table, root, cache):
    old = Path(table.metadata_location.removeprefix("file://"))
    table.delete("id < 3")
    new = Path(table.metadata_location.removeprefix("file://"))
    assert f"{new.name}, the last there" in loaded(root, cache).notes[0]
    assert (len(rows_of(old, cache)), list(loaded(old, cache).notes)) == (3, [])
    shutil.copy(old, old.with_name(f"{new.name[:5]}-failed.metadata.json"))
    with pytest.raises(BadInput, match="Name the metadata file"):
        loaded(root, cache)
    (hint := old.with_name("version-hint.text")).write_text(old.name)
    assert len(rows_of(root, cache)) == 3 and "To read the later" in loaded(root, cache).notes[0]
    old.rename(old.with_name("v9.metadata.json"))
    new.rename(old.with_name("v10.metadata.json"))
    hint.write_text("9\n")
    assert (rows_of(root, cache), list(loaded(root, cache).notes)) == ([(3, None)], [])


def test_a_table_made_again_in_the_same_place_is_not_taken_for_the_old(table, root, cache):
    table.catalog.drop_table("db.t")
    iceberg_table(root.parent, ROWS.schema)
    with pytest.raises(BadInput, match="Name the metadata file"):
        loaded(root, cache)


def test_a_metadata_file_alone_opens_no_other_file(table, tmp_path, cache):
    alone = shutil.copy(table.metadata_location.removeprefix("file://"), tmp_path)
    with pytest.raises(BadInput, match="name the folder that holds metadata/"):
        loaded(alone, cache, format="iceberg")


def test_on_s3(table, root, cache, bucket):
    delete_from_iceberg(table, first_file(table), [1], "position")
    link = upload(root, bucket, "lake/t")
    shutil.rmtree(root)
    for source in link, f"{link}/metadata/{table.metadata_location.rpartition('/')[2]}":
        assert not stays_on_s3(source, TableOptions("t"))
        assert rows_of(source, cache) == [(1, "a b"), (3, None)]
    assert not list(cache.folder.glob("*.part"))
