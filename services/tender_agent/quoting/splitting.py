"""One query as a workflow, cut at its common table expressions where the meaning is surely kept.

No SQL is regenerated. A cut expression becomes a task, and keeps its place in the WITH clause with
a body that reads that task, so every name means what it did. An expression is cut only if it and
all that it reads are made of plain relational parts, and its columns pass through Parquet intact.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import duckdb

from tender.engines.duckdb_child import parameter_value
from tender.errors import BadInput, TenderError
from tender.jobs.binding import Binder
from tender.sql import bounded
from tender.sql.confined import confined_database
from tender.sql.plain import is_plain
from tender.sql.quoting import identifier, literal
from tender.sql.statements import Names, names_in
from tender.sql.tokens import tokens
from tender.v1 import job_pb2
from tender.wire.features import features_of
from tender.wire.job_validation import validate_job

_MOST_EXPRESSIONS = 12
_MOST_CHARACTERS = 50_000
_LIMITS = bounded.Limits("splitting", part_seconds=2, total_seconds=2, wait_seconds=10)
"""A quote waits for it, and can be made without it."""

_INTACT_TYPES = re.compile(
    r"BOOLEAN|U?(TINYINT|SMALLINT|INTEGER|BIGINT)|HUGEINT|FLOAT|DOUBLE|DECIMAL\(\d+,\d+\)|"
    r"VARCHAR|DATE|TIMESTAMP"
)


@dataclass
class _Expression:
    """One entry of the WITH clause."""

    name: str
    text: str
    """Its whole definition; once it is cut, the one that reads its task."""
    reads: list[str]
    """Tables, earlier expressions, and once it is cut its task alone."""
    plain: bool


def split_query(job: job_pb2.Job) -> job_pb2.Job | None:
    """A job of one query as a job of several tasks with the same result, or None."""
    query = job.tasks[0].sql.query
    if (
        job.dialect == job_pb2.DIALECT_POSTGRESQL
        or features_of(job)
        or len(query) > _MOST_CHARACTERS
    ):
        return None
    try:
        validate_job(job)
        cut = bounded.call(f"{__name__}:_split", _LIMITS, job.SerializeToString())
        split = job_pb2.Job.FromString(cut)
        if len(split.tasks) < 2:
            return None
        validate_job(split)
    except TenderError:
        return None
    return split


def _split(job: bytes) -> bytes:
    """The job as it is cut, or an empty one. Each consumer's gets a database of its own."""
    try:
        with confined_database() as database:
            return _Splitter(job_pb2.Job.FromString(job), database).split().SerializeToString()
    except (duckdb.Error, RecursionError, KeyError):
        return b""


