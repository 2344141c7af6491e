"""One job: its progress, its results, its invoice, and cancelling or disputing it."""

from __future__ import annotations

import secrets
from contextlib import suppress
from decimal import ROUND_UP, Decimal
from pathlib import PurePosixPath

from fastapi import APIRouter
from starlette.background import BackgroundTask
from starlette.responses import FileResponse, Response

from tender.console.past_work import past_work
from tender.console.request import Consumer, Form, Visit, attachment, redirect
from tender.console.sessions import Session
from tender.console.verification import hold_on, with_hold
from tender.errors import BadInput, NotFound, TenderError
from tender.sdk import Contract
from tender.tables import Preview, preview, write_csv

router = APIRouter(prefix="/jobs")

MAX_PREVIEW_BYTES = 256 << 20
"""A preview needs the results fetched. Larger ones are fetched only to be downloaded."""
_PREVIEWS = 5
_PREVIEW_ROWS = 20
_LOG_LINES = 200
_CHECK_PRICE_FACTOR = 3
"""A referee may be dearer than the winner was."""
_CENT = Decimal("0.01")


@router.get("/{contract_id}")
def show(visit: Consumer, contract_id: str) -> Response:
    return _job_page(visit, contract_id)


@router.get("/{contract_id}/progress")
def progress(visit: Consumer, contract_id: str) -> Response:
    """The part of the page that moves, or 205 once the whole page has more to show."""
    contract = visit.session.client.status(contract_id)
    if contract.ended:
        return Response(status_code=205)
    return visit.page("parts/progress.html", contract=contract)


@router.get("/{contract_id}/cancel")
def confirm_cancelling(visit: Consumer, contract_id: str) -> Response:
    contract = visit.session.client.status(contract_id)
    if contract.outcome:
        return redirect(f"/jobs/{contract.contract_id}")
    return visit.page("cancel.html", contract=contract)


@router.post("/{contract_id}/cancel")
def cancel(_: Form, visit: Consumer, contract_id: str) -> Response:
    return redirect(f"/jobs/{visit.session.client.cancel(contract_id).contract_id}")


@router.post("/{contract_id}/dispute")
def dispute(form: Form, visit: Consumer, contract_id: str) -> Response:
    budget = form.get("budget", "")
    try:
        opened = visit.session.client.dispute(contract_id, budget=budget, wait=False)
    except BadInput as error:
        return _job_page(visit, contract_id, error, budget)
    return redirect(f"/jobs/{opened.contract_id}")


@router.get("/{contract_id}/results/{number}")
def download(visit: Consumer, contract_id: str, number: int, format: str = "original") -> Response:
    client, workspace = visit.session.client, visit.session.workspace
    contract = client.status(contract_id)
    if not contract.has_results or not 0 <= number < len(contract.files):
        raise NotFound("This job has no such result, or the market no longer keeps it.")
    if hold_on(visit.session, contract):
        raise BadInput("This job's results are held back until a referee has checked them.")
    name = PurePosixPath(contract.files[number].name)
    file = workspace.results(client, contract) / name
    if format == "original":
        kind = "application/octet-stream"
        return FileResponse(file, media_type=kind, headers=attachment("-".join(name.parts)))
    if format not in ("csv", "spreadsheet") or name.suffix != ".parquet":
        raise NotFound("This result does not come in that format.")
    text = workspace.subfolder("scratch") / f"{secrets.token_hex(8)}.csv"
    write_csv(file, text, spreadsheet=format == "spreadsheet")
    headers, tidy = attachment(f"{name.stem}.csv"), BackgroundTask(text.unlink, missing_ok=True)
    return FileResponse(text, media_type="text/csv", headers=headers, background=tidy)


def _job_page(
    visit: Visit, contract_id: str, refusal: TenderError | None = None, budget: str | None = None
) -> Response:
    client = visit.session.client
    contract, hold = with_hold(visit.session, client.status(contract_id))
    previews, unavailable = {}, ""
    try:
        previews = {} if hold else _previews(visit.session, contract)
    except TenderError as error:  # The invoice is to be read all the same.
        unavailable = visit.session.workspace.without_paths(error.message)
    return visit.page(
        "job.html",
        refusal,
        contract=contract,
        previews=previews,
        unavailable=unavailable,
        log=client.logs(contract)[-_LOG_LINES:],
        hold=hold,
        work=past_work(visit.session, contract),
        disputable=_is_disputable(contract),
        budget=_usual_budget(contract) if budget is None else budget,
    )


def _is_disputable(contract: Contract) -> bool:
    """Whether there is a word of the agent's to doubt, that no referee has yet been given."""
    if not contract.ended or contract.checks:
        return False
    if contract.dispute and contract.dispute.verdict != "unchecked":
        return False
    return bool(contract.files) or contract.outcome == "consumer_failed"


def _usual_budget(contract: Contract) -> str:
    most = _CHECK_PRICE_FACTOR * contract.quote.max_price
    return f"${max(_CENT, most.quantize(_CENT, ROUND_UP))}"


def _previews(session: Session, contract: Contract) -> dict[str, Preview]:
    tables = [file.name for file in contract.files if file.name.endswith(".parquet")]
    size_bytes = sum(file.size_bytes for file in contract.files)
    previews = {}
    if contract.has_results and tables and size_bytes <= MAX_PREVIEW_BYTES:
        folder = session.workspace.results(session.client, contract)
        for name in tables[:_PREVIEWS]:
            with suppress(BadInput):  # What cannot be shown can still be downloaded.
                previews[name] = preview(folder / name, _PREVIEW_ROWS)
    return previews
