"""Which contracts a request for a list selects."""

from __future__ import annotations

from collections.abc import Iterator

import sqlalchemy as sa

from tender.runtime.keys import Caller, Role
from tender.v1 import contract_pb2, gateway_pb2
from tender.wire.pages import page_number
from tender.wire.text import checked_text
from tender.wire.times import micros_of
from tender_gateway import ids
from tender_gateway.schema import contracts

MAX_KEY_CHARACTERS = 200
_MAX_SEARCH_CHARACTERS = 200


def words_of(agreed: contract_pb2.Contract) -> str:
    """What a search looks in. Both parties may see all of it, and no database folds its case."""
    labels = (f"{name}={value}" for name, value in agreed.labels.items())
    words = " ".join([agreed.contract_id, agreed.checks, agreed.job_name, *labels])
    return words.casefold().replace("\0", " ")


def selected(
    caller: Caller, request: gateway_pb2.ListContractsRequest
) -> Iterator[sa.ColumnElement[bool]]:
    """The conditions on a contract's row."""
    yield contracts.c.refusal == 0
    if caller.role is not Role.OPERATOR:
        yield contracts.c[caller.role.value] == caller.name
    if request.key and caller.role is Role.AGENT:  # keys are withheld from agents
        yield sa.false()
    elif request.key:
        yield contracts.c.key == checked_text("key", request.key, MAX_KEY_CHARACTERS)
    if request.disputed:
        yield contracts.c.dispute.is_not(None)
    if request.agent:
        yield contracts.c.agent == checked_text("agent", request.agent, 100)
    if request.states:
        yield contracts.c.state.in_(set(request.states))
    if request.outcomes:
        yield contracts.c.outcome.in_(set(request.outcomes))
    for word in checked_text("search", request.search, _MAX_SEARCH_CHARACTERS).casefold().split():
        yield contracts.c.words.contains(word, autoescape=True)
    yield from _within_times(request)
    if request.page.token:
        created, _, contract_id = request.page.token.partition(":")
        last = page_number(created), ids.checked_contract(contract_id)
        yield sa.tuple_(contracts.c.created_us, contracts.c.contract_id) < last


def _within_times(request: gateway_pb2.ListContractsRequest) -> Iterator[sa.ColumnElement[bool]]:
    if request.HasField("created_from"):
        yield contracts.c.created_us >= micros_of(request.created_from)
    if request.HasField("created_before"):
        yield contracts.c.created_us < micros_of(request.created_before)
    if request.HasField("invoiced_from"):
        yield contracts.c.invoiced_us >= micros_of(request.invoiced_from)
    if request.HasField("invoiced_before"):
        yield contracts.c.invoiced_us < micros_of(request.invoiced_before)
