import gzip
import subprocess
import sys
from contextlib import ExitStack
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender.errors import BadInput
from tender.tables import TableOptions, parquet_layouts
from tender.tables.origins import origin_of
from tender.tables.snapshot import Meter

LEVELS = ["lo", "mid", "hi"]
NOON = datetime(2026, 1, 1, 12, tzinfo=UTC)


class Folder:
    """Parquet files, saved from SQL by DuckDB or from columns by Arrow, and read as one table."""

    def __init__(self, tmp_path, cache, stack):
        self.path, self._joined = tmp_path / "d", tmp_path / "joined"
        self._cache, self._stack = cache, stack

    def save(self, *contents, name=None, **options):
        for number, content in enumerate(contents):
            path = self.path / (name or f"{number}.parquet")
            path.parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, str):
                duckdb.sql(content).write_parquet(str(path))
            else:
                pq.write_table(pa.table(content), path, **options)
        return self

    def open(self, **options):
        origin = origin_of(self.path, TableOptions.parse("t", options), self.path)
        return self._stack.enter_context(origin.open(self._cache, Meter()))

    def read(self, columns="*", **options):
        """The type and text of the first of some columns, and all that the reader says."""
        snapshot = self.open(**options)
        snapshot.write(range(len(snapshot.pieces)), self._joined)
        database = duckdb.connect().execute("set TimeZone = 'UTC'")
        rows = database.read_parquet(str(self._joined)).project(columns)
        said = [*snapshot.findings.notes, *map(str, snapshot.findings.doubts.values())]
        texts = [text for (text,) in rows.project("#1::varchar").fetchall()]
        return str(rows.types[0]), texts, " ".join(said)


@pytest.fixture
def folder(tmp_path, cache):
    with ExitStack() as stack:
        yield Folder(tmp_path, cache, stack)


def column(value, kind):
    return {"a": pa.array([value], kind)}


@pytest.mark.parametrize(
    ("files", "kind", "texts"),
    [
        (["select interval 1 month a", "select interval 2 day a"], "INTERVAL", "1 month|2 days"),
        (["select 1::utinyint a", "select -1::tinyint a"], "SMALLINT", "1|-1"),
        ([column(2**63, "uint64"), column(-1, "int64")], "DECIMAL(20,0)", f"{2**63}|-1"),
        (["select 1.5 a", "select 100.25 a"], "DECIMAL(5,2)", "1.50|100.25"),
        (["select 16777217 a", "select 0.5::float a"], "DOUBLE", "16777217.0|0.5"),
        (["select {'x': 1} a", "select {'X': 2.5, 'y': 3} a"], None, "1.0, 'y': NULL|2.5, 'y': 3"),
        ([column(None, "string"), column(7, "int64")], "BIGINT", "None|7"),
        ([column(None, "null"), "select [interval 1 day] a"], "INTERVAL[]", "None|[1 day]"),
        (
            [column(NOON, pa.timestamp("us", z)) for z in ("UTC", "+00:00", "Asia/Tokyo")],
            "TIMESTAMP WITH TIME ZONE",
            "|".join(["2026-01-01 12:00:00+00"] * 3),
        ),
        (
            ["select timestamp '9999-12-31' a", column(1_000, "timestamp[ns]")],
            "TIMESTAMP",
            "9999-12-31 00:00:00|1970-01-01 00:00:00.000001",
        ),
    ],
)
def test_joining_keeps_every_value(folder, files, kind, texts):
    found_kind, found, said = folder.save(*files).read()
    assert "|".join(str(text).removeprefix("{'x': ").removesuffix("}") for text in found) == texts
    assert (found_kind, said) == (kind or found_kind, "")


def test_a_decimal_beside_a_short_float_is_one_where_that_keeps_it(folder):
    assert folder.save("select 19.99::float a", "select 19.99 a").read()[:2] == (
        "FLOAT",
        ["19.99", "19.99"],
    )
    assert folder.save("select 0.5::float a", "select 1234567.891 a").read()[0] == "DOUBLE"


