import json
import shutil
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from tender.errors import BadInput
from tender.tables import TableOptions
from tender.tables.lakes import delta
from tender.tables.origins import origin_of, stays_on_s3
from tender.tables.snapshot import Meter
from tests.support.aws import endpoint
from tests.support.lakes import (
    commit_delta,
    delete_by_vector,
    delta_actions,
    loaded,
    rows_of,
    snapshot_of,
    upload,
)

VECTORS = {"delta.enableDeletionVectors": "true"}


@pytest.fixture
def root(tmp_path):
    return tmp_path / "my tablé"


def change_schema(root, change, *more):
    metadata = delta_actions(root, "metaData")[-1]
    schema = json.loads(metadata["schemaString"])
    change(schema["fields"])
    commit_delta(root, *more, {"metaData": metadata | {"schemaString": json.dumps(schema)}})


def needs(*features):
    lists = dict.fromkeys(("readerFeatures", "writerFeatures"), features)
    return {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **lists}}


def test_every_version_of_a_changing_table_has_its_own_rows(root, cache):
    write_deltalake(root, pa.table({"id": [1, 2, 3], "n": [10, 20, 30]}))
    table = DeltaTable(root)
    table.delete("id = 1")
    table.update({"n": "n + 1"}, predicate="id = 2")
    table.create_checkpoint()
    merge = table.merge(pa.table({"id": [3, 4], "n": [0, 40]}), "s.id = t.id", "s", "t")
    merge.when_matched_update_all().when_not_matched_insert_all().execute()
    write_deltalake(root, pa.table({"id": [5], "s": ["x"]}), mode="append", schema_mode="merge")
    assert rows_of(root, cache) == [(2, 21, None), (3, 0, None), (4, 40, None), (5, None, "x")]
    write_deltalake(root, pa.table({"other": [1.5]}), mode="overwrite", schema_mode="overwrite")
    assert rows_of(root, cache) == [(1.5,)]
    assert rows_of(root, cache, version=0) == [(1, 10), (2, 20), (3, 30)]
    for number in range(2):
        (root / f"_delta_log/{number:020}.json").unlink()
    assert rows_of(root, cache, version=2) == [(2, 21), (3, 30)]
    with pytest.raises(BadInput, match=r"no version 1\. Its log has 2 to 5"):
        loaded(root, cache, version=1)


def test_a_time_goes_by_the_commits_and_not_by_their_files(root, cache):
    for day in (1, 2, 3):
        write_deltalake(root, pa.table({"day": [day]}), mode="overwrite")
        commit = root / f"_delta_log/{day - 1:020}.json"
        info, rest = commit.read_text().split("\n", 1)
        time = {"timestamp": int(datetime(2020, 1, day, 12, tzinfo=UTC).timestamp() * 1000)}
        info = json.dumps({"commitInfo": json.loads(info)["commitInfo"] | time})
        commit.write_text(f"{info}\n{rest}")
    assert rows_of(root, cache, version="2020-01-02T12:00:00Z") == [(2,)]
    assert rows_of(root, cache, version="2020-01-02 12:30+01:00") == [(1,)]
    (note,) = loaded(root, cache, version="2020-01-03").notes
    assert "version 1, as it stood at 2020-01-03 00:00:00 UTC" in note
    for version, cause in ("2019-12-31", "log starts at 2020-01-01"), ("soon", "neither a number"):
        with pytest.raises(BadInput, match=cause):
            loaded(root, cache, version=version)


def test_partitions_keep_their_values_types_and_places(root, cache):
    at = datetime(2026, 1, 31, 1, 2, 3, 4, UTC)
    rows = [
        (1, "007", date(9999, 12, 31), at, Decimal("1.50"), True, 1.0),
        (2, "a/b %20=é", None, None, None, None, 2.0),
        (3, "", date(1, 1, 1), at, Decimal("2.25"), False, 3.0),
        (4, None, date(1, 1, 1), at, Decimal("2.25"), False, 4.0),
    ]
    names = ["id", "the code", "day", "at", "price", "ok", "x"]
    table = pa.table(list(map(list, zip(*rows, strict=True))), names)
    write_deltalake(root, table, partition_by=names[1:-1])
    assert rows_of(root, cache) == rows
    assert "'the code' has empty text" in loaded(root, cache).notes[0]


