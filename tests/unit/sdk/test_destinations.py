from pathlib import Path

import pytest

from tender.embedded.home import Home
from tender.errors import BadInput, Unreachable
from tender.sdk._destinations import open_destination, staging
from tender.sdk._downloads import saved_names
from tender.store import open_store
from tender.store.s3 import S3Store


def deliver(out, files, partitioned=()):
    destination = open_destination(out, Home.locate().path)
    with staging(destination.staging_parent()) as staged:
        write(staged, files)
        destination.commit(staged, list(files), partitioned)


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def listed(folder):
    return [path.name for path in folder.iterdir()]


def contents(folder):
    return {str(p.relative_to(folder)): p.read_text() for p in folder.rglob("*") if p.is_file()}


def test_a_new_folder_appears_with_everything_in_it_and_nothing_beside_it(tmp_path):
    files = {"a.csv": "1", "task/part-00000": "2"}
    deliver(tmp_path / "deep" / "out", files)
    assert contents(tmp_path / "deep" / "out") == files
    assert listed(tmp_path / "deep") == ["out"]
    assert (tmp_path / "deep" / "out").stat().st_mode == (tmp_path / "deep").stat().st_mode


def test_earlier_results_are_replaced_and_other_files_are_left_alone(tmp_path):
    mine = {"notes.txt": "n", "task/README": "r", "task/part-list.txt": "l", "old/part-00003": "o"}
    write(tmp_path, {**mine, "a.csv": "old", "task/part-00000": "old", "task/part-00001": "old"})
    deliver(tmp_path, {"a.csv": "new", "task/part-00000": "new"})
    assert contents(tmp_path) == {**mine, "a.csv": "new", "task/part-00000": "new"}


def test_an_export_keeps_no_partition_of_an_earlier_run_even_with_no_rows(tmp_path):
    mine = {"by/README": "r", "by/notes/a.txt": "n", "other/k=1/data_0.csv": "o"}
    write(tmp_path, {**mine, "by/k=1/data_1.csv": "old", "by/k=2/j=/data_0.csv": "old"})
    deliver(tmp_path, {"by/k=1/data_0.csv": "new"}, ["by"])
    assert contents(tmp_path) == {**mine, "by/k=1/data_0.csv": "new"}
    deliver(tmp_path, {}, ["by"])
    assert (contents(tmp_path), sorted(listed(tmp_path / "by"))) == (mine, ["README", "notes"])


def test_a_format_changes_no_export_and_takes_no_exports_name():
    names = ["a.parquet", "a_2.parquet", "A.csv", "b.parquet"]
    saved = saved_names(names, "csv", exports=["A.csv", "b.parquet"])
    assert saved == ["a_3.csv", "a_2.csv", "A.csv", "b.parquet"]


@pytest.mark.parametrize("failing_move", range(5))
@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_a_failure_at_any_move_restores_the_folder(tmp_path, monkeypatch, failing_move, error):
    before = {"a.csv": "old", "b.csv": "old", "notes.txt": "mine"}
    write(tmp_path, before)
    moves, replace = iter(range(100)), Path.replace

    def flaky(source, target):
        if next(moves) == failing_move:
            raise error
        replace(source, target)
        assert len({p.read_text() for p in tmp_path.glob("*.csv")}) <= 1, "old and new are mixed"

    monkeypatch.setattr(Path, "replace", flaky)
    with pytest.raises(error):
        deliver(tmp_path, {"a.csv": "new", "b.csv": "new", "c.csv": "new"})
    assert contents(tmp_path) == before


def test_a_killed_clients_leftovers_go_but_a_live_ones_stay(tmp_path):
    write(tmp_path, {".tender-partial-dead/new/a.csv": "half"})
    with staging(tmp_path) as live:
        write(live, {"b.csv": "half"})
        deliver(tmp_path, {"a.csv": "whole"})
        assert contents(live) == {"b.csv": "half"}
    assert listed(tmp_path) == ["a.csv"]


def test_a_link_does_not_lead_a_result_out_of_the_folder(tmp_path):
    write(tmp_path, {"elsewhere/secret": "kept", "out/notes": ""})
    (tmp_path / "out" / "task").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "out" / "a.csv").symlink_to(tmp_path / "elsewhere" / "secret")
    with pytest.raises(BadInput, match="in the way"):
        deliver(tmp_path / "out", {"task/secret": "new"})
    deliver(tmp_path / "out", {"a.csv": "new"})
    assert contents(tmp_path / "elsewhere") == {"secret": "kept"}


def test_a_folder_with_a_results_name_is_not_destroyed(tmp_path):
    write(tmp_path, {"a.csv/thesis.txt": "years"})
    with pytest.raises(BadInput, match="in the way"):
        deliver(tmp_path, {"a.csv": "new", "b.csv": "new"})
    assert contents(tmp_path) == {"a.csv/thesis.txt": "years"}


@pytest.mark.parametrize(
    "out", ["file", "file/below", "x" * 300, "", "gs://bucket/prefix", "s3:/b"]
)
def test_what_cannot_be_written_is_refused(tmp_path, monkeypatch, out):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, {"file": ""})
    with pytest.raises(BadInput, match="--out"):
        open_destination(out, tmp_path).check(["a.csv"])
    assert listed(tmp_path) == ["file"]


def keys(bucket):
    return {key.removeprefix("out/") for key in open_store(f"s3://{bucket}").keys("out")}


def test_on_s3_stale_parts_go_and_other_objects_stay(bucket):
    deliver(f"s3://{bucket}/out", {"notes.txt": "", "task/part-00000": "", "task/part-00001": ""})
    deliver(f"s3://{bucket}/out", {"task/part-00000": "new"})
    assert keys(bucket) == {"_SUCCESS", "notes.txt", "task/part-00000"}


def test_on_s3_a_failure_leaves_no_marker_and_no_new_result(bucket, monkeypatch):
    deliver(f"s3://{bucket}/out", {"notes.txt": ""})
    put_file = S3Store.put_file

    def fail_on_b(store, key, source):
        if key == "b.csv":
            raise Unreachable("AWS did not answer.")
        put_file(store, key, source)

    monkeypatch.setattr(S3Store, "put_file", fail_on_b)
    with pytest.raises(Unreachable):
        deliver(f"s3://{bucket}/out", {"a.csv": "new", "b.csv": "new"})
    assert keys(bucket) == {"notes.txt"}


def test_on_s3_a_folder_with_a_results_name_is_refused(bucket):
    deliver(f"s3://{bucket}/out", {"a.parquet/part-0": "a data set"})
    with pytest.raises(BadInput, match="in the way"):
        deliver(f"s3://{bucket}/out", {"a.parquet": "new"})
