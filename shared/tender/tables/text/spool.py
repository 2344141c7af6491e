"""Batches of cells, set aside on disk from when they are looked at until their types are known."""

from __future__ import annotations

import os
import threading
from dataclasses import dataclass
from typing import IO

import pyarrow as pa

from tender.tables.text.readings import Cells

_ONE_THREAD = pa.ipc.IpcWriteOptions(use_threads=False)


@dataclass(frozen=True)
class Spooled:
    """Where one batch lies."""

    start: int
    size_bytes: int
    rows: int


class Spool:
    """Any thread may put and get."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._lock = file, threading.Lock()

    def put(self, cells: Cells) -> Spooled:
        batch, sink = pa.record_batch(cells.columns), pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batch.schema, options=_ONE_THREAD) as writer:
            writer.write_batch(batch)
        with self._lock:
            place = Spooled(self._file.tell(), self._file.write(sink.getvalue()), cells.rows)
            self._file.flush()
        return place

    def get(self, place: Spooled) -> Cells:
        content = os.pread(self._file.fileno(), place.size_bytes, place.start)
        batch = pa.ipc.open_stream(content).read_next_batch()
        return Cells(place.rows, dict(zip(batch.schema.names, batch.columns, strict=True)))
