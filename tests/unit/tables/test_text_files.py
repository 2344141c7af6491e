"""Text in several files: each is read once, and the rows come back as they were written."""

import csv
import random
from contextlib import contextmanager
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender.errors import BadInput
from tender.tables import Cache, TableOptions, read_table
from tender.tables.parquet import write_parquet
from tender.tables.snapshot import Meter
from tender.tables.sources import find_files
from tender.tables.text import blocks, bundles
from tender.tables.text.files import open_text_files


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "t"


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode())
    return path.stat().st_size


@contextmanager
def opened(folder, cache):
    """A folder's snapshot, and what its meter has shown."""
    shown = [(0, 0)]
    meter = Meter(lambda *progress: shown.append(progress))
    files = dict.fromkeys(find_files([folder]), "csv")
    with open_text_files(files, TableOptions("t"), cache, meter) as snapshot:
        yield snapshot, shown


def written(snapshot, chosen, target):
    snapshot.write(chosen, target)
    return pq.read_table(target).to_pydict()


@pytest.mark.parametrize("days", [3, 100])
def test_a_new_partition_is_all_that_is_read(folder, cache, tmp_path, days):
    for day in range(days):
        save(folder / f"day={date(2026, 1, 1) + timedelta(day)}/a.csv", f"n,s\n{day},x\n")
    with opened(folder, cache) as (before, _):
        keys = [piece.key for piece in before.pieces]
    size_bytes = save(folder / "day=2027-01-01/a.csv", "n,s\n500,new\n")
    with opened(folder, cache) as (after, shown):
        assert shown[-1] == (size_bytes, size_bytes)
        assert [piece.key for piece in after.pieces[:-1]] == keys
        assert after.constants["day"][-1].as_py() == date(2027, 1, 1)
        assert list(after.lacking) == ["day"]
        rows = written(after, [1, days], tmp_path / "out.parquet")
    assert rows == {"n": [1, 500], "s": ["x", "new"], "day": [date(2026, 1, 2), date(2027, 1, 1)]}


def test_a_file_that_changes_a_type_changes_every_key(folder, cache, tmp_path):
    save(folder / "1.csv", "n,s\n1,x\n")
    save(folder / "2.csv", "n,s\n2,x\n")
    with opened(folder, cache) as (before, _):
        key = before.pieces[0].key
    size_bytes = save(folder / "3.csv", "n,s\n007,x\n")
    with opened(folder, cache) as (after, shown):
        assert shown[-1] == (size_bytes, size_bytes)
        assert after.pieces[0].key != key
        assert written(after, [0, 2], tmp_path / "out.parquet")["n"] == ["1", "007"]


def test_a_file_changed_among_many_is_read_again_and_named(folder, cache):
    for i in range(100):
        save(folder / f"{i}.csv", f"n,s\n{i},x\n{i},y\n")
    assert not read_table(folder, cache).doubts
    save(folder / "57.csv", "n,s\n57,x\nsome,y\n")
    assert "57.csv, line 3: column 'n'" in read_table(folder, cache).doubts["n"]
    save(folder / "100.csv", "n,s\n100,x\n")
    assert "57.csv, line 3: column 'n'" in read_table(folder, cache).doubts["n"]


@pytest.mark.parametrize("last", ["7", "7.5"])
def test_a_large_file_advances_the_meter_and_has_one_digest(folder, cache, tmp_path, last):
    size_bytes = save(folder / "a.csv", "n,s\n" + f"1,{'text ' * 6}\n" * 160_000 + f"{last},x\n")
    with opened(folder, cache) as (snapshot, shown):
        assert len(set(shown)) > 3
        assert shown[-1] == (size_bytes, size_bytes)
        snapshot.write([0], first := tmp_path / "first.parquet")
        snapshot.write([0], again := tmp_path / "again.parquet")
    assert first.read_bytes() == again.read_bytes()
    assert pq.read_table(first)["n"][-1].as_py() == float(last)


