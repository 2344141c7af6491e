"""One request: who makes it, what its form holds, and the page that answers it."""

from __future__ import annotations

import hashlib
import hmac
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated, Any
from urllib.parse import parse_qsl, quote, urlsplit

from fastapi import Depends, Request
from starlette.datastructures import ImmutableMultiDict
from starlette.responses import HTMLResponse, RedirectResponse, Response

from tender.console.draft import Draft
from tender.console.sessions import Session, Sessions, new_token
from tender.console.templating import TEMPLATES
from tender.errors import (
    BadInput,
    Forbidden,
    LimitExceeded,
    NoAcceptableQuote,
    NotFound,
    RateLimited,
    Refused,
    TenderError,
    Unauthenticated,
    Unreachable,
)

Fields = ImmutableMultiDict[str, str]

MAX_FORM_BYTES = 2 << 20
_MAX_FIELDS = 200
_OWN_PAGE = re.compile(r"(/|(/[\w-]+)+)(\?[\w=&%.+-]*)?", re.ASCII)
_STATUSES = (
    (NotFound, 404),
    (LimitExceeded, 413),
    (BadInput, 422),
    (NoAcceptableQuote, 409),
    (Unauthenticated, 401),
    (RateLimited, 429),
    (Refused, 403),
    (Unreachable, 503),
)


def sessions_of(request: Request) -> Sessions:
    sessions: Sessions = request.app.state.sessions
    return sessions


def token_of(request: Request) -> str:
    """The browser's token. Before signing in it names no session, but it still ties forms to it."""
    return request.cookies.get(_cookie_name(request), "")


def give_token(request: Request, response: Response, token: str) -> None:
    secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
    response.set_cookie(_cookie_name(request), token, httponly=True, samesite="lax", secure=secure)


def check_csrf(request: Request, given: str) -> None:
    token = token_of(request)
    if not (token and hmac.compare_digest(given.encode(), _csrf(token).encode())):
        raise Forbidden(
            "This form is out of date, or is not the console's own. Load its page again, "
            "with cookies allowed."
        )


def page(
    request: Request, template: str, error: TenderError | None = None, /, **context: Any
) -> Response:
    """A template as a response, with the error's message and status if there is one."""
    token = token_of(request) or new_token()
    session = sessions_of(request).get(token)
    news = session.notices.pop(address_of(request), ()) if session else ()
    error = error or _refusal_in(news)
    problem = error.message if error else ""
    html = TEMPLATES.get_template(template).render(
        session=session,
        csrf=_csrf(token),
        path=request.url.path,
        posted_from=came_from(request) if request.method == "POST" else "",
        told=[each for each in news if isinstance(each, str)],
        settings=request.app.state.settings,
        problem=session.workspace.without_paths(problem) if session else problem,
        **context,
    )
    status = next((status for kind, status in _STATUSES if isinstance(error, kind)), 500)
    response = HTMLResponse(html, status if error else 200)
    if token != token_of(request):
        give_token(request, response, token)
    return response


def redirect(path: str) -> Response:
    return RedirectResponse(path, 303)


def own_page(address: str) -> str:
    """The address if it can only be one of the console's own, and else nothing."""
    return address if _OWN_PAGE.fullmatch(address) else ""


def address_of(request: Request) -> str:
    return "?".join(filter(None, (request.url.path, request.url.query)))


def came_from(request: Request) -> str:
    """The page whose form this is, as far as the browser says."""
    try:
        path, query = urlsplit(request.headers.get("referer", ""))[2:4]
    except ValueError:
        return "/"
    return own_page("?".join(filter(None, (path, query)))) or "/"


def attachment(name: str) -> dict[str, str]:
    """The header that makes a browser save a response under a name."""
    return {"content-disposition": f"attachment; filename*=utf-8''{quote(name, safe='')}"}


@dataclass(frozen=True)
class Visit:
    """A request by somebody who is signed in, with a key that is still good."""

    request: Request
    session: Session

    def page(self, template: str, error: TenderError | None = None, /, **context: Any) -> Response:
        return page(self.request, template, error, **context)

    @property
    def is_browser(self) -> bool:
        """Whether it has a history, unlike a script."""
        return "text/html" in self.request.headers.get("accept", "")

    def draft(self, draft_id: str | None) -> Draft:
        """The draft for this page, which says so if the draft is gone."""
        draft = self.session.draft(draft_id)
        if draft_id and draft == Draft() and draft_id != draft.id:
            self.session.notify(address_of(self.request), ["That draft is no longer kept."])
        return draft

    def tell(self, address: str, *news: TenderError | str) -> Response:
        """Go to a page, which says this once."""
        self.session.notify(address, news)
        return redirect(address)

    def refuse(
        self, error: TenderError, address: str, show: Callable[[TenderError], Response]
    ) -> Response:
        """Show a form again with its error.

        A browser gets it from the form's own address, so that Back and Reload have nothing to send
        again. A script gets it at once, from `show`.
        """
        if isinstance(error, Unauthenticated):
            raise error
        return self.tell(address, error) if self.is_browser else show(error)

    def refusal(self) -> TenderError | None:
        """The error that this page has been told to show."""
        return _refusal_in(self.session.notices.get(address_of(self.request), ()))


def _refusal_in(news: Iterable[TenderError | str]) -> TenderError | None:
    return next((each for each in news if isinstance(each, TenderError)), None)


def _cookie_name(request: Request) -> str:
    """Cookies ignore ports, so two consoles on one host need two names."""
    return f"tender_session_{request.scope['server'][1]}"


def _csrf(token: str) -> str:
    return hashlib.sha256(f"csrf {token}".encode()).hexdigest()


async def _form(request: Request) -> Fields:
    body = bytearray()
    async for piece in request.stream():
        body += piece
        if len(body) > MAX_FORM_BYTES:
            raise LimitExceeded("This form holds more than the limit of 2 MiB.")
    try:
        pairs = parse_qsl(body.decode(), keep_blank_values=True, max_num_fields=_MAX_FIELDS)
    except ValueError:
        raise BadInput("This form cannot be read.") from None
    request.state.form = form = Fields([(name, v.replace("\r\n", "\n")) for name, v in pairs])
    check_csrf(request, form.get("csrf", ""))
    return form


def _visit_by(role: str | None) -> Callable[[Request], Visit]:
    def visit(request: Request) -> Visit:
        if (session := sessions_of(request).get(token_of(request))) is None:
            raise Unauthenticated("Your session has ended. Sign in again.")
        session.identity = session.client.whoami()  # A revoked key is refused here, at once.
        if role not in (None, session.identity.role):
            raise Forbidden(f"This page is for {role}s, and your key is not one of theirs.")
        return Visit(request, session)

    return visit


Form = Annotated[Fields, Depends(_form)]
"""A posted form with a good CSRF token. Name it before the visitor, so an error page has it."""
Member = Annotated[Visit, Depends(_visit_by(None))]
Consumer = Annotated[Visit, Depends(_visit_by("consumer"))]
Seller = Annotated[Visit, Depends(_visit_by("agent"))]
MarketAdmin = Annotated[Visit, Depends(_visit_by("operator"))]
