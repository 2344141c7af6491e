"""Finds in the store what a step reads: staged tables and files, and earlier steps' outputs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import sqlalchemy as sa

from tender.v1 import executor_pb2 as pb
from tender.v1 import job_pb2
from tender.wire.jobs import outside_reads
from tender_executor.transactions import read_steps


def input_keys(
    connection: sa.Connection,
    submission: pb.SubmitRunRequest,
    job: job_pb2.Job,
    tasks: Sequence[job_pb2.Task],
) -> dict[str, dict[str, str]]:
    """For each name that the tasks read from outside, its keys in the store by file name."""
    inputs: dict[str, dict[str, str]] = {name: {} for name in outside_reads(tasks)}
    staged = {each.name.casefold(): list(each.keys) for each in submission.inputs}
    for table in job.tables:
        if (name := table.name.casefold()) in inputs:
            inputs[name] = _table_files(table.name, staged[name])
    for file in job.files:
        if (name := file.name.casefold()) in inputs:
            inputs[name] = {file.name: staged[name][0]}
    if not all(inputs.values()):
        for output in _outputs_so_far(connection, submission.contract_id):
            if (files := inputs.get(output.task.casefold())) is not None:
                files[output.name] = output.key
    return inputs


def _outputs_so_far(connection: sa.Connection, contract_id: str) -> Iterable[pb.StoredOutput]:
    for step in read_steps(connection, contract_id):
        yield from pb.WatchRunResponse.FromString(step.progress).outputs


def _table_files(name: str, keys: list[str]) -> dict[str, str]:
    partitions = [[folder for folder in key.split("/")[:-1] if "=" in folder] for key in keys]
    if partitions == [[]]:
        return {f"{name}.parquet": keys[0]}
    return {
        "/".join([f"{name}.parquet", *folders, f"part-{number:05d}.parquet"]): key
        for number, (key, folders) in enumerate(zip(keys, partitions, strict=True))
    }
