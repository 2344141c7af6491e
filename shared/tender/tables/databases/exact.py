"""From a database's own text for its values to Parquet's types, where no value would change."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import duckdb

from tender.capacity import usable_memory_bytes
from tender.errors import BadInput
from tender.sql.complaints import complaint_of
from tender.sql.quoting import identifier, literal
from tender.tables.duckdb_names import distinct_names
from tender.tables.snapshot import Findings
from tender.tables.space import lack_of_room, temporary_folder

_DIGITS = 38
_MEMORY_BYTES = 1 << 30
_MAX_SPILL = "32GiB"
_WHY_TEXT = {
    "DECIMAL": f"Parquet's decimals hold {_DIGITS} digits, and no NaN or infinity",
    "INTERVAL": "Parquet's intervals cannot be negative, finer than 1 ms or above 1,193 hours",
}


@dataclass(frozen=True)
class Cell:
    """How to get a column's value from a row."""

    name: str
    sql: str
    wanted: str = ""
    """The DuckDB type that the text of `sql` gets, if every value fits. `DECIMAL` is sized to."""
    elements: str = ""
    """For an array: its elements, as a list of text. `wanted` is then their type."""
    cleaned: str = "{}"
    """From the database's text for a value to text that DuckDB reads."""
    unfit: str = "false"
    """What else rules the wanted type out."""


@contextmanager
def spool_beside(target: Path) -> Iterator[Path]:
    """A name for the rows on their way, which the cache knows to clear if a crash leaves it."""
    spool = target.absolute().with_name(f"{target.name}.rows.part")
    try:
        yield spool
    finally:
        spool.unlink(missing_ok=True)


@contextmanager
def steady_duckdb() -> Iterator[duckdb.DuckDBPyConnection]:
    """A DuckDB whose one thread gives the same bytes each time."""
    with temporary_folder() as folder:
        settings: dict[str, Any] = {
            "threads": 1,
            "memory_limit": f"{min(_MEMORY_BYTES, usable_memory_bytes() // 2)}B",
            "temp_directory": str(folder),
            "max_temp_directory_size": _MAX_SPILL,
            "preserve_insertion_order": False,  # One thread keeps it anyway.
            "enable_external_file_cache": False,
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "allow_persistent_secrets": False,
            "python_enable_replacements": False,
        }
        with duckdb.connect(config=settings) as database:
            database.execute("set TimeZone = 'UTC'; set enable_progress_bar = false")
            yield database


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Word DuckDB's errors for the owner of a database."""
    try:
        yield
    except (duckdb.Error, UnicodeError) as error:
        if lack_of_room(error):
            raise
        raise BadInput(f"{label} cannot be read: {complaint_of(error).rstrip('.!')}.") from None
    except RuntimeError as error:
        if str(error) == "Query interrupted":  # DuckDB's word for Ctrl-C.
            raise KeyboardInterrupt from None
        raise


def copy_to(database: duckdb.DuckDBPyConnection, query: str, target: Path) -> None:
    options = "format parquet, row_group_size_bytes '48MB', use_tmp_file false"
    database.execute(f"copy ({query}) to {literal(target.absolute())} ({options})")


def write_cells(
    database: duckdb.DuckDBPyConnection,
    source: str,
    cells: Sequence[Cell],
    target: Path,
    notes: list[str],
) -> None:
    """Write every row of `source`. A column that does not fit its wanted type stays text."""
    given = [cell.name or f"column{place}" for place, cell in enumerate(cells, 1)]
    names = distinct_names(given, Findings(notes))
    cells = [replace(cell, name=name) for cell, name in zip(cells, names, strict=True)]
    checks = [_check(cell) for cell in cells if cell.wanted]
    query = f"select {', '.join(checks)} from {source}"
    facts = iter(database.execute(query).fetchall()[0] if checks else ())
    values = [_value(cell, next(facts), notes) if cell.wanted else cell.sql for cell in cells]
    listed = ", ".join(f"{v} as {identifier(name)}" for v, name in zip(values, names, strict=True))
    copy_to(database, f"select {listed} from {source}", target)


def _each(cell: Cell, expression: str) -> str:
    """An expression in `{}`, for the cell's value or as a list for its elements."""
    if cell.elements:
        inner = expression.replace("{}", cell.cleaned.replace("{}", "v"))
        return f"list_transform({cell.elements}, lambda v: {inner})"
    return expression.replace("{}", cell.cleaned.replace("{}", cell.sql))


def _check(cell: Cell) -> str:
    """Whether any value does not fit, and the most digits before and after the point."""

    def most(expression: str) -> str:
        values = _each(cell, f"({expression})::integer")
        return f"coalesce(max({f'list_max({values})' if cell.elements else values}), 0)"

    digits = ["0", "0"]
    unfit = f"{{}} is not null and try_cast({{}} as {cell.wanted}) is null"
    if cell.wanted == "DECIMAL":
        unfit = "{} in ('NaN', 'Infinity', '-Infinity')"
        digits = [most("length(ltrim(split_part({}, '.', 1), '-0'))")]
        digits.append(most("length(split_part({}, '.', 2))"))
    elif cell.wanted == "INTERVAL":
        unfit += r" or regexp_matches({}, '-|\.\d\d\d\d')"
        unfit += " or datepart('hour', try_cast({} as interval)) >= 1193"
    refused = f"greatest({most(unfit)}, max(({cell.unfit})::integer))"
    return f"[{refused}, {', '.join(digits)}]"


def _value(cell: Cell, facts: Sequence[int], notes: list[str]) -> str:
    unfit, whole, places = facts
    if unfit or whole + places > _DIGITS:
        why = _WHY_TEXT.get(cell.wanted.partition("(")[0], f"not every value fits {cell.wanted}")
        if cell.elements:
            why = f"an array has several dimensions or its own bounds, or {why}"
        notes.append(f"column '{cell.name}' is read as text, since {why}. Cast it in the query.")
        return cell.sql if cell.elements else _each(cell, "{}")
    kind = f"DECIMAL({_DIGITS}, {places})" if cell.wanted == "DECIMAL" else cell.wanted
    return _each(cell, f"({{}})::{kind}")
