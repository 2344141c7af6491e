"""Reading a statement word by word, for the parts of which DuckDB gives no tree."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tender.errors import BadInput
from tender.sql.statements import Source
from tender.sql.tokens import Kind, Token, tokens

Path = tuple[str, ...]
"""The parts of a dotted name, without their quotes."""

_DEPTHS = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}
_NAMES = (Kind.WORD, Kind.QUOTED_NAME, Kind.STRING)


@dataclass
class Words:
    """The tokens from `at` up to `stop`. Keywords are given in lower case."""

    source: Source
    _tokens: Sequence[Token]
    at: int
    stop: int

    @classmethod
    def of(cls, source: Source, dialect: str = "duckdb") -> Words:
        found = list(tokens(source.text, dialect))
        return cls(source, found, 0, len(found))

    def __len__(self) -> int:
        return self.stop - self.at

    def from_offset(self, offset: int) -> Words:
        return replace(self, at=bisect.bisect_left(self._tokens, offset, key=lambda t: t.start))

    def left(self) -> Sequence[Token]:
        return self._tokens[self.at : self.stop]

    def next_token(self) -> Token:
        return self._tokens[self.at]

    def peek(self, ahead: int = 0) -> str:
        return self._tokens[self.at + ahead].text.lower() if ahead < len(self) else ""

    @property
    def start(self) -> int:
        """Where the next token begins."""
        return self._tokens[self.at].start if self else self.end

    @property
    def end(self) -> int:
        """Where the last token taken ends."""
        return self._tokens[self.at - 1].end if self.at else 0

    def take(self, phrase: str) -> bool:
        """Move past these words, if they come next."""
        words = phrase.split()
        found = all(self.peek(ahead) == word for ahead, word in enumerate(words))
        self.at += len(words) * found
        return found

    def take_any(self, *phrases: str) -> str:
        return next((phrase for phrase in phrases if self.take(phrase)), "")

    def expect(self, phrase: str) -> None:
        if not self.take(phrase):
            raise self.unexpected(phrase.upper())

    def unexpected(self, wanted: str) -> BadInput:
        found = self._tokens[self.at].text[:40] if self else "the end"
        error = BadInput(f"Tender cannot run this form: it expects {wanted}, and finds {found}.")
        return error.within(*self.source.places(self.source.lines_to(self.start)))

    def name(self) -> str:
        if not self or (token := self._tokens[self.at]).kind not in _NAMES:
            raise self.unexpected("a name")
        self.at += 1
        if (quote := token.text[0]) in "\"'`":
            return token.text[1:-1].replace(quote * 2, quote)
        return token.text

    def path(self) -> Path:
        parts = [self.name()]
        while self.peek() == "." and len(self) > 1 and self._tokens[self.at + 1].kind in _NAMES:
            self.at += 1
            parts.append(self.name())
        return tuple(parts)

    def until(self, *words: str) -> Words:
        """Take all that comes before one of these, outside any brackets, or before a bracket that
        closes."""
        first, depth = self.at, 0
        while self and (depth or self.peek() not in words):
            if (depth := depth + _DEPTHS.get(self.peek(), 0)) < 0:
                break
            self.at += 1
        return replace(self, at=first, stop=self.at)

    def bracketed(self) -> Words:
        self.expect("(")
        inner = self.until()
        self.expect(")")
        return inner

    def items(self) -> list[Words]:
        """Take the rest, cut at its commas."""
        found = [self.until(",")]
        while self.take(","):
            found.append(self.until(","))
        return [item for item in found if item]

    def rest(self) -> Source:
        """Take the rest, as text."""
        start, self.at = self.start, self.stop
        return self.source.part(start, self.end)
