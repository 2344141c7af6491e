"""The same queries on DuckDB, and translated on a real Spark, with how their results differ."""

import datetime as dt
import math
from contextlib import contextmanager
from decimal import Decimal

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from tender.engines.duckdb_child.statements import parameter_value
from tender.engines.duckdb_child.writing import exact
from tender.engines.queries import parameter_orders
from tender.engines.spark_dialect import DIALECT
from tender.sql import dialects
from tender.sql.quoting import identifier, literal
from tender.sql.tokens import parameter_names, respell
from tender.v1 import job_pb2

_JAVA = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Xms1g"
_QUICK = {
    "spark.master": "local[1]",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.extraJavaOptions": _JAVA,
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.shuffle.partitions": "1",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.constraintPropagation.enabled": "false",
    "spark.sql.subexpressionElimination.enabled": "false",
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
}
_SIGNED = {"UTINYINT": "SMALLINT", "USMALLINT": "INTEGER", "UINTEGER": "BIGINT"}
_SIGNED |= {"UBIGINT": "DECIMAL(20,0)", '"NULL"': "INTEGER"}


@contextmanager
def spark_session(folder, **settings):
    from pyspark.sql import SparkSession

    chosen = {**_QUICK, **DIALECT, "spark.sql.warehouse.dir": str(folder / "warehouse"), **settings}
    session = SparkSession.builder.config(map=chosen).getOrCreate()
    session.sparkContext.setLogLevel("OFF")
    gateway = session.sparkContext._gateway
    try:
        yield session
    finally:
        session.stop()
        gateway.shutdown()
        gateway.proc.stdin.close()
        gateway.proc.wait()
        type(session.sparkContext)._gateway = type(session.sparkContext)._jvm = None


class Both:
    """DuckDB and Spark with the same tables. Without a Spark it can only translate."""

    def __init__(self, session, folder, tables, parameters=None):
        self._spark, self._folder = session, folder
        self._duckdb = duckdb.connect(config={"threads": 1}).execute("set TimeZone = 'UTC'")
        self._job = job_pb2.Job(parameters=parameters)
        for name, table in tables.items():
            path = table
            if isinstance(table, pa.Table):
                pq.write_table(table, path := folder / f"table-{len(self._job.tables)}.parquet")
            self._duckdb.execute(f"create view {identifier(name)} as from {literal(path)}")
            described = self._duckdb.execute(f"describe {identifier(name)}").fetchall()
            self._job.tables.add(
                name=name, columns=[{"name": n, "type": t} for n, t, *_ in described]
            )
            if session:
                session.read.parquet(str(path)).createOrReplaceTempView(dialects.spark_view(name))

    def job(self, query):
        job = job_pb2.Job()
        job.CopyFrom(self._job)
        job.tasks.add(name="q", reads=[table.name for table in job.tables], sql={"query": query})
        return job

    def differences(self, query):
        """Each way in which the two result files differ: in names, types or a column's values."""
        translated = dialects.translations(self.job(query), job_pb2.DIALECT_SPARK)["q"]
        orders = parameter_orders(self._job.parameters)
        values = {name: parameter_value(*orders[name]) for name in parameter_names(query)}
        bound = {
            name: value.replace(tzinfo=dt.UTC) if isinstance(value, dt.datetime) else value
            for name, value in values.items()
        }
        ducks, sparks = self._folder / "duckdb.parquet", self._folder / "spark"
        exact(self._duckdb.sql(query, params=values or None)).write_parquet(str(ducks))
        result = self._spark.sql(respell(translated, lambda name: f":{name}"), args=bound or None)
        result.write.mode("overwrite").parquet(str(sparks))
        wanted, found = self._read([ducks]), self._read(sorted(sparks.glob("*.parquet")))
        if list(wanted) != list(found):
            return [("columns", list(wanted), list(found))]
        return [
            (name, len(rows), len(found[name, kind]), wrong[:4])
            for (name, kind), rows in wanted.items()
            if (wrong := _unlike(rows, found[name, kind]))
        ]

    def _read(self, paths):
        rows = self._duckdb.read_parquet(list(map(str, paths)))
        types = [_SIGNED.get(str(kind), str(kind)) for kind in rows.types]
        columns = (
            (column.cast(pa.string()) if pa.types.is_date(column.type) else column).to_pylist()
            for column in rows.to_arrow_table().columns
        )
        return dict(zip(zip(rows.columns, types, strict=True), columns, strict=True))


def _unlike(wanted, found):
    if len(wanted) != len(found):
        return [(wanted[:10], found[:10])]
    return [
        (at, *pair) for at, pair in enumerate(zip(wanted, found, strict=True)) if not _same(*pair)
    ]


def _same(wanted, found):
    if isinstance(wanted, float) and isinstance(found, float):
        return math.isclose(wanted, found, rel_tol=1e-13) or (
            math.isnan(wanted) and math.isnan(found)
        )
    return wanted == (int(found) if isinstance(found, Decimal) and type(wanted) is int else found)
