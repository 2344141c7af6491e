"""Converting cells that the evidence has vouched for."""

from __future__ import annotations

import json
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, time
from decimal import Decimal
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tender.tables.text.buffers import FEW, among, bytes_of, matching
from tender.tables.text.durations import DURATION, parse_duration
from tender.tables.text.json_numbers import number_texts
from tender.tables.text.nested import as_nested
from tender.tables.text.patterns import (
    CLOCK,
    ISO_DATE,
    ISO_FINER,
    ISO_TIMESTAMP,
    LOCAL_TIMESTAMP,
    ZONE,
    at_midnight,
)
from tender.tables.text.spellings import BOOLEANS, parse_moment, parse_time, plain_number

_FIRST_OF_ACCENTS = 0xCC
"""No accent's UTF-8 starts with a lower byte."""


@dataclass(frozen=True)
class Reading:
    """A column's type, and the convention by which its cells are spelled."""

    type: pa.DataType
    convention: str = ""
    note: str = field(default="", compare=False)
    """What was assumed."""
    keys: tuple[str, ...] = ()
    """Those of its cells in a batch. No row has a value under two."""
    is_verbatim: bool = False
    """Whether it needs its JSON as written, and not as Arrow parsed it."""
    or_float: bool = field(default=False, compare=False)
    """Whether the cells can also be read as floats, for a query that needs those."""

    def convert(self, values: pa.Array) -> pa.Array:
        """Typed values for strings, or for a dictionary of them."""
        if values.null_count == len(values):
            return pa.nulls(len(values), self.type)
        if pa.types.is_dictionary(values.type):
            return self.convert(values.dictionary).take(values.indices)
        if pa.types.is_nested(self.type):
            return as_nested(values, json.loads(self.convention))
        if values.type != pa.string():
            is_plain = self.type in (values.type, pa.float64())
            return values.cast(self.type) if is_plain else self.convert(number_texts(values))
        if self.type == pa.string():
            return _composed(values)
        if self.type == DURATION or self.convention == "seconds":
            sizes = pa.array(
                [text and parse_duration(text) for text in values.to_pylist()], DURATION
            )
            return (
                sizes
                if self.type == DURATION
                else pc.divide(sizes.cast(pa.int64()).cast(self.type, safe=False), 1e6)
            )
        if self.convention != "comma":
            # Arrow takes few spellings, and means the same by them. It is slow to refuse many.
            with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
                values[:16].cast(self.type)
                return values.cast(self.type)
        if len((encoded := values.dictionary_encode()).dictionary) < len(values):
            return self.convert(encoded)  # Each spelling is parsed once, and no null is.
        if self.type == pa.timestamp("us") and len(values) > FEW:
            return self._local_times(values)
        return self._parsed(values)

    def _local_times(self, texts: pa.Array) -> pa.Array:
        if not matching(texts, LOCAL_TIMESTAMP).any():
            return self._parsed(texts)
        clock = pc.extract_regex(texts, f"^{LOCAL_TIMESTAMP}$")
        parts = (
            pc.struct_field(clock, name).fill_null("") for name in ("hour", "minute", "second")
        )
        hour, minute, second = (pc.utf8_lpad(p, 1, "0").cast(pa.int64()).to_numpy() for p in parts)
        half = pc.struct_field(clock, "half").fill_null("")
        twelve = (hour <= 12) & np.asarray(pc.not_equal(half, ""))
        hour = np.where(twelve, hour % 12 + 12 * np.asarray(pc.equal(half, "P")), hour)
        seconds = pa.array((hour * 60 + minute) * 60 + second, pa.duration("s"))
        days = at_midnight(texts).dictionary_encode()
        return pc.add(self._parsed(days.dictionary).take(days.indices), seconds)

    def _parsed(self, texts: pa.Array) -> pa.Array:
        """Arrow converts the common spellings, and Python the others."""
        pattern, cast, parse = self._spellings()
        common = among(texts, pattern) if pattern else np.zeros(len(texts), np.bool_)
        if common.all():
            return cast(texts)
        others = pa.array([parse(text) for text in texts.filter(~common).to_pylist()], self.type)
        if not common.any():
            return others
        places = np.where(common, np.cumsum(common) + len(others), np.cumsum(~common)) - 1
        return pa.concat_arrays([others, cast(texts.filter(common))]).take(places)

    def _spellings(self) -> tuple[str, Callable[[pa.Array], pa.Array], Callable[[str], object]]:
        """What Arrow can convert, how it does, and how to read any other cell."""
        kind, order = self.type, self.convention
        if order in ("point", "comma"):
            mark, group = ",." if order == "comma" else ".,"
            digits = rf"\d+(?:[{group}]\d{{3}})*(?:[{mark}]\d+)?"
            plain = rf"{digits}(?:[eE][-+]?\d\d?)?" if kind == pa.float64() else digits
            money = rf"[$£€]{digits}|{digits} €"
            return (
                rf"-?(?:{plain})|{money}|-[$£€][\d{group}]+[{mark}]\d+",
                self._numbers,
                self._number,
            )
        if kind == pa.date32():
            return ISO_DATE, lambda texts: texts.cast(kind), lambda text: parse_moment(text, order)
        if pa.types.is_timestamp(kind):
            iso = f"(?:{ISO_TIMESTAMP}|{ISO_FINER})"
            pattern = iso + ZONE if kind.tz else f"{ISO_DATE}|{iso}"
            return pattern, self._moments, lambda text: _instant(parse_moment(text, order))
        if kind == pa.bool_():
            return "", pa.array, lambda text: BOOLEANS.get(text.strip().casefold())
        return CLOCK, _times, parse_time

    def _numbers(self, texts: pa.Array) -> pa.Array:
        content = bytes_of(texts).tobytes()
        for sign in (*"$£€ ", "." if self.convention == "comma" else ","):
            if sign.encode() in content:
                texts = pc.replace_substring(texts, sign, "")
        if self.convention == "comma":
            texts = pc.replace_substring(texts, ",", ".")
        return texts.cast(self.type)

    def _number(self, text: str) -> object:
        if (plain := plain_number(text, self.convention)) is None:
            return None
        if pa.types.is_decimal(self.type):
            return Decimal(plain)
        return int(plain) if self.type == pa.int64() else float(plain)

    def _moments(self, texts: pa.Array) -> pa.Array:
        texts = pc.replace_substring(texts, " UTC", "Z")
        with suppress(pa.ArrowInvalid):  # Nanoseconds reach only from 1678 to 2261.
            fine = texts.cast(pa.timestamp("ns", self.type.tz)).cast(pa.int64()).to_numpy()
            return pa.array(fine // 1_000, self.type)
        return pc.replace_substring_regex(texts, r"(\.\d{6})\d+", r"\1").cast(self.type)


TEXT = Reading(pa.string())


class Cells(NamedTuple):
    """A batch's strings, or dictionaries of them, by their keys."""

    rows: int
    columns: dict[str, pa.Array]


@dataclass(frozen=True)
class Readings:
    """A table's columns in order, each with its reading."""

    columns: tuple[tuple[str, Reading], ...]

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema([(name, reading.type) for name, reading in self.columns])

    @property
    def is_verbatim(self) -> bool:
        return any(reading.is_verbatim for _, reading in self.columns)

    @property
    def has_durations(self) -> bool:
        return DURATION in self.schema.types

    def convert(self, cells: Cells) -> pa.RecordBatch:
        """Typed rows, with nulls for a column that the batch lacks."""
        absent = pa.nulls(cells.rows)
        arrays = [
            reduce(pc.coalesce, (each.convert(cells.columns.get(key, absent)) for key in each.keys))
            for _, each in self.columns
        ]
        return pa.RecordBatch.from_arrays(arrays, schema=self.schema)


def _times(texts: pa.Array) -> pa.Array:
    moments = pc.binary_join_element_wise("1970-01-01", texts, " ").cast(pa.timestamp("us"))
    return moments.cast(pa.time64("us"))


def _composed(values: pa.Array) -> pa.Array:
    """Accents joined to their letters, so that equal-looking text is equal."""
    if bytes_of(values).max(initial=0) < _FIRST_OF_ACCENTS:
        return values
    loose = pc.match_substring_regex(values, r"[\pM\x{1160}-\x{11ff}]")
    if not loose.true_count:
        return values
    texts = values.to_pylist()
    return pa.array([text and unicodedata.normalize("NFC", text) for text in texts], pa.string())


def _instant(moment: date | None) -> date | None:
    return datetime.combine(moment, time()) if type(moment) is date else moment
