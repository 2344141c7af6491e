"""The shape and the limits of a job on the wire. The client and the gateway apply the same ones."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from datetime import date, datetime

from tender.errors import Action, BadInput, LimitExceeded, Message, Remedy
from tender.v1 import job_pb2
from tender.wire.inputs import MAX_PARTS
from tender.wire.jobs import CSV_PLAN, declares_types, one_output, query_output, result_name
from tender.wire.requirements import parse_requirements
from tender.wire.sql_work import check_export, check_session

MAX_TASKS = 1_000
MAX_TABLES = 200
MAX_FILES = 10_000
MAX_COLUMNS = 2_000
MAX_SQL_CHARACTERS = 200_000
MAX_COMMAND_CHARACTERS = 10_000
MAX_OUTPUTS = 100
MAX_PARAMETERS = 100
MAX_PARAMETER_CHARACTERS = 10_000
MAX_LABELS = 20
MAX_JOB_BYTES = 3_500_000
"""The whole message, with statistics and samples. It leaves room under gRPC's usual 4 MiB."""

_NAME = re.compile(r"\w[\w.-]*(?<!\.)")
_PARAMETER = re.compile(r"[^\W\d]\w{0,62}")
_DECIMAL = re.compile(r"-?\d{1,38}(\.\d{1,38})?", re.ASCII)
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\\\u2028\u2029]")
_QUOTED = re.compile(r""""(?:[^"]|"")*+"|'(?:[^']|'')*+'""")
_TYPE = re.compile(r"(?:[\w ,]|\[\d*\])+")
_BRACKETS = re.compile(r"\([^()]*\)")


def validate_job(job: job_pb2.Job) -> None:
    """Refuse a job that is malformed or past a limit. It does not parse the SQL."""
    within("tasks", len(job.tasks), MAX_TASKS)
    within("tables", len(job.tables), MAX_TABLES)
    within("files", len(job.files), MAX_FILES)
    within("parameters", len(job.parameters), MAX_PARAMETERS)
    within("characters in its name", len(job.name), 200)
    if job.ByteSize() > MAX_JOB_BYTES:
        raise LimitExceeded(
            Message(
                f"the job and its statistics take more than the limit of {MAX_JOB_BYTES:,} bytes.",
                Remedy(Action.SHARE_LESS),
            )
        )
    if not any(task.delivered for task in job.tasks):
        raise BadInput("the job has no task whose result is delivered.")
    if job.dialect not in job_pb2.Dialect.values():
        raise BadInput(f"dialect {job.dialect} is not one that this market knows.")
    known: dict[str, object] = {}
    for table in job.tables:
        _check_table(table)
        _declare(known, table.name, table)
    for file in job.files:
        check_file_name(file.name)
        if file.size_bytes < 0:
            raise BadInput(f"the file '{file.name}' has a negative size.")
        _declare(known, file.name, file)
    for task in job.tasks:
        _check_task(task, known)
        _declare(known, task.name, task)
    _check_sessions_and_exports(job)
    for name, value in job.parameters.items():
        _check_parameter(name, value)
    parse_requirements(job.requirements)


def validate_labels(labels: Mapping[str, str]) -> None:
    """Refuse labels that are too many, too long or hold control characters."""
    within("labels", len(labels), MAX_LABELS)
    for key, value in labels.items():
        if not re.fullmatch(r"\w[\w .:/@+-]{0,62}", key):
            raise BadInput(
                f"'{key[:70]}' is not a label's name: use up to 63 letters, digits or _-."
            )
        if len(value) > 200 or re.search(r"[\x00-\x1f\x7f]", value):
            raise BadInput(f"the label '{key}' must be one line of at most 200 characters.")


def within(what: str, count: int, limit: int) -> None:
    """Refuse a count that is past its limit."""
    if count > limit:
        raise LimitExceeded(f"the job has {count:,} {what}, and the limit is {limit:,}.")


def check_name(what: str, name: str) -> None:
    """A table's or task's name must be safe as a file name and as a SQL identifier."""
    if len(name) > 63 or not _NAME.fullmatch(name) or len(name.encode()) > 63:
        raise BadInput(
            f"'{name[:70]}' cannot name a {what}: use up to 63 letters, digits, _ and inner - or ."
        )


