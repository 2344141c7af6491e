"""The console as an ASGI application."""

from __future__ import annotations

import errno
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import PlainTextResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from tender.console.carried_forms import carried, typed_by_hand
from tender.console.guard import Guard
from tender.console.pages import (
    accounts,
    contracts,
    disputes,
    fleet,
    jobs,
    operator,
    preferences,
    query,
    quotes,
    saved,
    sign_in,
    tables,
    work,
)
from tender.console.request import Fields, page, sessions_of, token_of
from tender.console.sessions import Sessions
from tender.console.settings import ConsoleSettings
from tender.errors import BadInput, NotFound, TenderError, Unauthenticated, Unreachable

_TITLES = (
    (NotFound, "There is nothing here"),
    (Unreachable, "The market is not answering"),
    (TenderError, "That did not work"),
)


def create_app(settings: ConsoleSettings, sessions: Sessions) -> ASGIApp:
    app = FastAPI(openapi_url=None, redirect_slashes=False)
    app.state.settings, app.state.sessions = settings, sessions
    for module in (
        sign_in,
        tables,
        query,
        preferences,
        quotes,
        saved,
        jobs,
        work,
        contracts,
        disputes,
        accounts,
        operator,
        fleet,
    ):
        app.include_router(module.router)
    app.add_api_route("/healthz", _health, methods=["GET", "HEAD"])
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))
    for kind in (TenderError, HTTPException, RequestValidationError, ClientDisconnect, Exception):
        app.add_exception_handler(kind, _error_page)
    return Guard(app, (settings.listen, *settings.hosts))


async def _health() -> Response:
    return PlainTextResponse("serving\n")


def _error_page(request: Request, cause: Exception) -> Response:
    """Whatever went wrong, the page says so plainly and gives back what was typed."""
    error = _as_tender_error(cause)
    form = getattr(request.state, "form", Fields())
    hidden = carried(request.url.path, form)
    if hidden and not sessions_of(request).get(token_of(request)):  # Its cookie may be gone too.
        error = Unauthenticated("Your session has ended. Sign in again.")
    if isinstance(error, Unauthenticated):
        sessions_of(request).sign_out(token_of(request))
        return sign_in.ask_again(request, error, form)
    title = next(title for kind, title in _TITLES if isinstance(error, kind))
    return page(
        request, "error.html", error, title=title, typed=typed_by_hand(form), carried=hidden
    )


def _as_tender_error(cause: Exception) -> TenderError:
    match cause:
        case TenderError():
            return cause
        case HTTPException() | RequestValidationError():
            return NotFound("The console has no page at this address.")
        case ClientDisconnect():
            return BadInput("The request was broken off.")
        case OSError(errno=errno.ENOSPC):
            return TenderError("The console's disk is full. Tell its operator.")
        case _:
            return TenderError("The console has met a fault of its own. Its log has the details.")
