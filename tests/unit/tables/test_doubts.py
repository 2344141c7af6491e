"""What is ambiguous or broken gets a message that names the cause, and never a silent guess."""

import gzip
import io
import math
from datetime import UTC, date, datetime, time

import openpyxl
import pytest

from tender.errors import BadInput
from tender.tables import TableOptions, read_table
from tender.tables.text.rows import read_text_rows


def sheets(**rows_by_title):
    book = openpyxl.Workbook()
    for title, rows in rows_by_title.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    sink = io.BytesIO()
    book.save(sink)
    return sink.getvalue()


AMBIGUOUS = {
    "day or month": (
        "d\n01/02/2026\n",
        "line 2.*t.date_order=dmy",
        {"date_order": "mdy"},
        [date(2026, 1, 2)],
    ),
    "point among semicolons": ("d;x\n1.234;a\n", "t.decimal=point", {"decimal": "comma"}, [1234]),
    "quoted comma": ('d,x\n"1,234",a\n', "t.decimal=point", {"decimal": ","}, [1.234]),
    "no padding": ('d,x\n"1,234",a\n5,b\n', "t.decimal=point", {"decimal": ","}, [1.234, 5]),
    "euros with a point": ("d,x\n€1.234,a\n", "t.decimal=point", {"decimal": ","}, [1234]),
    "a total above a remark": (
        "r,d\nN,1\nS,2\nTotal,3\n\nExported by the shop,\n",
        "line 4.*footer_rows=2",
        {"footer_rows": 2},
        [1, 2],
    ),
    "a total under the header": (
        "r,d\nTotal,3\nN,1\nS,2\n",
        "first_row=3",
        {"first_row": 3},
        [1, 2],
    ),
    "a word among numbers": (
        "d\n1\nunknown\n3\n",
        "line 3.*missing=unknown",
        {"missing": "unknown"},
        [1, None, 3],
    ),
    "day or month, with a time": (
        "d\n01/02/2026 10:15\n",
        "'01/02/2026 10:15' in column",
        {"date_order": "dmy"},
        [datetime.fromisoformat("2026-02-01 10:15")],
    ),
    "both decimal marks": (
        "d;x\n1.5;a\n2,5;b\n",
        "line 3.*t.types.d=text",
        {"types.d": "text"},
        ["1.5", "2,5"],
    ),
    "two currencies": ("d\n$1\n£2\n", "mixes units", {"types": {"d": "text"}}, ["$1", "£2"]),
    "a day that is not": (
        "d\n2026-01-31\n2026-02-30\n",
        "line 3.*2026-02-30",
        {"missing": ["2026-02-30"]},
        [date(2026, 1, 31), None],
    ),
    "totals": ("x,d\na,1\nb,2\nTotal,3\n", "line 4.*t.footer_rows=1", {"footer_rows": 1}, [1, 2]),
    "a firm called Total": ("x,d\nBP,1\nTotal,3\n", "footer_rows=0", {"footer_rows": 0}, [1, 3]),
    "a footer": ("x,d\na,1\nb,2\n\n(2 rows)\n", "line 5.*footer_rows", {"footer_rows": 1}, [1, 2]),
    "short rows": ("x,d\na,1\nb\n", "line 3.*t.uneven=true", {"uneven": "true"}, [1, None]),
    "units": ("d,x\nkg,m\n1,2\n3,4\n", "line 2.*t.first_row=3", {"first_row": 3}, [1, 3]),
    "an open quote": ('x,d\n"5 inch,1\nb,2\n', "line 2.*t.quotes=false", {"quotes": False}, [1, 2]),
    "two separators": ("d;x,y\na;b,c\n", "t.delimiter=comma", {"delimiter": "semicolon"}, ["a"]),
    "a title or a header": (
        "Staff\nd,x\na,b\nc,e\n",
        "t.header_row=2",
        {"header_row": 2},
        ["a", "c"],
    ),
    "mac roman": (
        "d\nMüller\n".encode("mac_roman"),
        "encoding=",
        {"encoding": "mac_roman"},
        ["Müller"],
    ),
    "two sheets": (
        sheets(A=[["d", "x"], [1, 2]], B=[["d", "x"], [3, 4]]),
        "t.sheet=A",
        {"sheet": "b"},
        [3],
    ),
}


@pytest.mark.parametrize("case", AMBIGUOUS)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, case):
    content, message, options, values = AMBIGUOUS[case]
    with pytest.raises(BadInput, match=message):
        read(content)
    assert read(content, **options)["d"] == values


def test_a_file_without_a_header_does_not_lose_its_first_row(read):
    with pytest.raises(BadInput, match=r"line 1.*header_row=0"):
        read("a,1\nb,2\n")
    assert read("a,1\nb,2\n", header_row=0) == {"column1": ["a", "b"], "column2": [1, 2]}


