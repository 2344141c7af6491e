"""Workbooks as programs other than openpyxl write them, and what their cells stand for."""

import io
import zipfile
from datetime import date, datetime, time, timedelta

import duckdb
import pyarrow.parquet as pq
import pytest

from tender.errors import BadInput

MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
FORMATS = ["General", "[h]:mm:ss", "h:mm", "yyyy-mm-dd", "00000", "[mm]:ss.00"]
ELAPSED, CLOCK, DATE, PADDED, LAP, JAPANESE_DATE = range(1, 7)
NOON = datetime.fromisoformat("2026-01-31 12:00")


class Raw(str):
    """A cell as XML."""


def styled(value, style, kind="n"):
    return Raw(f'<c s="{style}" t="{kind}"><v>{value}</v></c>')


def cell(value):
    if isinstance(value, Raw):
        return value
    if isinstance(value, str):
        return f'<c t="inlineStr"><is><t xml:space="preserve">{value}</t></is></c>'
    return "<c/>" if value is None else f"<c><v>{value}</v></c>"


def links(**targets):
    listed = (
        f'<Relationship Id="{kind}" Type="{LINKS}/{kind}" Target="{target}"/>'
        for kind, target in targets.items()
    )
    return f"<Relationships>{''.join(listed)}</Relationships>"


def book(rows, merged=(), strings=(), settings="", name=str, text=str):
    data = "".join(r if isinstance(r, Raw) else f"<row>{''.join(map(cell, r))}</row>" for r in rows)
    ranges = "".join(f'<mergeCell ref="{area}"/>' for area in merged)
    codes = "".join(
        f'<numFmt numFmtId="{170 + i}" formatCode="{f}"/>' for i, f in enumerate(FORMATS)
    )
    styles = "".join(f'<xf numFmtId="{i}"/>' for i in [*range(170, 170 + len(FORMATS)), 31])
    parts = {
        "[Content_Types].xml": "<Types/>",
        "_rels/.rels": links(officeDocument="xl/workbook.xml"),
        "xl/_rels/workbook.xml.rels": links(
            worksheet="worksheets/sheet%201.xml", styles="/xl/styles.xml", sharedStrings="ss.xml"
        ),
        "xl/workbook.xml": f'<workbook xmlns="{MAIN}" xmlns:r="{LINKS}">{settings}'
        '<sheets><sheet name="S" r:id="worksheet"/></sheets></workbook>',
        "xl/worksheets/sheet 1.xml": f'<worksheet xmlns="{MAIN}"><dimension ref="A1"/>'
        f"<sheetData>{data}</sheetData><mergeCells>{ranges}</mergeCells></worksheet>",
        "xl/styles.xml": f'<styleSheet xmlns="{MAIN}"><numFmts>{codes}</numFmts>'
        f"<cellXfs>{styles}</cellXfs></styleSheet>",
        "xl/ss.xml": f'<sst xmlns="{MAIN}">{"".join(f"<si>{s}</si>" for s in strings)}</sst>',
    }
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w") as archive:
        for part, content in parts.items():
            archive.writestr(name(part), text(content))
    return sink.getvalue()


def column(*cells, **more):
    return book([["k", "d"], *(["x", each] for each in cells)], **more)


def strict(xml):
    old = "http://schemas.openxmlformats.org/"
    xml = xml.replace(f"{old}spreadsheetml/2006/", "http://purl.oclc.org/ooxml/spreadsheetml/")
    return xml.replace(f"{old}officeDocument/2006/", "http://purl.oclc.org/ooxml/officeDocument/")


def prefixed(xml):
    return xml.replace("<", "<x:").replace("<x:/", "</x:").replace("xmlns=", "xmlns:x=")


PACKAGES = {
    "strict": {"text": strict},
    "prefixed": {"text": lambda xml: prefixed(xml) if "xmlns=" in xml else xml},
    "utf-16": {"text": lambda xml: xml.encode("utf-16")},
    "backslashes": {"name": lambda part: part.replace("/", "\\")},
    "capitals": {"name": str.upper},
    "from the root": {"name": lambda part: f"/{part}"},
}


