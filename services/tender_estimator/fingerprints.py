"""What makes two queries the same job.

Stored history is found by these. A change to a query's shape loses that query's past runs.
"""

from __future__ import annotations

import hashlib
import re

from tender.sql.tokens import Kind, Token, tokens

_SIGN_OR_TYPE = re.compile(r"(?:(?<=[=<>(,] )- |\b(?:date|timestamp) )\?")
_LIST = re.compile(r"\bin \( \?(?: , \?)*+ \)")
_PIECE = re.compile(r"\w+|\S")
_LITERALS = (Kind.STRING, Kind.NUMBER, Kind.PARAMETER)
_GENERATORS = frozenset({"range", "generate_series", "repeat", "recursive"})


def query_shape(sql: str) -> str | None:
    """The query without its literals, parameters, comments, case and spacing.

    None for a query that makes its own rows: there a literal is the size of the input.
    """
    words = [_shape_of(token) for token in tokens(sql) if token.text != ";"]
    if not _GENERATORS.isdisjoint(words):
        return None
    return _LIST.sub("in ( ? )", _SIGN_OR_TYPE.sub("?", " ".join(words)))


def _shape_of(token: Token) -> str:
    """As stored history spells it: `E'..'` is two words, and a word is cut at any odd character."""
    if token.kind in _LITERALS:
        return "e ?" if token.text[0] in "eE" else "?"
    text = token.text.casefold()
    if text[0] == '"':
        return text.strip('"')
    return text if len(text) == 1 or text.isalnum() else " ".join(_PIECE.findall(text))


def digest(*parts: str | bytes) -> str:
    """A 128-bit hash of a sequence."""
    whole = hashlib.sha256()
    for part in parts:
        data = part.encode() if isinstance(part, str) else part
        whole.update(len(data).to_bytes(8))
        whole.update(data)
    return whole.hexdigest()[:32]