def test_what_pandas_keeps_only_in_its_metadata_is_noted(load):
    months = pd.period_range("2026-01", periods=2, freq="M")
    saved = pd.DataFrame({"a": months}, pd.RangeIndex(1, 3, name="id")).to_parquet()
    index, periods = load(saved, "t.parquet").notes
    assert "the index 'id'" in index and "'a' holds pandas' periods" in periods


def test_old_timestamps_do_not_wrap_around(folder):
    days = [datetime.fromisoformat("9999-12-31"), datetime.fromisoformat("0001-01-01")]
    folder.save(*({"a": [day]} for day in days), use_deprecated_int96_timestamps=True)
    kind, texts, said = folder.read()
    assert (kind, texts) == ("TIMESTAMP", list(map(str, days))) and "to the microsecond" in said


def test_old_timestamps_keep_their_nanoseconds_where_all_fit(folder):
    folder.save(*[column(1, "timestamp[ns]")] * 2, use_deprecated_int96_timestamps=True)
    assert folder.read() == ("TIMESTAMP_NS", ["1970-01-01 00:00:00.000000001"] * 2, "")


def test_short_decimals_beside_floats_become_the_nearest_floats(folder):
    kind, texts, said = folder.save(column(Decimal("0.35"), None), column(0.1, None)).read()
    assert (kind, texts) == ("DOUBLE", ["0.35", "0.1"]) and "decimals in some files" in said


@pytest.mark.parametrize(
    ("first", "second", "option", "settled"),
    [
        ("12345678901234567.89", "0.5::double", "number", "DOUBLE"),
        ("9007199254740993", "0.5::double", "number", "DOUBLE"),
        ("timestamp '2026-01-01 12:00:00'", "now()", "timestamp", "TIMESTAMP WITH TIME ZONE"),
        ("7", "'007'", "text", "VARCHAR"),
    ],
)
def test_a_column_that_no_type_keeps_is_text_until_it_is_settled(
    folder, first, second, option, settled
):
    kind, texts, said = folder.save(f"select {first} a", f"select {second} a").read()
    assert kind == "VARCHAR" and texts[0] in first and f"types.a={option}" in said
    assert folder.read(types={"a": option})[::2] == (settled, "")


def test_a_stated_type_that_would_change_a_value_is_refused(folder):
    with pytest.raises(BadInput, match="not all its values can be kept as integer"):
        folder.save("select 1.5 a").read(types={"a": "integer"})
    with pytest.raises(BadInput, match="there is no column 'b'"):
        folder.read(types={"b": "text"})


@pytest.mark.parametrize("count", [1, 2])
def test_durations_are_intervals_unless_their_counts_are_wanted(folder, count):
    folder.save(*[column(timedelta(seconds=90), pa.duration("ms"))] * count)
    kind, texts, said = folder.read()
    assert (kind, texts) == ("INTERVAL", ["00:01:30"] * count) and "types.a=integer" in said
    assert folder.read(types={"a": "integer"}) == ("BIGINT", ["90000"] * count, "")


def test_durations_that_no_interval_holds_are_counted_in_one_unit(folder):
    kind, texts, said = folder.save(column(-2, "duration[s]"), column(1, "duration[us]")).read()
    assert (kind, texts) == ("BIGINT", ["-2000000", "1"]) and "counts microseconds" in said


@pytest.mark.parametrize(
    "files", [[{"t": [1], "T": [2]}], [{"t": [1], "T": [2]}, {"T": [4], "t": [3]}]]
)
def test_names_that_differ_only_by_case_are_both_kept(folder, files):
    _, texts, said = folder.save(*files).read("t || T_1")
    assert texts == ["12", "34"][: len(files)] and "'T' is called 'T_1'" in said


def test_empty_parts_spoil_nothing(folder):
    folder.save({"a": pa.array([], "string")}, {"a": [1]}, {}, {"b": pa.array([], "int8")})
    (folder.path / "4.parquet").touch()
    kind, texts, said = folder.read()
    assert (kind, texts) == ("BIGINT", ["1"]) and "2.parquet is empty, and so are 2 more" in said


def test_files_of_other_columns_need_uneven(folder):
    with pytest.raises(BadInput, match="uneven=true"):
        folder.save({"a": [1]}, {"A": [2], "b": [3]}).read()
    assert folder.read("concat(a, b)", uneven="true")[1] == ["1", "23"]


