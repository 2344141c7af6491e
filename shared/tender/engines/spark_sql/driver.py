"""Runs a step's queries in one Spark session: `spark-submit driver.py ORDERS INPUT OUTPUT`.

It is a script for Spark 3.5 or 4 and Python 3.9 or later, so that it can be sent to EMR. The last
two arguments are folders that every node sees. The first is a file of JSON:

    mark            what each line of its report starts with: a query can make Spark print
    tables          [{view, folder, columns?: [{name, type?, partition?}]}], each folder in INPUT
    queries         [{name, view, sql, parameters: {name: [kind, value]}}]; each sees those before
    wait_seconds    optional: how long a standalone cluster may take to give it an executor

A query's rows go, in order, to `OUTPUT/PLACE/part-N*.parquet`, with the columns `c0`, `c1`...
It reports in one JSON object a line, each with an `event` and a `task`: started, column {name,
type} for each column, and finished {seconds}. If it stops early its last is failed {fault: query|
agent|exhausted, message, detail}, whose detail is for the operator. Its status is still 0.

A cluster has no sandbox, so the session itself is confined: see `confined` and `select`.
"""

from __future__ import annotations

import decimal
import json
import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession, functions, types

_SETTINGS = {
    "runSQLOnFiles": "false",  # parquet.`/any/path`
    "variable.substitute": "false",  # ${env:NAME}
    "catalogImplementation": "in-memory",  # the operator's metastore
    "parquet.outputTimestampType": "TIMESTAMP_MICROS",
    "legacy.parquet.nanosAsLong": "true",
    "sources.partitionColumnTypeInference.enabled": "false",
}
_OUTSIDE = re.compile(
    r"(try_)?reflect|java_method|input_file_\w+|(current_|session_)?user|python_worker_logs"
    r"|(from|to|schema_of)_(xml|avro|protobuf)"
)
"""Functions that run Java, take the path of a schema, or tell of the operator's machine."""
_SCRIPT = re.compile(r"^[\s:+|-]*ScriptTransformation ", re.MULTILINE)
_QUERYS_STATES = ("0A", "21", "22", "42", "54", "P0")
"""SQLSTATE classes that tell of the query, and not of the cluster."""
_UNSTORABLE = ("NullType", "CalendarIntervalType", "VariantType")
_MAX_CHARACTERS = 600
"""Two such texts fit in a line that is heard whole, however they are escaped."""


class Refused(Exception):
    """The query would do more than read its tables."""


def confined() -> SparkSession:
    """A session that has no table, and no way to a file or to Java."""
    builder = SparkSession.builder.appName("Tender")
    for name, value in _SETTINGS.items():
        builder = builder.config(f"spark.sql.{name}", value)
    spark = builder.getOrCreate()
    state = spark._jsparkSession.sessionState()
    for registry in (state.functionRegistry(), state.tableFunctionRegistry()):
        known = registry.listFunction().toIndexedSeq()
        for place, name in enumerate(known.mkString("\n").replace("`", "").split("\n")):
            if _OUTSIDE.fullmatch(name.rpartition(".")[2]):
                registry.dropFunction(known.apply(place))
    if spark.catalog.functionExists("reflect"):
        raise RuntimeError("this Spark keeps a function that was dropped")
    return spark


def select(spark: SparkSession, sql: str, parameters: dict[str, Any]) -> DataFrame:
    """Bind one query. `spark.sql` would carry out any other statement at once."""
    spark._jsparkSession.sessionState().sqlParser().parseQuery(sql)
    values = {name: _literal(*given) for name, given in parameters.items()}
    rows = spark.sql(sql, args=values or None)
    if _SCRIPT.search(rows._jdf.queryExecution().analyzed().treeString()):
        raise Refused("a query cannot run a program with TRANSFORM, MAP or REDUCE.")
    return rows


def _literal(kind: str, value: Any) -> Column:
    if kind in ("DATE", "TIMESTAMP_NTZ", "TIMESTAMP_LTZ"):
        return functions.expr(f"{kind} '{value}'")
    return functions.lit(decimal.Decimal(value) if kind == "decimal" else value)


def _quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def _declare(spark: SparkSession, table: dict[str, Any], folder: str) -> None:
    rows = spark.read.option("mergeSchema", "true").parquet(f"{folder}/{table['folder']}")
    stored = dict(rows.dtypes)
    columns = table.get("columns") or [{"name": name} for name in stored]
    cells = (f"{_cell(each, stored)} AS {_quoted(each['name'])}" for each in columns)
    _view(spark, rows.selectExpr(*cells), table["view"])


def _cell(column: dict[str, str], stored: dict[str, str]) -> str:
    cell, kind = _quoted(column["name"]), column.get("type", "")
    if "partition" in column:
        cell = f"CAST(unhex(substr(CAST({column['partition']} AS STRING), 2)) AS STRING)"
    elif kind.startswith("TIMESTAMP") and stored.get(column["name"]) == "bigint":  # nanoseconds
        cell = f"timestamp_micros(({cell} - pmod({cell}, 1000)) DIV 1000)"
    return f"CAST({cell} AS {kind})" if kind else cell


