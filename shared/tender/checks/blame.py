"""What can make a query fail in one honest run and not in another."""

from __future__ import annotations

import re
from collections.abc import Collection
from enum import Enum


class Hazard(Enum):
    """Each has words that complete "the query ...", and a pattern for the errors that it gives."""

    CAST = (
        "has a cast that one plan may reach and another not",
        r"conver|cast|invalid input syntax|out of range|malformed|cannot be written",
    )
    OVERFLOW = (
        "has arithmetic that may overflow in one plan and not in another",
        r"overflow|out of range|conver|cannot be written",
    )
    DIVISION = "has a division that one plan may reach and another not", r"by.zero"
    SUBQUERY = "has a subquery that may give several rows", r"more than one row"
    FUNCTION = (
        "calls a function that fails on some values, which one plan may reach and another not",
        r"\A(?!(\S+: )?(parser|catalog) error:)",
    )
    SIZE = "may give more than an agent lets a result hold", r"the limit (of|is)|too long"
    DAMAGE = (
        "reads a table whose damaged pages one plan may reach and another not",
        r"parquet|thrift|unicode|utf-?8|compress|corrupt|snappy|zstd|gzip|out of buffer|\bpage",
    )
    DIALECT = "is in a dialect whose engines refuse different things", r""
    ANYTHING = "calls a function that may fail in one run and not in another", r""


_ERRORS = (
    r"\berror:|\b(postgresql|spark):|\ba (task|query|definition) (must|may)|do not support",
    *(each.value[1] for each in Hazard if not re.search(each.value[1], "")),
)


def is_an_error(reason: str) -> bool:
    """Whether an engine could have said it."""
    return any(re.search(each, reason, re.I | re.S) for each in _ERRORS)


def excuse(hazards: Collection[Hazard], reason: str) -> str:
    """Why a failure with this reason could come and go, if it could."""
    fitting = (each for each in Hazard if re.search(each.value[1], reason, re.I | re.S))
    return next((each.value[0] for each in fitting if each in hazards), "")