def check_file_name(name: str) -> None:
    """A file's name must stay inside the folder that it is put in."""
    parts = name.split("/")
    escapes = any(part in ("", ".", "..") or len(part.encode()) > 255 for part in parts)
    if escapes or len(name) > 512 or _UNSAFE.search(name) or name.startswith("-"):
        raise BadInput(f"'{name[:70]}' is not a plain relative path, like data/part-1.txt.")


def _declare(known: dict[str, object], name: str, thing: object) -> None:
    if known.setdefault(name.casefold(), thing) is not thing:
        raise BadInput(
            f"the name '{name}' is used twice. Tables, files and tasks each need their own."
        )


def _check_table(table: job_pb2.Table) -> None:
    check_name("table", table.name)
    within(f"columns in '{table.name}'", len(table.columns), MAX_COLUMNS)
    if not table.columns or table.rows < 0 or table.size_bytes < 0:
        raise BadInput(f"the table '{table.name}' has no columns, or a negative size.")
    within(f"files in '{table.name}'", max(len(table.part_bytes), table.objects), MAX_PARTS)
    if table.part_bytes and (
        min(table.part_bytes) < 0 or sum(table.part_bytes) != table.size_bytes
    ):
        raise BadInput(f"the sizes of the parts of '{table.name}' do not add up to its own.")
    if len({column.name.lower() for column in table.columns}) < len(table.columns):
        raise BadInput(f"the table '{table.name}' has two columns with one name.")
    for column in table.columns:
        plausible = (
            0 < len(column.name) <= 1_000
            and "\0" not in column.name
            and _is_type(column.type)
            and 0 <= column.nulls <= table.rows
            and column.distinct >= 0
            and 0 <= column.ascending <= 1
            and 0 <= column.mean_bytes <= 2**31
            and len(column.common_values) <= 200
            and all(0 <= value.frequency <= 1 for value in column.common_values)
        )
        if not plausible:
            raise BadInput(
                f"column '{column.name[:70]}' of '{table.name}' has a bad name, type or count."
            )


def _is_type(text: str) -> bool:
    """Whether text has the form of one SQL type, and so cannot end a statement that holds it."""
    if text.isalnum():
        return True
    bare = _QUOTED.sub("q", text) if len(text) <= 100_000 else ""
    if not _TYPE.fullmatch(bare.replace("(", " ").replace(")", " ")):
        return False
    for _ in range(32):
        bare, nested = _BRACKETS.subn("", bare)
        if not nested:
            break
    return re.fullmatch(r"\w+(?: WITH TIME ZONE)?(?:\[\d*\])*", bare) is not None


def _check_task(task: job_pb2.Task, known: Mapping[str, object]) -> None:
    check_name("task", task.name)
    for name in task.reads:
        if name.casefold() not in known:
            raise BadInput(
                f"task '{task.name}' reads '{name[:70]}', which is no table, file or earlier task."
            )
    read = {name.casefold(): known[name.casefold()] for name in task.reads}
    files = {key for key, thing in read.items() if isinstance(thing, job_pb2.File)}
    work = task.WhichOneof("work")
    if work is None or len(read) < len(task.reads):
        raise BadInput(f"task '{task.name}' has no work to do, or reads one thing twice.")
    if work == "sql":
        _check_text(task, "SQL", task.sql.query, MAX_SQL_CHARACTERS)
        for thing in read.values():
            _check_readable_by_sql(task, thing)
    elif work == "command":
        _check_command(task)
        _check_output_types(task, read)
    elif work == "map_reduce":
        _check_text(task, "mapper", task.map_reduce.mapper, MAX_COMMAND_CHARACTERS)
        _check_text(task, "reducer", task.map_reduce.reducer or "-", MAX_COMMAND_CHARACTERS)
        if not set() < {name.casefold() for name in task.map_reduce.inputs} <= files:
            raise BadInput(f"task '{task.name}' needs inputs, each a file that it reads.")
    else:
        _check_text(
            task, "arguments", " ".join(["-", *task.spark.arguments]), MAX_COMMAND_CHARACTERS
        )
        if task.spark.script.casefold() not in files:
            raise BadInput(f"the script of task '{task.name}' is not a file that it reads.")


def _check_text(task: job_pb2.Task, what: str, text: str, limit: int) -> None:
    within(f"characters in the {what} of '{task.name}'", len(text), limit)
    if not text.strip() or "\0" in text:
        raise BadInput(f"the {what} of task '{task.name}' is empty, or holds a NUL character.")


