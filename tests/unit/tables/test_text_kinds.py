"""Text that is easily misread: each value is kept, or the reader says what it assumed, or asks."""

import re
from decimal import Decimal

import pyarrow.parquet as pq
import pytest

from tender.errors import BadInput, Message

FAR = "id,d\n" + "1,plain\n" * 3_000

NOTED = {
    "a row of nulls": ("d,x\n1,2\n,\n3,4\n", [1, 3], "line 3: an empty row"),
    "nulls in a lone column": ('d\n1\n\n""\n3\n', [1, 3], "line 3: 2 empty rows"),
    "backslashes": (
        'n,d\n1,"a \\"b\\""\n2,"3\\" nail, tin"\n',
        ['a "b"', '3" nail, tin'],
        "backsl",
    ),
    "the header again": ("d,n\na,1\nd,n\nb,2\n", ["a", "b"], "line 3: the header comes again"),
    "it again, with its mark": ("d,n\na,x\n\ufeffD,N\nb,y\n", ["a", "b"], "comes again"),
    "it again, far down": (FAR + "id,d\n2,x\n", ["plain"] * 3_000 + ["x"], "line 3002"),
    "a code with an E": ("d\n12345E678\n037833100\n", ["12345E678", "037833100"], ""),
    "one that a float holds": ("d\n2310009E13\n1234\n", ["2310009E13", "1234"], "like a code"),
    "an exponent": ("d\n1e5\n2.5\n", [1e5, 2.5], "'1e5' in column 'd' was read as a number"),
    "what may be versions": ("d\n1.9\n1.10\n", [1.9, 1.1], "'1.10'.* was read as a number"),
    "long decimals": (
        "d\n0.1000000000000000001\n25\n",
        [Decimal("0.1000000000000000001"), 25],
        "DECIMAL",
    ),
    "long money": (
        "d;x\n1.234.567.890.123.456,78;a\n",
        [Decimal("1234567890123456.78")],
        "DECIMAL",
    ),
    "a large whole beside a half": ("d\n9007199254740993\n0.5\n", [2**53 + 1, 0.5], "DECIMAL"),
    "nanoseconds": ("d,t\n1,2026-01-31 10:00:00.123456789\n", [1], "cut to microseconds"),
    "a year above words": ("d,2024\nEast,good\nWest,poor\n", ["East", "West"], "as the header"),
    "a year above numbers": ("d,2024\nEast,120\nWest,85\n", ["East", "West"], "as the header"),
    "a closing line": ("d,n\na,1\n\nGenerated on 01.02.2026\n", ["a"], "line 4.* left out"),
    "one from a sheet": ("d;n\na;1\nb;2\n;\nStand: 01.02.2026;\n", ["a", "b"], "line 5.* left out"),
    "one in two cells": ("d,n\na,1\n\nExported on,01.02.2026\n", ["a"], "line 4.* left out"),
    "one under a lone column": ("d\na\nb\n\nGenerated on 01.02.2026\n", ["a", "b"], "left out"),
    "lines that could be rows": ('x,d\na,"b\nc,e"\n', ["b\nc,e"], "runs over several lines"),
}


@pytest.mark.parametrize("case", NOTED)
def test_what_is_assumed_is_noted(load, case):
    content, values, note = NOTED[case]
    table = load(content)
    assert pq.read_table(table.path)["d"].to_pylist() == values
    assert not table.doubts
    assert re.search(note, "\n".join(table.notes))


UNREMARKABLE = {
    "a path that ends in a backslash": ('n,d\n1,"C:\\x\\"\n2,"y"\n', ["C:\\x\\", "y"]),
    "a blank line": ("d,x\n1,2\n\n3,4\n\n", [1, 3]),
    "cents": ("d\n1.10\n2.25\n", [1.1, 2.25]),
    "floats printed in full": ("d\n0.30000000000000004\n0.10000000000000001\n", [0.1 + 0.2, 0.1]),
    "a last row like a remark": ("d,n\nSold,1\nCreated by hand,2\n", ["Sold", "Created by hand"]),
    "64 bits in json": ('{"d":1767225600000000001}\n{"d":9}', [1767225600000000001, 9]),
    "text beside a number in json": ('{"d":"007"}\n{"d":7}', ["007", "7"]),
}


@pytest.mark.parametrize("case", UNREMARKABLE)
def test_what_is_kept_exactly_needs_no_word(load, case):
    content, values = UNREMARKABLE[case]
    table = load(content)
    assert pq.read_table(table.path)["d"].to_pylist() == values
    assert not (table.notes or table.doubts)


