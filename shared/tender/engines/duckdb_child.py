"""Runs SELECT statements in a confined DuckDB. It needs only duckdb and the standard library.

It is a script, so that it can be sent to a machine without Tender. It makes its inputs read-only,
reads one line of JSON on stdin:

    threads, memory_bytes       the machine's share
    folder                      optional: where to work
    spill_folder, spill_bytes   where, and how much, DuckDB may spill
    result_bytes                the most that the outputs may hold together
    tables                      {name: {paths, format: parquet|csv, columns?, partitions?, result?}}
    settings                    optional: more of DuckDB's, each as `name = value`
    parameters                  {name: [kind, value]}
    queries                     [{name, sql, output, quoted?, empty?}]; each sees those before it

and writes one JSON object a line: {event: started, task}, {event: finished, task, seconds}, and
last, with exit status 1, {event: failed, task, fault: consumer|agent|exhausted, message}.
"""

from __future__ import annotations

import contextlib
import datetime
import decimal
import glob
import json
import os
import re
import resource
import socket
import sys
import threading
import time
from pathlib import Path
from typing import Any, NoReturn

import duckdb

_BUFFER_SHARE = 0.8
"""DuckDB's own limit covers only its buffers, so it stands below the hard one."""
_OVERHEAD_BYTES = 512 * 2**20
_THREAD_BYTES = 32 * 2**20
"""Address space that the interpreter and each thread map, and mostly never touch."""
_WATCH_SECONDS = 0.1
_MAX_MESSAGE_CHARACTERS = 2_000
_CAPABILITIES_VERSION = 0x20080522
_CAP_DAC_OVERRIDE = 1 << 1
_COPY = re.compile(rb"copy\b", re.IGNORECASE)
_WRITES = re.compile(r'"type":"(COPY|INSERT|UPDATE|DELETE|MERGE)\w*_NODE"')
_LOST = re.compile(r"\b(U?HUGEINT|INTERVAL|ENUM|BIT|BIGNUM)\b|\[\d+\]")
"""Types that may come back from Parquet as others, and would then compute or sort differently."""
_TYPES_KEY = "tender.types"

_AGENTS_ERRORS = (OSError, duckdb.IOException, duckdb.InternalException, duckdb.FatalException)
_READERS: dict[str, Any] = {
    "decimal": decimal.Decimal,
    "date": datetime.date.fromisoformat,
    "timestamp": datetime.datetime.fromisoformat,
}
_speaking = threading.Lock()


def parameter_value(kind: str, value: Any) -> Any:
    """The Python value of a parameter that came as JSON."""
    return _READERS[kind](value) if kind in _READERS else value


def literal(text: str) -> str:
    """`text` as a SQL string."""
    return "'" + text.replace("'", "''") + "'"


def identifier(name: str) -> str:
    """`name` as a SQL name."""
    return '"' + name.replace('"', '""') + '"'


def scan(table: dict[str, Any]) -> str:
    """The query that reads a Parquet table of the orders."""
    paths = _paths(table)
    if not table.get("columns"):
        return f"FROM read_parquet({paths}, hive_partitioning = false)"
    types = ", ".join(f"{literal(k)}: {literal(v)}" for k, v in table["partitions"].items())
    hive = f"true, hive_types = {{{types}}}" if types else "false"
    columns = ", ".join(map(identifier, table["columns"]))
    options = f"union_by_name = true, hive_partitioning = {hive}"
    return f"SELECT {columns} FROM read_parquet({paths}, {options})"


def _paths(table: dict[str, Any]) -> str:
    return "[" + ", ".join(literal(glob.escape(path)) for path in table["paths"]) + "]"


