"""What Spark can take of a job, and the driver's orders for one step of it."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar
from urllib.parse import unquote

from tender.engines.queries import parameter_orders
from tender.sql import dialects
from tender.sql.tokens import Kind, tokens
from tender.v1 import job_pb2
from tender.wire.jobs import outside_reads

DRIVER_SCRIPT = Path(__file__).with_name("driver.py")

_NULL = "__HIVE_DEFAULT_PARTITION__"
_TYPES = {
    **{name: name for name in ("BOOLEAN", "TINYINT", "SMALLINT", "INTEGER", "BIGINT", "DATE")},
    **{name: name for name in ("FLOAT", "DOUBLE")},
    **dict.fromkeys(("TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS"), "TIMESTAMP_NTZ"),
    "TIMESTAMP WITH TIME ZONE": "TIMESTAMP_LTZ",
    "VARCHAR": "STRING",
}
"""Any other column has the type that Spark finds in the file."""
_UNREADABLE = re.compile(r"\b(TIME(?! ZONE)|UUID|INTERVAL|VARIANT|GEOMETRY)\b|.\bTIMESTAMP_NS\b")

_Source = TypeVar("_Source")


@dataclass(frozen=True)
class Orders(Generic[_Source]):
    """`for_driver` is its JSON, and `files` says what must lie where in its input folder."""

    for_driver: dict[str, Any]
    files: dict[str, _Source]


def refusal(job: job_pb2.Job) -> str | None:
    """Why Spark cannot run the job's SQL with its meaning, if it cannot. It starts no Spark."""
    queries = [task for task in job.tasks if task.HasField("sql")]
    read = {name.casefold() for task in queries for name in task.reads}
    for table in (table for table in job.tables if table.name.casefold() in read):
        for column in table.columns:
            if _UNREADABLE.search(re.sub(r'"[^"]*"', "", column.type)):
                return f"Spark cannot read {table.name}.{column.name} ({column.type[:60]})"
    for name in [*(f.name for f in job.files), *(t.name for t in job.tasks if t not in queries)]:
        if name.casefold() in read:
            return f"the columns of '{name}' are not known before it runs"
    return dialects.refusal(job, job_pb2.DIALECT_SPARK)


def step_orders(
    job: job_pb2.Job,
    tasks: Sequence[job_pb2.Task],
    inputs: Mapping[str, Mapping[str, _Source]],
    mark: str,
) -> Orders[_Source]:
    """Files get names of digits, which Hadoop cannot take for a glob or a hidden file."""
    tables = {table.name.casefold(): table for table in job.tables}
    spelled = {task.name.casefold(): task.name for task in job.tasks}
    orders = Orders[_Source]({"mark": mark, "tables": [], "queries": []}, {})
    for place, name in enumerate(outside_reads(tasks)):
        table = tables.get(name) or job_pb2.Table(name=spelled[name])
        given = {key: None for file in inputs[name] for key in _partitions(file)}
        keys = {c.name: c.type for c in table.columns if c.name in given}
        for number, (file, source) in enumerate(inputs[name].items()):
            orders.files[f"{place}/{_folders(keys, _partitions(file))}{number:05d}.parquet"] = (
                source
            )
        columns = [_column(column, list(keys)) for column in table.columns]
        described = {"view": table.name, "folder": str(place), "columns": columns}
        orders.for_driver["tables"].append(described)
    texts = dialects.translations(job, job_pb2.DIALECT_SPARK)
    read = {name.casefold() for task in tasks for name in task.reads}
    for task in tasks:
        sql, parameters = _bound(texts[task.name], job.parameters)
        view = task.name if task.name.casefold() in read else None
        query = {"name": task.name, "view": view, "sql": sql, "parameters": parameters}
        orders.for_driver["queries"].append(query)
    return orders


def _partitions(file: str) -> dict[str, str]:
    pairs = (folder.partition("=") for folder in file.split("/")[:-1] if "=" in folder)
    return {unquote(key): unquote(value) for key, _, value in pairs}


def _folders(keys: Mapping[str, str], values: Mapping[str, str]) -> str:
    """In hexadecimal, since Spark reads escapes, nulls and empty values otherwise than DuckDB."""

    def spelled(key: str) -> str:
        value = values.get(key, _NULL)
        is_null = value == _NULL or (keys[key] != "VARCHAR" and value.upper() in ("", "NULL"))
        return _NULL if is_null else f"x{value.encode().hex()}"

    return "".join(f"tender_key_{place}={spelled(key)}/" for place, key in enumerate(keys))


def _column(column: job_pb2.Column, keys: Sequence[str]) -> dict[str, str]:
    is_decimal = re.fullmatch(r"DECIMAL\(\d+, ?\d+\)", column.type)
    kind = column.type if is_decimal else _TYPES.get(column.type, "")
    folder = {"partition": f"tender_key_{keys.index(column.name)}"} if column.name in keys else {}
    return {"name": column.name, "type": kind, **folder}


def _bound(sql: str, parameters: Mapping[str, job_pb2.Value]) -> tuple[str, dict[str, Any]]:
    """The query with Spark's markers and without a last semicolon, and the markers' values."""
    given = {name.lower(): value for name, value in parameter_orders(parameters).items()}
    found, pieces, copied, used = list(tokens(sql, "spark")), list[str](), 0, {}
    while found and found[-1].text == ";":
        sql = sql[: found.pop().start]
    for token in found:
        if token.kind is Kind.PARAMETER and (name := token.text[1:].lower()) in given:
            marker = name if re.fullmatch(r"[a-z_][a-z\d_]*", name) else f"p{name.encode().hex()}"
            used[marker] = _typed(*given[name])
            pieces += [sql[copied : token.start], f" :{marker}"]
            copied = token.end
    return "".join([*pieces, sql[copied:]]), used


def _typed(kind: str, value: Any) -> tuple[str, Any]:
    """Dates and times are spelled anew, so that no text of the consumer's becomes SQL."""
    if kind == "date":
        return "DATE", datetime.date.fromisoformat(value).isoformat()
    if kind == "timestamp":
        moment = datetime.datetime.fromisoformat(value)
        return "TIMESTAMP_LTZ" if moment.tzinfo else "TIMESTAMP_NTZ", moment.isoformat()
    return kind, value
