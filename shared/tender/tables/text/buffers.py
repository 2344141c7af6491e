"""Arrow's strings as NumPy arrays and back, without a copy."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

FEW = 200
"""So many strings take Python less time than Arrow takes to get ready."""

Bytes = NDArray[np.uint8]
Places = NDArray[np.intp]
Mask = NDArray[np.bool_]


def bytes_of(texts: pa.Array) -> Bytes:
    """All the strings' bytes, end to end."""
    _, offsets, content = texts.buffers()
    if not len(texts) or content is None:
        return np.empty(0, np.uint8)
    bounds = np.frombuffer(offsets, np.int32)[texts.offset :]
    return np.frombuffer(content, np.uint8)[bounds[0] : bounds[len(texts)]]


def lengths_of(texts: pa.Array) -> Places:
    """Each string's length in bytes, of an array in which nulls have none."""
    bounds = np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1, 4 * texts.offset)
    return np.diff(bounds)


def cut(content: bytes | memoryview, bounds: Places) -> pa.Array:
    """The UTF-8 text between each bound and the next."""
    buffers = [None, pa.py_buffer(bounds.astype(np.int32)), pa.py_buffer(content)]
    return pa.Array.from_buffers(pa.string(), len(bounds) - 1, buffers)


def matching(texts: pa.Array, pattern: str) -> Mask:
    """Which of these strings, none of them null, are wholly of a pattern."""
    found = pc.match_substring_regex(texts, f"^(?:{pattern})$")
    return np.asarray(found.to_numpy(zero_copy_only=False), np.bool_)


def among(texts: pa.Array, pattern: str) -> Mask:
    """`matching`, for a pattern that Python reads too. Arrow would compile it for every call."""
    if len(texts) > FEW:
        return matching(texts, pattern)
    match = re.compile(pattern, re.ASCII | re.DOTALL).fullmatch
    return np.array([match(text) is not None for text in texts.to_pylist()], np.bool_)
