import io
from decimal import Decimal
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender.errors import BadInput
from tender.tables import Cache, read_table, statistics, table_statistics
from tender.tables.footers import TableFile, mismatch
from tender.v1 import job_pb2

ROWS = 100_000


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    rng = np.random.default_rng(1)
    wide = np.where(rng.random(ROWS) < 0.1, -1, rng.integers(0, 80_000, ROWS))
    rows = pa.table(
        {"key": range(ROWS), "wide": wide, "city": [f"c{i % 200}" for i in range(ROWS)]}
    )
    cache = Cache(tmp_path_factory.mktemp("cache"))
    return rows, read_table(rows, cache), cache


def test_a_small_table_is_described_exactly(cache):
    rows = {
        "a b": ["xx", "xx", None, "yyyyy"],
        "d": [Decimal("1.50")] * 4,
        "l": [[1], [], None, [2]],
    }
    table = table_statistics("t", read_table(pa.table(rows), cache), cache)
    text, decimal, nested = table.columns
    assert (table.name, table.rows) == ("t", 4)
    assert (text.name, text.nulls, text.distinct, text.mean_bytes) == ("a b", 1, 2, 3)
    assert (text.min, text.max) == ("xx", "yyyyy")
    assert [(v.value, v.frequency) for v in text.common_values] == [("xx", 0.5), ("yyyyy", 0.25)]
    assert (decimal.type, decimal.min) == ("DECIMAL(3,2)", "1.50")
    assert (nested.type, nested.nulls, nested.HasField("min")) == ("BIGINT[]", 1, False)


def test_a_large_table_shows_its_keys_skew_and_order(large):
    rows, local, cache = large
    key, wide, city = table_statistics("t", local, cache).columns
    assert (key.distinct, key.ascending, len(key.common_values)) == (ROWS, 1, 0)
    assert wide.distinct == pytest.approx(len(rows["wide"].unique()), rel=0.03)
    assert wide.ascending == pytest.approx(0.5, abs=0.02)
    assert [(v.value, round(v.frequency, 1)) for v in wide.common_values] == [("-1", 0.1)]
    assert len(city.common_values) == city.distinct == 200


def test_minimal_statistics_hold_no_value(cache):
    local = read_table(pa.table({"name": ["secret"] * 9, "pay": [987654] * 9}), cache)
    full, minimal = (table_statistics("t", local, cache, minimal=m) for m in (False, True))
    for value in (b"secret", b"987654"):
        assert value in full.SerializeToString()
        assert value not in minimal.SerializeToString()
    assert [column.distinct for column in minimal.columns] == [1, 1]


def test_a_sample_is_shared_only_on_request_and_within_its_limit(large, monkeypatch):
    rows, local, cache = large
    assert table_statistics("t", local, cache).sample == b""
    sample = pq.read_table(io.BytesIO(table_statistics("t", local, cache, sample=0.05).sample))
    assert len(sample) == pytest.approx(0.05 * ROWS, rel=0.1)
    assert sample.to_pydict() == rows.take(sample["key"]).to_pydict()
    monkeypatch.setattr(statistics, "MAX_SAMPLE_BYTES", 20_000)
    assert 0 < len(table_statistics("t", local, cache, sample=1.0).sample) <= 20_000


def test_a_parquet_file_with_an_odd_name_is_not_taken_for_a_glob(tmp_path, cache):
    for name, value in (("it's [1].parquet", 1), ("it's 1.parquet", 2)):
        pq.write_table(pa.table({"a": [value]}), tmp_path / name)
    local = read_table(tmp_path / "it's [1].parquet", cache)
    assert table_statistics("t", local, cache).columns[0].max == "1"


def test_cut_short_parquet_is_refused(tmp_path, large, cache):
    (tmp_path / "t").write_bytes(large[1].path.read_bytes()[:-100])
    with pytest.raises(BadInput, match="cut short"):
        table_statistics("t", read_table(tmp_path / "t", cache), cache)


def test_an_upload_is_checked_against_its_statistics_by_its_footer(cache):
    quoted = read_table(pa.table({"a": [1, 2]}), cache)
    table = table_statistics("t", quoted, cache)

    def found(*contents):
        return mismatch(table, [TableFile("", partial(io.BytesIO, each)) for each in contents])

    def of(*values):
        return read_table(pa.table({"a": values}), cache).path.read_bytes()

    assert found(of(1, 2)) is found(of(1), of(2)) is None
    assert "3 rows" in found(of(1, 2, 3))
    assert "other columns" in found(of(1), of("2"))
    assert "not Parquet" in found(b"a\n1\n")
    assert "damaged" in found(b"PAR1junk\x04\0\0\0PAR1")


@pytest.mark.parametrize("group_rows", [50_000, 10**6])
def test_a_table_too_large_to_read_is_described_from_blocks(tmp_path, cache, group_rows):
    count, rng = 500_000, np.random.default_rng(2)
    place = np.arange(count)
    columns = {
        "file_row_number": place[::-1],
        "order": place // 4,
        "customer": rng.integers(0, 20_000, count),
        "hot": np.where(rng.random(count) < 0.2, -1, rng.integers(0, 1_000, count)),
        "year": 2020 + place * 4 // count,
        "late": pa.array(place, mask=place < count - 3),
        "long": pa.array(["x" * 500 + str(n) for n in range(3)]).take(place % 3),
    }
    pq.write_table(pa.table(columns), tmp_path / "t.parquet", row_group_size=group_rows)
    table = table_statistics("t", read_table(tmp_path / "t.parquet", cache), cache)
    key, order, customer, hot, year, late, long = table.columns
    assert (key.distinct, key.min, key.max) == (pytest.approx(count, 0.01), "0", str(count - 1))
    assert (order.distinct, order.ascending) == (pytest.approx(count / 4, 0.01), 1)
    assert (customer.distinct, len(customer.common_values)) == (pytest.approx(20_000, 0.1), 0)
    assert [(v.value, round(v.frequency, 1)) for v in hot.common_values] == [("-1", 0.2)]
    assert (year.distinct, long.distinct, len(long.common_values)) == (4, 3, 0)
    assert (late.nulls, late.distinct, late.max) == (count - 3, 0, str(count - 1))


@pytest.mark.parametrize("kind", [pa.int64(), pa.string()])
def test_a_long_tail_of_rare_values_is_counted(cache, kind):
    users = np.power(1e6, np.random.default_rng(3).random(10**6)).astype(int)  # Zipf's law
    visits = read_table(pa.table({"user": pa.array(users).cast(kind)}), cache)
    [user] = table_statistics("t", visits, cache).columns
    assert user.distinct == pytest.approx(len(np.unique(users)), 0.25)


def test_bidders_see_no_value_of_a_column_that_is_not_read(cache):
    local = read_table(pa.table({"n": [1, 2], "Secret": ["alpha", "omega"]}), cache)
    whole = table_statistics("t", local, cache)
    narrow = table_statistics("t", local, cache, read=["n"])
    assert (whole.columns[1].max, narrow.columns[0]) == ("omega", whole.columns[0])
    assert narrow.columns[1] == job_pb2.Column(name="Secret", type="VARCHAR", mean_bytes=5)