def _check_sessions_and_exports(job: job_pb2.Job) -> None:
    queries = {task.name.casefold() for task in job.tasks if task.HasField("sql")}
    exports = {task.name.casefold() for task in job.tasks if task.sql.HasField("export")}
    results: set[str] = set()
    for task in job.tasks:
        reads = {name.casefold() for name in task.reads}
        if reads & exports:
            raise BadInput(f"task '{task.name}' reads '{min(reads & exports)}', a COPY TO.")
        if task.sql.HasField("session"):
            if job.dialect not in (job_pb2.DIALECT_UNSPECIFIED, job_pb2.DIALECT_DUCKDB):
                raise BadInput("macros, variables and settings need DuckDB's dialect.")
            check_session(task.sql.session, reads & queries)
        if task.sql.HasField("export"):
            check_export(task.sql.export)
        if exports and task.delivered:
            name = result_name(task, query_output(task)) if task.HasField("sql") else task.name
            if name.casefold() in results:
                raise BadInput(f"two results would be called '{name}'. Rename one.")
            results.add(name.casefold())


def _check_readable_by_sql(task: job_pb2.Task, thing: object) -> None:
    if isinstance(thing, job_pb2.File):
        raise BadInput(f"task '{task.name}' is SQL, which reads tables and not '{thing.name}'.")
    if isinstance(thing, job_pb2.Task) and not _is_table(thing):
        raise BadInput(
            f"task '{task.name}' reads '{thing.name}' as a table, so that must be SQL or a "
            "command with exactly one output, ending in .csv or .parquet."
        )


def _is_table(thing: object) -> bool:
    if isinstance(thing, job_pb2.Task):
        return thing.HasField("sql") or one_output(thing, (".csv", ".parquet"))
    return isinstance(thing, job_pb2.Table)


def _check_command(task: job_pb2.Task) -> None:
    command = task.command
    _check_text(task, "command", command.command, MAX_COMMAND_CHARACTERS)
    within(f"outputs of '{task.name}'", len(command.outputs), MAX_OUTPUTS)
    for output in command.outputs:
        check_file_name(output)
        if CSV_PLAN in output.casefold().split("/"):
            raise BadInput(f"task '{task.name}' cannot have an output called {CSV_PLAN}.")
    if not 0 < len(command.outputs) == len({output.casefold() for output in command.outputs}):
        raise BadInput(
            f"task '{task.name}' must list the files that it writes, each once, as outputs."
        )
    if command.table_format not in job_pb2.TableFormat.values():
        raise BadInput(
            f"task '{task.name}' asks for a table format that this market does not know."
        )


def _check_output_types(task: job_pb2.Task, read: Mapping[str, object]) -> None:
    columns = task.command.output_types
    if declares_types(task) and not one_output(task, ".csv"):
        raise BadInput(
            f"task '{task.name}' declares types, so it needs one output, ending in .csv."
        )
    within(f"types in '{task.name}'", len(columns) + len(task.command.types_like), MAX_COLUMNS)
    if len({column.name.strip().casefold() for column in columns}) < len(columns):
        raise BadInput(f"task '{task.name}' declares the type of one column twice.")
    for column in columns:
        if not 0 < len(column.name) <= 1_000 or "\0" in column.name or not _is_type(column.value):
            raise BadInput(f"column '{column.name[:70]}' of '{task.name}' has a bad name or type.")
    for name in task.command.types_like:
        if not _is_table(read.get(name.casefold())):
            raise BadInput(
                f"task '{task.name}' takes its types from '{name[:70]}', which is no table among "
                "its inputs. Name one, or write `column: TYPE`."
            )


_SPELLED: dict[str, Callable[[str], object]] = {
    "date": date.fromisoformat,
    "timestamp": datetime.fromisoformat,
    "decimal": _DECIMAL.fullmatch,
    "text": lambda text: len(text) <= MAX_PARAMETER_CHARACTERS and "\0" not in text,
}


def _check_parameter(name: str, value: job_pb2.Value) -> None:
    if not _PARAMETER.fullmatch(name):
        raise BadInput(f"'{name[:70]}' cannot name a parameter: use letters, digits and _.")
    kind = value.WhichOneof("kind")
    try:
        valid = (
            _SPELLED[kind](getattr(value, kind)) if kind in _SPELLED else math.isfinite(value.real)
        )
    except ValueError:
        valid = False
    if kind is None or not valid:
        raise BadInput(
            f"the parameter '{name}' is not a valid {kind or 'value'} of at most "
            f"{MAX_PARAMETER_CHARACTERS:,} characters."
        )
