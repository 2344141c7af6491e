"""Which part of a long list a request asks for, and the links to the others."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated
from urllib.parse import urlencode

from fastapi import Depends, Request

_LISTED = 100
_MAX_LISTED = 5_000


@dataclass(frozen=True)
class Paging:
    limit: int
    page: str | None
    request: Request

    def link(self, page: str | None = None) -> str:
        """The same list, with the same filters, from that page or else from its start."""
        kept = {name: value for name, value in self.request.query_params.items() if value}
        query = urlencode({name: value for name, value in (kept | {"page": page}).items() if value})
        return f"{self.request.url.path}?{query}".removesuffix("?")


def _paging(request: Request, limit: int = _LISTED, page: str = "") -> Paging:
    return Paging(min(max(1, limit), _MAX_LISTED), page or None, request)


Paged = Annotated[Paging, Depends(_paging)]
