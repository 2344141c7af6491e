"""The parts of an xlsx file: its sheets, and their cells as stored.

openpyxl's own reader finds no sheet in a strict workbook, passes over parts whose names are spelled
another way and cells that are out of order, and does not undo the escapes in text.
"""

from __future__ import annotations

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from defusedxml.ElementTree import iterparse, parse
from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.utils import column_index_from_string, get_column_letter, range_boundaries

_EAST_ASIAN_DATES = dict.fromkeys([*range(27, 37), *range(50, 59)], "yyyy-mm-dd")
_ESCAPES = re.compile(r"(?:_x[0-9A-Fa-f]{4}_)+")
_MERGED = re.compile(rb"""mergeCell\s[^<>]{0,99}?ref\s*=\s*["']([$\w]{2,12}:[$\w]{2,12})["']""")
_TRUE = ("1", "true")


class Stored(NamedTuple):
    """A cell. Its `kind` is the format's: `n` for a number, `s` for text, `d`, `b` or `e`."""

    row: int
    column: int
    kind: str
    value: str
    number_format: str
    has_formula: bool

    @property
    def name(self) -> str:
        return cell_name(self.row, self.column)


class Range(NamedTuple):
    """Cells merged into one. Rows and columns count from 1."""

    top: int
    left: int
    bottom: int
    right: int

    def __str__(self) -> str:
        return f"{cell_name(self.top, self.left)}:{cell_name(self.bottom, self.right)}"


@dataclass(frozen=True)
class Sheet:
    title: str
    visible: bool
    part: str


class Workbook:
    """Elements are found by name in any namespace, and parts in any case and with either slash."""

    def __init__(self, content: IO[bytes]) -> None:
        self._archive = zipfile.ZipFile(content)
        self._parts = {_part_name(member.filename): member for member in self._archive.infolist()}
        main = dict(self._links("").values()).get("officeDocument", "xl/workbook.xml")
        if main.endswith(".bin"):
            raise ValueError("it is a binary workbook: save it as xlsx")
        root, links = self._root(main), self._links(main)
        self.from_1904 = any(e.get("date1904") in _TRUE for e in root.iterfind("{*}workbookPr"))
        self.uncalculated = any(
            e.get("fullCalcOnLoad") in _TRUE for e in root.iterfind("{*}calcPr")
        )
        self.sheets: list[Sheet] = []
        for sheet in root.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            if link and links[link][0] != "chartsheet":
                title, state = _unescaped(sheet.get("name", "")), sheet.get("state", "visible")
                self.sheets.append(Sheet(title, state == "visible", links[link][1]))
        linked = {kind: part for kind, part in links.values() if part in self._parts}
        self._strings = self._read_strings(linked.get("sharedStrings", "xl/sharedstrings.xml"))
        self._formats = self._read_formats(linked.get("styles", "xl/styles.xml"))

    def rows(self, sheet: Sheet) -> Iterator[list[Stored]]:
        """The cells of each row that has a value or a formula, whatever size the sheet states."""
        number = 0
        for row in self._elements(sheet.part, "row"):
            stated = row.get("r") or (len(row) and re.sub(r"\D", "", row[0].get("r", "")))
            number, before = int(float(stated or number + 1)), number
            if number <= before:
                raise ValueError(f"row {number} comes after row {before}")
            if cells := list(self._cells(row, number)):
                yield cells

    def merged(self, sheet: Sheet) -> list[Range]:
        """They are listed after the rows, and a search finds them much sooner than a parser."""
        found, last = set(), b""
        with self._open(sheet.part) as part:
            while block := part.read(1 << 20).replace(b"\0", b""):
                found.update(_MERGED.findall(last + block))
                last = block[-200:]
        corners = (range_boundaries(reference.decode()) for reference in found)
        return sorted(Range(t, a, b, z) for a, t, z, b in corners if a and t and z and b)

    def _cells(self, row: Element, number: int) -> Iterator[Stored]:
        space, column = row.tag.removesuffix("row"), 0
        for cell in row.findall(space + "c"):
            letters = cell.get("r", "").rstrip("0123456789").strip("$")
            column = column_index_from_string(letters) if letters else column + 1
            kind, value = cell.get("t", "n"), cell.findtext(space + "v") or ""
            if kind == "s" and value:
                value = self._strings[int(value)]
            elif (inline := cell.find(space + "is")) is not None:
                kind, value = "s", _text(inline, space)
            elif kind in ("str", "inlineStr"):
                kind, value = "s", _unescaped(value)
            has_formula = cell.find(space + "f") is not None
            if value or has_formula:
                number_format = self._formats.get(int(cell.get("s") or 0), "")
                yield Stored(number, column, kind, value, number_format, has_formula)

    def _read_strings(self, part: str) -> list[str]:
        items = self._elements(part, "si") if part in self._parts else ()
        return [_text(item, item.tag.removesuffix("si")) for item in items]

    def _read_formats(self, part: str) -> dict[int, str]:
        if part not in self._parts:
            return {}
        root, codes = self._root(part), {**_EAST_ASIAN_DATES, **BUILTIN_FORMATS}
        for own in root.iterfind("{*}numFmts/{*}numFmt"):
            codes[int(own.get("numFmtId", 0))] = own.get("formatCode", "")
        styles = enumerate(root.iterfind("{*}cellXfs/{*}xf"))
        return {index: codes.get(int(style.get("numFmtId", 0)), "") for index, style in styles}

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the part to which each of a part's relationships leads."""
        folder, name = posixpath.split(part)
        listing = posixpath.join(folder, "_rels", f"{name}.rels")
        links = {}
        for link in self._root(listing) if listing in self._parts else ():
            target = posixpath.join(folder, link.get("Target", "").replace("\\", "/"))
            links[link.get("Id", "")] = link.get("Type", "").rpartition("/")[2], _part_name(target)
        return links

    def _elements(self, part: str, name: str) -> Iterator[Element]:
        """Those of this name, but not the `row` of a drawing's anchor."""
        with self._open(part) as stream:
            for _, element in iterparse(stream):
                space, _, tag = element.tag.rpartition("}")
                if tag == name and "drawing" not in space.lower():
                    yield element
                    element.clear()

    def _root(self, part: str) -> Element:
        with self._open(part) as stream:
            return next(parse(stream).iter())

    def _open(self, part: str) -> IO[bytes]:
        if part not in self._parts:
            raise ValueError(f"it has no part {part}")
        return self._archive.open(self._parts[part])


def cell_name(row: int, column: int) -> str:
    return f"{get_column_letter(column)}{row}"


def _part_name(name: str) -> str:
    return posixpath.normpath(unquote(name).replace("\\", "/")).lstrip("/").lower()


def _text(item: Element, space: str) -> str:
    """Plain text or runs of it, without the guide to pronunciation that may follow."""
    runs = (item, *item.findall(space + "r"))
    return "".join(_unescaped(run.findtext(space + "t") or "") for run in runs)


def _unescaped(text: str) -> str:
    """`_x000D_` stands for a carriage return, and `_x005F_x000D_` for those seven characters."""
    return _ESCAPES.sub(_characters, text) if "_x" in text else text


def _characters(escapes: re.Match[str]) -> str:
    try:
        return bytes.fromhex(re.sub("[_x]", "", escapes[0])).decode("utf-16-be")
    except UnicodeError:
        return escapes[0]
