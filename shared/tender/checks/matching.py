"""Pairing the rows of two tables as multisets, with a tolerance for floats."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import duckdb

from tender.checks.cells import Form

SIDES = ("agent", "referee")
MOST_ROWS = 5

Strays = tuple[list[int], list[int]]
"""The numbers of the first rows of each side that have no partner."""


@dataclass(frozen=True)
class Near:
    """When the floats of one column count as the same."""

    place: int
    is_list: bool
    relative: float
    absolute: float = 0.0
    wild: bool = False
    """Whether all that are not finite do."""

    def key(self, row: str = "") -> str:
        """What pairs them best, if both sides are sorted by it."""
        cell = f"{row}f{self.place}"
        if not self.wild:
            return cell
        tamed = "if(not isfinite({0}), 'nan'::double, {0})"
        return self._each(cell, tamed)

    def coarse(self) -> str:
        return self._each(self.key(), "try_cast({0} as float)")

    def holds(self, widened: float = 1) -> str:
        """For the rows `a` and `b`."""
        near = (
            "({0} is not distinct from {1} or coalesce(isfinite({0}) and isfinite({1}) and "
            f"abs({{0}} - {{1}}) <= {widened * self.relative:e} * greatest(abs({{0}}), abs({{1}})) "
            f"+ {widened * self.absolute + 1e-300:e}, false))"
        )
        a, b = self.key("a."), self.key("b.")
        if not self.is_list:
            return near.format(a, b)
        pairs = f"list_zip({a}, {b}), lambda pair: not {near.format('pair[1]', 'pair[2]')}"
        return f"coalesce(len(list_filter({pairs})), 0) = 0"

    def _each(self, cell: str, template: str) -> str:
        if self.is_list:
            return f"list_transform({cell}, lambda one: {template.format('one')})"
        return template.format(cell)


class Pair:
    """The tables `agent` and `referee`, whose columns are `c0`, `c1`..."""

    def __init__(
        self, database: duckdb.DuckDBPyConnection, forms: Sequence[Sequence[Form]]
    ) -> None:
        self._database, self.forms = database, forms[0]
        self._answers: dict[str, list[int]] = {}
        for side, own in zip(SIDES, forms, strict=True):
            cells = [f"{each.exact} as e{n}" for n, each in enumerate(own) if each.exact]
            cells += [f"{each.floats} as f{n}" for n, each in enumerate(own) if each.floats]
            listed = ", ".join(["rowid as n", *cells])
            database.execute(f"create or replace view {side}_cells as select {listed} from {side}")

    def agrees(self, places: Sequence[int], floats: Sequence[Near]) -> bool:
        """Whether sides of one length pair up in these columns. With one of floats, or none, no
        other way of pairing them can do better."""
        return not self._first(self._unpaired(*SIDES, places, floats))

    def strays(self, places: Sequence[int], floats: Sequence[Near]) -> Strays:
        """One odd number shifts all that are sorted after it, so those with no like come first."""
        ways, coarse = (SIDES, SIDES[::-1]), [near.coarse() for near in floats]
        asked = [self._unpaired(own, other, places, floats) for own, other in ways]
        found = list(map(self._first, asked))
        if floats and any(each[1:] for each in found):
            unlike = (self._unpaired(own, other, places, (), coarse) for own, other in ways)
            both = zip(asked, unlike, strict=True)
            odd = [self._first(f"({one}) intersect ({other})") for one, other in both]
            found = odd if any(odd) else found
        return found[0], found[1]

    def strays_within(
        self, places: Sequence[int], floats: Sequence[Near], keys: Sequence[int], edges: list[int]
    ) -> Strays:
        """Among the rows whose `keys` do not tie with those of the referee's rows at `edges`."""
        ties = self._alike(keys, [near for near in floats if near.place in keys], widened=2)
        edge = f"from referee_cells b where b.n in {tuple(edges * 2)} and {ties}"
        found = []
        for own, other in (SIDES, SIDES[::-1]):
            inner = f"from {own}_cells a where not exists ({edge})"
            self._database.execute(f"create or replace table inner_cells as {inner}")
            lone = f"not exists (from {other}_cells b where {self._alike(places, floats)})"
            asked = self._unpaired("inner", other, places, ())
            found.append(self._first(f"({asked}) union (select n from inner_cells a where {lone})"))
        return found[0], found[1]

    def strays_by(
        self, keys: Sequence[int], places: Sequence[int], floats: Sequence[Near]
    ) -> Strays:
        """Among the rows whose `keys` both sides have."""
        pairs = f"agent_cells a join referee_cells b on {self._alike(keys, ())}"
        unlike = f"select a.n, b.n from {pairs} where not ({self._alike(places, floats)})"
        found = self._database.execute(f"{unlike} order by all limit {MOST_ROWS}").fetchall()
        return [own for own, _ in found], [other for _, other in found]

    def _alike(self, places: Sequence[int], floats: Sequence[Near], widened: float = 1) -> str:
        tests = [f"a.e{n} is not distinct from b.e{n}" for n in places if self.forms[n].exact]
        return " and ".join(["true", *tests, *(near.holds(widened) for near in floats)])

    def _first(self, asked: str) -> list[int]:
        if asked not in self._answers:
            found = self._database.execute(f"from ({asked}) order by n limit {MOST_ROWS}")
            self._answers[asked] = [number for (number,) in found.fetchall()]
        return self._answers[asked]

    def _unpaired(
        self,
        own: str,
        other: str,
        places: Sequence[int],
        floats: Sequence[Near],
        more: Sequence[str] = (),
    ) -> str:
        """Rows that are equal in the exact parts are paired in the order of their floats."""
        keys = [*(f"e{n}" for n in places if self.forms[n].exact), *more] or ["0"]
        order = [near.coarse() for near in floats if floats[1:]] + [near.key() for near in floats]
        cells = [f"{key} as k{n}" for n, key in enumerate(keys)] + [f"f{f.place}" for f in floats]
        window = f"partition by {', '.join(keys)} order by {', '.join([*order, 'n'])}"
        turn = f"row_number() over ({window})"
        a, b = (
            f"(select n, {', '.join(cells)}, {turn} as turn from {side}_cells)"
            for side in (own, other)
        )
        same = " and ".join(f"a.k{n} is not distinct from b.k{n}" for n in range(len(keys)))
        return (
            f"select a.n from {a} a left join {b} b on a.turn = b.turn and {same} "
            f"where b.n is null or not ({self._alike((), floats)})"
        )