@pytest.mark.parametrize("way", PACKAGES)
def test_a_workbook_is_read_however_it_is_packed(read, way):
    rows = [["k", "d"], [styled(0, 0, "s"), styled(46053, DATE)], [None, styled(46054, DATE)]]
    content = book(rows, ["A2:A3"], ["<t>a</t>"], **PACKAGES[way])
    assert read(content) == {"k": ["a", "a"], "d": [date(2026, 1, 31), date(2026, 2, 1)]}


RICH = "<r><t>東</t></r><r><rPr><b/></rPr><t>京</t></r><rPh><t>トウキョウ</t></rPh>"
VALUES = {
    "escapes": (
        column("a_x000D_\nb", "_x005F_x000D_", "_xD83D__xDE00_", "_xD83D_", "x005F_"),
        ["a\r\nb", "_x000D_", "😀", "_xD83D_", "x005F_"],
    ),
    "escapes in shared text and in a formula's": (
        column(
            styled(0, 0, "s"),
            Raw('<c t="str"><f>A1</f><v>c_x0009_d</v></c>'),
            strings=["<t>_x005F_x000a__x000a_b</t>"],
        ),
        ["_x000a_\nb", "c\td"],
    ),
    "rich text": (
        column(styled(0, 0, "s"), Raw(f'<c t="inlineStr"><is>{RICH}</is></c>'), strings=[RICH]),
        ["東京", "東京"],
    ),
    "dates from 1904": (
        column(styled(44591.5, DATE), settings='<workbookPr date1904="true"/>'),
        [NOON],
    ),
    "a Japanese date format": (column(styled(46053, JAPANESE_DATE)), [date(2026, 1, 31)]),
    "strict dates": (
        column(styled("2026-01-31", DATE, "d"), styled("2026-01-31T08:29:59.9999997Z", DATE, "d")),
        [NOON.replace(hour=0), NOON.replace(hour=8, minute=30)],
    ),
    "strict times": (column(styled("08:29:59.99999999999", CLOCK, "d")), [time(8, 30)]),
    "long integers": (
        column(styled("1.23456789012345E+17", 0), 2**53 + 1),
        [123456789012345000, 2**53 + 1],
    ),
    "zeros in the format": (column(styled(123, PADDED)), ["00123"]),
    "no value as an error": (column(1, styled("#N/A", 0, "e")), [1, None]),
    "cells out of order": (
        book([["k", "d"], Raw('<row r="2"><c r="B2"><v>2</v></c><c r="A2"><v>1</v></c></row>')]),
        [2],
    ),
    "parts of a second": (column(styled(61.25 / 86_400, LAP)), [time(0, 1, 1, 250_000)]),
    "a moment shown as a time": (column(styled(46053.5, CLOCK)), [NOON]),
    "durations within a day": (column(styled(0.3125, ELAPSED)), [time(7, 30)]),
}


@pytest.mark.parametrize("case", VALUES)
def test_a_cell_gives_the_value_that_it_stands_for(read, case):
    content, values = VALUES[case]
    assert read(content)["d"] == values


