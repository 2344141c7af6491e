"""What an agent shows its own operator: profit and loss, the reasons for quotes, calibration."""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice
from typing import Any

from fastapi import APIRouter
from starlette.responses import Response

from tender.console.pages.contracts import LISTED
from tender.console.request import Form, Seller, Visit, redirect
from tender.errors import Forbidden, Unauthenticated, Unreachable
from tender.sdk.operator import AgentOperator

router = APIRouter(prefix="/operator")


@router.get("")
def books(visit: Seller) -> Response:
    def ask(agent: AgentOperator) -> dict[str, Any]:
        entries = list(islice(agent.contracts(), LISTED))
        return {"status": agent.status(), "totals": agent.books(), "entries": entries}

    return _page(visit, "books", ask)


@router.get("/quotes")
def quotes(visit: Seller) -> Response:
    return _page(visit, "quotes", lambda agent: {"quotes": agent.quotes(LISTED)})


@router.get("/quotes/{quote_id}")
def why(visit: Seller, quote_id: str) -> Response:
    return _page(visit, "why", lambda agent: {"why": agent.why(quote_id)})


@router.get("/machines")
def machines(visit: Seller) -> Response:
    return _page(visit, "machines", lambda agent: {"machines": agent.machines()})


@router.get("/calibration")
def calibration(visit: Seller) -> Response:
    return _page(visit, "calibration", lambda agent: {"scores": agent.calibration()})


@router.post("/key")
def unlock(form: Form, visit: Seller) -> Response:
    key = form.get("key", "").strip()
    visit.session.operator_key = key if key.isascii() and key.isprintable() else ""
    return redirect("/operator")


def _page(visit: Visit, name: str, ask: Callable[[AgentOperator], dict[str, Any]]) -> Response:
    """The agent is asked directly, at the address that it gave the gateway."""
    session = visit.session
    if not (address := session.identity.agent_address):
        raise Unreachable("This agent has never registered with the market. Start it first.")
    try:
        with AgentOperator(address=address, key=session.operator_key or session.key) as agent:
            return visit.page(f"operator/{name}.html", **ask(agent))
    except (Unauthenticated, Forbidden):
        refusal = Forbidden("The agent does not take this key for its operator's.")
        return visit.page("operator/key.html", refusal)
