"""An agent's hosts and rented machines, and the invitations by which hosts join."""

from __future__ import annotations

from collections.abc import Callable

from fastapi import APIRouter
from starlette.responses import Response

from tender.console.pages.operator import with_agent
from tender.console.request import Form, Seller, Visit, redirect
from tender.errors import BadInput, TenderError
from tender.runner.tokens import VARIABLE
from tender.runtime.transport import Address
from tender.sdk.operator import AgentOperator

router = APIRouter(prefix="/operator/machines")


@router.get("")
def machines(visit: Seller, gone: str = "", remove: str = "", revoke: str = "") -> Response:
    """`remove` names a host, and `revoke` an invitation, for the page to ask about first."""
    return with_agent(visit, lambda agent: _page(visit, agent, None, bool(gone), remove, revoke))


@router.post("/invite")
def invite(_: Form, visit: Seller) -> Response:
    def make(agent: AgentOperator) -> None:
        visit.session.host_token = agent.invite_host()

    return _changed(visit, make)


@router.post("/drain")
def drain(form: Form, visit: Seller) -> Response:
    return _changed(visit, lambda agent: agent.drain(form.get("name", ""), undo="undo" in form))


@router.post("/remove")
def remove(form: Form, visit: Seller) -> Response:
    return _changed(visit, lambda agent: agent.remove_host(form.get("name", "")))


@router.post("/revoke")
def revoke(form: Form, visit: Seller) -> Response:
    return _changed(visit, lambda agent: agent.revoke_invitation(form.get("id", "")))


def _changed(visit: Visit, change: Callable[[AgentOperator], object]) -> Response:
    def answer(agent: AgentOperator) -> Response:
        try:
            change(agent)
        except BadInput as error:
            return _page(visit, agent, error)
        return redirect(router.prefix)

    return with_agent(visit, answer)


def _page(
    visit: Visit,
    agent: AgentOperator,
    error: TenderError | None,
    gone: bool = False,
    remove: str = "",
    revoke: str = "",
) -> Response:
    listed, invitations = agent.machines(gone=gone), agent.invitations()
    made, visit.session.host_token = visit.session.host_token, None
    return visit.page(
        "operator/machines.html",
        error,
        machines=listed,
        invitations=invitations,
        gone=gone,
        to_remove=next((each for each in listed if each.name == remove), None),
        to_revoke=next((each for each in invitations if each.id == revoke), None),
        made=made,
        variable=VARIABLE,
        only_local=made is not None and Address.parse(made.address).is_loopback,
    )
