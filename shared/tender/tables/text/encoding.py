"""Which encoding a text file has, judged from all of it."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from tender.errors import Action, BadInput, LimitExceeded, Message, Remedy
from tender.tables.options import TableOptions
from tender.tables.text.streams import open_bytes

_BLOCK_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BETWEEN_WORDS = re.compile(rb"[\x00-\x2f\x3a-\x3f]+")

# Any bytes decode in a single-byte code page, so the test is whether the result could be writing.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|^[À-ÿ]{3}$|[a-z][£¥¹¼¾¿]|[£¥¹³¼¾][a-zà-ÿ]|[a-z][À-ÖØ-ÞŒŠŽŸ]"
    r"|[A-Za-z][À-ÖØ-ÞŒŠŽŸ‡ˆ‰ƒ†‹›‚„§¶±¯][a-z]"
)
_OTHER_PAGES = {
    "cp1250": r"(?=.*[A-Za-z])(?:[A-ZÀ-ž]?[a-zß-ž]+|[A-ZÀ-ž]+)\d*",
    "cp1251": r"(?:[А-ЯЁЄІЇҐ]?[а-яёєіїґ]+|[А-ЯЁЄІЇҐ]+)\d*",
    "cp1253": r"(?:[Ά-Ϋ]?[ά-ώ]+|[Ά-Ϋ]+)\d*",
    "cp932": r"[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e0-9A-Za-z]+",
    "euc_kr": r"[가-힣0-9A-Za-z]+",
    "gb2312": r"[\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e0-9A-Za-z]+",
    "cp950": r"[\u3000-\u303f\u4e00-\u9fff\uff01-\uff5e0-9A-Za-z]+",
}
_SUPERSETS = {"euc_kr": "cp949", "gb2312": "gbk"}


@contextmanager
def open_text(path: Path, options: TableOptions, notes: list[str]) -> Iterator[IO[str]]:
    """A file's text, with its line ends as they are."""
    encoding = options.encoding or _detect(path, options, notes)
    with open_bytes(path) as stream:
        try:
            yield io.TextIOWrapper(
                stream, "utf-8-sig" if encoding == "utf-8" else encoding, newline=""
            )
        except UnicodeError as error:
            raise _invalid(path, encoding, error, options) from None


@contextmanager
def open_utf8(path: Path, options: TableOptions, notes: list[str]) -> Iterator[Iterator[bytes]]:
    """A file's text as chunks of valid UTF-8. One that is in UTF-8 already is read only once."""
    with open_bytes(path) as stream:
        yield filter(None, _as_utf8(path, stream, options, notes))


def _as_utf8(
    path: Path, stream: IO[bytes], options: TableOptions, notes: list[str]
) -> Iterator[bytes]:
    block = stream.read(_BLOCK_BYTES)
    known = options.encoding or _marked(block)
    if known in (None, "utf-8", "utf-8-sig"):
        block = block.removeprefix(codecs.BOM_UTF8) or stream.read(_BLOCK_BYTES)
        while block and block.isascii():
            yield block
            block = stream.read(_BLOCK_BYTES)
        encoding = "utf-8" if known or _decodes(block) else _detect(path, options, notes)
    else:
        encoding = str(known)
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        while block:
            yield decoder.decode(block).encode()
            block = stream.read(_BLOCK_BYTES)
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        found = encoding if known or encoding != "utf-8" else _detect(path, options, [])
        raise _invalid(path, encoding, error, options, found) from None


def _decodes(block: bytes) -> bool:
    """Whether a block is UTF-8. Only a full one may end inside a character."""
    try:
        codecs.utf_8_decode(block, "strict", len(block) < _BLOCK_BYTES - len(codecs.BOM_UTF8))
    except UnicodeDecodeError:
        return False
    return True


def _invalid(
    path: Path, encoding: str, error: UnicodeError, options: TableOptions, found: str = ""
) -> BadInput:
    cause = f"{path} is not valid {encoding} throughout ({getattr(error, 'reason', error)})."
    other = found if found not in ("", encoding) else "NAME"
    return BadInput(options.doubt(cause, f"encoding={other}"))