@pytest.mark.parametrize("mode", ["name", "id"])
def test_mapped_columns_follow_renames_and_drops(root, cache, mode):
    values = {"id": [1, 2], "p": ["x", "y"], "gone": [7, 8], "s": [[{"a": 1, "b": 2}, None], None]}
    configuration = {"delta.columnMapping.mode": mode}
    write_deltalake(root, pa.table(values), partition_by=["p"], configuration=configuration)

    def change(fields):
        fields[0]["name"] = "key"
        fields[2]["metadata"] = {
            "delta.columnMapping.id": 99,
            "delta.columnMapping.physicalName": "col-new",
        }
        a, b = fields[3]["type"]["elementType"]["fields"]
        a["name"], b["name"] = "b", "a"

    change_schema(root, change)
    assert rows_of(root, cache) == [(1, "x", None, [{"b": 1, "a": 2}, None]), (2, "y", None, None)]
    assert pq.read_schema(loaded(root, cache).path).names == ["key", "p", "gone", "s"]


def test_maps_and_sparks_timestamps_are_exact(root, cache):
    far = datetime(9999, 12, 31, tzinfo=UTC)
    pairs = pa.array([[("k", {"a": 1})], None], pa.map_(pa.string(), pa.struct({"a": pa.int8()})))
    table = pa.table({"id": [1, 2], "at": [far, None], "m": pairs})
    write_deltalake(root, table)
    (file,) = root.glob("*.parquet")
    pq.write_table(table, file, use_deprecated_int96_timestamps=True, store_schema=False)
    assert rows_of(root, cache) == [(1, far, [("k", {"a": 1})]), (2, None, None)]


def test_deletion_vectors_apply_across_batches_and_change_one_key(root, cache):
    table = pa.table({"id": range(70_001), "p": ["a b%"] * 70_000 + ["c"]})
    write_deltalake(root, table, partition_by=["p"], configuration=VECTORS)
    add = next(each for each in delta_actions(root, "add") if each["partitionValues"]["p"] != "c")
    keys = []
    for gone in [0, 5], [0, 5, 32_768, 40_000]:
        add = delete_by_vector(root, add, gone)
        ids = pq.read_table(loaded(root, cache).path)["id"].to_pylist()
        assert ids == [number for number in range(70_001) if number not in gone]
        with snapshot_of(root, cache) as snapshot:
            keys.append([piece.key for piece in snapshot.pieces])
            assert [bool(piece.as_is) for piece in snapshot.pieces] == [False, True]
    assert [a == b for a, b in zip(*keys, strict=True)] == [False, True]


def test_a_commit_leaves_the_other_pieces_alone(root, cache, tmp_path):
    def add(day):
        table = pa.table({"n": [day, 50], "shop": [7, 7], "day": [date(2026, 1, day)] * 2})
        write_deltalake(root, table, partition_by=["day"], mode="append")

    add(1)
    with snapshot_of(root, cache) as before:
        add(2)
    shown = []
    with snapshot_of(root, cache, Meter(lambda *counts: shown.append(counts))) as after:
        assert after.pieces[0] == before.pieces[0] and after.pieces[1].key != before.pieces[0].key
        assert after.constants.to_pylist() == [
            {"shop": 7, "day": date(2026, 1, day)} for day in (1, 2)
        ]
        assert after.lacking == ["day"] and all(piece.as_is for piece in after.pieces)
        after.write([1], one := tmp_path / "one")
        after.write([], none := tmp_path / "none")
    assert pq.read_table(one)["n"].to_pylist() == [2, 50]
    assert pq.read_table(none) == pq.read_table(one).slice(0, 0)
    assert shown[-1] == (after.pieces[1].size_bytes,) * 2


