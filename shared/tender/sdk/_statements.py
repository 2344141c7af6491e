"""Reading an account's statement."""

from __future__ import annotations

from tender.errors import WrongState
from tender.sdk import _decode
from tender.sdk._connection import Connection
from tender.sdk._contracts import paged
from tender.sdk.accounts import StatementLine, StatementTotals
from tender.sdk.listings import Listing
from tender.units import month_bounds
from tender.v1 import gateway_pb2

_TOO_OLD = "This market is too old to give a statement's months and totals."


def lines(
    connection: Connection, account: str, limit: int | None, month: str | None, page: str | None
) -> Listing[StatementLine]:
    request = _request(account, month)
    request.page.token = page or ""
    listing: Listing[StatementLine] = Listing()
    for answer in paged(connection, lambda stub: stub.GetStatement(request), request.page, limit):
        listing += map(_decode.statement_line, answer.lines)
        listing.next_page = answer.next_page_token or None
    if month is not None:
        start, end = month_bounds(month)
        if any(line.time and not start <= line.time < end for line in listing):
            raise WrongState(_TOO_OLD)
    return listing


def totals(connection: Connection, account: str, month: str | None) -> StatementTotals:
    request = _request(account, month)
    request.page.size, request.scope.totals = 1, True
    answer = connection.call(lambda stub: stub.GetStatement(request))
    if not answer.HasField("totals"):
        raise WrongState(_TOO_OLD)
    return _decode.statement_totals(answer.totals)


def _request(account: str, month: str | None) -> gateway_pb2.GetStatementRequest:
    request = gateway_pb2.GetStatementRequest(account=account)
    if month is not None:
        start, end = month_bounds(month)
        request.scope.moved_from.FromDatetime(start)
        request.scope.moved_before.FromDatetime(end)
    return request
