"""What a PySpark script's text shows of the arguments that it takes. Nothing of it is run."""

from __future__ import annotations

import ast
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from tender.jobs.python_scripts import parsed

_MOST_BYTES = 2**20
_BY_NAME = ("click", "typer", "fire", "absl", "getopt", "docopt", "defopt", "tyro")
"""With these an option need not be spelled with its dashes."""


@dataclass
class Reading:
    """Counts are of `sys.argv`, and so include the script's own name."""

    texts: set[str] = field(default_factory=set)
    """Every string in it."""
    names: set[str] = field(default_factory=set)
    places: set[int] = field(default_factory=set)
    """Each N of an `argv[N]`."""
    count: range | None = None
    """The lengths of `argv` that it goes on with, where it insists."""
    opaque: bool = False
    """Whether it may reach its arguments in a way that is not followed here."""

    @property
    def parses_strictly(self) -> bool:
        return "parse_args" in self.names

    def has_option(self, name: str) -> bool:
        if any(text.startswith(f"--{name}") or f" --{name}" in text for text in self.texts):
            return True
        words = self.names | self.texts
        adds_dashes = self.names & {*_BY_NAME} or self.texts & {"--", "--%s", "--{}"}
        return bool(adds_dashes) and any(word.startswith(name) for word in words)


def read_scripts(script: Path, modules: Iterable[Path]) -> Reading:
    """A module may do the parsing, but may as well be a script of its own, so it sets no count."""
    reading = Reading()
    for path in (script, *modules):
        if (tree := parsed(path, _MOST_BYTES)) is None:
            reading.opaque = True
            continue
        followed = {_follow(node, reading, main=path is script) for node in ast.walk(tree)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                reading.texts.add(node.value)
            reading.names.update(_names(node))
            is_renamed = isinstance(node, ast.alias) and node.name == "argv" and bool(node.asname)
            reading.opaque |= is_renamed or (_is_argv(node) and node not in followed)
    return reading


def _names(node: ast.AST) -> list[str]:
    match node:
        case ast.Name(id=name) | ast.Attribute(attr=name) | ast.arg(arg=name):
            return [name]
        case ast.alias(name=name) | ast.ImportFrom(module=str(name)):
            return name.split(".")
    return []


def _is_argv(node: ast.AST) -> bool:
    return isinstance(node, ast.Name | ast.Attribute) and _names(node) == ["argv"]


def _follow(node: ast.AST, reading: Reading, *, main: bool) -> ast.AST | None:
    """Note a plain use of `argv`, and return the `argv` in it."""
    match node:
        case ast.Subscript(value=argv, slice=ast.Constant(value=int(place))) if _is_argv(argv):
            reading.places.add(place)
            return argv
        case ast.Call(func=ast.Name(id="len"), args=[argv]) if _is_argv(argv):
            return argv
        case ast.Assign(targets=[ast.Tuple(elts=parts) | ast.List(elts=parts)], value=value) if (
            main
        ):
            argv, skipped = _sliced(value)
            if _is_argv(argv) and not any(isinstance(part, ast.Starred) for part in parts):
                reading.count = range(len(parts) + skipped, len(parts) + skipped + 1)
                return argv
        case ast.If(test=test, body=[*_, last]) if main and _gives_up(last):
            reading.count = _wanted(test) or reading.count
    return None


def _sliced(node: ast.expr) -> tuple[ast.expr, int]:
    match node:
        case ast.Subscript(slice=ast.Slice(ast.Constant(value=int(start)), None, None)):
            return node.value, start
    return node, 0


def _gives_up(statement: ast.stmt) -> bool:
    match statement:
        case ast.Expr(value=ast.Call(func=function)):
            return _names(function) in (["exit"], ["quit"])
    return isinstance(statement, ast.Raise)


def _wanted(test: ast.expr) -> range | None:
    match test:
        case ast.Compare(
            ast.Call(ast.Name(id="len"), [argv]), [sign], [ast.Constant(value=int(count))]
        ) if _is_argv(argv):
            if isinstance(sign, ast.NotEq):
                return range(count, count + 1)
            if isinstance(sign, ast.Lt | ast.LtE):
                return range(count + isinstance(sign, ast.LtE), 2**31)
    return None
