"""The folder whose files a job's SQL may name."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from tender.errors import BadInput
from tender.jobs.fields import text
from tender.tables.fence import Fence


@dataclass(frozen=True)
class FilesIn(Fence):
    @classmethod
    def read(cls, value: object, base: Path) -> FilesIn:
        folder = base / Path(text(value)).expanduser()
        if not folder.is_dir():
            raise BadInput(f"{folder} is not a folder.")
        return cls(folder.resolve(), base.absolute())