def test_a_commit_that_lands_meanwhile_is_not_read(root, cache):
    write_deltalake(root, pa.table({"n": [1]}))
    origin = origin_of(root, TableOptions("t"), root)
    write_deltalake(root, pa.table({"n": [2]}), mode="append")
    with origin.open(cache, Meter()) as snapshot:
        assert snapshot.constants.to_pydict() == {"n": [1]}


def test_a_gap_in_the_log_is_refused(root, cache):
    for number in range(3):
        write_deltalake(root, pa.table({"n": [number]}), mode="append")
    (root / f"_delta_log/{1:020}.json").unlink()
    with pytest.raises(BadInput, match=r"Delta table .* cannot be read"):
        loaded(root, cache)


def test_a_widened_column_is_right_or_refused_by_name(root, cache):
    write_deltalake(root, pa.table({"n": pa.array([1], pa.int32())}))
    change_schema(root, lambda fields: fields[0].update(type="long"))
    assert pq.read_table(loaded(root, cache).path) == pa.table({"n": [1]})
    commit_delta(root, needs("typeWidening"))
    try:
        assert rows_of(root, cache) == [(1,)]
    except BadInput as error:
        assert "typewidening" in str(error).lower()


def test_what_cannot_be_read_is_named(root, cache):
    write_deltalake(root, pa.table({"n": [1]}))
    DeltaTable(root).delete()
    assert rows_of(root, cache) == []
    next(root.glob("*.parquet")).unlink()
    with pytest.raises(BadInput, match=r"is missing\. A vacuum"):
        loaded(root, cache, version=0)
    commit_delta(root, needs("somethingNew"))
    with pytest.raises(BadInput, match="somethingNew"):
        loaded(root, cache)
    (root / f"_delta_log/{2:020}.json").write_text('{"add": ')
    with pytest.raises(BadInput, match=r"Delta table .* cannot be read"):
        loaded(root, cache)


@pytest.mark.parametrize("name", ["5% b", "a#b?c", "[x]*"])
def test_a_moved_table_is_read_under_any_name(root, cache, name):
    write_deltalake(root, pa.table({"n": [1, 2]}), configuration=VECTORS)
    delete_by_vector(root, delta_actions(root, "add")[0], [0])
    assert rows_of(shutil.move(root, root.with_name(name)), cache) == [(2,)]


def test_on_s3_the_profile_gives_keys_region_and_endpoint(
    root, cache, bucket, moto_url, monkeypatch, tmp_path
):
    table = pa.table({"id": [1, 2, 3], "p": ["a b%", "a b%", ""]})
    write_deltalake(root, table, partition_by=["p"], configuration=VECTORS)
    add = next(each for each in delta_actions(root, "add") if each["partitionValues"]["p"])
    delete_by_vector(root, add, [0])
    link = upload(root, endpoint.new_bucket("eu-west-1"), "lake/my t")
    (config := tmp_path / "config").write_text(
        f"[profile lake]\nregion = us-west-2\nendpoint_url = {moto_url}\n"
        "aws_access_key_id = mine\naws_secret_access_key = secret\naws_session_token = brief\n"
    )
    for name in "ENDPOINT_URL", "ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "DEFAULT_REGION":
        monkeypatch.delenv(f"AWS_{name}")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(config))
    monkeypatch.setenv("AWS_PROFILE", "lake")

    def checked(uri, version, given):
        names = "endpoint_url", "region", "access_key_id", "secret_access_key", "session_token"
        expected = [moto_url, "eu-west-1", "mine", "secret", "brief"]
        assert [given[f"aws_{name}"] for name in names] == expected
        return DeltaTable(uri, version, given)

    monkeypatch.setattr(delta, "DeltaTable", checked)
    assert not stays_on_s3(link, TableOptions("t"))
    assert rows_of(f"{link}/", cache) == [(2, "a b%"), (3, "")]
    assert len(rows_of(link.replace("s3:", "s3a:"), cache, version=0)) == 3
