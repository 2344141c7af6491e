"""Uploading tables, and settling how they are read."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import timedelta
from functools import partial

from fastapi import APIRouter
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response

from tender.console.request import Consumer, Fields, Form, Visit, check_csrf, redirect
from tender.console.uploaded_tables import Table, UploadedTables
from tender.console.uploads import receive_files
from tender.errors import BadInput
from tender.tables.options import COLUMN_TYPES

router = APIRouter(prefix="/tables")

_MAX_OPTIONS = 100
_OPTION = "option."


@router.get("")
def listing(visit: Consumer) -> Response:
    return _listing(visit)


@router.post("")
async def upload(visit: Consumer) -> Response:
    request, workspace = visit.request, visit.session.workspace
    limit = request.app.state.settings.max_upload_bytes
    try:
        with workspace.scratch() as scratch:
            files = await receive_files(request, scratch, limit, partial(check_csrf, request))
            added = [
                await run_in_threadpool(UploadedTables(workspace).add, file, limit)
                for file in files
            ]
    except BadInput as error:
        return await run_in_threadpool(_listing, visit, error)
    return redirect(f"/tables/{added[0].id}" if len(added) == 1 else "/tables")


@router.get("/{table_id}")
def show(visit: Consumer, table_id: str) -> Response:
    table = UploadedTables(visit.session.workspace).table(table_id)
    return _table(visit, table, table.name, table.options)


@router.post("/{table_id}")
def change(form: Form, visit: Consumer, table_id: str) -> Response:
    uploaded = UploadedTables(visit.session.workspace)
    table = uploaded.table(table_id)
    name, options = form.get("name", table.name).strip(), _options(table, form)
    try:
        if len(options) > _MAX_OPTIONS:
            raise BadInput(f"A table takes at most {_MAX_OPTIONS} options here.")
        uploaded.change(table, name, options)
    except BadInput as error:
        return _table(visit, table, name, options, error)
    return redirect(f"/tables/{table.id}")


@router.post("/{table_id}/delete")
def delete(_: Form, visit: Consumer, table_id: str) -> Response:
    uploaded = UploadedTables(visit.session.workspace)
    uploaded.remove(uploaded.table(table_id))
    return redirect("/tables")


def _options(table: Table, form: Fields) -> dict[str, str]:
    """The table's options, with the form's laid over them. An empty one is left to the reader."""
    options = dict(table.options)
    options |= {k.removeprefix(_OPTION): v for k, v in form.items() if k.startswith(_OPTION)}
    if column := form.get("column"):
        options[f"types.{column}"] = form.get("type", "")
    if choice := form.get("choice"):
        # A column's name may hold `=`, and so may a spelling of no value.
        split = choice.rpartition if choice.startswith("types.") else choice.partition
        option, _, options[option] = split("=")
    return {option: value for option, value in options.items() if value}


def _listing(visit: Visit, error: BadInput | None = None) -> Response:
    return visit.page("tables.html", error, tables=UploadedTables(visit.session.workspace).tables())


def _table(
    visit: Visit, table: Table, name: str, options: Mapping[str, str], error: BadInput | None = None
) -> Response:
    kept = timedelta(seconds=visit.request.app.state.settings.keep_seconds)
    return visit.page(
        "table.html",
        error,
        table=table,
        name=name,
        options=options,
        column_types={name: name.capitalize() for name in COLUMN_TYPES},
        deleted_at=table.uploaded_at + kept,
    )
