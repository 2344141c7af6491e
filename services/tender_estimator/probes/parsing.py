"""Finds in a query's parse tree what it does with columns.

For a quote it runs under `tender.sql.bounded`, and in the background as a process of its own.
Names are resolved loosely. A wrong guess only makes the synthesised tables less like the real.
"""

from __future__ import annotations

import functools
import pickle
import resource
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import sqlglot
from sqlglot import exp

from tender_estimator.probes.orphans import end_with_parent
from tender_estimator.probes.uses import ColumnId, Join, Parsed, QueryText, Uses

_MAX_PARSED_CHARACTERS = 50_000
_MAX_RENAMES = 4
_SLOW_QUERIES = 3
_LEAST_QUERIES = 8
_MEMORY_BYTES = 2**30


class _TooSlow(BaseException):
    """No `Exception`, so that the parser does not catch it."""


def uses_of(
    texts: Sequence[QueryText],
    parameters: dict[str, str],
    seconds: float,
    enough_seconds: float,
    by_cpu: bool,
) -> Parsed:
    """As many queries as `enough_seconds` allow. None is begun after `seconds`."""
    clock = time.process_time if by_cpu else time.monotonic
    ends_at, renames = clock() + seconds, dict[str, exp.Column]()
    began, began_cpu = time.monotonic(), time.process_time()
    parse = functools.cache(_parse)

    def uses(text: QueryText) -> Uses | None:
        trees = [tree for sql in (text.sql, *text.macros) if (tree := parse(sql))]
        if len(trees) <= len(text.macros):
            return None
        cells = {name: tree for name, sql in text.variables if (tree := parse(sql))}
        return _Query(text, trees, cells, parameters, renames).uses()

    found: list[Uses | None] = []
    for text in texts:
        started = clock()
        try:
            with _within(seconds / min(len(texts), _SLOW_QUERIES)):
                one = uses(text)
            enough_seconds -= clock() - started
        except _TooSlow:
            one = None
        found.append(one)
        if clock() > ends_at or (enough_seconds < 0 and len(found) >= _LEAST_QUERIES):
            break
    return Parsed(found, time.process_time() - began_cpu, time.monotonic() - began)


@contextmanager
def _within(cpu_seconds: float) -> Iterator[None]:
    def give_up(*_: object) -> None:
        raise _TooSlow

    signal.signal(signal.SIGVTALRM, give_up)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGVTALRM])
    signal.setitimer(signal.ITIMER_VIRTUAL, cpu_seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def _parse(sql: str) -> exp.Expr | None:
    try:
        tree = sqlglot.parse_one(sql, "duckdb") if len(sql) <= _MAX_PARSED_CHARACTERS else None
    except (sqlglot.errors.SqlglotError, RecursionError):
        return None
    return tree if isinstance(tree, exp.Query) else None


def _first_term(node: exp.Expr) -> exp.Expr:
    while True:
        if isinstance(node, exp.Cast | exp.Paren | exp.Add | exp.Sub | exp.Alias | exp.Subquery):
            node = node.this
        elif isinstance(node, exp.Select) and node.expressions and not node.find(exp.From):
            node = node.expressions[0]
        else:
            return node


class _Query:
    def __init__(
        self,
        text: QueryText,
        trees: list[exp.Expr],
        cells: dict[str, exp.Expr],
        parameters: dict[str, str],
        renames: dict[str, exp.Column],
    ) -> None:
        self._text, self._parameters, self._renames = text, parameters, renames
        self._nodes = [node for tree in trees for node in tree.walk()]
        self._cells = cells
        self._owners: dict[str, list[ColumnId]] = defaultdict(list)
        for table, name in text.columns:
            self._owners[name].append((table, name))
        self._tables: dict[str, str] = {}
        for node in self._nodes:
            if isinstance(node, exp.Table):
                self._tables[node.alias_or_name.casefold()] = node.name.casefold()
            elif isinstance(node, exp.Alias) and isinstance(node.this, exp.Column):
                renames[node.alias.casefold()] = node.this

    def uses(self) -> Uses:
        joins = list(dict.fromkeys(j for node in self._nodes for j in self._joins(node)))
        usage = Uses(self._read(), joins, defaultdict(list), defaultdict(list))
        for node in self._nodes:
            if isinstance(node, exp.Like | exp.ILike):
                found = usage.patterns
            elif isinstance(node, exp.Predicate):
                found = usage.mentioned
            else:
                continue
            parts = list(node.iter_expressions())
            for column in (each for part in parts[:2] for each in self._resolve(part)):
                found[column] += [text for part in parts if (text := self._constant(part))]
        return usage

    def _read(self) -> set[ColumnId]:
        names = {node.name.casefold() for node in self._nodes if isinstance(node, exp.Identifier)}
        if any(map(self._takes_whole_rows, self._nodes)):
            names = set(self._owners)
        direct = self._text.reads
        return {c for name in names for c in self._owners.get(name, ()) if c[0] in direct}

    def _takes_whole_rows(self, node: exp.Expr) -> bool:
        if isinstance(node, exp.Star):
            grandparent = node.parent.parent if node.parent else None
            return not isinstance(node.parent, exp.Count) and not isinstance(
                grandparent, exp.Exists
            )
        if isinstance(node, exp.Column):
            return node.name.casefold() in self._tables and node.name.casefold() not in self._owners
        is_natural = isinstance(node, exp.Join) and node.method == "NATURAL"
        return is_natural or isinstance(node, exp.Columns | exp.Pivot | exp.PositionalColumn)

    def _joins(self, node: exp.Expr) -> Iterator[Join]:
        sides: list[list[ColumnId]] = []
        if isinstance(node, exp.EQ):
            sides = [self._resolve(node.left), self._resolve(node.right)]
        elif isinstance(node, exp.In) and (query := node.args.get("query")) and query.selects:
            sides = [self._resolve(node.this), self._resolve(query.selects[0].unalias())]
        elif isinstance(node, exp.Join):
            for name in node.args.get("using") or ():
                first, *others = self._owners.get(name.name.casefold()) or [("", "")]
                yield from ((first, other) for other in others)
        if sides:
            yield from ((min(a, b), max(a, b)) for a in sides[0] for b in sides[1])

    def _resolve(self, node: exp.Expr | None) -> list[ColumnId]:
        for _ in range(_MAX_RENAMES):
            if not isinstance(node, exp.Column):
                break
            if owners := self._owners.get(node.name.casefold()):
                table = self._tables.get(node.table.casefold())
                return [column for column in owners if column[0] == table] or owners
            node = self._renames.get(node.name.casefold())
        return []

    def _constant(self, node: exp.Expr) -> str | None:
        """The first literal, parameter or variable of an expression that names no column."""
        node = _first_term(node)
        if isinstance(node, exp.Anonymous) and node.name.lower() == "getvariable":
            names = (each.name.casefold() for each in node.expressions)
            cell = self._cells.get(next(names, ""))
            node = _first_term(cell) if cell else node
        if isinstance(node, exp.Placeholder):
            return self._parameters.get(node.name.casefold())
        return node.name if isinstance(node, exp.Literal) else None


def main() -> None:
    """Replace the pickled arguments of `uses_of` in a file by its answer."""
    end_with_parent()
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    file = Path(sys.argv[1])
    file.write_bytes(pickle.dumps(uses_of(*pickle.loads(file.read_bytes()))))


if __name__ == "__main__":
    main()
