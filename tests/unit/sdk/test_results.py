from datetime import timedelta
from decimal import Decimal

import duckdb

from tender.sdk import Results


def test_numeric_gives_pandas_numbers_for_decimals(tmp_path):
    duckdb.sql(
        "select 9007199254740993::decimal(38,0) as total, 1e30::decimal(38,0) as huge, "
        "0.35::decimal(38,2) as price, null::decimal(38,0) as nothing, '007' as code"
    ).write_parquet(str(tmp_path / "result.parquet"))
    results = Results(str(tmp_path), ["result.parquet"])
    frame = results.pandas(numeric=True)
    assert list(frame.dtypes)[:4] == ["int64", "float64", "float64", "float64"]
    row = frame.to_dict("records")[0]
    assert [row[n] for n in ("total", "huge", "price", "code")] == [2**53 + 1, 1e30, 0.35, "007"]
    assert results.pandas()["price"][0] == Decimal("0.35")


def test_intervals_come_as_durations_unless_they_have_months(tmp_path):
    duckdb.sql(
        "from (values (interval '2 days 1.5 seconds', interval '1 month 1 second'), (null, null))"
    ).write_parquet(str(tmp_path / "result.parquet"))
    results = Results(str(tmp_path), ["result.parquet"])
    wait, term = results.arrow().to_pydict().values()
    assert (wait, term) == ([timedelta(2, 1.5), None], [(1, 0, 10**9), None])
    assert results.pandas().iloc[0, 0] == timedelta(2, 1.5)
