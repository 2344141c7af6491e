from datetime import timedelta
from decimal import Decimal

import duckdb
import pyarrow as pa
import pytest

from tender.errors import BadInput
from tender.tables.intervals import with_intervals
from tender.tables.parquet import write_parquet
from tender.tables.snapshot import Findings

LONG = timedelta(days=400, hours=7, milliseconds=250)


def written(path, table, findings=None):
    write_parquet(table.to_batches(), table.schema, path)
    with_intervals(path, table.schema, findings)
    return duckdb.read_parquet(str(path))


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_durations_become_intervals_wherever_they_lie(tmp_path, unit):
    kind = pa.duration(unit)
    table = pa.table(
        {
            "it's.plain": pa.array([LONG, None], kind),
            "lists": pa.array([[[LONG, None]], None], pa.list_(pa.large_list(kind))),
            "struct": pa.array(
                [{"a b": LONG, "n": 1}, None], pa.struct({"a b": kind, "n": "int8"})
            ),
            "map": pa.array([[("k", LONG)], None], pa.map_(pa.string(), kind)),
            "seconds": pa.array([90, 0], pa.duration("s")),
            "price": [Decimal("1.10"), None],
        }
    )
    assert written(tmp_path / "a", table).fetchall() == [
        (
            LONG,
            [[LONG, None]],
            {"a b": LONG, "n": 1},
            {"k": LONG},
            timedelta(seconds=90),
            Decimal("1.10"),
        ),
        (None, None, None, None, timedelta(0), None),
    ]
    written(tmp_path / "b", table)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_what_an_interval_cannot_hold_is_noted_or_refused(tmp_path):
    fine = pa.table({"wait": [timedelta(microseconds=1_500)]})
    with pytest.raises(BadInput, match="'wait' has durations finer"):
        written(tmp_path / "t", fine)
    findings = Findings()
    assert written(tmp_path / "t", fine, findings).fetchall() == [(timedelta(milliseconds=1),)]
    assert findings.notes == ["the durations in 'wait' were cut to milliseconds."]
    with pytest.raises(BadInput, match="'wait' has a negative duration"):
        written(tmp_path / "t", pa.table({"wait": [[-LONG]]}), findings)
