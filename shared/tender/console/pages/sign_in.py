"""Signing in and out, and each role's first page."""

from __future__ import annotations

import re
from collections.abc import Mapping

from fastapi import APIRouter, Request
from starlette.responses import Response

from tender.console.request import Form, Member, give_token, page, redirect, sessions_of, token_of
from tender.errors import BadInput, TenderError, Unauthenticated

router = APIRouter()

_FIRST_PAGES = {"consumer": "/tables", "agent": "/operator"}
_OWN_PAGE = re.compile(r"(/[\w-]+)+", re.ASCII)


@router.get("/")
def home(visit: Member) -> Response:
    return redirect(_FIRST_PAGES.get(visit.session.identity.role, "/report"))


@router.get("/sign-in")
def form(request: Request) -> Response:
    return page(request, "sign_in.html", then="/", typed={})


@router.post("/sign-in")
def sign_in(form: Form, request: Request) -> Response:
    then, sessions = form.get("then", ""), sessions_of(request)
    try:
        token = sessions.sign_in(form.get("key", ""))
    except TenderError as error:
        if isinstance(error, Unauthenticated | BadInput):
            error = Unauthenticated("The market does not know this key, or it has been revoked.")
        return page(request, "sign_in.html", error, then=then, typed={})
    sessions.sign_out(token_of(request))
    response = redirect(then if _OWN_PAGE.fullmatch(then) else "/")
    give_token(request, response, token)
    return response


@router.post("/sign-out")
def sign_out(_: Form, request: Request) -> Response:
    sessions_of(request).sign_out(token_of(request))
    return redirect("/sign-in")


def ask_again(request: Request, error: Unauthenticated, typed: Mapping[str, str]) -> Response:
    """The sign-in page in place of one that needs a session. A newcomer is shown no error."""
    is_view = request.method == "GET"
    if is_view and request.url.path == "/":
        return redirect("/sign-in")
    if not token_of(request):
        error = Unauthenticated("Sign in to see this page.")
    then = request.url.path if is_view else "/"
    return page(request, "sign_in.html", error, then=then, typed=typed)
