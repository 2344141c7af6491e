"""A JSON file's text in blocks that end where a line does, if one does nearby."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

BLOCK_CHARACTERS = 2_000_000
"""Row groups of long rows end where blocks do, so this is part of a table's digest."""


def line_blocks(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """From chunks of UTF-8 that each end with a whole character."""
    held: list[bytes] = []
    for chunk in chunks:
        held.append(chunk)
        if sum(map(len, held)) > BLOCK_CHARACTERS:
            content = b"".join(held)
            while end := _block_end(content):
                yield content[:end]
                content = content[end:]
            held = [content]
    if rest := b"".join(held):
        yield rest


def _block_end(content: bytes) -> int:
    """The end of the line that passes a block's characters, line ends aside. 0 if it is to come."""
    data, end, short = np.frombuffer(content, np.int8), 0, BLOCK_CHARACTERS + 1
    while short and end < len(data):
        part = data[end : end + short]
        end += short
        short = int(np.count_nonzero(part < -64)) + int(np.count_nonzero(part.view(np.uint8) < 32))
    found = content.find(b"\n", end) + 1
    return found or (len(content) if len(content) > 4 * BLOCK_CHARACTERS else 0)
