"""What an agent shows its own operator: its books, quotes, guarantees and calibration."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from typing import Any

from fastapi import APIRouter
from starlette.responses import Response

from tender.console.paging import Paged
from tender.console.request import Form, Seller, Visit, redirect
from tender.errors import Forbidden, NotFound, TenderError, Unauthenticated, Unreachable
from tender.sdk._connection import is_unknown_call
from tender.sdk.operator import AgentOperator

router = APIRouter(prefix="/operator")


@router.get("")
def books(visit: Seller, paging: Paged) -> Response:
    def ask(agent: AgentOperator) -> dict[str, Any]:
        entries = agent.entries(paging.limit, page=paging.page)
        return {"status": agent.status(), "totals": agent.books(), "entries": entries}

    return _page(visit, "books", ask, paging=paging)


@router.get("/quotes")
def quotes(visit: Seller, paging: Paged) -> Response:
    def ask(agent: AgentOperator) -> dict[str, Any]:
        return {"quotes": agent.quotes(paging.limit, page=paging.page)}

    return _page(visit, "quotes", ask, paging=paging)


@router.get("/quotes/{quote_id}")
def why(visit: Seller, quote_id: str) -> Response:
    return _page(visit, "why", lambda agent: {"why": agent.why(quote_id)})


@router.get("/guarantees")
def guarantees(visit: Seller, paging: Paged) -> Response:
    def ask(agent: AgentOperator) -> dict[str, Any]:
        entries = agent.entries(paging.limit, guaranteed=True, page=paging.page)
        totals = agent.books()
        paid = sum((each.compensation for each in totals), Decimal())
        return {"status": agent.status(), "totals": totals, "paid": paid, "entries": entries}

    client = visit.session.client
    staked = [each for each in client.jobs(None, state="running") if each.quote.guarantee]
    return _page(visit, "guarantees", ask, paging=paging, staked=staked, balance=client.balance())


@router.get("/calibration")
def calibration(visit: Seller) -> Response:
    return _page(visit, "calibration", lambda agent: {"scores": agent.calibration()})


@router.post("/key")
def unlock(form: Form, visit: Seller) -> Response:
    key = form.get("key", "").strip()
    visit.session.operator_key = key if key.isascii() and key.isprintable() else ""
    return redirect("/operator")


def with_agent(visit: Visit, answer: Callable[[AgentOperator], Response]) -> Response:
    """The agent is asked directly, at the address that it gave the gateway."""
    session = visit.session
    if not (address := session.identity.agent_address):
        raise Unreachable("This agent has never registered with the market. Start it first.")
    try:
        with AgentOperator(address=address, key=session.operator_key or session.key) as agent:
            return answer(agent)
    except (Unauthenticated, Forbidden):
        refusal = Forbidden("The agent does not take this key for its operator's.")
        return visit.page("operator/key.html", refusal)
    except TenderError as error:
        if is_unknown_call(error):
            raise NotFound(
                "This agent offers its operator no such page. Its statement and its disputes come "
                "from the market, and are here all the same."
            ) from None
        raise


def _page(
    visit: Visit, name: str, ask: Callable[[AgentOperator], dict[str, Any]], **context: Any
) -> Response:
    template = f"operator/{name}.html"
    return with_agent(visit, lambda agent: visit.page(template, **ask(agent), **context))