def test_a_damaged_file_is_named(folder):
    damaged = folder.save({"a": [1]}, {"a": [2]}).path / "1.parquet"
    damaged.write_bytes(damaged.read_bytes()[:-9])
    with pytest.raises(BadInput, match=r"1\.parquet cannot be read as Parquet"):
        folder.read()


@pytest.mark.parametrize("content", [{"a": [1]}, "select interval 1 day a"])
def test_options_settle_the_values_of_folders(folder, content):
    for store in ("11", "it's"):
        folder.save(content, name=f"store={store}/day=01.02.2026/p.parquet")
    options = {"types": {"store": "text"}, "date_order": "mdy"}
    assert folder.read("store || day", **options)[1:] == (["112026-01-02", "it's2026-01-02"], "")


def test_files_go_as_they_are_unless_they_must_change(folder):
    rows = {"n": [1, 2], "shop": ["x", "x"]}
    contents = [rows, {"shop": ["y"], "n": [3]}, "select 4 n, 'z' shop", rows]
    for day, content in enumerate(contents, 1):
        folder.save(content, name=f"day=2026-01-0{day}/p.parquet")
    packed = folder.path / "day=2026-01-04/p.parquet"
    packed.write_bytes(gzip.compress(packed.read_bytes()))
    snapshot = folder.open()
    assert [bool(piece.as_is) for piece in snapshot.pieces] == [True, False, False, False]
    assert snapshot.lacking == ["day"]
    days = [date(2026, 1, day) for day in (1, 2, 3, 4)]
    assert snapshot.constants.to_pydict() == {"shop": list("xyzx"), "day": days}
    assert folder.read("n")[1] == list("123412")


def test_a_null_or_a_second_row_group_makes_a_column_no_constant(folder):
    folder.save({"a": [1, None], "b": [1, 2], "c": [None, None], "d": [5, 5]}, row_group_size=1)
    folder.save({"a": [1], "b": [1], "c": [None], "d": [6]}, name="1.parquet")
    assert folder.open().constants.to_pydict() == {"d": [5, 6]}


def test_a_new_partition_has_its_footer_read_and_no_other(folder, monkeypatch):
    for day in range(3):
        folder.save({"n": [day, day or 9]}, name=f"day={day}/p.parquet")
    keys = [piece.key for piece in folder.open().pieces]
    read, opened = [], parquet_layouts.opened
    monkeypatch.setattr(parquet_layouts, "opened", lambda *p: read.append(p[0]) or opened(*p))
    grown = folder.save({"n": [3]}, name="day=3/p.parquet").open()
    assert read == [folder.path / "day=3/p.parquet"]
    assert [piece.key for piece in grown.pieces[:3]] == keys
    (folder.path / "day=0/p.parquet").unlink()
    assert folder.open().constants.to_pydict() == {"n": [1, 2, 3], "day": [1, 2, 3]}


def test_the_order_of_categories_is_found_in_files(folder):
    frame = pd.DataFrame({"a": pd.Categorical(["hi"], LEVELS, ordered=True)})
    assert folder.save(frame).open().findings.orders == {"a": LEVELS}
    pl.DataFrame({"a": ["lo"]}).cast(pl.Enum(LEVELS)).write_parquet(folder.path / "1.parquet")
    snapshot = folder.open()
    assert snapshot.findings.orders == {"a": LEVELS} and not snapshot.constants.column_names
    assert folder.save({"a": ["other"]}, name="2.parquet").open().findings.orders == {"a": []}


def test_decimals_too_long_for_sql_are_noted(folder):
    assert "over 38 digits" in folder.save(column(1, pa.decimal256(76, 38))).read()[2]


def test_one_plain_file_needs_no_arrow(folder):
    folder.save({"a": [Decimal("1.5")], "b": pa.array(["x"]).dictionary_encode(), "c": [[NOON]]})
    code = (
        "import sys, pathlib; from tender.tables import Cache, read_table\n"
        "read_table(sys.argv[1], Cache(pathlib.Path(sys.argv[2])))\n"
        "assert 'pyarrow' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, folder.path, folder.path.parent], check=True)
