"""The list of a consumer's jobs."""

from __future__ import annotations

from fastapi import APIRouter
from starlette.responses import Response

from tender.console.paging import Paged
from tender.console.request import Consumer
from tender.errors import BadInput

router = APIRouter()


@router.get("/jobs")
def listing(
    visit: Consumer,
    paging: Paged,
    search: str = "",
    state: str = "",
    agent: str = "",
    month: str = "",
) -> Response:
    client = visit.session.client
    asked = {"search": search, "state": state, "agent": agent, "month": month}
    filters = {name: value.strip() for name, value in asked.items() if value.strip()}
    agents = sorted({*(each.name for each in client.agents()), agent} - {""})
    form = {"filters": filters, "agents": agents, "paging": paging}
    try:
        contracts = client.jobs(paging.limit, page=paging.page, **filters)
    except BadInput as error:
        return visit.page("jobs.html", error, contracts=None, **form)
    return visit.page("jobs.html", contracts=contracts, **form)
