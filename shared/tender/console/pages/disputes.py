"""Disputes and their evidence, the same for each side. The market's admin can overrule them."""

from __future__ import annotations

from fastapi import APIRouter
from starlette.responses import Response

from tender.console.paging import Paged
from tender.console.request import Fields, Form, MarketAdmin, Member, Visit, redirect
from tender.errors import BadInput, TenderError, Unreachable
from tender.runtime.keys import new_id
from tender.sdk.admin import Admin

router = APIRouter(prefix="/disputes")


@router.get("")
def listing(visit: Member, paging: Paged) -> Response:
    contracts = visit.session.client.jobs(paging.limit, state="disputed", page=paging.page)
    return visit.page("disputes.html", contracts=contracts, paging=paging)


@router.get("/{contract_id}")
def show(visit: Member, contract_id: str) -> Response:
    return _dispute_page(visit, contract_id, Fields())


@router.get("/{contract_id}/progress")
def progress(visit: Member, contract_id: str) -> Response:
    """The part of a page that moves, or 205 once the dispute has closed."""
    dispute = visit.session.client.dispute_status(contract_id)
    if not dispute.open:
        return Response(status_code=205)
    return visit.page("parts/dispute_progress.html", dispute=dispute)


@router.post("/{contract_id}/overrule")
def overrule(form: Form, visit: MarketAdmin, contract_id: str) -> Response:
    verdict, reason = form.get("verdict", ""), form.get("reason", "")
    try:
        with Admin(visit.request.app.state.settings.gateway, visit.session.key) as admin:
            ruled = admin.overrule(contract_id, verdict, reason, request_id=form.get("request_id"))
    except (BadInput, Unreachable) as error:
        return _dispute_page(visit, contract_id, form, error)
    return redirect(f"/disputes/{ruled.contract_id}")


def _dispute_page(
    visit: Visit, contract_id: str, form: Fields, error: TenderError | None = None
) -> Response:
    """Only a consumer may ask for a contract by its id. Every side may search for it."""
    client = visit.session.client
    dispute = client.dispute_status(contract_id)
    found = client.jobs(None, state="disputed", search=dispute.contract_id)
    contract = next(each for each in found if each.contract_id == dispute.contract_id)
    return visit.page(
        "dispute.html", error, contract=contract, dispute=dispute, form=form, request_id=new_id("o")
    )
