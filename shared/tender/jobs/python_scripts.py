"""A consumer's Python script as a tree. Nothing of it is run."""

from __future__ import annotations

import ast
import warnings
from pathlib import Path


def parsed(path: Path, most_bytes: int) -> ast.Module | None:
    """None for one that is too long, cannot be read, or is in a newer Python than this one."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(path.read_bytes()) if path.stat().st_size <= most_bytes else None
    except (SyntaxError, ValueError, RecursionError, MemoryError, OSError):
        return None