def _scan_csv(database: duckdb.DuckDBPyConnection, table: dict[str, Any]) -> str:
    """The query that reads a command's CSV, with DuckDB guessing nothing but plain types.

    Left to itself it skips the rows above an uneven one, and takes `31/01/26` for a day in 2031.
    """
    with Path(table["paths"][0]).open("rb") as file:
        header = re.sub(r'"[^"]*"', "", file.readline(1 << 20).decode(errors="replace"))
    delimiter = literal(max(",;\t|", key=header.count))
    read = (
        f"FROM read_csv({_paths(table)}, delim = {delimiter}, quote = '\"', escape = '\"', "
        "header = true, skip = 0, comment = '', sample_size = -1, hive_partitioning = false"
    )
    try:
        guessed = database.sql(f"{read})")
    except duckdb.InvalidInputException:
        raise ValueError(
            f"{Path(table['paths'][0]).name} must be UTF-8 CSV with as many values in each row as "
            "in its header. Put quotes around a value that holds the separator."
        ) from None
    types = dict(zip(guessed.columns, _types(guessed), strict=True))
    for name in [name for name, kind in types.items() if kind.startswith(("DATE", "TIMESTAMP"))]:
        year_first = rf"bool_and(regexp_matches({identifier(name)}, '^\s*\d{{4}}'))"
        if database.sql(f"SELECT {year_first} {read}, all_varchar = true)").fetchall() != [(True,)]:
            types[name] = "VARCHAR"
    stated = ", ".join(f"{literal(name)}: {literal(kind)}" for name, kind in types.items())
    return f"{read}, types = {{{stated}}})"


def _say(event: str, task: str, **details: object) -> None:
    with _speaking:
        print(json.dumps({"event": event, "task": task, **details}), flush=True)


def _fail(task: str, fault: str, message: str) -> NoReturn:
    with contextlib.suppress(OSError):
        _say("failed", task, fault=fault, message=message[:_MAX_MESSAGE_CHARACTERS])
    os._exit(1)


class Watch:
    """Ends the process when its parent dies, or its results grow past their limit."""

    def __init__(self, result_bytes: int) -> None:
        self._limit_bytes = result_bytes
        self._parent = os.getppid()
        self._writing: tuple[str, Path, int] | None = None
        self._written_bytes = 0
        threading.Thread(target=self._loop, daemon=True).start()

    def begin(self, task: str, output: Path) -> None:
        self._written_bytes = self.check()
        self._writing = (task, output, self._written_bytes)

    def check(self) -> int:
        if self._writing is None:
            return 0
        task, output, size_bytes = self._writing
        with contextlib.suppress(FileNotFoundError):
            size_bytes += output.stat().st_size
        if size_bytes > self._limit_bytes:
            _fail(task, "consumer", f"the results pass the limit of {self._limit_bytes:,} bytes.")
        return size_bytes

    def _loop(self) -> None:
        while os.getppid() == self._parent:
            time.sleep(_WATCH_SECONDS)
            self.check()
        os._exit(1)


def limit_memory(memory_bytes: int, threads: int) -> None:
    """Put a hard limit on this process, which DuckDB's own `memory_limit` is not."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    ceiling = memory_bytes + _OVERHEAD_BYTES + threads * _THREAD_BYTES
    with contextlib.suppress(ValueError, OSError):  # macOS has no such limit
        resource.setrlimit(resource.RLIMIT_DATA, (ceiling, ceiling))


def _protect(paths: list[str]) -> None:
    """DuckDB may write to any file that it may read, so the system has to forbid it."""
    for path in map(Path, paths):
        with contextlib.suppress(OSError):  # another user's, or on a read-only disk
            path.chmod(path.stat().st_mode & 0o444)


def _obey_file_modes() -> None:
    """Give up root's power to write to read-only files. Threads started later inherit this."""
    if sys.platform == "linux" and os.geteuid() == 0:
        import ctypes

        libc = ctypes.CDLL(None)
        header, sets = (ctypes.c_uint32 * 2)(_CAPABILITIES_VERSION, 0), (ctypes.c_uint32 * 6)()
        libc.capget(header, sets)
        sets[0] &= ~_CAP_DAC_OVERRIDE
        if libc.capset(header, sets) != 0:
            raise OSError("cannot give up CAP_DAC_OVERRIDE.")