BROKEN = {
    "empty": (b"", "is empty"),
    "too many values": ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: 3 values"),
    "another header": ("a,b\n1,2\n3,4\nc,d\n5,6\n", "line 4: this does not look like data"),
    "both date orders": ("d\n31/01/2026\n01/31/2026\n", "line 3.*does not agree"),
    "some times with a zone": ("d\n2026-01-31 10:00Z\n2026-01-31 10:00\n", "with and without"),
    "cut-short gzip": (gzip.compress(b"a,b\n" + b"1,2\n" * 999)[:-9], "cut short"),
    "mixed encodings": ("a\nZoë\n".encode() + "Müller\n".encode("cp1252"), "mixes UTF-8"),
    "old excel": (b"\xd0\xcf\x11\xe0" + bytes(600), "old .*Excel"),
    "a web page": ("<!DOCTYPE html><p>Sign in", "HTML"),
    "binary": (bytes(range(1, 32)) * 40, "not text"),
    "bad json": ('{"a": 1}\n{"a": }\n{"a": 3}\n', "line 2: not valid JSON"),
    "json cut short": ('[{"a": 1}, {"a": 2}', "cut short"),
    "json arrays for rows": ("[[1, 2], [3, 4]]", "each row must be"),
    "totals with two labels": ("a,b,c\nx,y,1\nTotal,All,1\n", "line 3.*row of totals"),
    "a json key twice": ('{"a": 1, "a": 2}', "'a' comes twice"),
    "json that is not rows": ('{"a": 1}\n7\n', "line 2: each row must be"),
    "deep json": ('{"a":' + "[" * 100_000, "line 1"),
    "a formula never calculated": (sheets(A=[["a", "b"], [1, "=A2*2"]]), "B2.*no saved result"),
    "a damaged workbook": (sheets(A=[["a"]])[:-40], "cannot be read"),
    "too many columns": (",".join(f"c{i}" for i in range(2_001)), "limit of 2,000 columns"),
}


@pytest.mark.parametrize("case", BROKEN)
def test_a_broken_file_is_refused_with_its_cause(read, case):
    content, message = BROKEN[case]
    with pytest.raises(BadInput, match=message):
        read(content)


PLAIN = {
    "three decimals among commas": ("d,x\n1.234,a\n", [1.234]),
    "another column shows the decimal mark": ("d;x\n1.234;0,5\n", [1234]),
    "another column shows the date order": ("d,x\n01/02/2026,1/31/2026\n", [date(2026, 1, 2)]),
    "thousands beside a plain number": ('d,x\n"1,200",a\n300,b\n"4,321",c\n', [1200, 300, 4321]),
    "the same among semicolons": ("d;x\n1.200 €;a\n300 €;b\n", [1200, 300]),
    "whole dollars": ('d,x\n"$1,234",a\n', [1234]),
    "accounts": ('d,x\n" $ 1,200.50 ",a\n $ -   ,b\n $ (5.00),c\n', [1200.5, 0, -5]),
    "reais": ('d,x\n"R$ 1.234,56",a\n"-R$ 2,00",b\n', [1234.56, -2]),
    "kronor": ("d;x\n−1 234,50 kr;a\n", [-1234.5]),
    "codes that start like a currency": ("d\nCHF1\nkr2\n", ["CHF1", "kr2"]),
    "one column of decimal commas": ("d\n1,5\n2,25\n", [1.5, 2.25]),
    "no value": ("d\n1\nn/a\nNULL\n4\n", [1, None, None, 4]),
    "Namibia": ("d\nDE\nNA\n", ["DE", "NA"]),
    "invoice numbers": ("d\n536365\nC536379\n536380\n", ["536365", "C536379", "536380"]),
    "telephone numbers": ("d\n+442079460000\n", ["+442079460000"]),
    "ip addresses": ("d\n192.168.100.200\n", ["192.168.100.200"]),
    "long identifiers": ("d\n12345678901234567890\n", ["12345678901234567890"]),
    "large integers": ("d\n9007199254740993\n", [9007199254740993]),
    "percentages": ("d\n7%\n12.5%\n", [0.07, 0.125]),
    "infinity": ("d\n1.5\n-inf\n", [1.5, -math.inf]),
    "a leap day": ("d\n2024-02-29\n2024-03-01\n", [date(2024, 2, 29), date(2024, 3, 1)]),
    "local dates with times": (
        "d\n31/01/2026 9:05\n01/02/2026 23:59:58\n1/2/2026 1:30 pm\n02/02/2026\nn/a\n",
        [
            *map(datetime.fromisoformat, ("2026-01-31 09:05", "2026-02-01 23:59:58")),
            *map(datetime.fromisoformat, ("2026-02-01 13:30", "2026-02-02")),
            None,
        ],
    ),
    "times of day": ("d\n9:05\n12:30 am\n", [time(9, 5), time(0, 30)]),
    "offsets": (
        "d\n2026-01-31T10:00:00+05:30\n31 Jan 2026 4:30 PM +1200\n",
        [datetime(2026, 1, 31, 4, 30, tzinfo=UTC)] * 2,
    ),
    "spaces in quotes": ('d,x\n" a ",1\n b ,2\n', [" a ", "b"]),
    "line breaks and quotes": ('d,x\n"a\n\n""b"",c",1\n5" disk,2\n', ['a\n\n"b",c', '5" disk']),
    "years as names": ("d,2025,2026\na,1,2\n", ["a"]),
    "an unnamed index": (",d\n0,a\n1,b\n", ["a", "b"]),
    "a name twice": ("d,D\n1,2\n", [1]),
    "details as wide as the table": ("Report,Sales\nBy,Ann\n\nx,d\na,1\n", [1]),
    "only a header": ("d,x\n", []),
    "json keys that come and go": ('{"x": 1}\n{"d": 2.5}\n{"D": 3}', [None, 2.5, 3]),
    "json strings": ('{"d": "12"}\n{"d": ""}', ["12", ""]),
    "nested json": (
        '{"d": {"a": 1}}\n{"d": {"b": [2]}}',
        [{"a": 1, "b": None}, {"a": None, "b": [2]}],
    ),
    "nested json of no one type": ('{"d": [1]}\n{"d": {"b": 2}}', ["[1]", '{"b": 2}']),
    "three decimals in a sheet": (sheets(A=[["d", "x"], [1.234, "0,5"]]), [1.234]),
}


