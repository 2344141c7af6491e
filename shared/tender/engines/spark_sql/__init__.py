"""SQL on Spark: one driver for all of a step's queries, on this host, a cluster or EMR."""

from tender.engines.spark_sql.engine import SparkSqlEngine
from tender.engines.spark_sql.orders import refusal

__all__ = ["SparkSqlEngine", "refusal"]
