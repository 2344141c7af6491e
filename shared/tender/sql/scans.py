"""Which rows and columns of its tables a query can depend on.

Conditions are pushed down to each mention of a table, through joins, subqueries and WITH, but only
where leaving out the rows that fail them cannot change the result. In any doubt, nothing is pushed.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from tender.sql.conditions import (
    Node,
    Resolver,
    all_of,
    column,
    comparison,
    conjuncts,
    implied,
    nodes_in,
)

_MAX_STEPS = 200_000
"""Each use of a WITH is followed anew, so a chain of them can double the work at every link."""
_EDITS_OF_A_STAR = ("exclude_list", "qualified_exclude_list", "replace_list", "rename_list")

_SIDES_FILTERED = {  # by ON, and by what comes after the join
    "INNER": ((True, True), (True, True)),
    "LEFT": ((False, True), (True, False)),
    "RIGHT": ((True, False), (False, True)),
    "SEMI": ((True, True), (True, False)),
    "ANTI": ((False, True), (True, False)),
}
_NEITHER = (False, False)

Schemas = Mapping[str, Mapping[str, str]]
"""The type of each column of each table. All names are in lower case."""
_Withs = Mapping[str, "tuple[Node, _Withs] | None"]


class Scan(NamedTuple):
    """One mention of a table."""

    table: str
    alias: str
    condition: Node | None
    """Of its usable columns. Rows that fail it make no difference."""
    every_column: bool


class TooIntricate(Exception):
    pass


@dataclass(eq=False)
class _Source:
    """A table or subquery in FROM."""

    node: Node
    columns: Mapping[str, str] | None
    """None for anything but a table of the job."""
    conditions: list[tuple[Node, Sequence[_Seen], bool]] = field(default_factory=list)
    """Each with the sources that it can name, and whether it filters this one's own rows."""

    @property
    def alias(self) -> str:
        return str(self.node.get("alias") or self.node.get("table_name", "")).lower()


@dataclass(frozen=True)
class _Seen:
    """A source as it looks from above some joins."""

    source: _Source
    filtered: bool = True
    hidden: frozenset[str] = frozenset()
    """Columns whose bare name USING has given to another source; `*` for all."""

    def column_named(self, names: Sequence[str]) -> str | None:
        """Were a bare name that is not hidden another source's too, it would not have bound."""
        if len(names) == 1:
            ours = not self.hidden & {names[0], "*"}
        else:
            ours = len(names) == 2 and names[0] == self.source.alias
        known = self.source.columns
        return names[-1] if ours and (known is None or names[-1] in known) else None


