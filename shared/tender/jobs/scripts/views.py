"""A view is a task, unless it is folded into the queries that read it."""

from __future__ import annotations

import functools
import re
from dataclasses import replace

from tender.jobs.scripts.drafts import Draft, Mention, Named, Text
from tender.jobs.scripts.scope import Scope
from tender.sql.plain import is_plain
from tender.sql.quoting import identifier
from tender.sql.references import Reference, Use
from tender.sql.tokens import tokens

_MAX_FOLDED_CHARACTERS = 10_000
"""A longer view, with those folded into it, is a task after all: each reader carries a copy."""


def passed_on(draft: Draft) -> Named | None:
    """The table that a query only gives another name."""
    match draft.text:
        case [str(before), Mention(target, Reference(use=Use.TABLE)), str(after)]:
            words = " ".join(token.text for token in tokens(f"{before} _ {after}")).lower()
            if re.fullmatch(r"(\( )*(select \* )?from _( \))*", words):
                return target
    return None


def is_folded(scope: Scope, draft: Draft) -> bool:
    """A task would work out every row of a view: also those that no reader asks for, and on
    which it might fail."""
    size = sum(len(piece) if isinstance(piece, str) else 20 for piece in draft.text)
    if scope.request.dialect != "duckdb" or size > _MAX_FOLDED_CHARACTERS:
        return False
    root = scope.tree(draft.source.text).root
    if draft.context.checks or not is_plain(root):
        return True
    groups = root.get("group_expressions") or root.get("aggregate_handling", "")[:5] == "FORCE"
    return draft.may_be_large and not groups


def folded(view: Draft, reference: Reference) -> Text:
    """The subquery that stands where the view is named."""

    def inside(mention: Mention) -> Mention:
        local = mention.reference.local | reference.local
        return replace(mention, reference=replace(mention.reference, local=local))

    inner = (_on_one_line(each) if isinstance(each, str) else inside(each) for each in view.text)
    is_bare = reference.use is Use.TABLE and not reference.has_alias
    after = f") AS {identifier(reference.path[-1])}" if is_bare else ")"
    return "FROM (" if reference.use is Use.TABLE_STATEMENT else "(", *inner, after


@functools.lru_cache(1_024)
def _on_one_line(text: str) -> str:
    """So that the lines of the query around it keep their numbers."""
    pieces, copied = [], 0
    for token in tokens(text):
        pieces += [" " * (token.start > copied), token.text]
        copied = token.end
    return "".join(pieces) + " " * (copied < len(text))
