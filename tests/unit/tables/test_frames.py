from datetime import date, datetime, timedelta
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from tender.errors import BadInput
from tender.tables.frames import write_frame

LEVELS = ["lo", "mid", "hi"]
HOUR = timedelta(hours=1)


@pytest.fixture
def stored(tmp_path):
    """The values of a frame's last column as DuckDB finds them, and the findings."""

    def call(frame):
        findings = write_frame(frame, tmp_path / "t")
        return [row[-1] for row in duckdb.read_parquet(str(tmp_path / "t")).fetchall()], findings

    return call


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"a": pd.Categorical(["hi", None, "lo"], LEVELS, ordered=True)}),
        pl.DataFrame({"a": pl.Series(["hi", None, "lo"], dtype=pl.Enum(LEVELS))}),
        pl.LazyFrame({"a": ["hi", None, "lo"]}).cast(pl.Enum(LEVELS)),
        pa.table({"a": pa.DictionaryArray.from_arrays([2, None, 0], LEVELS, ordered=True)}),
    ],
)
def test_ordered_categories_are_text_with_an_order(stored, frame):
    values, findings = stored(frame)
    assert (values, findings.orders, findings.notes) == (["hi", None, "lo"], {"a": LEVELS}, [])


def test_bins_keep_their_order(stored):
    values, findings = stored(pd.DataFrame({"a": pd.cut([12, 7], [5, 10, 20])}))
    assert (values, findings.orders) == (["(10, 20]", "(5, 10]"], {"a": ["(5, 10]", "(10, 20]"]})


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (pl.Series(["b", "a", None], dtype=pl.Categorical).to_frame("a"), ["b", "a", None]),
        (pl.Series([["b"], None], dtype=pl.List(pl.Categorical)).to_frame("a"), [["b"], None]),
        (pl.DataFrame({"a": [{"k": "b"}]}, {"a": pl.Struct({"k": pl.Categorical})}), [{"k": "b"}]),
        (pl.Series([2**100], dtype=pl.Int128).to_frame("a"), [2**100]),
        (pl.LazyFrame({"a": [HOUR, None]}), [HOUR, None]),
        (pd.DataFrame({"a": [HOUR * 50, None]}), [HOUR * 50, None]),
        (pd.DataFrame({"a": pd.Categorical(["b", "a"], ordered=True)}), ["b", "a"]),
        (pd.Series([1, 2], name="a"), [1, 2]),
        (
            pd.DataFrame(
                {"a": [date(2026, 1, 1), datetime.fromisoformat("2026-01-01 05:00")]}, dtype=object
            ),
            [datetime.fromisoformat("2026-01-01"), datetime.fromisoformat("2026-01-01 05:00")],
        ),
    ],
)
def test_values_are_kept_with_nothing_to_say(stored, frame, expected):
    values, findings = stored(frame)
    assert (values, findings.notes, findings.orders) == (expected, [], {})


@pytest.mark.parametrize(
    ("frame", "expected", "note"),
    [
        (pd.DataFrame({"a": [-HOUR]}), Decimal(-3600), "a number of seconds"),
        (
            pd.DataFrame({"a": pd.PeriodIndex(["2026-02"], freq="M")}),
            datetime.fromisoformat("2026-02-01"),
            "start",
        ),
        (pd.DataFrame({"a": pd.Categorical([1], [2, 1], ordered=True)}), 1, "sorts by its values"),
        (pd.DataFrame({"a": [1]}, ["row"]), 1, "index has no name"),
        (pd.DataFrame({"a": [1], "A": [2]}), 2, "'A' is called 'A_1'"),
        (pa.table({"a": pa.array([1], pa.decimal256(50, 2))}), 1.0, "over 38 digits"),
    ],
)
def test_what_is_assumed_is_said(stored, frame, expected, note):
    values, findings = stored(frame)
    assert values == [expected]
    assert note in findings.notes[0]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (pd.DataFrame({"a": ["x", 1]}), "column 'a'"),
        (pd.DataFrame({"a": [2**70]}), "column 'a'.*too large"),
        (pd.DataFrame(), "no columns"),
        (pl.Series([object()], dtype=pl.Object).to_frame("a"), "'a' holds Python objects"),
        (pl.LazyFrame({"a": [1]}).select("b"), 'column "b"'),
        ({"a": [1]}, "an Arrow table or a data frame"),
    ],
)
def test_what_cannot_be_stored_is_refused_by_name(stored, frame, cause):
    with pytest.raises(BadInput, match=cause):
        stored(frame)
