"""Who is signed in. Keys stay in this process's memory; a browser holds only a random token."""

from __future__ import annotations

import secrets
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from tender.console.draft import Draft, Drafts
from tender.console.open_tenders import OpenTenders
from tender.console.settings import ConsoleSettings
from tender.console.workspace import Workspace
from tender.errors import RateLimited, TenderError, Unauthenticated
from tender.sdk import Client, Identity
from tender.sdk.operator_views import HostToken

MAX_SESSIONS = 10_000
MAX_SESSIONS_PER_MEMBER = 50
_MAX_KEY_CHARACTERS = 500
_MAX_NOTICES = 20
_PATIENCE_SECONDS = 3.0


@dataclass
class Session:
    """One browser's sign-in. Sessions with the same key share a client."""

    key: str = field(repr=False)
    client: Client
    identity: Identity
    workspace: Workspace
    ends_at: float
    draft_id: str | None = None
    """The last that was kept. It serves only a request that names none, as a script's does."""
    tenders: OpenTenders = field(default_factory=OpenTenders)
    notices: dict[str, Sequence[TenderError | str]] = field(default_factory=dict)
    """What the page at each address is to say, the next time that it is shown."""
    operator_key: str = field(default="", repr=False)
    """For an agent that gives its operator a key other than the one it uses at the gateway."""
    host_token: HostToken | None = None
    """Just made, and not yet shown."""

    def draft(self, draft_id: str | None) -> Draft:
        """The draft that a request names. One that is gone is blank, and never another tab's."""
        named = self.draft_id if draft_id is None else draft_id
        return Drafts(self.workspace).get(named or "") or Draft()

    def keep(self, draft: Draft, address: str) -> str:
        """Write a draft down, and give the address with it, unless that names one already."""
        Drafts(self.workspace).keep(draft)
        self.draft_id = draft.id
        if "draft=" in address:
            return address
        return f"{address}{'&' if '?' in address else '?'}draft={draft.id}"

    def notify(self, address: str, news: Sequence[TenderError | str]) -> None:
        self.notices[address] = news
        for unread in list(self.notices)[:-_MAX_NOTICES]:
            self.notices.pop(unread, None)


def new_token() -> str:
    return secrets.token_urlsafe(32)


class Sessions:
    """The sessions of one console. Threads may share it."""

    def __init__(self, settings: ConsoleSettings) -> None:
        self._settings = settings
        self._sessions: dict[str, Session] = {}
        self._lock = threading.Lock()

    def sign_in(self, key: str) -> str:
        """The token of a new session, if the gateway knows the key."""
        # Given no key, the SDK would use the one of whoever runs this server.
        if not (key := key.strip()) or len(key) > _MAX_KEY_CHARACTERS:
            raise Unauthenticated("This is not an API key.")
        with self._client(key) as client:
            identity = client.whoami()
        workspace = Workspace.of(identity.name, self._settings)
        ends_at = time.monotonic() + self._settings.session_seconds
        with self._lock:
            own = [t for t, each in self._sessions.items() if each.identity.name == identity.name]
            if len(own) >= MAX_SESSIONS_PER_MEMBER:
                self._end(own[0])
            if len(self._sessions) >= MAX_SESSIONS:
                raise RateLimited("Too many people are signed in to this console. Try later.")
            shared = self._client_with(key) or self._client(key, workspace)
            self._sessions[token := new_token()] = Session(
                key, shared, identity, workspace, ends_at
            )
        return token

    def get(self, token: str) -> Session | None:
        """The token's session, unless it has ended. The gateway is not asked."""
        session = self._sessions.get(token)
        return session if session and time.monotonic() < session.ends_at else None

    def one_for_each_key(self) -> list[Session]:
        with self._lock:
            return list(
                {each.key: each for t, each in self._sessions.items() if self.get(t)}.values()
            )

    def sign_out(self, token: str) -> None:
        with self._lock:
            self._end(token)

    def sweep(self) -> None:
        """Forget the sessions that have run out."""
        with self._lock:
            for token in [token for token in self._sessions if not self.get(token)]:
                self._end(token)

    def close(self) -> None:
        with self._lock:
            for token in list(self._sessions):
                self._end(token)

    def _client(self, key: str, workspace: Workspace | None = None) -> Client:
        work_dir = workspace.folder if workspace else None
        gateway = self._settings.gateway
        return Client(gateway, key, patience_seconds=_PATIENCE_SECONDS, work_dir=work_dir)

    def _client_with(self, key: str) -> Client | None:
        return next((each.client for each in self._sessions.values() if each.key == key), None)

    def _end(self, token: str) -> None:
        if (session := self._sessions.pop(token, None)) and not self._client_with(session.key):
            session.client.close()
