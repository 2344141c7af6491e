"""Each writer, with no room. A limit on the size of files stands for a full disk."""

import gzip
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender.console.messages import worded
from tender.errors import DiskFull
from tender.sql.complaints import complaint_of
from tender.tables import Cache, read_table, table_statistics, write_csv
from tests.support.small_disk import with_room_for

ROWS = pa.table({"n": [f"{n**7:x}" for n in range(20_000)]})


@pytest.fixture(scope="module")
def cramped():
    """Calls a function with little room, in another process, since the limit binds every thread."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield lambda *call, **named: pool.submit(with_room_for, *call, **named).result()


def no_room_in(folder):
    return pytest.raises(DiskFull, match=f"^cannot write to {re.escape(str(folder))}: a file is")


@pytest.fixture
def parquet(tmp_path):
    pq.write_table(ROWS, tmp_path / "t.parquet")
    return tmp_path / "t.parquet"


@pytest.mark.parametrize("kind", ["text", "frame", "packed", "joined"])
def test_the_cache_is_blamed_and_not_the_table(tmp_path, parquet, cramped, kind):
    (tmp_path / "t.csv").write_text("\n".join(["n", *ROWS["n"].to_pylist()]))
    (tmp_path / "t.gz").write_bytes(gzip.compress(parquet.read_bytes(), 1))
    sources = {"text": "t.csv", "frame": ROWS, "packed": "t.gz", "joined": ["t.parquet", "u"]}
    (tmp_path / "u").write_bytes(parquet.read_bytes())
    cache = Cache(tmp_path / "cache")
    with no_room_in(cache.folder) as full:
        cramped(50_000, tmp_path, read_table, sources[kind], cache, base=tmp_path)
    assert {entry.suffix for entry in cache.folder.iterdir()} <= {".json"}
    assert str(tmp_path) not in worded(full.value.message)
    assert pq.read_metadata(read_table(sources[kind], cache, base=tmp_path).path).num_rows


@pytest.mark.parametrize("size_bytes", [50, 20_000], ids=["footer", "sample"])
def test_the_temporary_folder_is_named(tmp_path, parquet, cramped, size_bytes):
    (folder := tmp_path / "tmp").mkdir()
    table = read_table(parquet, cache := Cache(tmp_path / "cache"))
    with no_room_in(folder):
        cramped(size_bytes, folder, table_statistics, "t", table, cache, sample=0.9)
    assert not list(folder.iterdir())


def test_an_export_is_whole_or_absent(tmp_path, parquet, cramped):
    with pytest.raises(OSError, match=r"^\[Errno \d+\] File too large$"):
        cramped(50_000, tmp_path, write_csv, parquet, tmp_path / "t.csv")
    assert list(tmp_path.iterdir()) == [parquet]


def test_an_error_from_a_background_thread_loses_its_json():
    wrapped = (
        'IO Error: Async write failed for range [offset=0, size=17]: {"exception_type":"IO",'
        '"exception_message":"Could not write file \\"/a.csv\\": Input/output error","errno":"5"}'
    )
    assert complaint_of(wrapped) == 'Could not write file "/a.csv": Input/output error'