class Scans:
    """Follows one query. `accept` judges each simple condition on a table's `usable` columns."""

    def __init__(
        self,
        schemas: Schemas,
        usable: Mapping[str, Collection[str]],
        accept: Callable[[str, Node], bool],
    ) -> None:
        self._schemas, self._usable, self._accept = schemas, usable, accept
        self._steps = 0

    def within(self, tree: Any, withs: _Withs, shown: bool = True) -> Iterator[Scan]:
        """Those anywhere in a parsed query. `shown` tells whether its result's columns matter."""
        for node in tree if isinstance(tree, list) else [tree]:
            self._spend(1)
            if isinstance(node, list):
                yield from self.within(node, withs, shown)
            elif not isinstance(node, dict):
                continue
            elif "cte_map" in node:
                yield from self._query(node, withs, [], shown)
            elif node.get("type") == "BASE_TABLE":
                yield from self._source(_Source(node, None), withs, shown=True)
            elif node.get("subquery_type") == "EXISTS":
                yield from self.within(node["subquery"]["node"], withs, shown=False)
            else:
                yield from self.within(list(node.values()), withs)

    def _query(
        self, node: Node, withs: _Withs, outer: Sequence[Node], shown: bool
    ) -> Iterator[Scan]:
        """`outer` are conditions on the result's columns."""
        withs = dict(withs)
        if node["type"] == "RECURSIVE_CTE_NODE":
            withs[node["cte_name"].lower()] = None
        for entry in node["cte_map"]["map"]:
            withs[entry["key"].lower()] = entry["value"], dict(withs)
        rest = [child for key, child in node.items() if key not in ("cte_map", "from_table")]
        if node["type"] != "SELECT_NODE":
            yield from self.within(rest, withs)
            return
        sources: list[_Source] = []
        seen = self._joined(node["from_table"], withs, sources, rest)
        if not node["sample"]:
            resolve = _result_columns(node, len(sources))
            inherited = [implied(each, resolve) for each in outer]
            for condition in conjuncts(all_of([node["where_clause"], *inherited])):
                self._spend(len(seen) * sum(1 for _ in nodes_in(condition)))
                for each in seen:
                    each.source.conditions.append((condition, seen, each.filtered))
        stars = [item for item in node["select_list"] if item["class"] == "STAR"]
        shown = shown or any(each["type"] == "DISTINCT_MODIFIER" for each in node["modifiers"])
        for source in sources:
            starred = any(star["relation_name"].lower() in ("", source.alias) for star in stars)
            yield from self._source(source, withs, shown=shown and starred)
        yield from self.within(rest, withs)

    def _joined(
        self, node: Node, withs: _Withs, sources: list[_Source], rest: list[Any]
    ) -> list[_Seen]:
        """What can be named above this part of FROM. It adds to `sources` and to `rest`."""
        if node["type"] != "JOIN":
            name = _table_named(node, withs)
            plain = name is not None and not node["column_name_alias"]
            sources.append(_Source(node, self._schemas.get(name or "") if plain else None))
            return [_Seen(sources[-1])]
        left, right = (self._joined(node[s], withs, sources, rest) for s in ("left", "right"))
        rest.append([child for key, child in node.items() if key not in ("left", "right")])
        by_on, above = _SIDES_FILTERED.get(node["join_type"], (_NEITHER, _NEITHER))
        if node["ref_type"] == "ASOF":
            by_on, above = _NEITHER, (above[0] and node["join_type"] != "RIGHT", False)
        elif node["ref_type"] not in ("REGULAR", "CROSS", "NATURAL") or node["sample"]:
            by_on = above = _NEITHER
        using = [name.lower() for name in node["using_columns"]]
        on = [*conjuncts(node["condition"]), *_equalities(using, left, right)]
        # A name that one side has merged means that column, though the other side has one too.
        left = [_above(each, True, self._merged(node["right"])) for each in left]
        right = [_above(each, True, self._merged(node["left"])) for each in right]
        for side, filtered in zip((left, right), by_on, strict=True):
            for each in side if filtered else ():
                if each.filtered:
                    each.source.conditions += [(c, [*left, *right], True) for c in on]
        hidden = {"*"} if node["ref_type"] == "NATURAL" else set(using)
        merged = hidden if node["join_type"] in ("RIGHT", "FULL") else set()
        seen = [_above(each, above[0], merged) for each in left]
        if node["join_type"] not in ("SEMI", "ANTI"):
            seen += [_above(each, above[1], hidden) for each in right]
        return seen

    def _merged(self, node: Node) -> set[str]:
        """The columns that joins in this part of FROM merge; `*` for any."""
        self._spend(1)
        if node["type"] != "JOIN":
            return set()
        own = {"*"} if node["ref_type"] == "NATURAL" else set(map(str.lower, node["using_columns"]))
        return own | self._merged(node["left"]) | self._merged(node["right"])

    def _source(self, source: _Source, withs: _Withs, *, shown: bool) -> Iterator[Scan]:
        node, name = source.node, _table_named(source.node, withs)
        if node["type"] == "BASE_TABLE" and name is None:
            if (defined := withs.get(node["table_name"].lower())) is not None:
                outer = [] if defined[0]["aliases"] else _conditions_on(source)
                yield from self._query(defined[0]["query_node"], defined[1], outer, shown)
        elif name is not None:
            usable = self._usable.get(name, ())
            pushed = _conditions_on(source, usable, lambda each: self._accept(name, each))
            yield Scan(name, source.alias, all_of(pushed), shown or bool(node["column_name_alias"]))
        elif node["type"] == "SUBQUERY":
            yield from self._query(node["subquery"]["node"], withs, _conditions_on(source), shown)
        else:
            yield from self.within(list(node.values()), withs)

    def _spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > _MAX_STEPS:
            raise TooIntricate


