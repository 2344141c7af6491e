"""Sources that are URLs, and keeping their passwords out of sight."""

from __future__ import annotations

import re

_SCHEME = re.compile(r"\s*([a-z][\w+.:-]{0,40}?)://", re.IGNORECASE)
_LOGIN = re.compile(r"\A([^:]*:).*@", re.DOTALL)
_SETTING = re.compile(r"((?:password|pwd)\s*=).*", re.IGNORECASE | re.DOTALL)


def scheme_of(source: object) -> str:
    """What comes before a link's `://`, in lower case. Nothing for any other source."""
    match = _SCHEME.match(source) if isinstance(source, str) else None
    return match[1].lower() if match else ""


def is_s3(source: object) -> bool:
    return scheme_of(source) in ("s3", "s3a", "s3n")


def is_postgresql(source: object) -> bool:
    """SQLAlchemy's and JDBC's spellings count."""
    return bool(re.fullmatch(r"(jdbc:)?postgres(ql)?(\+\w+)?", scheme_of(source)))


def without_password(source: str) -> str:
    """A source as it may be shown. A mistyped URL has no sure parts, so this hides generously."""
    login, setting = _LOGIN.search(source), _SETTING.search(source)
    if login and setting and setting.start() < login.end():
        return f"{source[: min(login.end(1), setting.end(1))]}***"
    return _SETTING.sub(r"\1***", _LOGIN.sub(r"\1***@", source))
