"""Makes the results of SQL from what Spark's driver has left in a cluster's folder."""

from __future__ import annotations

from dataclasses import replace

from tender.engines.spark_scripts import PRINTED, is_data
from tender.engines.spark_sql.results import Report, join_parts
from tender.engines.work import WorkFailed
from tender.store import chunks_of
from tender.store.s3 import S3Store
from tender_executor.providers.aws import emr_logs, emr_steps
from tender_executor.providers.interface import Attempt, Site
from tender_executor.providers.staging import staged

_THREADS, _MEMORY_BYTES = 2, 2 * 2**30
"""What joining the parts may take of the worker's own host."""


def collect(attempt: Attempt, site: Site, store: S3Store, step_seconds: float) -> None:
    """The queries share the time that the step spent on copying and on starting Spark."""
    folder = emr_steps.cluster_folder(attempt.folder)
    report = _report(attempt, store, f"{folder}/{PRINTED}")
    keys = list(filter(is_data, store.keys(f"{folder}/output")))
    attempt.limits.check_results([sum(store.size(key) or 0 for key in keys)])
    limits = replace(attempt.limits, threads=_THREADS, memory_bytes=_MEMORY_BYTES)
    with staged(replace(attempt, inputs={}, limits=limits), site) as work:
        parts = work.scratch / "parts"
        names = {key: key.removeprefix(f"{folder}/output/") for key in keys}
        emr_steps.in_parallel(attempt, lambda key, name: store.get_file(key, parts / name), names)
        join_parts(work, report, parts)
    share = max(step_seconds - sum(report.seconds.values()), 0) / len(attempt.tasks)
    for task, seconds in report.seconds.items():
        attempt.progress.finished(task, seconds + share)


def _report(attempt: Attempt, store: S3Store, key: str) -> Report:
    report = Report(attempt.job, attempt.id)
    printed = b"".join(chunks_of(store.open(key))) if store.size(key) else b""
    for line in printed.decode(errors="replace").splitlines():
        report.hear(line)
    try:
        report.check(attempt.tasks)
    except WorkFailed as error:
        for task, seconds in report.seconds.items():
            attempt.progress.finished(task, seconds)
        attempt.progress.started(error.task)
        error.args = (emr_logs.discreet(str(error), attempt, store),)
        error.retry = False  # As for any step that fails: each try is a new cluster.
        raise
    return report