ASKED = {
    "a stray quote": (
        'n\td\n1\t"Odd\n2\tb\n3\t12"\n',
        "line 2: a quote opens",
        "quotes=false",
        ['"Odd', "b", '12"'],
    ),
    "one far down": (
        FAR + '2,"Odd\n3,12"\n',
        "line 3002: a quote opens",
        "quotes=false",
        ["plain"] * 3_000 + ['"Odd', '12"'],
    ),
    "backslashes far down": (
        FAR + '2,"a \\"b\\", c"\n',
        "line 3002",
        "escape=backslash",
        ["plain"] * 3_000 + ['a "b", c'],
    ),
    "two versions, one number": ("d\n2.1\n2.10\n", "both '2.1'", "types.d=text", ["2.1", "2.10"]),
    "withheld figures": ("t,d,s\nA,**,**\nB,4,5\nC,6,7\n", "line 2", "missing=**", [None, 4, 6]),
    "two marks for them": (
        "t,d,s\nB,4,5\nA,c,u\nC,6,7\n",
        "line 3",
        'missing=["c","u"]',
        [4, None, 6],
    ),
    "a remark": ("d,n\na,1\nb,2\n\nFor internal use,\n", "a remark", "footer_rows=1", ["a", "b"]),
    "a year among years": ("d,1990\nBo,1985\nCy,1970\n", "header", "header_row=1", ["Bo", "Cy"]),
    "too many digits": (
        f"d\n{'1' * 30}.{'1' * 30}\n",
        "nor over 38 digits",
        "types.d=number",
        [1 / 9e-30],
    ),
}


def parsed(option):
    name, _, value = option.partition("=")
    return {name: value}


def advice(text):
    return [option for remedy in Message.of(text).remedies for option in remedy.options]


@pytest.mark.parametrize("case", ASKED)
def test_what_is_open_is_asked(read, case):
    content, message, option, values = ASKED[case]
    with pytest.raises(BadInput, match=message) as refusal:
        read(content)
    assert option in advice(refusal.value.message)
    assert read(content, **parsed(option))["d"] == pytest.approx(values)


ADVISED = {name: case[0] for name, case in (NOTED | ASKED).items() if FAR not in case[0]} | {
    "a long whole": "d\n9223372036854775807\n1\n",
    "a longer one": "d\n92233720368547758070\n1\n",
    "units": "d,x\nkg,m\n1,2\n3,4\n",
    "a name with signs": "a.b=c d,x\n1,a\n2,b\nabout 3,c\n",
    "a word with a space": "d\n1\n2\nnot known\n",
    "totals and a remark": "r,d\nN,1\nS,2\nTotal,3\n\nSource: the shop\n",
    "a remark of two lines": 'r,d\nN,1\nS,2\n\n"Not for\nuse outside",\n',
    "a title": "Staff\nd,x\na,b\nc,e\n",
    "a short row": "x,d\na,1\nb\n",
}


@pytest.mark.parametrize("case", ADVISED)
def test_every_option_that_a_message_advises_settles_it(load, case):
    def messages(**options):
        try:
            table = load(ADVISED[case], **options)
        except BadInput as error:
            return [error.message]
        return [*table.doubts.values(), *table.notes]

    for message in messages():
        for option in advice(message):
            assert message not in messages(**parsed(option)), option
        if options := advice(message):
            assert pq.read_table(load(ADVISED[case], **parsed(options[0])).path).num_rows


def test_rows_of_nulls_can_be_kept(read):
    assert read("a,b\n1,2\n,\n\n3,\n", empty_rows="keep") == {
        "a": [1, None, 3],
        "b": [2, None, None],
    }


def test_a_column_named_for_versions_is_text(read):
    assert read("app_version\n3.9\n3.10\n") == {"app_version": ["3.9", "3.10"]}


def test_withheld_figures_leave_the_other_columns_usable(load):
    table = load("town,jobs,share\nA,..,..\nB,4,0.5\nC,6,0.25\n")
    assert list(table.doubts) == ["jobs", "share"]
    assert pq.read_table(table.path)["town"].to_pylist() == ["A", "B", "C"]


def test_the_header_again_in_another_order_is_refused(read):
    with pytest.raises(BadInput, match="line 3: the header comes again, in another order"):
        read("a,b\nx,y\nb,a\ny,x\n")


def test_a_backslash_before_a_separator_is_not_taken_for_a_quotes(read):
    with pytest.raises(BadInput, match=r"line 2: 3 values.* Put quotes around"):
        read("n,d\n1,a\\,b\n2,c\n")


def test_lines_that_all_end_twice_set_no_row_apart(read):
    lines = ["event,when", "Opened,2026-01-01", "Edited,2026-01-02", "Exported,2026-01-03", ""]
    assert read("\r\r\n".join(lines))["event"] == ["Opened", "Edited", "Exported"]


def test_a_zero_that_a_number_loses_in_front_is_noted(load):
    assert "'038.9' in column 'dx' was read as a number" in load("dx\n038.9\n38.9\n").notes[0]


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("Sales\n\nname,city\nA,B\nSales\n\nname,city\nC,D\n", "footer_rows"),
        ('id,said\n1,say \\"hi\\"\\, ok\n2,b\n', "escape"),
    ],
)
def test_no_option_is_advised_that_would_fail_or_drop_rows(read, text, option):
    with pytest.raises(BadInput, match="where the header has 2") as refused:
        read(text)
    assert option not in str(refused.value)