class _Splitter:
    """Raises `BadInput` at anything that it is not sure of."""

    def __init__(self, job: job_pb2.Job, database: duckdb.DuckDBPyConnection) -> None:
        self._job = job
        self._database = database
        self._expressions: dict[str, _Expression] = {}
        self._relations = {table.name.lower(): table.name for table in job.tables}
        self._binder = Binder(database, {})
        for table in job.tables:
            self._binder.declare(table.name, [(each.name, each.type) for each in table.columns])

    def split(self) -> job_pb2.Job:
        (task,) = self._job.tasks
        entries = self._tree(task.sql.query)["cte_map"]["map"]
        if not 0 < len(entries) <= _MOST_EXPRESSIONS:
            raise BadInput("too few or too many expressions")
        definitions, main = _pieces(task.sql.query, len(entries))
        for entry, (text, body) in zip(entries, definitions, strict=True):
            self._declare(entry["key"], text, body)
        main_reads = self._reads(main)
        split = job_pb2.Job()
        split.CopyFrom(self._job)
        del split.tasks[:]
        for expression in self._needed(main_reads):
            if expression.plain:
                split.tasks.extend(self._cut(expression, f"{task.name}_{expression.name}"))
        split.tasks.append(self._task(task.name, main, main_reads))
        split.tasks[-1].delivered = True
        return split

    def _declare(self, name: str, text: str, body: str) -> None:
        if name.lower() in self._relations or name.lower() in self._expressions:
            raise BadInput("an expression hides a table")
        reads = self._reads(body)
        plain = is_plain(self._tree(body)) and all(each.plain for each in self._needed(reads))
        self._expressions[name.lower()] = _Expression(name, text, reads, plain)

    def _cut(self, expression: _Expression, name: str) -> Iterator[job_pb2.Task]:
        """The expression's own task, unless Parquet would change one of its columns."""
        quoted = identifier(expression.name)
        task = self._task(name, f"SELECT * FROM {quoted}", [expression.name.lower()])
        schema = self._schema(task.sql.query, names_in(self._database, task.sql.query))
        if name.lower() in self._expressions:
            raise BadInput("an expression would hide a task")
        if all(_INTACT_TYPES.fullmatch(kind) for _, kind in schema):
            # Parquet has no 128-bit integer, so engines write one as a decimal.
            columns = ", ".join(
                f"{identifier(column)}::HUGEINT AS {identifier(column)}"
                if kind == "HUGEINT"
                else identifier(column)
                for column, kind in schema
            )
            expression.text = f"{quoted} AS (SELECT {columns} FROM {identifier(name)})"
            expression.reads = [name.lower()]
            self._relations[name.lower()] = name
            self._binder.declare(name, schema)
            yield task

    def _schema(self, query: str, names: Names) -> list[tuple[str, str]]:
        values = {
            name: parameter_value(kind, getattr(value, kind))
            for name, value in self._job.parameters.items()
            if name in names.parameters and (kind := value.WhichOneof("kind"))
        }
        described = self._database.execute(f"describe from ({query}\n)", values).fetchall()
        return [row[:2] for row in described]

    def _task(self, name: str, select: str, reads: list[str]) -> job_pb2.Task:
        needed = self._needed(reads)
        clause = "WITH " + ",\n".join(each.text for each in needed) + "\n" if needed else ""
        read = {*reads, *(name for each in needed for name in each.reads)}
        return job_pb2.Task(
            name=name,
            reads=[declared for folded, declared in self._relations.items() if folded in read],
            sql=job_pb2.SqlWork(query=clause + select),
        )

    def _needed(self, reads: list[str]) -> list[_Expression]:
        """The expressions behind these names, in the clause's order."""
        wanted = set(reads)
        for name, expression in reversed(self._expressions.items()):
            if name in wanted:
                wanted.update(expression.reads)
        return [each for name, each in self._expressions.items() if name in wanted]

    def _reads(self, select: str) -> list[str]:
        reads = names_in(self._database, select).tables
        if not all(name in self._relations or name in self._expressions for name in reads):
            raise BadInput("a name is neither a table nor an earlier expression")
        return reads

    def _tree(self, select: str) -> dict[str, Any]:
        ((text,),) = self._database.execute(
            f"select json_serialize_sql({literal(select)})"
        ).fetchall()
        statements = json.loads(text).get("statements", ())
        if len(statements) != 1:
            raise BadInput("not one SELECT")
        node: dict[str, Any] = statements[0]["node"]
        return node


def _pieces(query: str, count: int) -> tuple[list[tuple[str, str]], str]:
    """Each definition of the WITH clause with its body, and the query that follows them."""
    found = list(tokens(query))
    if len(found) < 2 or found[1].text.lower() == "recursive":
        raise BadInput("the clause is recursive")
    definitions, depth, begin, body, after_as = [], 0, found[1].start, 0, False
    for position, token in enumerate(found[:-2]):
        depth += (token.text == "(") - (token.text == ")")
        if depth == 0 and token.text.lower() == "as":
            after_as = True
        elif after_as and token.text == "(" and depth == 1:
            body = token.end
        elif after_as and token.text == ")" and depth == 0:
            definitions.append((query[begin : token.end], query[body : token.start]))
            if len(definitions) == count:
                return definitions, query[found[position + 1].start :]
            begin, after_as = found[position + 2].start, False
    raise BadInput("the clause could not be told from the query")
