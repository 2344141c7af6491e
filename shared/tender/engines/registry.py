"""Where an engine is registered that any machine may have."""

from __future__ import annotations

from tender.engines.commands import CommandEngine
from tender.engines.duckdb_engine import DuckDbEngine
from tender.engines.sandbox import Sandbox
from tender.engines.spark import SparkEngine
from tender.engines.spark_sql import SparkSqlEngine
from tender.engines.spark_submit import Spark
from tender.engines.streaming import MapReduceEngine
from tender.engines.work import Engine


def standard_engines(
    *, allow_unsandboxed: bool = False, spark_master: str | None = None
) -> dict[str, Engine]:
    """By name. Each says for itself whether it works here."""
    sandbox = Sandbox(allow_unsandboxed=allow_unsandboxed)
    on_cluster = Sandbox(allow_unsandboxed=allow_unsandboxed, network=True)
    spark = Spark(on_cluster if spark_master else sandbox, spark_master)
    engines = (
        DuckDbEngine(),
        CommandEngine(sandbox),
        MapReduceEngine(sandbox),
        SparkEngine(spark),
        SparkSqlEngine(spark),
    )
    return {engine.name: engine for engine in engines}
