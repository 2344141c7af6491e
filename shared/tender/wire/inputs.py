"""The files that are uploaded for a job's inputs: one for each, or one for each of its parts."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from tender.v1 import job_pb2
from tender.wire.jobs import input_sizes

MAX_PARTS = 100_000
"""Of one table, and so too of its objects on S3."""
FEW_OBJECTS = 2_000
"""The most objects in a table for an agent whose quote lacks `takes_parts`."""
FOLDERS = re.compile(r"(?:[\w.-]{1,100}=[\w.-]{1,100}/){0,8}", re.ASCII)


class Upload(NamedTuple):
    name: str
    """Under which it is uploaded and read."""
    input: str
    sha256: str
    size_bytes: int
    folders: str = ""

    @property
    def is_part(self) -> bool:
        return self.name != self.input


def uploads_of(job: job_pb2.Job, inputs: Sequence[job_pb2.Input]) -> list[Upload]:
    """For inputs that are known to fit the job."""
    sizes, tables, found = input_sizes(job), {table.name: table for table in job.tables}, []
    for each in inputs:
        if each.HasField("sha256"):
            size_bytes = each.joined_bytes or sizes[each.name]
            found.append(Upload(each.name, each.name, each.sha256, size_bytes))
        for index, part in enumerate(each.parts.parts):
            name, size_bytes = part_name(each.name, index), tables[each.name].part_bytes[index]
            found.append(Upload(name, each.name, part.sha256, size_bytes, part.folders))
    return found


def part_name(table: str, index: int) -> str:
    """No table or file can have this name."""
    return f"/{table}/{index}"
