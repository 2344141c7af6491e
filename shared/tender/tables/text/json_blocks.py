"""A JSON file's text in blocks that end where a line does, if one does nearby."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

BLOCK_CHARACTERS = 2_000_000
"""Row groups of long rows end where blocks do, so this is part of a table's digest."""
_SHORT_LINE_BYTES = 400
"""Row groups of shorter rows end by count, so their blocks can be larger, and cheaper."""


def line_blocks(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """From chunks of UTF-8 that each end with a whole character."""
    held: list[memoryview] = []
    size = lacking = BLOCK_CHARACTERS + 1
    for chunk in chunks:
        start = end = 0
        while end < len(chunk):
            if lacking:
                part = np.frombuffer(chunk, np.int8)[end : end + lacking]
                end, lacking = end + len(part), lacking - _characters(part)
            elif end := chunk.find(b"\n", end) + 1:
                yield (block := b"".join([*held, memoryview(chunk)[start:end]]))
                is_short = block.count(b"\n", 0, 100 * _SHORT_LINE_BYTES) > 100
                size = BLOCK_CHARACTERS * (4 if is_short else 1) + 1
                held, start, lacking = [], end, size
            else:
                break
        held.append(memoryview(chunk)[start:])
        if sum(map(len, held)) > 5 * size:
            yield b"".join(held)
            held, lacking = [], size
    if rest := b"".join(held):
        yield rest


def _characters(content: NDArray[np.int8]) -> int:
    """How many start in some UTF-8, not counting line ends."""
    plain = int(np.count_nonzero(content >= ord(" ")))
    return (
        plain
        if content.min() >= 0
        else plain + int(np.count_nonzero(content.view(np.uint8) >= 0xC0))
    )