def read_text(path: Path, max_characters: int) -> str:
    """All of a small text file, such as a job file or a query, with plain line ends."""
    try:
        with open_text(path, TableOptions(), []) as text:
            content = text.read(max_characters + 1)
    except BadInput as error:
        if not error.message.remedies:
            raise
        raise BadInput(Message(error.message.cause, Remedy(Action.SAVE_AS_UTF8))) from None
    if len(content) > max_characters:
        raise LimitExceeded(f"{path} is longer than the limit of {max_characters:,} characters.")
    return re.sub(r"\r\n?", "\n", content)


def _detect(path: Path, options: TableOptions, notes: list[str]) -> str:
    with open_bytes(path) as stream:
        block = stream.read(_BLOCK_BYTES)
        if marked := _marked(block):
            return marked
        words = _foreign_words(block, stream)
    if not words:
        return "utf-8"
    foreign = [word for word in words if _decoded(word, "utf-8") is None]
    if len(foreign) * 2 <= len(words):
        where = (foreign or words)[0][:40].decode(errors="replace")
        raise BadInput(f"{path} mixes UTF-8 with another encoding, at '{where}'. Save it as UTF-8.")
    fitting = ["cp1252"] if _western(words) else [p for p in _OTHER_PAGES if _fits(words, p)]
    if len(fitting) > 1:
        fitting = _likeliest(words, fitting)
    if len(fitting) != 1:
        usual = ("cp1252", "mac_roman", "cp850")
        pages = fitting or [page for page in usual if all(_decoded(w, page) for w in words)]
        readings = ", ".join(f"'{foreign[0][:40].decode(p, 'replace')}' in {p}" for p in pages)
        cause = f"{path} is not UTF-8, and its encoding is unclear: {readings}."
        raise BadInput(options.doubt(cause, *(f"encoding={_SUPERSETS.get(p, p)}" for p in pages)))
    notes.append(f"{path} was read as {fitting[0]}, as in '{foreign[0].decode(fitting[0])[:40]}'.")
    return _SUPERSETS.get(fitting[0], fitting[0])


def _marked(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:2000:2], head[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 4 and low.count(0) < high.count(0) / 8:
            return encoding
    return None


def _foreign_words(block: bytes, stream: IO[bytes]) -> list[bytes]:
    """Nothing if the stream is UTF-8; else its words beyond ASCII, around the first that is not."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    earlier: list[bytes] = []
    while True:
        block += stream.readline(_BLOCK_BYTES)
        try:
            decoder.decode(block, final=not block)
        except UnicodeDecodeError as error:
            start = error.object.rfind(b"\n", 0, max(0, error.start - 30_000)) + 1
            return earlier + _words(error.object[start:], error.start - start + 60_000)
        if not block:
            return []
        if not (earlier or block.isascii()):
            earlier = _words(block, 30_000)
        block = stream.read(_BLOCK_BYTES)


def _words(block: bytes, up_to: int) -> list[bytes]:
    words = _BETWEEN_WORDS.split(block[:up_to])
    whole = words if len(block) <= up_to else words[:-1] or words
    return list(dict.fromkeys(word for word in whole if not word.isascii()))


def _decoded(word: bytes, encoding: str) -> str | None:
    try:
        return word.decode(encoding)
    except UnicodeDecodeError:
        return None


def _western(words: list[bytes]) -> bool:
    texts = [_decoded(word, "cp1252") for word in words]
    odd = sum(1 for text in texts if text and _NOT_WESTERN.search(text))
    return None not in texts and odd <= len(words) // 50


def _fits(words: list[bytes], page: str) -> bool:
    texts = [_decoded(word, page) for word in words]
    parts = [part for text in texts if text for part in re.split(r"[|_«»“”„–—№\xa0]", text)]
    odd = sum(1 for part in parts if not (part.isascii() or re.fullmatch(_OTHER_PAGES[page], part)))
    return None not in texts and odd <= len(parts) // 10


def _likeliest(words: list[bytes], pages: list[str]) -> list[str]:
    """The page whose letters are about as frequent as a real language's, if just one is."""
    from charset_normalizer import from_bytes

    sample = b" ".join(words)
    if len(sample) < 100:
        return pages
    ranked = sorted(from_bytes(sample, cp_isolation=pages), key=lambda match: -match.coherence)
    runner_up = ranked[1].coherence if len(ranked) > 1 else 0.0
    return [ranked[0].encoding] if ranked and ranked[0].coherence > runner_up + 0.2 else pages
