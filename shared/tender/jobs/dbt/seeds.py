"""A seed with the types that dbt gives it, which are not those that Tender would find.

dbt takes `007` for a number and `31/01/2026` for text, and a project's SQL counts on that.
"""

from __future__ import annotations

import csv
import glob
import itertools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import duckdb

from tender.errors import BadInput, LimitExceeded
from tender.jobs.dbt.manifest import Node
from tender.sql.quoting import identifier, literal
from tender.tables.databases.exact import steady_duckdb
from tender.wire.job_validation import MAX_COLUMNS

MAX_BYTES = 100 << 20

_BATCH_ROWS = 10_000
_CURRENCIES = "؋$ƒ៛¥₡₱£€¢﷼₪₩₭₮₦฿₤₫"
_KEPT_BY_PARQUET = re.compile(
    r"BOOLEAN|U?(TINY|SMALL|BIG)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(\d+, ?\d+\)|VARCHAR|DATE|TIME"
    r"|TIMESTAMP( WITH TIME ZONE)?"
)


@dataclass(frozen=True)
class Seed:
    rows: Any
    """An Arrow table."""
    casts: dict[str, str]
    """The type of each column that travels as text."""


def read_seed(path: Path, node: Node) -> Seed:
    if path.stat().st_size > MAX_BYTES:
        raise LimitExceeded(f"{path} is past a seed's limit of 100 MiB. Make it a source.")
    try:
        types = _inferred(path, node.config.delimiter)
    except UnicodeDecodeError:
        raise BadInput(f"{path} is not UTF-8, which dbt requires of a seed.") from None
    except (csv.Error, TypeError) as error:
        raise BadInput(f"{path} cannot be read as CSV: {error}.") from None
    stated = node.config.column_types
    try:
        return _load(path, {name: stated.get(name, kind) for name, kind in types.items()}, node)
    except duckdb.Error as error:
        lines = [line.strip() for line in str(error).splitlines() if line.strip()]
        said = [line for line in lines[:4] if not line.startswith("Original Line")][:2]
        raise BadInput(
            f"{path} does not load as dbt loads it: {'. '.join(said)[:400].rstrip('.')}. "
            "Mend the file, or the seed's column_types."
        ) from None


def _load(path: Path, types: dict[str, str], node: Node) -> Seed:
    """With the statement that dbt-duckdb uses, so that each cell is read alike."""
    with steady_duckdb() as database:
        source = literal(glob.escape(str(path)))
        database.execute(
            f"set allowed_paths = [{literal(path)}, {source}]; set enable_external_access = false"
        )
        types = {name: str(database.sqltype(kind)) for name, kind in types.items()}
        columns = ", ".join(f"{identifier(name)} {kind}" for name, kind in types.items())
        database.execute(f"create table seed ({columns})")
        database.execute(
            f"copy seed from {source} (format csv, header true, "
            f"delimiter {literal(node.config.delimiter)}, nullstr ['', 'null', 'NULL', 'Null'])"
        )
        casts = {name: kind for name, kind in types.items() if not _KEPT_BY_PARQUET.fullmatch(kind)}
        cells = []
        for name, kind in types.items():
            cell = identifier(name) + "::varchar" * (name in casts)
            if kind == "VARCHAR" and not node.config.fast:
                cell = f"if(lower(trim({cell})) in ('', 'null'), null, {cell})"
            cells.append(f"{cell} as {identifier(name)}")
        return Seed(database.sql(f"select {', '.join(cells)} from seed").to_arrow_table(), casts)


def _inferred(path: Path, delimiter: str) -> dict[str, str]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = csv.reader(file, delimiter=delimiter)
        if not (names := next(rows, [])):
            raise BadInput(f"the first line of {path} must name its columns.")
        if len(names) > MAX_COLUMNS:
            raise LimitExceeded(f"{path} has more than the limit of {MAX_COLUMNS:,} columns.")
        possible = [list(_TYPES) for _ in names]
        while batch := list(itertools.islice(rows, _BATCH_ROWS)):
            columns = itertools.zip_longest(*batch, fillvalue="")
            for kinds, cells in zip(possible, columns, strict=False):
                values = {
                    cell.strip() for cell in cells if cell.strip().lower() not in ("", "null")
                }
                kinds[:] = [kind for kind in kinds if _all(_TYPES[kind], values)]
    firsts = (kinds[0] if kinds else "VARCHAR" for kinds in possible)
    return dict(zip(_distinct(names), firsts, strict=True))


def _distinct(names: Iterable[str]) -> Iterable[str]:
    """A column with no name is called by its letter, and a repeated name is numbered."""
    found: dict[str, None] = {}
    for place, given in enumerate(names):
        stem = given or ascii_lowercase[place % 26] * (place // 26 + 1)
        choices = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
        found[next(name for name in choices if name not in found)] = None
    return found


def _all(fits: Callable[[str], object], values: Iterable[str]) -> bool:
    try:
        return all(map(fits, values))
    except (ValueError, ArithmeticError):
        return False


def _number(text: str) -> Decimal:
    return Decimal(text.strip("%").removeprefix("-").strip(_CURRENCIES).replace(",", ""))


def _is_whole(text: str) -> bool:
    number = _number(text)
    return not number.is_finite() or number == number.to_integral_value()


def _spelled(pattern: str) -> Callable[[str], object]:
    return lambda text: datetime.strptime(text, pattern)  # noqa: DTZ007


_TYPES: dict[str, Callable[[str], object]] = {
    "INTEGER": _is_whole,
    "DOUBLE": lambda text: _number(text) is not None,
    "DATE": _spelled("%Y-%m-%d"),
    "TIMESTAMP": _spelled("%Y-%m-%d %H:%M:%S"),
    "TIMESTAMP WITHOUT TIME ZONE": lambda text: "T" in text and datetime.fromisoformat(text),
    "BOOLEAN": lambda text: text.lower() in ("true", "false"),
}
"""A column has the first that all its values fit. The two ways to write a time may not be mixed."""