ODD_FILES = {
    "none": 'n,s,x\n1, a ,2\r\n2,"b, c",\n\n',
    "no rows": "n,s,x\n",
    "no bytes": "",
    "a title": "Report\n\nn,s,x\n1,a,2\n",
    "another order": "s,n,x\na,1,2\n",
    "another separator": "n;s;x\n1;a;2,5\n",
    "units": "n,s,x\n(kg),-,(m)\n1,a,2\n",
    "an empty row": "n,s,x\n1,a,2\n,,\n2,b,3\n",
    "the header again": "n,s,x\n1,a,2\nn,s,x\n2,b,3\n",
    "totals": "n,s,x\n1,a,2\n1,Total,2\n",
    "a remark": "n,s,x\n1,a,2\n,Generated on 01.02.2026,\n",
    "a line break": 'n,s,x\n1,"a\nb",2\n',
    "backslashes": 'n,s,x\n1,"5\\"",2\n',
    "a short row": "n,s,x\n1,a\n2,b,3\n",
    "a word": "n,s,x\n1,a,2\n2,b,some\n",
}


@pytest.mark.parametrize("case", ODD_FILES)
def test_small_files_read_together_give_what_each_would(folder, tmp_path, monkeypatch, case):
    for i in range(20):
        save(folder / f"p={i % 3}/{i}.csv", ODD_FILES[case] if i == 4 else f"n,s,x\n{i},é,5\n")

    def outcome(few):
        monkeypatch.setattr(bundles, "_FEW_FILES", few)
        try:
            table = read_table(folder, Cache(tmp_path / str(few)))
        except BadInput as error:
            return str(error)
        return table.path.read_bytes(), table.notes, table.doubts

    assert outcome(1) == outcome(100)


def test_thousands_of_small_batches_make_one_row_group(tmp_path):
    rows = pa.record_batch({"n": range(3_000)})
    write_parquet((rows.slice(i, 1) for i in range(3_000)), rows.schema, tmp_path / "t.parquet")
    assert pq.read_metadata(tmp_path / "t.parquet").num_row_groups == 1
    assert pq.read_table(tmp_path / "t.parquet")["n"].to_pylist() == list(range(3_000))


def moment(draw):
    return datetime(1, 1, 1, tzinfo=UTC) + timedelta(microseconds=draw.randrange(315 * 10**15))


VALUES = {
    "whole": lambda draw: draw.randint(-(10 ** draw.randint(1, 17)), 10 ** draw.randint(1, 17)),
    "real": lambda draw: draw.uniform(-1, 1) * 10 ** draw.randint(-30, 30),
    "exact": lambda draw: Decimal(f"{draw.randrange(10**12, 10**13)}.{draw.randrange(10**11)}7123"),
    "flag": lambda draw: draw.random() < 0.5,
    "day": lambda draw: moment(draw).date(),
    "local": lambda draw: moment(draw).replace(tzinfo=None),
    "instant": moment,
    "clock": lambda draw: time(draw.randrange(24), draw.randrange(60), 1, draw.randrange(10**6)),
    "postcode": lambda draw: f"0{draw.randrange(9_999):04}",
    "words": lambda draw: "w" + "".join(draw.choices('ab é,;|\t"\n\r\\日', k=6)) + "w",
}


@pytest.mark.parametrize("seed", range(18))
def test_random_tables_come_back_as_they_were_written(folder, cache, monkeypatch, seed):
    draw = random.Random(seed)
    monkeypatch.setattr(blocks, "_BLOCK_LINES", draw.choice([250, 50_000]))
    monkeypatch.setattr(bundles, "_FEW_FILES", 8)
    count, nulls = draw.choice([1, 12, 600]), draw.choice([0, 0.3])
    table = {"row": list(range(count))} | {
        name: [None if draw.random() < nulls else VALUES[name](draw) for _ in range(count)]
        for name in draw.sample(list(VALUES), draw.randint(1, 5))
    }
    rows = list(zip(*table.values(), strict=True))
    dialect = {
        "delimiter": ",\t"[seed % 2],
        "quoting": draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    }
    files = [1, 3, 10][seed % 3]
    folder.mkdir()
    for i in range(files):
        with (folder / f"{i}.txt").open("w", encoding="utf-8", newline="") as file:
            own = rows[i * count // files : (i + 1) * count // files]
            csv.writer(file, **dialect).writerows([list(table), *own])
    read = read_table(folder, cache)
    assert not read.doubts
    columns = pq.read_table(read.path).to_pydict()
    assert columns == table
    assert [list(map(type, c)) for c in columns.values()] == [
        list(map(type, c)) for c in table.values()
    ]
