"""What a job holds that an older agent or market would overlook."""

from __future__ import annotations

from tender.v1 import job_pb2, terms_pb2
from tender.wire.jobs import declares_types

_IN_WORDS = {
    job_pb2.FEATURE_SQL_SESSION: "macros, variables or settings",
    job_pb2.FEATURE_SQL_EXPORT: "COPY TO with this format or these options",
    job_pb2.FEATURE_SPARK_SQL: "Spark's SQL",
    job_pb2.FEATURE_REQUIREMENTS: "requirements",
    job_pb2.FEATURE_OUTPUT_TYPES: "the types of a command's output",
    job_pb2.FEATURE_OWN_ARGUMENTS: "a Spark script with its own arguments",
}
ALL_FEATURES = tuple(_IN_WORDS)


def features_of(job: job_pb2.Job) -> list[job_pb2.Feature.ValueType]:
    tasks = job.tasks
    used = {
        job_pb2.FEATURE_SQL_SESSION: any(task.sql.HasField("session") for task in tasks),
        job_pb2.FEATURE_SQL_EXPORT: any(task.sql.HasField("export") for task in tasks),
        job_pb2.FEATURE_SPARK_SQL: job.dialect == job_pb2.DIALECT_SPARK,
        job_pb2.FEATURE_REQUIREMENTS: bool(job.requirements),
        job_pb2.FEATURE_OUTPUT_TYPES: any(map(declares_types, tasks)),
        job_pb2.FEATURE_OWN_ARGUMENTS: any(task.spark.own_arguments for task in tasks),
    }
    return [feature for feature, is_used in used.items() if is_used]


def overlooked(job: job_pb2.Job, quote: terms_pb2.Quote) -> str:
    """The job's features that a quote does not answer for, in words. Empty if there are none."""
    return " and ".join(_IN_WORDS[each] for each in features_of(job) if each not in quote.features)
