"""Text as chunks of whole lines, so that nothing need be done for each line."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain

from tender.errors import LimitExceeded
from tender.tables.text.records import MAX_RECORD_CHARACTERS


def whole_lines(content: Iterable[bytes]) -> Iterator[bytes]:
    """UTF-8, cut at line ends. A line past the limit is cut short, for its reader to refuse."""
    begun: list[bytes] = []
    size = 0
    for chunk in content:
        end = chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r", 0, -1) + 1
        if end:
            yield b"".join([*begun, memoryview(chunk)[:end]])
            begun, size = [], 0
        begun.append(chunk[end:])
        size += len(begun[-1].decode())
        if size > MAX_RECORD_CHARACTERS:
            break
    if size:
        yield b"".join(begun)


def numbered(chunks: Iterable[bytes], first: int, label: str) -> Iterator[tuple[int, str]]:
    """Lines with their ends, none longer than the limit."""
    lines = chain.from_iterable(chunk.splitlines(keepends=True) for chunk in chunks)
    for number, line in enumerate(map(bytes.decode, lines), first):
        if len(line) >= MAX_RECORD_CHARACTERS:
            raise too_long(label, number)
        yield number, line


def too_long(label: str, line: int) -> LimitExceeded:
    limit = f"{MAX_RECORD_CHARACTERS:,} characters"
    return LimitExceeded(f"{label}, line {line}: longer than the limit of {limit}.")


def take_lines(chunks: Iterator[bytes], count: int) -> tuple[bytes, Iterator[bytes]]:
    """The first lines, and the chunks that follow them."""
    taken: list[bytes] = []
    for chunk in chunks:
        lines = chunk.splitlines(keepends=True)[: count - len(taken)]
        taken += lines
        if len(taken) == count:
            return b"".join(taken), chain(filter(None, [chunk[sum(map(len, lines)) :]]), chunks)
    return b"".join(taken), chunks


def without_footer(chunks: Iterator[bytes], count: int, delimiter: str) -> Iterator[bytes]:
    """All but the last lines that hold anything, and the empty lines around them."""
    if count == 0:
        yield from chunks
        return
    blank = f" \t\r\n{delimiter}".encode()
    held: list[bytes] = []
    enough = 2 * count
    for chunk in chain(chunks, [b""]):
        held += chunk.splitlines(keepends=True)
        if len(held) >= enough or not chunk:
            end, filled = len(held), 0
            while end and (filled := filled + bool(held[end - 1].strip(blank))) <= count:
                end -= 1
            if end:
                yield b"".join(held[:end])
            held = held[end:]
            enough = 2 * len(held)
