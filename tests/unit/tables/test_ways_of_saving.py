"""One table, saved in each way that people save tables, gives the same Parquet bytes."""

import bz2
import gzip
import io
import json
import lzma
import unicodedata
import zipfile
from datetime import date

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tender.tables.text.rows import read_text_rows

COLUMNS = {
    "id": [1, 2, 3],
    "name": ["Müller", "O'Neil", "Zoë"],
    "zip": ["01234", "90210", "00501"],
    "total": [1234.5, -20.25, 300.0],
    "day": [date(2026, 1, 31), date(2026, 2, 1), date(2026, 3, 5)],
    "paid": [True, False, True],
}
ROWS = list(zip(*COLUMNS.values(), strict=True))


def text(separator=",", number="{:.2f}".format, day=str, cell=str, header=str):
    rows = [(str(i), n, z, number(t), day(d), str(p).lower()) for i, n, z, t, d, p in ROWS]
    lines = [map(header, COLUMNS), *(map(cell, row) for row in rows)]
    return "".join(separator.join(line) + "\n" for line in lines)


def quoted(cell):
    return f'"{cell}"'


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def zipped(content):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/orders.csv", content)
        archive.writestr("__MACOSX/export/._orders.csv", "resource fork")
    return sink.getvalue()


def workbook(above=(), cover=False, zip_as_number=False):
    book = openpyxl.Workbook()
    if cover:
        book.active.append(["Exported on Monday"])
    sheet = book.create_sheet("Data") if cover else book.active
    for row in (*above, list(COLUMNS), *ROWS):
        sheet.append(row)
    for cell in sheet["C"][1:] if zip_as_number else ():
        cell.value, cell.number_format = int(cell.value), "00000"
    sink = io.BytesIO()
    book.save(sink)
    return sink.getvalue()


CLEAN = text()
HEADER, FIRST, *REST = CLEAN.splitlines(keepends=True)
OBJECTS = [dict(zip(COLUMNS, row, strict=True)) for row in ROWS]
JSON_LINES = "".join(json.dumps(row, default=str) + "\n" for row in OBJECTS)

