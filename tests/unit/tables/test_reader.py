import gzip
import hashlib
import io
import lzma
import os
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender.errors import BadInput, LimitExceeded
from tender.tables import Cache, TableOptions, origins, read_table
from tender.tables.text import streams


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        path.write_text(content)
    else:
        pq.write_table(pa.table(content), path)
    return path


def columns(table):
    return pq.read_table(table.path).to_pydict()


def test_a_plain_parquet_file_is_used_as_it_is(tmp_path, cache):
    path = save(tmp_path / "t.csv", {"a": [1]})
    table = read_table(path, cache)
    assert (table.path, table.sha256) == (path, hashlib.sha256(path.read_bytes()).hexdigest())
    with pytest.raises(BadInput, match="is Parquet"):
        read_table(path, cache, TableOptions.parse("t", {"header_row": "2"}))


@pytest.mark.parametrize("source", ["parts", "parts/*.csv", "**/p-*", ["parts/p-2.csv", "parts"]])
def test_files_are_joined_by_column_name_in_natural_order(tmp_path, cache, source):
    save(tmp_path / "parts/p-2.csv", "a,b\n1,x\n")
    save(tmp_path / "parts/p-10.csv", "B;A\ny;2\n")
    for hidden in ("_SUCCESS", ".p-2.csv.crc", "~$p.csv"):
        save(tmp_path / "parts" / hidden, "junk")
    assert columns(read_table(source, cache, base=tmp_path)) == {"a": [1, 2], "b": ["x", "y"]}


@pytest.mark.parametrize("parts", [("n\n1\n", "n\n2.5\n"), ({"n": [1]}, {"n": [2.5]})])
def test_hive_folders_become_typed_columns(tmp_path, cache, parts):
    save(tmp_path / "t/day=2026-01-31/city=S%C3%A3o Paulo/0", parts[0])
    save(tmp_path / "t/day=2026-02-01/city=__HIVE_DEFAULT_PARTITION__/0", parts[1])
    assert columns(read_table(tmp_path / "t", cache)) == {
        "n": [1, 2.5],
        "day": [date(2026, 1, 31), date(2026, 2, 1)],
        "city": ["São Paulo", None],
    }


@pytest.mark.parametrize("parts", [("a\n1\n", "a,b\n2,3\n"), ({"a": [1]}, {"a": [2], "b": [3]})])
def test_files_with_other_columns_are_joined_only_on_request(tmp_path, cache, parts):
    paths = [save(tmp_path / f"{i}", part) for i, part in enumerate(parts)]
    with pytest.raises(BadInput, match=r"has a column 'b'.*uneven=true"):
        read_table(paths, cache)
    joined = read_table(paths, cache, TableOptions("t", uneven=True))
    assert columns(joined) == {"a": [1, 2], "b": [None, 3]}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("ordres.csv", "does not exist. Did you mean 'orders.csv'"),
        ("*.tsv", "no file matches"),
        ("empty", "holds no files"),
        ("x" * 5_000, "does not exist"),
        (["orders.csv", "p"], "is Parquet and .* is not"),
        (object(), "cannot be stored as a table"),
    ],
    ids=range(6),
)
def test_a_wrong_source_is_named(tmp_path, cache, source, message):
    save(tmp_path / "orders.csv", "a\n1\n")
    save(tmp_path / "p", {"a": [1]})
    (tmp_path / "empty").mkdir()
    with pytest.raises(BadInput, match=message):
        read_table(source, cache, base=tmp_path)


def test_the_same_rows_give_the_same_bytes_however_they_are_chunked(cache):
    whole = pa.table({"n": range(1_000)})
    pieces = pa.concat_tables([whole.slice(0, 7), whole.slice(7)])
    frame = pd.DataFrame({"n": range(1_000)}, index=range(5, 1_005))
    assert len({read_table(source, cache).sha256 for source in (whole, pieces, frame)}) == 1


def test_a_named_index_is_kept(cache):
    frame = pd.DataFrame({"k": ["a"], "n": [1]}).set_index("k")
    assert columns(read_table(frame, cache)) == {"k": ["a"], "n": [1]}


def test_a_file_is_read_again_only_when_it_or_its_options_change(tmp_path, cache, monkeypatch):
    reads, real = [], origins._open_files
    monkeypatch.setattr(origins, "_open_files", lambda *a: reads.append(a) or real(*a))
    path = save(tmp_path / "t.csv", "a\n1\n")
    first = read_table(path, cache)
    assert (read_table(path, cache), len(reads)) == (first, 1)
    assert columns(read_table(path, cache, TableOptions(types={"a": "text"}))) == {"a": ["1"]}
    first.path.unlink()
    assert columns(read_table(path, cache)) == {"a": [1]}
    before = path.stat()
    save(path, "a\n2\n")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert columns(read_table(path, cache)) == {"a": [2]}


def test_simultaneous_readers_agree_and_leave_no_scratch(tmp_path, cache):
    path = save(tmp_path / "t.csv", "a\n" + "1\n" * 5_000)
    with ThreadPoolExecutor(6) as pool:
        tables = list(pool.map(lambda _: read_table(path, cache), range(6)))
    assert all(table == tables[0] for table in tables)
    assert [entry.suffix for entry in cache.folder.iterdir() if entry.suffix != ".json"] == [
        ".parquet"
    ]


def test_the_cache_drops_what_is_oldest_but_not_what_is_in_use(tmp_path):
    cache = Cache(tmp_path, max_bytes=3 * 4_096)
    for key in range(6):
        cache.put(key, key)
    cache.trim()
    assert len(list(tmp_path.glob("*.json"))) == 6
    for key in range(6):
        os.utime(cache.path(key, ".json"), (key, key))
    assert cache.get(1) == 1
    cache.trim()
    assert [cache.get(key) for key in range(6)] == [None, 1, None, None, 4, 5]


def workbook_of(text):
    workbook, saved = openpyxl.Workbook(), io.BytesIO()
    for line in text.decode().splitlines():
        workbook.active.append([line])
    workbook.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress, workbook_of])
def test_a_file_that_unpacks_to_far_more_than_its_size_is_refused(load, monkeypatch, pack):
    packed = pack(b"word\n" + (b"a" * 1_000 + b"\n") * 2_000)
    monkeypatch.setattr(streams, "_MAX_UNPACKED_RATIO", 4)
    assert pq.read_metadata(load(packed).path).num_rows == 2_000
    monkeypatch.setattr(streams, "_UNPACKED_BYTES_ALWAYS_READ", 10_000)
    with pytest.raises(LimitExceeded, match="unpack it first"):
        load(packed, "again.csv")