def connect(orders: dict[str, Any]) -> duckdb.DuckDBPyConnection:
    """A database that reaches only the tables and outputs of the orders."""
    _obey_file_modes()
    database = duckdb.connect(
        config={
            "threads": orders["threads"],
            "memory_limit": f"{int(orders['memory_bytes'] * _BUFFER_SHARE)}B",
            "temp_directory": orders["spill_folder"],
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "allow_persistent_secrets": False,
            "python_enable_replacements": False,
        }
    )
    paths = [path for table in orders["tables"].values() for path in table["paths"]]
    _protect(paths)
    paths += [query["output"] for query in orders["queries"]]
    paths += [glob.escape(path) for path in paths]
    # The order matters: each of the last three forbids changing what comes before it.
    for setting in (
        "TimeZone = 'UTC'",
        "enable_progress_bar = false",
        "parquet_metadata_cache = true",
        *orders.get("settings", ()),
        f"max_temp_directory_size = '{orders['spill_bytes']}B'",
        f"allowed_paths = [{', '.join(map(literal, dict.fromkeys(paths)))}]",
        "enable_external_access = false",
        "lock_configuration = true",
    ):
        database.execute(f"SET {setting}")
    return database


def select(
    database: duckdb.DuckDBPyConnection, sql: str, values: dict[str, Any]
) -> duckdb.DuckDBPyRelation:
    """Bind one query, and refuse any other statement, also inside a WITH."""
    statements = database.extract_statements(sql)
    kind = statements[0].type if len(statements) == 1 else None
    text = sql.encode()
    tokens = [at for at, _ in duckdb.tokenize(sql)]
    ends = [at for at in tokens if text[at : at + 1] == b";"]
    sql = text[: min(ends, default=None)].decode() + "\n"
    if kind == duckdb.StatementType.MULTI and not any(_COPY.match(text, at) for at in tokens):
        # A PIVOT is several statements, with no tree. Only a query also parses as a subquery.
        sql = f"FROM (\n{sql})"
        kind = duckdb.StatementType.SELECT if len(database.extract_statements(sql)) == 1 else None
    tree = database.execute("SELECT json_serialize_sql($1::VARCHAR)", [sql]).fetchall()[0][0]
    if kind != duckdb.StatementType.SELECT or _WRITES.search(tree):
        raise duckdb.InvalidInputException("a task must be exactly one SELECT statement.")
    named = {name.casefold() for name in statements[0].named_parameters}
    used = {name: value for name, value in values.items() if name.casefold() in named}
    return database.sql(sql, params=used or None)


def _retyped(kind: str, pattern: str, replacement: str) -> str:
    """A type with another in place of each part that matches, however deeply it is nested."""
    return re.sub(
        rf"""("[^"]*"|'[^']*')|\b{pattern}(?=[\[,)]|$)""", lambda m: m[1] or replacement, kind
    )


def _types(rows: duckdb.DuckDBPyRelation) -> list[str]:
    return [str(kind) for kind in rows.types]


def _cast(rows: duckdb.DuckDBPyRelation, types: list[str | None]) -> duckdb.DuckDBPyRelation:
    """Give each column its type, where one is named."""
    changes = [
        f"::{new}" if new not in (None, old) else ""
        for old, new in zip(_types(rows), types, strict=True)
    ]
    if not any(changes):
        return rows
    columns = enumerate(zip(changes, rows.columns, strict=True), 1)
    return rows.project(", ".join(f"#{n}{to} AS {identifier(name)}" for n, (to, name) in columns))


