"""Signing in and out, and each role's first page."""

from __future__ import annotations

from fastapi import APIRouter, Request
from starlette.responses import Response

from tender.console.carried_forms import carried, put_back, typed_by_hand
from tender.console.request import (
    Fields,
    Form,
    Member,
    address_of,
    came_from,
    give_token,
    own_page,
    page,
    redirect,
    sessions_of,
    token_of,
)
from tender.errors import BadInput, TenderError, Unauthenticated

router = APIRouter()

_FIRST_PAGES = {"consumer": "/tables", "agent": "/operator"}
_NOT_UPLOADED = "Your file was not uploaded, since your session had ended. Choose it again."


@router.get("/")
def home(visit: Member) -> Response:
    first = _FIRST_PAGES.get(visit.session.identity.role, "/report")
    return redirect(own_page(first + address_of(visit.request).removeprefix("/")) or first)


@router.get("/sign-in")
def form(request: Request) -> Response:
    return _page(request, None, "/", Fields())


@router.post("/sign-in")
def sign_in(form: Form, request: Request) -> Response:
    then, sessions = form.get("then", ""), sessions_of(request)
    try:
        token = sessions.sign_in(form.get("key", ""))
    except TenderError as error:
        if isinstance(error, Unauthenticated | BadInput):
            error = Unauthenticated("The market does not know this key, or it has been revoked.")
        return _page(request, error, then, form)
    sessions.sign_out(token_of(request))
    session = sessions.get(token)
    address = (session and put_back(session, form)) or own_page(then) or "/"
    if session and form.get("dropped_file"):
        session.notify(address, [BadInput(_NOT_UPLOADED)])
    response = redirect(address)
    give_token(request, response, token)
    return response


@router.post("/resume")
def resume(form: Form, visit: Member) -> Response:
    """Back to a form that was not taken, or never sent."""
    return redirect(put_back(visit.session, form) or "/")


@router.post("/sign-out")
def sign_out(_: Form, request: Request) -> Response:
    sessions_of(request).sign_out(token_of(request))
    return redirect("/sign-in")


def ask_again(request: Request, error: Unauthenticated, form: Fields) -> Response:
    """The sign-in page in place of one that needs a session. A newcomer is shown no error."""
    is_view = request.method == "GET"
    if is_view and request.url.path == "/":
        return redirect("/sign-in")
    if not token_of(request):
        error = Unauthenticated("Sign in to see this page.")
    return _page(request, error, address_of(request) if is_view else came_from(request), form)


def _page(request: Request, error: TenderError | None, then: str, form: Fields) -> Response:
    typed, hidden = typed_by_hand(form), carried(request.url.path, form)
    is_upload = request.headers.get("content-type", "").startswith("multipart/")
    dropped = is_upload or bool(form.get("dropped_file"))
    return page(
        request, "sign_in.html", error, then=then, typed=typed, carried=hidden, dropped_file=dropped
    )
