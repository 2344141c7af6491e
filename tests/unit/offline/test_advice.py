"""The offline commands take no table options, so their advice is a change to the file."""

import json

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender.errors import BadInput
from tender.offline.history import read_history
from tender.offline.plan import read_machines
from tender.offline.replay import Assumptions
from tender.offline.replay.log import read_log

HEADER = "job,machine,nodes,vcpus,memory_gib,input_size,seconds\n"
RUN = "sort,m4,2,2,7.5,1000,60\n"
COLUMNS = dict(zip(HEADER.strip().split(","), ["sort", "m4", 2, 2, 7.5, 1000, 60], strict=True))

MENDED = {
    "totals": (HEADER + RUN * 2 + "Total,,4,4,15,2000,120\n", "line 4: 'Total'.*remove that row"),
    "no header": (RUN * 2, "names on the first line"),
    "a short row": (HEADER + RUN + "sort,m4\n" + RUN, "line 3.*a value for each column"),
    "an open quote": (HEADER + RUN + '"' + RUN, "line 3.*Close the quote"),
}


@pytest.mark.parametrize("case", MENDED)
def test_a_refusal_says_how_to_change_the_file(tmp_path, case):
    content, advice = MENDED[case]
    (tmp_path / "h.csv").write_text(content)
    with pytest.raises(BadInput, match=advice) as refusal:
        read_history(tmp_path / "h.csv")
    assert "option" not in str(refusal.value)
    assert "plain CSV" not in str(refusal.value)


def test_a_workbook_is_read_with_no_word_of_options(tmp_path):
    book, notes = openpyxl.Workbook(), []
    names, run = list(COLUMNS), list(COLUMNS.values())
    for row in (names, [*run[:-1], "1.10"], run):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "h.xlsx")
    assert [run.job for run in read_history(tmp_path / "h.xlsx", notes.append)] == ["sort"] * 2
    assert [note.rpartition("A2:A3 ")[2] for note in notes] == [
        "is repeated in each of their rows."
    ]
    book.copy_worksheet(book.active)
    book.save(tmp_path / "h.xlsx")
    with pytest.raises(BadInput, match="as a file of its own"):
        read_history(tmp_path / "h.xlsx")


def test_each_format_that_a_refusal_offers_is_read(tmp_path):
    (tmp_path / "h.pdf").write_text("%PDF-1.7")
    with pytest.raises(BadInput, match="JSON Lines or Parquet"):
        read_history(tmp_path / "h.pdf")
    (tmp_path / "h.csv").write_text(HEADER + RUN)
    (tmp_path / "h.jsonl").write_text(json.dumps(COLUMNS))
    pq.write_table(pa.Table.from_pylist([COLUMNS]), tmp_path / "h.parquet")
    for name in ("h.jsonl", "h.parquet"):
        assert read_history(tmp_path / name) == read_history(tmp_path / "h.csv")


@pytest.mark.parametrize("arrival", ["46053.3958333", "01/02/2026 09:30", "soon"])
def test_the_arrival_that_a_refusal_shows_is_taken(tmp_path, arrival):
    log = tmp_path / "log.csv"
    log.write_text(f"arrival,seconds\n{arrival},5\n")
    with pytest.raises(BadInput) as refusal:
        read_log(log, Assumptions())
    log.write_text(f"arrival,seconds\n{str(refusal.value).rpartition(' as ')[2][:-1]},5\n")
    assert len(read_log(log, Assumptions())) == 1


def test_zero_is_not_offered_for_a_rate_that_cannot_be_zero():
    with pytest.raises(BadInput, match="above zero and at most 1,"):
        Assumptions(rate_per_second=5)


def test_a_machine_at_no_price_is_named_and_can_be_left_out(tmp_path):
    path, notes = tmp_path / "m.csv", []
    path.write_text("name,vcpus,usd_per_hour\nsmall,2,0.10\nlarge,16,0\n")
    assert len(read_machines(path, notes.append)) == 2
    assert "'large' has a price of 0" in notes[0]
    path.write_text("name,vcpus,usd_per_hour\nsmall,2,0.10\nlarge,16,\n")
    assert [machine.name for machine in read_machines(path)] == ["small"]
