"""Uploading tables, settling how they are read, and replacing and deleting them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path
from urllib.parse import urlencode

from fastapi import APIRouter
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response

from tender.console.replacements import Replacements, Taken
from tender.console.request import Consumer, Fields, Form, Visit, check_csrf, redirect
from tender.console.table import Table
from tender.console.table_fit import losses
from tender.console.uploaded_tables import MAX_TABLES, UploadedTables
from tender.console.uploads import receive_files
from tender.errors import BadInput, Message
from tender.tables.options import COLUMN_TYPES

router = APIRouter(prefix="/tables")

_MAX_OPTIONS = 100
_OPTION = "option."
_TYPES = {name: name.capitalize() for name in COLUMN_TYPES}


@router.get("")
def listing(visit: Consumer) -> Response:
    return _listing(visit)


@router.post("")
async def upload(visit: Consumer, ask: bool = False) -> Response:
    def take(files: Sequence[Path]) -> Response:
        taken, refusals = list[Taken](), list[BadInput]()
        for file in files:
            try:
                beside = [each.table.id for each in taken]
                taken += _replacements(visit).take(file, beside, asking=ask)
            except BadInput as error:
                refusals.append(error)
        if not refusals:
            return _after(taken, is_one_file=len(files) == 1)
        causes = Message("\n".join(dict.fromkeys(each.message.cause for each in refusals)))
        return _listing(visit, type(refusals[0])(causes) if refusals[1:] else refusals[0], taken)

    return await _with_files(visit, take, partial(_listing, visit))


@router.get("/{table_id}")
def show(visit: Consumer, table_id: str) -> Response:
    return _table(visit, table_id)


@router.post("/{table_id}")
def change(form: Form, visit: Consumer, table_id: str) -> Response:
    with (uploaded := _uploaded(visit)).lock:
        table = uploaded.table(table_id)
        name, options = form.get("name", table.name).strip(), _options(table, form)
        try:
            uploaded.change(table, name, _within_limit(options))
        except BadInput as error:
            return _table(visit, table_id, error, (name, options))
    return redirect(f"/tables/{table.id}")


@router.post("/{table_id}/sheets")
def add_sheets(form: Form, visit: Consumer, table_id: str) -> Response:
    room = _replacements(visit).room_bytes
    with (uploaded := _uploaded(visit)).lock:
        try:
            made = uploaded.add_sheets(uploaded.table(table_id), form.getlist("sheet"), room)
        except BadInput as error:
            return _table(visit, table_id, error)
    return _after([Taken(table, "added") for table in made])


@router.post("/{table_id}/replace")
async def replace(visit: Consumer, table_id: str) -> Response:
    def take(files: Sequence[Path]) -> Response:
        if len(files) > 1:
            raise BadInput("Choose one file to replace the table.")
        return _after(_replacements(visit).replace([_uploaded(visit).table(table_id)], files[0]))

    return await _with_files(visit, take, partial(_table, visit, table_id))


@router.get("/{table_id}/replacement")
def offer(visit: Consumer, table_id: str) -> Response:
    if table_id not in _uploaded(visit).waiting():
        return redirect(f"/tables/{_uploaded(visit).table(table_id).id}")
    return _offer(visit, table_id)


@router.post("/{table_id}/replacement")
def decide(form: Form, visit: Consumer, table_id: str) -> Response:
    replacements = _replacements(visit)
    with replacements.uploaded.lock:
        offered = replacements.offered(table_id, form.get("upload", ""))
        options = _options(offered[0][1], form)
        try:
            match form.get("answer"):
                case "replace":
                    return _after(replacements.agree(offered))
                case "both":
                    return _after(replacements.keep_both(offered))
                case "discard":
                    replacements.discard(offered)
                case _:
                    replacements.read_again(offered[0][1], _within_limit(options))
        except BadInput as error:
            return _offer(visit, table_id, error, options)
    return redirect(f"/tables/{table_id}/replacement")


@router.get("/{table_id}/delete")
def ask_to_delete(visit: Consumer, table_id: str) -> Response:
    return visit.page("table_delete.html", table=_uploaded(visit).table(table_id))


@router.post("/{table_id}/delete")
def delete(_: Form, visit: Consumer, table_id: str) -> Response:
    with (uploaded := _uploaded(visit)).lock:
        uploaded.remove(uploaded.table(table_id))
    return redirect("/tables")


def _uploaded(visit: Visit) -> UploadedTables:
    return UploadedTables(visit.session.workspace)


def _replacements(visit: Visit) -> Replacements:
    return Replacements(_uploaded(visit), visit.request.app.state.settings.room_bytes)


async def _with_files(
    visit: Visit,
    take: Callable[[Sequence[Path]], Response],
    refuse: Callable[[BadInput], Response],
) -> Response:
    def take_in_turn(files: Sequence[Path]) -> Response:
        with _uploaded(visit).lock:
            return take(files)

    request = visit.request
    limit = request.app.state.settings.max_upload_bytes
    try:
        with visit.session.workspace.scratch() as scratch:
            files = await receive_files(request, scratch, limit, partial(check_csrf, request))
            return await run_in_threadpool(take_in_turn, files)
    except BadInput as error:
        return await run_in_threadpool(refuse, error)


def _after(taken: Sequence[Taken], *, is_one_file: bool = True) -> Response:
    """To the question that is left, or else to what has changed."""
    waiting = [each.table for each in taken if each.fate == "waiting"]
    if waiting and is_one_file:
        return redirect(f"/tables/{waiting[0].id}/replacement")
    path = f"/tables/{taken[0].table.id}" if len(taken) == 1 else "/tables"
    query = urlencode([("replaced", each.table.id) for each in taken if each.fate == "replaced"])
    return redirect(f"{path}?{query}" if query else path)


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


def _within_limit(options: Mapping[str, str]) -> Mapping[str, str]:
    if len(options) > _MAX_OPTIONS:
        raise BadInput(f"A table takes at most {_MAX_OPTIONS} options here.")
    return options


def _listing(visit: Visit, error: BadInput | None = None, taken: Sequence[Taken] = ()) -> Response:
    uploaded, replaced = _uploaded(visit), visit.request.query_params.getlist("replaced")
    return visit.page(
        "tables.html",
        error,
        tables=uploaded.tables(),
        waiting=uploaded.waiting(),
        replaced=replaced + [each.table.id for each in taken if each.fate == "replaced"],
        used_bytes=uploaded.used_bytes(),
        max_tables=MAX_TABLES,
    )


def _table(
    visit: Visit,
    table_id: str,
    error: BadInput | None = None,
    typed: tuple[str, Mapping[str, str]] | None = None,
) -> Response:
    uploaded, keep = _uploaded(visit), visit.request.app.state.settings.keep_seconds
    table = uploaded.table(table_id)
    name, options = typed or (table.name, table.options)
    return visit.page(
        "table.html",
        error,
        table=table,
        name=name,
        options=options,
        is_refused=typed is not None,
        column_types=_TYPES,
        waiting=uploaded.waiting().get(table.id),
        is_replaced=table.id in visit.request.query_params.getlist("replaced"),
        by_sheet={t.sheet: t for t in uploaded.tables() if t.file_name == table.file_name},
        deleted_at=None if keep is None else table.uploaded_at + timedelta(seconds=keep),
    )


def _offer(
    visit: Visit,
    table_id: str,
    error: BadInput | None = None,
    typed: Mapping[str, str] | None = None,
) -> Response:
    (old, new), *others = _replacements(visit).offered(table_id)
    return visit.page(
        "table_replacement.html",
        error,
        old=old,
        table=new,
        losses=losses(old, new) if new.rows else [],
        others=[other for other, _ in others],
        options=new.options if typed is None else typed,
        column_types=_TYPES,
    )
