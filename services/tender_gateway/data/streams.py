"""Measures and bounds a stream of bytes on its way to the store."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator

from tender.errors import TenderError

MARKET_FULL = "The market's disk is full. Whoever runs the market must make room."


class Measured:
    """Passes chunks on, and raises `too_large` as soon as they come to more than the limit."""

    def __init__(self, chunks: Iterable[bytes], limit_bytes: int, too_large: TenderError) -> None:
        self._chunks = chunks
        self._limit_bytes = limit_bytes
        self._too_large = too_large
        self._digest = hashlib.sha256()
        self.size_bytes = 0

    def __iter__(self) -> Iterator[bytes]:
        for chunk in self._chunks:
            self.size_bytes += len(chunk)
            if self.size_bytes > self._limit_bytes:
                raise self._too_large
            self._digest.update(chunk)
            yield chunk

    @property
    def sha256(self) -> str:
        return self._digest.hexdigest()