def _equalities(
    using: Sequence[str], left: Sequence[_Seen], right: Sequence[_Seen]
) -> Iterator[Node]:
    """What USING says, where it is certain whose columns it means."""
    aliases = {each.source.alias for each in (*left, *right) if each.source.columns is not None}
    for name in using if len(aliases) == len(left) + len(right) else ():
        owners = [
            [s.source.alias for s in side if s.column_named([name])] for side in (left, right)
        ]
        if all(len(each) == 1 for each in owners):
            first, second = (column(alias, name) for (alias,) in owners)
            yield comparison(first, "EQUAL", second)


def _above(seen: _Seen, filtered: bool, hidden: set[str]) -> _Seen:
    return replace(seen, filtered=seen.filtered and filtered, hidden=seen.hidden | hidden)


def _table_named(node: Node, withs: _Withs) -> str | None:
    if node["type"] != "BASE_TABLE":
        return None
    name, schema = str(node["table_name"]).lower(), node["schema_name"].lower()
    return name if name not in withs or schema in ("main", "public") else None


def _conditions_on(
    source: _Source,
    usable: Collection[str] | None = None,
    accept: Callable[[Node], bool] = lambda _: True,
) -> list[Node]:
    """What the source's rows must meet, in terms of its own `usable` columns."""
    if source.node["sample"] or source.node["column_name_alias"]:
        return []
    twins, found = _twins(source), []
    for condition, scope, filters_own in source.conditions:

        def resolve(
            names: list[str], scope: Sequence[_Seen] = scope, own: bool = filters_own
        ) -> Node | None:
            for seen in scope:
                name = seen.column_named(names)
                if seen.source is not source:
                    # A row that fails by its twin can only have matched rows that fail too.
                    name = twins.get((seen.source, name)) if own or seen.filtered else None
                if (
                    name
                    and (own or seen.source is not source)
                    and (usable is None or name in usable)
                ):
                    return column(name)
            return None

        found.append(implied(condition, resolve, accept))
    return [each for each in found if each]


def _twins(source: _Source) -> dict[tuple[_Source, str | None], str]:
    """Other tables' columns that equal one of this one's, of the same type, in each joined row."""
    twins: dict[tuple[_Source, str | None], str] = {}
    for condition, scope, filters_own in source.conditions:
        if not filters_own or condition["type"] != "COMPARE_EQUAL" or source.columns is None:
            continue
        sides = [condition[side].get("column_names", ()) for side in ("left", "right")]
        owners = [
            [
                (seen.source, name, seen.source.columns[name])
                for seen in scope
                if seen.source.columns is not None
                if (name := seen.column_named([each.lower() for each in names]))
            ]
            for names in sides
        ]
        if all(len(each) == 1 for each in owners):
            for [(ours, name, kind)], [(other, twin, its_kind)] in (owners, owners[::-1]):
                if ours is source and other is not source and kind == its_kind:
                    twins[other, twin] = name
    return twins


def _result_columns(node: Node, sources: int) -> Resolver:
    """What each column of a SELECT's result stands for, if a filter on it may come first."""
    items, meanings = node["select_list"], dict[str, Node]()
    in_order = all(
        each["type"] == "ORDER_MODIFIER" or each.get("distinct_on_targets") == []
        for each in node["modifiers"]
    )
    inner = list(nodes_in([items, node["modifiers"], node["group_expressions"]]))
    across_rows = node["qualify"] or any(e.get("class") in ("WINDOW", "COLLATE") for e in inner)
    rolled_up = len(node["group_sets"]) > 1 or [] in node["group_sets"]
    if not in_order or across_rows or rolled_up:
        return lambda _: None
    if (star := items[0])["class"] == "STAR":  # It comes first, so its columns keep their names.
        edited = star["columns"] or star["expr"] or any(star[key] for key in _EDITS_OF_A_STAR)
        if edited or not (star["relation_name"] or sources == 1):
            return lambda _: None
        return lambda names: column(*filter(None, [star["relation_name"]]), *names)
    for item in items:
        name = (item["alias"] or item.get("column_names", [""])[-1]).lower()
        if name in meanings and name:  # The second is renamed, and may take a third's name.
            return lambda _: None
        meanings[name] = item
    spreads = any(e.get("class") == "STAR" or e.get("function_name") == "unnest" for e in inner)
    return lambda names: None if spreads else meanings.get(names[0])
