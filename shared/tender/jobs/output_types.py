"""A command's `types`: the types of its output's columns, and the inputs that it is like."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from tender.errors import BadInput
from tender.jobs.fields import blaming, named, text
from tender.wire.job_validation import MAX_COLUMNS, within

_MAX_TYPE_CHARACTERS = 2_000
_QUOTED = re.compile(r""""(?:[^"]|"")*+"|'(?:[^']|'')*+'""")
_FORM = re.compile(r"\w[\w ]*+(?:\([\w ,()\[\]]*\)[\w ]*+)?(?:\[\d*\])*")


@dataclass(frozen=True)
class OutputTypes:
    columns: tuple[tuple[str, str], ...] = ()
    like: tuple[str, ...] = ()


def read_output_types(value: object) -> OutputTypes:
    """`orders`, `{price: DECIMAL(10,2)}`, or a list of those."""
    items = value if isinstance(value, list | tuple) else [value]
    columns = [pair for item in items if isinstance(item, Mapping) for pair in _columns(item)]
    within("declared types", len(columns), MAX_COLUMNS)
    like = (text(item) for item in items if not isinstance(item, Mapping))
    return OutputTypes(tuple(columns), tuple(like))


def spelled_types(columns: tuple[tuple[str, str], ...]) -> list[tuple[str, str]]:
    """Each type as DuckDB spells it."""
    if not columns:
        return []
    import duckdb

    from tender.sql.confined import confined_database

    spelled = []
    with confined_database() as database:
        for name, kind in columns:
            bare = _QUOTED.sub("q", kind)
            is_plain = _FORM.fullmatch(bare) and not re.search(r"(?i)\b(collate|select)\b", bare)
            try:
                if len(kind) > _MAX_TYPE_CHARACTERS or not is_plain or bare.count("(") > 32:
                    raise duckdb.InvalidInputException
                spelled.append((name, str(database.sqltype(kind))))
            except duckdb.Error:
                raise BadInput(
                    f"{name}: '{kind[:70]}' is not one of DuckDB's types, such as VARCHAR, BIGINT, "
                    "DECIMAL(10,2), DOUBLE, BOOLEAN, DATE or TIMESTAMP."
                ) from None
    return spelled


def _columns(item: Mapping[object, object]) -> Iterator[tuple[str, str]]:
    pairs = iter(named(item).items())
    for name, given in pairs:
        with blaming(name):
            kind = text(given)
        # Inside { }, YAML takes the `2)` of `DECIMAL(10,2)` for the next key.
        if re.fullmatch(r"\w+ ?\(\d+", kind):
            kind += f",{next(pairs, [''])[0]}"
        yield name, kind
