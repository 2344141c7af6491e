import io
import urllib.request

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender.errors import BadInput
from tender.jobs import Job, prepare
from tender.store.clients import make_client
from tender.tables import remote


@pytest.fixture
def put(bucket):
    """Writes to a versioned bucket, which holds a partitioned table."""
    s3 = make_client("s3")
    s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})

    def call(key, content):
        if isinstance(content, dict):
            sink = io.BytesIO()
            pq.write_table(pa.table(content), sink, row_group_size=20_000)
            content = sink.getvalue()
        s3.put_object(Bucket=bucket, Key=key, Body=content)

    call.root = f"s3://{bucket}"
    call("t/day=2026-01-30/a b.parquet", {"n": [5, None], "s": ["x", "y"]})
    call("t/day=2026-01-31/0.parquet", {"n": range(6, 100_006), "s": ["z"] * 100_000})
    call("t/_SUCCESS", b"done")
    call("t_old/0.parquet", {"other": [1]})
    return call


def prepared(location, cache, sql="from t", **fields):
    return prepare(Job(sql=sql, tables={"t": location}, **fields), cache)


def test_a_prefix_is_described_from_footers_alone(put, cache, monkeypatch):
    received, make = [], remote.bucket_client

    def counting(bucket):
        client = make(bucket)
        client.meta.events.register(
            "after-call.s3.GetObject", lambda parsed, **_: received.append(parsed["ContentLength"])
        )
        return client

    monkeypatch.setattr(remote, "bucket_client", counting)
    monkeypatch.setattr(remote, "_TAIL_BYTES", 64)
    job = prepared(f"{put.root}/t", cache, "select sum(n), min(s), min(day) from t")
    (table,) = job.job.tables
    assert [(c.name, c.type, c.nulls, c.min, c.max) for c in table.columns] == [
        ("n", "BIGINT", 1, "5", "100005"),
        ("s", "VARCHAR", 0, "x", "z"),
        ("day", "DATE", 0, "2026-01-30", "2026-01-31"),
    ]
    assert (table.rows, table.columns[2].common_values[0].value) == (100_002, "2026-01-31")
    assert 0 < sum(received) < table.size_bytes / 50
    assert not job.paths
    assert put.root[5:].encode() not in job.job.SerializeToString()
    received.clear()
    minimal = prepared(f"{put.root}/t", cache, statistics="minimal").job.tables[0]
    assert b"2026" not in minimal.SerializeToString()
    assert not received


def test_links_read_the_version_that_was_described(put, cache):
    job = prepared(f"{put.root}/t/day=*-30/*.parquet", cache)
    put("t/day=2026-01-30/a b.parquet", {"n": [9], "s": ["new"]})
    (pinned,) = job.inputs(600)[0].remote.objects
    assert (pinned.path, pinned.rows) == ("day=2026-01-30/a b.parquet", 2)
    assert "X-Amz-Expires=600" in pinned.url
    with urllib.request.urlopen(pinned.url) as reply:
        assert pq.read_table(pa.BufferReader(reply.read()))["s"].to_pylist() == ["x", "y"]
    assert prepared(f"{put.root}/t/day=*-30/*.parquet", cache).digest != job.digest


def test_what_cannot_go_by_reference_is_refused(put, cache):
    put("csv/0.csv", b"a\n1\n")
    put("t/day=2026-02-01/0.parquet", {"n": ["text"], "s": ["x"]})
    for location, message in {
        f"{put.root}/absent/": "no Parquet file",
        f"{put.root}/csv/": "0.csv: it is not Parquet",
        f"{put.root}/t/": "differ in the column 'n'",
        "s3://no-such-bucket/t": "no-such-bucket/t: .*NoSuchBucket",
        "ftp://127.0.0.1/t": "is not s3://",
    }.items():
        with pytest.raises(BadInput, match=message):
            prepared(location, cache)


def test_a_filter_spares_the_other_days_their_footers_and_links(put, cache, monkeypatch):
    fetched, fetch = [], remote._fetch
    monkeypatch.setattr(remote, "_fetch", lambda *call: fetched.append(call[3]) or fetch(*call))
    put("t/day=2026-02-01/0.parquet", b"not yet whole")
    sql = "select sum(n) from t where day = '2026-01-31'"
    job = prepared(f"{put.root}/t", cache, sql)
    assert [each.path for each in job.inputs()[0].remote.objects] == ["t/day=2026-01-31/0.parquet"]
    assert not any("02-01" in path for path in fetched)
    assert not job.job.tables[0].columns[1].max
    put("t/day=2026-02-02/0.parquet", {"n": [1], "s": ["x"]})
    assert prepared(f"{put.root}/t", cache, sql).digest == job.digest


def test_many_links_say_once_what_they_share(put, cache, monkeypatch):
    monkeypatch.setattr(remote, "FEW_OBJECTS", 1)
    table = prepared(f"{put.root}/t", cache).inputs()[0].remote
    assert "X-Amz-Credential" in table.url_ending
    for pinned in table.objects:
        assert "X-Amz-Credential" not in pinned.url
        with urllib.request.urlopen(pinned.url + table.url_ending) as reply:
            assert len(reply.read()) == pinned.size_bytes


def test_padded_folders_are_numbers_for_sql_that_needs_them(put, cache):
    for month in ("01", "02", "10"):
        put(f"m/month={month}/0.parquet", {"n": [1]})
    for condition, kind, rows in (("= '02'", "VARCHAR", 1), (">= 2", "BIGINT", 2)):
        (table,) = prepared(f"{put.root}/m", cache, f"from t where month {condition}").job.tables
        assert (table.columns[1].type, table.rows) == (kind, rows)
