"""Random typed tables come back from JSON, JSON Lines and xlsx, in one file or several."""

import json
import random
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import duckdb
import openpyxl
import pytest

from tender.tables import read_table
from tender.tables.text import json_batches

WORDS = ["pear", "Zoë", "東京", 'a "b" c', "two\nlines", "back\\slash", "a,b;c", "😀 x", "<&>"]


def moment(rng):
    return datetime.fromisoformat("1990-01-01") + timedelta(
        milliseconds=2 * rng.randrange(10**12) + 1
    )


ANY_FORMAT = {
    "count": lambda rng: rng.randint(-(10**12), 10**12),
    "amount": lambda rng: (2 * rng.randint(-(10**6), 10**6) + 1) / rng.choice([2, 100, 1000]),
    "flag": lambda rng: rng.random() < 0.5,
    "words": lambda rng: rng.choice(WORDS),
    "postcode": lambda rng: f"0{rng.randrange(10_000):04}",
    "day": lambda rng: date(1901, 1, 1) + timedelta(days=rng.randrange(2_900_000)),
    "moment": moment,
    "clock": lambda rng: moment(rng).time(),
}
JSON_ONLY = {
    "wide": lambda rng: rng.randint(-(2**63), 2**63 - 1),
    "real": lambda rng: rng.random() * 10.0 ** rng.randint(-30, 30),
    "long": lambda rng: Decimal(f"{rng.randrange(10**9, 10**10)}.{rng.randrange(10**12):012}1"),
    "digits": lambda rng: rng.choice(["12", "1.10", "1e5", "-0"]),
    "tags": lambda rng: rng.sample([*WORDS, "2026-01-31", None], rng.randrange(3)),
    "nested": lambda rng: {"id": rng.getrandbits(63), "at": [{"x": rng.random()}, None]},
}
XLSX_ONLY = {"worked": lambda rng: timedelta(days=1, milliseconds=rng.randrange(10**10))}


def json_row(row):
    def spelled(value):
        is_plain = not isinstance(value, date | time)
        return (
            value if isinstance(value, Decimal) else json.dumps(value if is_plain else str(value))
        )

    return "{" + ", ".join(f'"{name}": {spelled(value)}' for name, value in row.items()) + "}"


def write(path, rows):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for cells in (rows[0], *(row.values() for row in rows)):
            book.active.append(list(cells))
        book.save(path)
    elif path.suffix == ".json":
        path.write_text("[" + ",\n".join(map(json_row, rows)) + "]")
    else:
        path.write_text("\n".join(map(json_row, rows)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("files", [1, 3])
@pytest.mark.parametrize("suffix", ["json", "jsonl", "xlsx"])
def test_a_random_table_is_read_back(tmp_path, cache, monkeypatch, suffix, files, seed):
    monkeypatch.setattr(json_batches, "_LEAST_FOR_ARROW_BYTES", 0)
    rng = random.Random(f"{suffix} {files} {seed}")
    kinds = ANY_FORMAT | (XLSX_ONLY if suffix == "xlsx" else JSON_ONLY)
    names, rows = rng.sample(list(kinds), rng.randint(2, 7)), []
    for file in range(files):
        gaps, start = {name: rng.choice([0, 0.2, 1]) for name in names}, len(rows)
        for key in range(start, start + rng.randint(2, 25)):
            cells = {n: None if rng.random() < gaps[n] else kinds[n](rng) for n in names}
            rows.append({"key": key, "label": "x", **cells})
        write(tmp_path / f"{file}.{suffix}", rows[start:])
    table = read_table(str(tmp_path / f"*.{suffix}"), cache)
    found = duckdb.sql(f"from '{table.path}'")
    assert not table.doubts
    assert found.columns == list(rows[0])
    for cells, row in zip(found.fetchall(), rows, strict=True):
        assert [(type(cell), cell) for cell in cells] == [(type(v), v) for v in row.values()]