REFUSED = {
    "an error": (column(1, 2, styled("#DIV/0!", 0, "e")), "line 4.*#DIV/0!"),
    "a number that is no date": (
        column(*(styled(days, DATE) for days in (46053, 46054, 1e9))),
        "1000000000",
    ),
    "a shared formula with no result": (column(Raw('<c><f t="shared" si="0"/></c>')), "B2.*saved"),
    "rows out of order": (book([["a"], Raw('<row r="5"/><row r="3"/>')]), "row 3 comes after"),
    "a lost sheet": (book([["a"]], name=lambda n: n.replace("sheet 1", "x")), "no part.*sheet 1"),
    "lost text": (column(styled(7, 0, "s")), "sheet 'S' is damaged"),
    "entities": (book([["a"]], text='<!DOCTYPE x [<!ENTITY e "e">]>{}'.format), "not an xlsx"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_cannot_be_read_is_named(read, case):
    content, message = REFUSED[case]
    with pytest.raises(BadInput, match=message):
        read(content)


def test_a_value_that_may_be_wrong_in_the_file_is_noted(load):
    assert "keeps only 15" in load(column(4111111111111110)).notes[0]
    lazy = column(Raw("<c><f>1+1</f><v>0</v></c>"), settings='<calcPr fullCalcOnLoad="1"/>')
    assert "B2: the formula's saved result is 0" in load(lazy).notes[0]


def test_durations_of_a_day_or_more_are_intervals(load):
    days = [0.3125, 1.5, 101 / 24, 400 + 0.25 / 86_400]
    table = load(column(*(styled(each, ELAPSED) for each in days), styled(0.5, CLOCK), None))
    rows = duckdb.sql(f"select d from '{table.path}' order by d").fetchall()
    hours = [timedelta(hours=count) for count in (7.5, 12, 36, 101)]
    assert [size for (size,) in rows] == [*hours, timedelta(days=400, seconds=0.25), None]


def test_negative_durations_are_seconds_with_a_note(load):
    table = load(column(styled(-0.0625, ELAPSED), styled(1.5, ELAPSED)))
    assert pq.read_table(table.path)["d"].to_pylist() == [-5_400, 129_600]
    assert "column 'd' is in seconds" in table.notes[0]


def test_a_word_among_long_durations_is_asked_about(load, read):
    content = column(styled(1.5, ELAPSED), styled(0.25, ELAPSED), "sick")
    assert "missing=sick" in load(content).doubts["d"]
    table = load(content, missing="sick")
    assert duckdb.sql(f"select max(d) from '{table.path}'").fetchall() == [(timedelta(hours=36),)]
    with pytest.raises(BadInput, match="'36:00:00' in column 'd' is no time of day"):
        read(content, missing="sick", types={"d": "time"})
    assert read(content, types={"d": "text"})["d"] == ["36:00:00", "06:00:00", "sick"]


@pytest.mark.parametrize(
    "footer", [["Generated on 01.02.2026"], ["Generated on", styled(46054, DATE)]]
)
def test_a_line_under_an_empty_row_closes_the_table(load, read, footer):
    content = book([["k", "n"], ["a", 1], ["b", 2], [], footer])
    assert read(content) == {"k": ["a", "b"], "n": [1, 2]}
    assert "line 5: 'Generated on" in load(content).notes[0]


def test_a_row_of_nulls_is_noted_and_can_be_kept(load, read):
    content = book([["k", "n"], ["a", 1], [None, None], ["b", 2]])
    assert "line 3: an empty row" in load(content).notes[0]
    assert read(content, empty_rows="keep") == {"k": ["a", None, "b"], "n": [1, None, 2]}


ORDERS = [["year", "region", "item", "fee"], [2025, "N", "a", 5], [None, None, "b", None]]
DOWN = ["A2:A3", "B2:B3", "D2:D3"]


def test_a_merged_label_is_repeated_and_a_merged_number_is_counted_once(load):
    table = load(book(ORDERS, DOWN))
    _, second = pq.read_table(table.path).to_pylist()
    assert second == {"year": 2025, "region": "N", "item": "b", "fee": None}
    assert ["merged=first" in note for note in table.notes] == [True, True, False]
    assert "'5' in the merged cells D2:D3" in table.notes[2]
    assert "merged=fill" in table.notes[2]


@pytest.mark.parametrize(
    ("merged", "second"), [("fill", [2025, "N", "b", 5]), ("first", [None, None, "b", None])]
)
def test_the_option_settles_every_merged_cell(load, merged, second):
    table = load(book(ORDERS, DOWN), merged=merged)
    assert list(pq.read_table(table.path).to_pylist()[1].values()) == second
    assert not table.notes


def test_a_number_hidden_under_a_merged_one_is_not_counted_in_silence(load, read):
    content = book([["item", "fee"], ["a", 5], ["b", 5]], ["B2:B3"])
    assert "hides other values" in load(content).notes[0]
    assert read(content, merged="first")["fee"] == [5, None]


def test_merged_titles_and_names_are_not_repeated(read):
    rows = [["Sales"], [], ["k", "a", "b"], [], ["x", 1, 2], ["y", 3], ["z", 5, 6]]
    content = book(rows, ["A1:C2", "A3:A4", "B6:C6"])
    assert read(content) == {"k": ["x", "y", "z"], "a": [1, 3, 5], "b": [2, None, 6]}
    assert read(content, merged="fill")["b"] == [2, 3, 6]