CELL_FILES = {
    "clean": CLEAN,
    "utf-8 with a byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 as Excel's Unicode text": text("\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian": b"\xfe\xff" + CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "tabs": text("\t"),
    "pipes": text("|"),
    "semicolons": text(";"),
    "decimal commas": text(";", lambda n: f"{n:.2f}".replace(".", ",")),
    "german thousands": text(";", german),
    "french thousands": text(";", lambda n: german(n).replace(".", "\u202f")),
    "swiss thousands": text(";", lambda n: f"{n:,.2f}".replace(",", "'")),
    "quoted thousands": text(number=lambda n: f'"{n:,.2f}"'),
    "dollars in brackets": text("\t", lambda n: f"${n:,.2f}" if n > 0 else f"(${-n:.2f})"),
    "euros": text(";", lambda n: f"{german(n)} €"),
    "trailing minus": text(number=lambda n: f"{abs(n):.2f}{'-' * (n < 0)}"),
    "exponents": text(number="{:.5E}".format),
    "sep line": "sep=;\r\n" + text(";"),
    "sep line with a mark": ("sep=;\n" + text(";", german)).encode("utf-8-sig"),
    "title": "Orders, first quarter\n\n" + CLEAN,
    "title padded by a spreadsheet": "Orders,,,,,\n,,,,,\n" + CLEAN,
    "export details": "Exported,2026-03-06\nRows,3\n" + CLEAN,
    "comments": "# made by export.py\n# version 2\n" + CLEAN,
    "group names above the header": "Who,,,What,,\n" + CLEAN,
    "units under the header": HEADER + ",,,(EUR),,\n" + FIRST + "".join(REST),
    "empty rows": "\n" + HEADER + "\n" + FIRST + ",,,,,\n  \n" + "".join(REST) + "\n\n",
    "padded headers": text(header=" {} ".format),
    "padded cells": text(cell=" {} ".format),
    "all quoted": text(cell=quoted, header=quoted),
    "quoted after a space": text(", ", cell=quoted, header=quoted),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "capital booleans": CLEAN.replace("true", "TRUE").replace("false", "False"),
    "day first": text(day="{:%d/%m/%Y}".format),
    "month first": text(day=lambda d: f"{d.month}/{d.day}/{d.year}"),
    "two-digit years": text(day="{:%m/%d/%y}".format),
    "dotted dates": text(day="{:%d.%m.%Y}".format),
    "year first with slashes": text(day="{:%Y/%m/%d}".format),
    "month names": text(day="{:%d-%b-%y}".format),
    "long month names": text(day=lambda d: f'"{d:%B} {d.day}, {d.year}"'),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(CLEAN),
    "xlsx": workbook(),
    "xlsx with a title": workbook(above=[["Orders"], []]),
    "xlsx with a cover sheet": workbook(cover=True),
    "xlsx with zeros in the format": workbook(zip_as_number=True),
    "xlsx in gzip": gzip.compress(workbook()),
    "xlsx in zip": zipped(workbook()),
}
OTHER_FILES = {
    "accents apart": unicodedata.normalize("NFD", CLEAN),
    "json lines": JSON_LINES,
    "json lines in utf-16": JSON_LINES.encode("utf-16"),
    "json lines with comments": "// orders\n" + JSON_LINES.replace("\n", "\r\n\r\n"),
    "json lines in gzip": gzip.compress(JSON_LINES.encode()),
    "json array": json.dumps(OBJECTS, default=str, indent=2),
}


def test_the_clean_file_has_the_right_values_and_types(load):
    assert pq.read_table(load(CLEAN).path).equals(pa.table(COLUMNS))


@pytest.mark.parametrize("way", [*CELL_FILES, *OTHER_FILES])
def test_a_table_is_the_same_however_it_is_saved(load, way):
    table = load((CELL_FILES | OTHER_FILES)[way], "misleading.parquet")
    assert not table.doubts
    assert pq.read_table(table.path).to_pydict() == COLUMNS
    assert table.sha256 == load(CLEAN).sha256


@pytest.mark.parametrize("way", CELL_FILES)
def test_a_small_file_gives_the_same_rows_however_it_is_saved(tmp_path, way):
    content = CELL_FILES[way]
    (tmp_path / "h").write_bytes(content.encode() if isinstance(content, str) else content)
    table = read_text_rows(tmp_path / "h")
    assert list(filter(None, table.header)) == list(COLUMNS)
    assert [row.cells[1] for row in table.rows] == COLUMNS["name"]
    assert table.numbers(3) == COLUMNS["total"]


@pytest.mark.parametrize("title", ["Sales, Q1\n\n", "Sales, Q1\nMonday, 2 March\n", "A; b | c\n\n"])
@pytest.mark.parametrize("separator", ";\t|")
@pytest.mark.parametrize("amount", ["amount", "amount, EUR"])
def test_punctuation_in_a_title_is_not_the_separator(read, title, separator, amount):
    table = f"region;n;{amount}\nKöln;1;1.200,50\nNord;2;10,25\n".replace(";", separator)
    assert read(title + table) == {"region": ["Köln", "Nord"], "n": [1, 2], amount: [1200.5, 10.25]}


def test_commas_in_a_title_and_in_names_are_not_the_separator(read):
    content = "Staff, March\n\nname;age\nLee, A;31\nRay, B;45\n"
    assert read(content) == {"name": ["Lee, A", "Ray, B"], "age": [31, 45]}


def test_semicolons_in_a_list_are_not_the_separator(read):
    content = "id,tags\n1,10;20;30\n2,40;50;60\n"
    assert read(content) == {"id": [1, 2], "tags": ["10;20;30", "40;50;60"]}


@pytest.mark.parametrize(
    "name", ["ORDERS.CSV", "no extension", "a [1] (copy) *?.csv", "it's 100% 注文.csv", "k=v.csv"]
)
def test_a_file_may_have_any_name(read, name):
    assert read(CLEAN, name) == COLUMNS


def test_compressed_parquet_is_unpacked(read):
    sink = io.BytesIO()
    pq.write_table(pa.table(COLUMNS), sink)
    assert read(gzip.compress(sink.getvalue())) == COLUMNS


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", ["Ærø", "São Paulo", "l’été", "¿Qué?", "12 m³", "€"]),
        ("cp1250", ["Łódź", "Białystok", "Wrocław"]),
        ("cp1251", ["Москва", "Санкт-Петербург", "Нижний Новгород", "Ярославль", "Челябинск"]),
        ("cp932", ["東京都", "さいたま市", "ニセコ町"]),
    ],
)
def test_windows_code_pages_are_told_apart(load, encoding, words):
    table = load("\n".join(["city", *words]).encode(encoding))
    assert pq.read_table(table.path)["city"].to_pylist() == words
    assert f"read as {encoding}" in table.notes[0]