def exact(result: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """Parquet would hold a 128-bit integer, such as any sum of integers, as a float.

    An unsigned one is a hash, as a rule, and too long for a decimal.
    """
    types = (_retyped(kind, "HUGEINT", "DECIMAL(38,0)") for kind in _types(result))
    return _cast(result, [_retyped(kind, "UHUGEINT", "VARCHAR") for kind in types])


def _whole_intervals(
    database: duckdb.DuckDBPyConnection, result: duckdb.DuckDBPyRelation
) -> duckdb.DuckDBPyRelation:
    """Parquet has no negative interval and drops microseconds. A column with either is text."""
    as_text = [_retyped(kind, "INTERVAL", "VARCHAR") for kind in _types(result)]
    if as_text == _types(result):
        return result
    result.query("to keep", 'CREATE OR REPLACE TEMP TABLE "kept rows" AS FROM "to keep"')
    kept = database.sql('FROM "kept rows"')
    unfit = (
        rf"bool_or(regexp_matches(#{n}::VARCHAR, '-|\.\d{{4}}'))" if text != kind else "false"
        for n, (text, kind) in enumerate(zip(as_text, _types(kept), strict=True), 1)
    )
    (found,) = kept.aggregate(", ".join(unfit)).fetchall()
    return _cast(kept, [text if odd else None for text, odd in zip(as_text, found, strict=True)])


def _write_parquet(
    database: duckdb.DuckDBPyConnection, result: duckdb.DuckDBPyRelation, output: str
) -> None:
    """Write a result, and in its footer the types that Parquet has no word for."""
    lost = [
        kind if _LOST.search(kind) and "UNION(" not in kind else None for kind in _types(result)
    ]
    stored = _whole_intervals(database, exact(result))
    if not any(lost):
        stored.write_parquet(output, use_tmp_file=False)
        return
    footer = f"KV_METADATA {{{literal(_TYPES_KEY)}: {literal(json.dumps(lost))}}}"
    options = f"FORMAT parquet, USE_TMP_FILE false, {footer}"
    stored.query("to write", f'COPY "to write" TO {literal(output)} ({options})')


def _declare(database: duckdb.DuckDBPyConnection, name: str, table: dict[str, Any]) -> None:
    """Make a view of a table. A query's result gets back the types that the query gave it."""
    query = _scan_csv(database, table) if table["format"] == "csv" else scan(table)
    if table.get("result"):
        footer = f"parquet_kv_metadata({literal(glob.escape(table['paths'][0]))})"
        noted = f"SELECT decode(value) FROM {footer} WHERE key = {literal(_TYPES_KEY)}"
        for (lost,) in database.execute(noted).fetchall():
            _cast(database.sql(query), json.loads(lost)).create_view(name)
            return
    database.execute(f"CREATE VIEW {identifier(name)} AS {query}")


def _run(
    database: duckdb.DuckDBPyConnection, query: dict[str, Any], values: dict[str, Any], watch: Watch
) -> None:
    task, output = query["name"], query["output"]
    _say("started", task)
    started = time.perf_counter()
    watch.begin(task, Path(output))
    result = select(database, query["sql"], values)
    if query.get("empty"):
        result = result.limit(0)
    if output.endswith(".csv"):
        quoting = "all" if query.get("quoted") else None
        result.write_csv(output, header=True, quoting=quoting, use_tmp_file=False)
    else:
        _write_parquet(database, result, output)
        _declare(database, task, {"paths": [output], "format": "parquet", "result": True})
    watch.check()
    _protect([output])
    _say("finished", task, seconds=time.perf_counter() - started)


def main() -> None:
    orders = json.loads(sys.stdin.readline())
    limit_memory(orders["memory_bytes"], orders["threads"])
    watch, task, fault = Watch(orders["result_bytes"]), "", "agent"
    try:
        os.chdir(orders.get("folder", "."))
        database = connect(orders)
        fault = "consumer"
        values = {name: parameter_value(*given) for name, given in orders["parameters"].items()}
        for name, table in orders["tables"].items():
            _declare(database, name, table)
        for query in orders["queries"]:
            task = query["name"]
            _run(database, query, values, watch)
    except (MemoryError, duckdb.OutOfMemoryException) as error:
        _fail(task, "exhausted", str(error) or "out of memory.")
    except _AGENTS_ERRORS as error:
        _fail(task, "agent", str(error))
    except (duckdb.Error, ValueError, ArithmeticError) as error:
        _fail(task, "exhausted" if "bad_alloc" in str(error) else fault, str(error))
    os._exit(0)  # freeing DuckDB's buffers one by one would only add to the consumer's time


def _fork_on_request() -> None:
    """Serve `tender.engines.forking` on the socket that is stdin. Only a child returns."""
    line = socket.socket(fileno=os.dup(0))
    while True:
        asked, streams, _, _ = socket.recv_fds(line, 32, 3)
        if not asked:
            os._exit(0)
        if not streams:
            answer = os.waitstatus_to_exitcode(os.waitpid(int(asked), 0)[1])
        elif len(list(Path("/proc/self/task").iterdir())) > 1:  # another might hold a lock
            answer = 0
        elif (answer := os.fork()) == 0:
            line.close()
            os.setsid()
            for number, stream in enumerate(streams):
                os.dup2(stream, number)
                os.close(stream)
            return
        for stream in streams:
            os.close(stream)
        line.send(b"%d" % answer)


if __name__ == "__main__":
    if "--fork" in sys.argv:
        _fork_on_request()
    main()
