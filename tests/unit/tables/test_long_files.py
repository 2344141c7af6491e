"""A column's type rests on every value, and batches neither lose nor split a row."""

import csv
import io
import json
from datetime import date

import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tender.errors import BadInput
from tender.tables import TableOptions
from tender.tables.snapshot import Findings
from tender.tables.text import batches, json_rows
from tender.tables.text.records import Dialect
from tender.tables.text.typed import write_text_table


def test_odd_values_in_the_millionth_row_decide_their_columns(load):
    ordinary = b"7,7,7,01/02/2026,a\n" * 999_999
    table = load(b"real,code,dirty,day,name\n" + ordinary + b"7.5,007,x7,01/31/2026,Zo\xeb\n")
    rows = pq.read_table(table.path)
    assert len(rows) == 1_000_000
    assert rows.take([0, 999_999]).to_pydict() == {
        "real": [7.0, 7.5],
        "code": ["7", "007"],
        "dirty": ["7", "x7"],
        "day": [date(2026, 1, 2), date(2026, 1, 31)],
        "name": ["a", "Zoë"],
    }
    assert list(table.doubts) == ["dirty"]
    assert "line 1000001: column 'dirty' holds numbers, but also 'x7'" in table.doubts["dirty"]


def test_a_broken_row_far_down_is_named(read):
    with pytest.raises(BadInput, match="line 60002: 3 values"):
        read("a,b\n" + "1,2\n" * 60_000 + "1,2,3\n")


def test_a_value_may_span_the_head_and_two_batches(read, monkeypatch):
    monkeypatch.setattr(batches, "_BATCH_ROWS", 7)
    notes = [f"line\n{i}\nof three" for i in range(100)]
    content = "n,note\n" + "".join(f'{i},"{note}"\n' for i, note in enumerate(notes))
    assert read(content) == {"n": list(range(100)), "note": notes}


def test_a_json_key_may_first_come_in_a_late_batch(read, monkeypatch):
    monkeypatch.setattr(batches, "_BATCH_CHARACTERS", 400)
    monkeypatch.setattr(json_rows, "_BLOCK_CHARACTERS", 50)
    rows = [{"n": i, "s": "# [x" * 30} for i in range(99)] + [{"n": 0.5, "late": True}]
    columns = read(json.dumps(rows))
    assert columns["n"] == [*range(99), 0.5]
    assert columns["late"] == [None] * 99 + [True]


CELLS = st.text(alphabet='ab1 ,;"\n\r\té\xa0', max_size=5)


@given(st.lists(st.lists(CELLS, min_size=2, max_size=4), max_size=5), st.sampled_from(",;\t"))
def test_quoted_fields_come_back_as_they_were_written(rows, delimiter):
    written = io.StringIO(newline="")
    csv.writer(written, delimiter=delimiter, quoting=csv.QUOTE_ALL).writerows(rows)
    written.seek(0)
    assert [r.cells for r in Dialect(delimiter).records(enumerate(written, 1))] == rows


@given(st.lists(st.tuples(*[st.text(alphabet='ab1 ,"\xa0', max_size=3)] * 2), max_size=3))
def test_the_quick_splitter_agrees_with_the_careful_one(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "agree.csv"
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("x", "y"), *rows])
    options = TableOptions("t", delimiter=",", header_row=1)

    def cells():
        read = batches.text_batches(path, "csv", options, [])
        return [(list(b.lines), [c.to_pylist() for c in b.columns.values()]) for b in read]

    quick = cells()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "_read_regular", lambda *_: None)
        assert cells() == quick


@given(
    st.lists(st.decimals(-(10**9), 10**9, places=2), min_size=1, max_size=6),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_grouped_numbers_come_back_in_every_countrys_spelling(tmp_path_factory, numbers, marks):
    folder = tmp_path_factory.getbasetemp()
    spelled = [f"{number:,}".translate(str.maketrans(",.", marks)) for number in numbers]
    (folder / "grouped.csv").write_text("n;x\n" + "".join(f"{text};a\n" for text in spelled))
    read = batches.text_batches(folder / "grouped.csv", "csv", TableOptions("t"), [])
    write_text_table(read, folder / "grouped.parquet", TableOptions("t"), Findings())
    assert pq.read_table(folder / "grouped.parquet")["n"].to_pylist() == list(map(float, numbers))
