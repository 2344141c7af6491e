"""Jobs: their progress, their results and their invoices."""

from __future__ import annotations

import secrets
from contextlib import suppress
from pathlib import PurePosixPath

from fastapi import APIRouter
from starlette.background import BackgroundTask
from starlette.responses import FileResponse, Response

from tender.console.request import Consumer, Form, attachment, redirect
from tender.console.sessions import Session
from tender.errors import BadInput, NotFound, TenderError
from tender.sdk import Contract
from tender.tables import Preview, preview, write_csv

router = APIRouter(prefix="/jobs")

LISTED = 100
MAX_LISTED = 5_000
MAX_PREVIEW_BYTES = 256 << 20
"""A preview needs the results fetched. Larger ones are fetched only to be downloaded."""
_PREVIEWS = 5
_PREVIEW_ROWS = 20
_LOG_LINES = 200


@router.get("")
def listing(visit: Consumer, limit: int = LISTED) -> Response:
    limit = min(max(1, limit), MAX_LISTED)
    contracts = visit.session.client.jobs(limit)
    return visit.page("jobs.html", contracts=contracts, limit=limit, most=MAX_LISTED)


@router.get("/{contract_id}")
def show(visit: Consumer, contract_id: str) -> Response:
    client = visit.session.client
    contract, previews, unavailable = client.status(contract_id), {}, ""
    try:
        previews = _previews(visit.session, contract)
    except TenderError as error:  # The invoice is to be read all the same.
        unavailable = visit.session.workspace.without_paths(error.message)
    log = client.logs(contract)[-_LOG_LINES:]
    return visit.page(
        "job.html", contract=contract, previews=previews, unavailable=unavailable, log=log
    )


@router.get("/{contract_id}/progress")
def progress(visit: Consumer, contract_id: str) -> Response:
    """The part of the page that moves, or 205 once the whole page has more to show."""
    contract = visit.session.client.status(contract_id)
    if contract.ended:
        return Response(status_code=205)
    return visit.page("parts/progress.html", contract=contract)


@router.post("/{contract_id}/cancel")
def cancel(_: Form, visit: Consumer, contract_id: str) -> Response:
    return redirect(f"/jobs/{visit.session.client.cancel(contract_id).contract_id}")


@router.get("/{contract_id}/results/{number}")
def download(visit: Consumer, contract_id: str, number: int, format: str = "original") -> Response:
    client, workspace = visit.session.client, visit.session.workspace
    contract = client.status(contract_id)
    if contract.state != "settled" or not 0 <= number < len(contract.files):
        raise NotFound("This job has no such result, or the market no longer keeps it.")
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


def _previews(session: Session, contract: Contract) -> dict[str, Preview]:
    tables = [file.name for file in contract.files if file.name.endswith(".parquet")]
    size_bytes = sum(file.size_bytes for file in contract.files)
    previews = {}
    if contract.state == "settled" and tables and size_bytes <= MAX_PREVIEW_BYTES:
        folder = session.workspace.results(session.client, contract)
        for name in tables[:_PREVIEWS]:
            with suppress(BadInput):  # What cannot be shown can still be downloaded.
                previews[name] = preview(folder / name, _PREVIEW_ROWS)
    return previews