@pytest.mark.parametrize("case", PLAIN)
def test_what_only_looks_doubtful_needs_no_option(read, case):
    content, values = PLAIN[case]
    assert read(content)["d"] == values


def test_what_was_assumed_or_left_out_is_noted(load):
    notes = load("Sales\n\na,b\n1,n/a\n2,3\n").notes
    assert "header is on line 3" in notes[0]
    assert "line 4: 'n/a' in column 'b'" in notes[1]


def test_whole_euros_show_that_a_point_groups_thousands(read):
    assert read("item,price\na,€1.200\nb,€300\n")["price"] == [1200, 300]


def test_one_files_decimal_mark_is_not_applied_to_a_file_saved_another_way(tmp_path, cache):
    (tmp_path / "a.csv").write_text("k;v\na;1,5\nb;3,25\n")
    (tmp_path / "b.csv").write_text("k,v\nc,1.250\nd,3.125\n")
    assert "b.csv, line 2: '1.250'" in read_table(str(tmp_path / "*.csv"), cache).doubts["v"]


def test_a_workbooks_text_that_a_number_would_respell_is_noted(load):
    table = load(sheets(t=[["name", "version"], ["a", "1.10"], ["b", "1.20"]]), "t.xlsx")
    assert sum("cell B2: '1.10' is stored as text" in note for note in table.notes) == 1


def test_a_stated_type_is_kept_or_the_file_refused(read):
    assert read("a,b\n007,\n", types={"A": "integer", "b": "date"}) == {"a": [7], "b": [None]}
    with pytest.raises(BadInput, match="would lose part"):
        read("a\n1.5\n", types={"a": "integer"})
    with pytest.raises(BadInput, match=r"line 2.*'x'"):
        read("a\nx\n", types={"a": "number"})
    with pytest.raises(BadInput, match="Did you mean 'total'"):
        read("total\n1\n", types={"totl": "text"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"date_ordr": "dmy"}, "Did you mean 'date_order'"),
        ({"date_order": "ydm"}, "date_order: 'ydm' is not one of dmy, mdy"),
        ({"encoding": "klingon"}, "not an encoding"),
        ({"encoding": "hex"}, "not an encoding"),
        ({"header_row": "-1"}, "not a whole number"),
        ({"delimiter": "::"}, "not one character"),
    ],
)
def test_a_wrong_option_is_refused_by_name(options, message):
    with pytest.raises(BadInput, match=message):
        TableOptions.parse("t", options)


def test_a_small_file_names_the_line_of_a_doubtful_number(tmp_path):
    (tmp_path / "h.csv").write_text("Runs\n\na;b\n2;x\n1.234;5\n")
    table = read_text_rows(tmp_path / "h.csv")
    with pytest.raises(BadInput, match=r"line 5.*decimal or a thousands"):
        table.numbers(0)
    with pytest.raises(BadInput, match="line 4: b is 'x'"):
        table.numbers(1)
