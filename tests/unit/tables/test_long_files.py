"""A column's type rests on every value, and batches neither lose nor split a row."""

import csv
import io
import json
import random
from datetime import date

import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tender.errors import BadInput
from tender.tables import Cache, TableOptions, read_table
from tender.tables.text import batches, blocks
from tender.tables.text.records import Dialect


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
    monkeypatch.setattr(blocks, "_BLOCK_LINES", 7)
    monkeypatch.setattr(blocks, "_LEAST_BYTES_FOR_ARROW", 0)
    notes = [f"line\n{i}\nof three" for i in range(100)]
    content = "n,note\n" + "".join(f'{i},"{note}"\n' for i, note in enumerate(notes))
    assert read(content) == {"n": list(range(100)), "note": notes}


def test_a_json_key_may_first_come_in_a_late_batch(read):
    rows = [{"n": i, "s": "# [x" * 20_000} for i in range(99)] + [{"n": 0.5, "late": True}]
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


_ROUNDS = 30
ODD_CELLS = [
    "a",
    "1",
    "",
    " b ",
    '"q"',
    ' "p" ',
    '" s "',
    '"x,y"',
    '"l\nm"',
    '"d""e"',
    '5"',
    "\xa0é",
]
BROKEN_CELLS = ['"', '"a\\"b"', '"c\\\\"', '"u"v', "\r", "\n", "\ufeff", "\x1a", ",", '"\r\n"']


@pytest.mark.parametrize("given", [{}, {"escape": "backslash"}, {"quotes": False}])
def test_the_quick_splitter_agrees_with_the_careful_one(tmp_path, monkeypatch, given):
    path, draw = tmp_path / "t.csv", random.Random(1)
    options = TableOptions.parse("t", {"delimiter": ",", "header_row": 1, **given})
    monkeypatch.setattr(blocks, "_LINES_AHEAD", 2)

    def rows(block_lines, least_bytes):
        monkeypatch.setattr(blocks, "_BLOCK_LINES", block_lines)
        monkeypatch.setattr(blocks, "_LEAST_BYTES_FOR_ARROW", least_bytes)
        try:
            read = list(batches.text_batches(path, "csv", options, []))
        except BadInput:
            return None
        columns = ([b.lines, *(c.to_pylist() for c in b.columns.values())] for b in read)
        return [row for each in columns for row in zip(*each, strict=True)]

    accepted = 0
    for _ in range(_ROUNDS):
        cells = draw.sample(ODD_CELLS, 5) * 4 + draw.sample(BROKEN_CELLS, draw.randrange(2))
        lines = ["x,y,z", *(",".join(draw.choices(cells, k=3)) for _ in range(8))]
        path.write_bytes(draw.choice(["\n", "\r\n", "\r"]).join(lines).encode())
        careful = rows(1_000, 1_000)
        assert rows(draw.choice([3, 1_000]), 0) == careful, lines
        accepted += careful is not None
    assert accepted > _ROUNDS / 10


@given(
    st.lists(st.decimals(-(10**9), 10**9, places=2), min_size=1, max_size=6),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_grouped_numbers_come_back_in_every_countrys_spelling(tmp_path_factory, numbers, marks):
    folder = tmp_path_factory.getbasetemp()
    spelled = [f"{number:,}".translate(str.maketrans(",.", marks)) for number in numbers]
    (folder / "grouped.csv").write_text("n;x\n" + "".join(f"{text};a\n" for text in spelled))
    table = read_table(folder / "grouped.csv", Cache(tmp_path_factory.mktemp("cache")))
    assert pq.read_table(table.path)["n"].to_pylist() == list(map(float, numbers))
