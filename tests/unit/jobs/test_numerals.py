"""Text that may be numbers stays text, or in doubt, unless the SQL works only with numbers."""

import pytest

from tender.errors import BadInput
from tender.jobs import Job, prepare
from tests.support.consumer import partitioned


def read_as(tmp_path, table, sql):
    job = prepare(Job(sql=sql, tables={"t": table}), tmp_path / "cache")
    return job.job.tables[0].columns[-1].type, job.job.tables[0].rows, list(job.notes)


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_padded_folders(tmp_path, suffix):
    table = partitioned(tmp_path / "t", [1, 2, 10], 1, suffix)
    for day in "12":
        (table / f"day={day}").rename(table / f"day=0{day}")
    assert read_as(tmp_path, table, "select '2026-' || day from t") == ("VARCHAR", 3, [])
    note = "the SQL takes text for numbers, so t.types.day=integer was assumed."
    assert read_as(tmp_path, table, "from t where day >= 2") == ("BIGINT", 2, [note])
    with pytest.raises(BadInput, match="sum"):
        read_as(tmp_path, table, "select sum(n::varchar), min(day) from t")


def test_one_number_in_two_spellings(tmp_path):
    (table := tmp_path / "t.csv").write_text("x\n3.1\n3.10\n")
    assert read_as(tmp_path, table, "select sum(x) from t")[0] == "DOUBLE"
    with pytest.raises(BadInput, match=r"types\.x=text"):
        read_as(tmp_path, table, "select x, count(*) from t group by x")


def test_long_decimals_stay_exact_unless_two_are_multiplied(tmp_path):
    (table := tmp_path / "t.csv").write_text("a,b\n1234.6666666666666667,0.33333333333333333333\n")
    assert read_as(tmp_path, table, "select a + b * 2 from t")[0] == "DECIMAL(38,20)"
    kind, _, notes = read_as(tmp_path, table, "select sum(a * (1 - b)) from t")
    assert kind == "DOUBLE" and "must be rounded, so t.types.b=number" in notes[-1]


def test_amounts_under_a_versions_name_can_be_added_up(tmp_path):
    (table := tmp_path / "t.csv").write_text("release\n12.50\n9.25\n")
    assert read_as(tmp_path, table, "select sum(release) from t")[0] == "DOUBLE"
