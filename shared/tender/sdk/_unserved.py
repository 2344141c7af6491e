"""Telling the market of runs that found no acceptable quote, and reading them back."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

from tender.errors import TenderError
from tender.runtime.keys import new_id
from tender.sdk import _decode
from tender.sdk._connection import Connection, is_unknown_call
from tender.sdk._contracts import paged
from tender.sdk.contracts import UnservedRun
from tender.v1 import contract_pb2, gateway_pb2


def record(connection: Connection, run: contract_pb2.UnservedRun) -> None:
    request = gateway_pb2.RecordUnservedRunRequest(request_id=new_id("r"), run=run)
    with _unless_too_old():
        connection.call(lambda stub: stub.RecordUnservedRun(request))


def listed(
    connection: Connection, between: tuple[datetime, datetime] | None
) -> Iterator[UnservedRun]:
    request = gateway_pb2.ListUnservedRunsRequest()
    if between:
        request.recorded_from.FromDatetime(between[0])
        request.recorded_before.FromDatetime(between[1])
    with _unless_too_old():
        for page in paged(connection, lambda s: s.ListUnservedRuns(request), request.page, None):
            yield from map(_decode.unserved_run, page.runs)


@contextmanager
def _unless_too_old() -> Iterator[None]:
    """An older market keeps no such runs, and lacks both calls."""
    try:
        yield
    except TenderError as error:
        if not is_unknown_call(error):
            raise