def _view(spark: SparkSession, rows: DataFrame, name: str) -> None:
    rows.createOrReplaceTempView(_quoted(name))


def _storable(kind: Any) -> Any:
    """The type, with text in place of each part that Parquet cannot hold."""
    if isinstance(kind, types.ArrayType):
        return types.ArrayType(_storable(kind.elementType))
    if isinstance(kind, types.MapType):
        return types.MapType(_storable(kind.keyType), _storable(kind.valueType))
    if isinstance(kind, types.StructType):
        return types.StructType([types.StructField(f.name, _storable(f.dataType)) for f in kind])
    return types.StringType() if type(kind).__name__ in _UNSTORABLE else kind


def _run(spark: SparkSession, query: dict[str, Any], folder: str) -> list[tuple[str, str]]:
    """Write the rows, and return each column's name and type."""
    rows = select(spark, query["sql"], query["parameters"])
    names, kinds = rows.columns, [_storable(field.dataType) for field in rows.schema]
    # By their places, since Spark writes no two columns of one name.
    rows = rows.toDF(*(f"c{place}" for place in range(len(names))))
    rows = rows.select([rows[f"c{n}"].cast(kind).alias(f"c{n}") for n, kind in enumerate(kinds)])
    rows.write.parquet(folder)
    if query["view"]:
        _view(spark, spark.read.schema(rows.schema).parquet(folder).toDF(*names), query["view"])
    return [(name, kinds[place].simpleString()) for place, name in enumerate(names)]


def _await_executor(spark: SparkSession, seconds: float) -> None:
    """A cluster that is full, or smaller than its operator says, would keep it for ever."""
    until = time.monotonic() + seconds
    while spark.sparkContext._jsc.sc().getExecutorMemoryStatus().size() < 2:  # the driver is one
        if time.monotonic() > until:
            raise TimeoutError(f"the cluster gave no executor in {seconds:g} seconds")
        time.sleep(0.2)


def _causes(error: BaseException) -> Iterator[tuple[str, str, str]]:
    """The class, SQLSTATE and message of each of the Java exceptions behind an error."""
    thrown = getattr(error, "java_exception", getattr(error.__context__, "java_exception", None))
    while thrown is not None:
        state = thrown.getSqlState() if "getSqlState" in dir(thrown) else None
        yield thrown.getClass().getName(), state or "", thrown.getMessage() or ""
        thrown = thrown.getCause()


def _verdict(error: Exception, task: str) -> tuple[str, str]:
    """Whose fault it is, and words that name none of the operator's hosts and paths."""
    if isinstance(error, Refused):
        return "query", str(error)
    try:
        causes = list(_causes(error))
    except Exception:  # Java has gone
        causes = []
    if any("OutOfMemory" in name for name, _, _ in causes):
        return "exhausted", "Spark ran out of memory."
    if any("No space left" in words and not state for _, state, words in causes):
        return "exhausted", "Spark ran out of disk."
    for name, state, words in reversed(causes if task else []):
        if state.startswith(_QUERYS_STATES) or name.endswith(
            ("AnalysisException", "ParseException")
        ):
            return "query", f"Spark: {words.strip().splitlines()[0].rstrip(';')}"
    if isinstance(error, TimeoutError):
        return "agent", f"Spark failed: {error}."
    return "agent", f"Spark failed with {causes[-1][0] if causes else type(error).__name__}."


def main() -> None:
    orders_file, inputs, outputs = sys.argv[1:]
    orders, task = json.loads(Path(orders_file).read_bytes()), ""

    def say(event: str, **details: object) -> None:
        sys.stdout.write(f"\n{orders['mark']}{json.dumps(dict(details, event=event, task=task))}\n")
        sys.stdout.flush()

    try:
        spark = confined()
        if orders.get("wait_seconds"):
            _await_executor(spark, orders["wait_seconds"])
        for table in orders["tables"]:
            _declare(spark, table, inputs)
        for place, query in enumerate(orders["queries"]):
            task, started = query["name"], time.perf_counter()
            say("started")
            for name, kind in _run(spark, query, f"{outputs}/{place}"):
                say("column", name=name[:_MAX_CHARACTERS], type=kind[:_MAX_CHARACTERS])
            say("finished", seconds=time.perf_counter() - started)
    except Exception as error:
        fault, message = _verdict(error, task)
        say("failed", fault=fault, message=message[:_MAX_CHARACTERS], detail=_detail(error))


def _detail(error: Exception) -> str:
    try:
        return str(error)[:_MAX_CHARACTERS]
    except Exception:  # It asks Java.
        return type(error).__name__


if __name__ == "__main__":
    main()
