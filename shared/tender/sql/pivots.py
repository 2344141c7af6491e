"""A PIVOT that takes its columns from the rows. DuckDB gives no parse tree for one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from tender.sql.tokens import Token

_PIVOTS = ("pivot", "pivot_wider")
_AFTER_ON = ("using", "group")
_AFTER_PIVOT = ("order", "limit", "offset", "union", "except", "intersect", ")")


def missing_lists(tokens: Sequence[Token]) -> tuple[list[tuple[int, str]], set[str]]:
    """What to insert, and where, to stand in for each list that a PIVOT leaves out.

    Also the words of those PIVOTs themselves, in lower case: none can name a column that it makes.
    """
    words = [token.text.lower() for token in tokens]
    insertions, own = list[tuple[int, str]](), set[str]()
    for start in (at for at, word in enumerate(words) if word in _PIVOTS):
        level = list(_same_level(words, start + 1))
        for first, last in _unlisted(words, level):
            insertions += [(tokens[first].start, "("), (tokens[last].end, ") IN (NULL) ")]
            own.update(word.strip('"') for word in words[first : level[-1] + 1])
    return sorted(insertions), own


def _same_level(words: Sequence[str], start: int) -> Iterator[int]:
    """The places of a clause's words, without what stands between its brackets."""
    depth = 0
    for at in range(start, len(words)):
        if depth == 0 and words[at] in _AFTER_PIVOT:
            return
        outer = depth
        depth += (words[at] in ("(", "[", "{", "case")) - (words[at] in (")", "]", "}", "end"))
        if 0 in (outer, depth):
            yield at


def _unlisted(words: Sequence[str], level: Sequence[int]) -> Iterator[tuple[int, int]]:
    """The first and last word of each expression after ON that has no IN."""
    ons = [position for position, at in enumerate(level) if words[at] == "on"]
    item: list[int] = []
    for at in (*level[ons[-1] + 1 :], None) if ons else ():
        if at is not None and words[at] not in (",", *_AFTER_ON):
            item.append(at)
            continue
        if item and all(words[place] != "in" for place in item):
            yield item[0], item[-1]
        if at is None or words[at] != ",":
            return
        item = []
