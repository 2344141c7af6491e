"""How firm the rows of a plan are. An operator that is not known here leaves nothing certain."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from tender.checks.aggregates import aggregate, window
from tender.checks.blame import Hazard
from tender.checks.expressions import Expressions, anything, name_of, place_of, type_of
from tender.checks.reading import UNFOLLOWED, Unknown
from tender.checks.values import NESTED, Cut, Pool, Rows, Value, either, unsteadiness
from tender.sql.conditions import Node, nodes_in

_TIES = "keeps only some of the rows that may tie"
_UNORDERED = "has a LIMIT without an order that runs agree on"
_SERIES = ("range", "generate_series")
_UNSORTABLE = ("INTERVAL", *NESTED)
"""Values of these can tie in a sort and yet be written differently."""


class Plans:
    """Of one query, over tables that are named in lower case."""

    def __init__(self, reader: Expressions, tables: Mapping[str, Rows]) -> None:
        self._reader, self._tables = reader, tables
        self._named: dict[int, Rows] = {}
        self._operators: dict[str, Callable[[Node], Rows]] = {
            "GET": self._get,
            "DUMMY_SCAN": lambda _: Rows((Value("INTEGER"),), 1),
            "EMPTY_RESULT": lambda node: Rows(tuple(map(anything, node["return_types"])), 0),
            "EXPRESSION_GET": self._values,
            "PROJECTION": self._projection,
            "FILTER": self._filter,
            "AGGREGATE_AND_GROUP_BY": self._aggregate,
            "WINDOW": self._window,
            "UNNEST": self._unnest,
            "DISTINCT": self._distinct,
            "ORDER_BY": lambda node: self._sorted(node)[0],
            "LIMIT": self._limit,
            "SAMPLE": lambda node: self._input(node).doubted("takes a sample"),
            "MATERIALIZED_CTE": self._with,
            "RECURSIVE_CTE": self._recursive,
            "CTE_REF": lambda node: self._named[node["cte_index"]],
            **dict.fromkeys(("CROSS_PRODUCT", "COMPARISON_JOIN", "ANY_JOIN"), self._join),
            **dict.fromkeys(("UNION", "EXCEPT", "INTERSECT"), self._set_operation),
        }

    def rows(self, node: Node) -> Rows:
        operator = node["type"].removeprefix("LOGICAL_")
        if operator not in self._operators:
            raise Unknown(f"has a step that the market cannot follow ({operator.lower()})")
        rows = self._operators[operator](node)
        if places := node.get("projection_map"):
            columns = tuple(rows.columns[place] for place in places)
            pool = _pool(rows, places, lambda own: tuple(own[place] for place in places))
            return Rows(columns, rows.most, rows.doubt, _moved(rows.unique, places), pool=pool)
        return rows

    def _input(self, node: Node, place: int = 0) -> Rows:
        return replace(self.rows(node["children"][place]), cut=None)

    def _each(self, nodes: Iterable[Node], columns: Sequence[Value]) -> tuple[Value, ...]:
        return tuple(self._reader.value(node, columns) for node in nodes)

    def _any(self, value: Value) -> Value:
        """For a value whose making is not followed."""
        return replace(value, may_be_float=not self._reader.is_duckdbs)

    def _get(self, node: Node) -> Rows:
        name, kept = name_of(node), tuple[Value, ...]()
        own = tuple(map(anything, node["returned_types"]))
        if name == "seq_scan":
            source = self._tables[node["function_data"]["table"].lower()]
            pairs = zip(source.columns, own, strict=True)
            own = tuple(
                given if given.kind == each.kind else self._any(each).doubted(given.unsteadiness)
                for given, each in pairs
            )
        elif name not in (*_SERIES, "unnest") or node["source_ordinality"] != "WITHOUT_ORDINALITY":
            raise Unknown(f"reads {name}()")
        elif node["children"]:
            given = self._input(node)
            self._reader.hazards.add(Hazard.FUNCTION)
            source = Rows(own, math.inf, given.doubt or unsteadiness(given.columns))
            kept = tuple(given.columns[place] for place in node["projected_input"])
        else:
            source = _series(own, [each.get("value") for each in node["parameters"]])
            own = source.columns
        places = [each["index"] for each in node["column_indexes"]]
        numbered = Value("BIGINT", doubt="numbers rows as they are stored")
        columns = tuple(own[place] if place < len(own) else numbered for place in places)
        return Rows(columns + kept, source.most, source.doubt, _moved(source.unique, places))

    def _values(self, node: Node) -> Rows:
        rows = self._input(node)
        lines = [self._each(line, rows.columns) for line in node["expressions"]]
        columns = tuple(either(cells[0].kind, cells) for cells in zip(*lines, strict=True))
        return Rows(columns, rows.most * len(lines), rows.doubt)

    def _projection(self, node: Node) -> Rows:
        [child], expressions = node["children"], node["expressions"]
        if _is_guard(node):
            return Rows(self._aggregate(child, single=True).columns[:1], 1)
        rows = self.rows(child)
        for each in nodes_in(expressions) if child["type"] == "LOGICAL_CTE_REF" else ():
            # DuckDB leaves the arguments of a table function unresolved.
            if each.get("binding", {}).get("table_index") == child["table_index"]:
                each.update(expression_class="BOUND_REF", index=each["binding"]["column_index"])
        places, cut = list(map(place_of, expressions)), None
        if rows.cut and child["type"] == "LOGICAL_LIMIT":
            shown = next((n for n, key in enumerate(rows.cut.keys) if key not in places), None)
            keys = tuple(places.index(key) for key in rows.cut.keys[:shown])
            cut = replace(rows.cut, columns=self._each(expressions, rows.cut.columns), keys=keys)
        columns = self._each(expressions, rows.columns)
        pool = _pool(rows, places, lambda own: self._each(expressions, own))
        return Rows(columns, rows.most, rows.doubt, _moved(rows.unique, places), cut, pool=pool)

    def _filter(self, node: Node) -> Rows:
        rows = self._input(node)
        doubt = unsteadiness(self._each(node["expressions"], rows.columns))
        return replace(rows, pool=rows.as_pool()).doubted(doubt) if doubt else rows

    def _aggregate(self, node: Node, *, single: bool = False) -> Rows:
        rows, groups = self._input(node), node["groups"]
        if single:
            self._reader.hazards.update([Hazard.SUBQUERY] * (rows.most > 1))
            rows = replace(rows, most=1)
        keys, sets = self._each(groups, rows.columns), max(1, len(node["grouping_sets"]))
        shared = groups if sets == 1 else ()
        found = [aggregate(self._reader, each, rows, shared) for each in node["expressions"]]
        found += [Value("BIGINT", 0, 2.0**63, 1)] * len(node["grouping_functions"])
        columns = (*(key.as_one_of_equals() for key in keys), *found)
        if not groups:  # There is one row, whichever went into it.
            return Rows(tuple(each.doubted(rows.doubt) for each in columns), sets)
        unique = frozenset(range(len(groups))) if sets == 1 else None
        return Rows(columns, max(1, rows.most) * sets, rows.doubt or unsteadiness(keys), unique)

    def _window(self, node: Node) -> Rows:
        rows = self._input(node)
        found = tuple(window(self._reader, each, rows) for each in node["expressions"])
        loose = tuple(each.doubted(rows.doubt or _TIES) for each in found)
        pool = rows.pool and replace(rows.pool, columns=rows.pool.columns + loose)
        return replace(rows, columns=rows.columns + found, pool=pool)

    def _unnest(self, node: Node) -> Rows:
        rows = self._input(node)
        lists = self._each((each["child"] for each in node["expressions"]), rows.columns)
        found = tuple(self._any(anything(type_of(each))) for each in node["expressions"])
        return Rows(rows.columns + found, math.inf, rows.doubt or unsteadiness(lists))

    def _distinct(self, node: Node) -> Rows:
        rows, targets = self._input(node), node["distinct_targets"]
        places = [place_of(each) for each in targets]
        orders = [each["expression"] for each in (node.get("order_by") or {}).get("orders", ())]
        agreed = places + self._firm_prefix(orders, rows)
        unique = None if None in places else frozenset(p for p in places if p is not None)
        doubt = rows.doubt or unsteadiness(self._each(targets, rows.columns))
        return Rows(_picked(rows, agreed, _TIES), rows.most, doubt, unique)

    def _sorted(self, node: Node) -> tuple[Rows, list[Node]]:
        if node["type"] != "LOGICAL_ORDER_BY":
            return replace(self.rows(node), cut=None), []
        rows, orders = self._input(node), [each["expression"] for each in node["orders"]]
        self._each(orders, rows.columns)
        return rows, orders

    def _firm_prefix(self, orders: Sequence[Node], rows: Rows) -> list[int | None]:
        firm = [not each.unsteadiness for each in self._each(orders, rows.columns)]
        return [place_of(each) for each in orders[: [*firm, False].index(False)]]

    def _limit(self, node: Node) -> Rows:
        rows, orders = self._sorted(node["children"][0])
        sizes = [node["limit_val"], node["offset_val"]]
        if any(size["type"] not in ("UNSET", "CONSTANT_VALUE") for size in sizes):
            raise Unknown("has a LIMIT that is not a plain number")
        limit = math.inf if sizes[0]["type"] == "UNSET" else sizes[0]["constant_integer"]
        offset = sizes[1]["constant_integer"]
        agreed = self._firm_prefix(orders, rows)
        if (rows.most <= limit and not offset) or rows.is_told_apart_by(agreed):
            return replace(rows, most=min(rows.most, limit))
        columns = list(_picked(rows, agreed, _TIES if agreed else _UNORDERED))
        # The n-th largest of some numbers moves no further than they do.
        for place in map(place_of, orders[len(agreed) :][:1]):
            if place is not None and not (key := rows.columns[place]).doubt and not key.wild:
                columns = list(_picked(rows, agreed, _TIES))
                columns[place] = key
                agreed.append(place)
        keys = []
        for place in agreed:
            if place is None or rows.columns[place].kind in _UNSORTABLE:
                break
            keys.append(place)
        cut = Cut(rows.columns, tuple(keys), limit, offset)
        most = min(rows.most, limit)
        return Rows(tuple(columns), most, rows.doubt, None, cut, pool=rows.as_pool())

    def _with(self, node: Node) -> Rows:
        self._named[node["table_index"]] = self._input(node)
        return self.rows(node["children"][1])

    def _recursive(self, node: Node) -> Rows:
        """Firm if its first rows are, and if one step keeps any firm rows so."""
        if node.get("key_targets"):
            raise Unknown(UNFOLLOWED)
        kinds = node["internal_types"]
        columns = tuple(self._any(anything(kind)).as_one_of_equals() for kind in kinds)
        rows = self._named[node["table_index"]] = Rows(columns, math.inf)
        for part in (self._input(node, 0), self._input(node, 1)):
            rows = rows.doubted(part.doubt or unsteadiness(part.columns))
        return rows

    def _join(self, node: Node) -> Rows:
        left, right = self._input(node, 0), self._input(node, 1)
        both, how = left.columns + right.columns, node.get("join_type", "INNER")
        tested = list(
            self._each(filter(None, [node.get("condition"), node.get("predicate")]), both)
        )
        for each in node.get("conditions", ()):
            tested += self._each([each["left"]], left.columns if each.get("right") else both)
            tested += self._each(filter(None, [each.get("right")]), right.columns)
        doubt = right.doubt or unsteadiness(tested)
        own, other = _kept(left, node, "left"), _kept(right, node, "right")
        unique = None if node.get("left_projection_map") else left.unique
        if how == "MARK":
            return Rows(
                (*own, Value("BOOLEAN", 0, 1, 1, doubt=doubt)), left.most, left.doubt, unique
            )
        if how == "SINGLE":
            self._reader.hazards.update([Hazard.SUBQUERY] * _may_match_twice(node, right))
            found = tuple(each.doubted(doubt) for each in other)
            return Rows(own + found, left.most, left.doubt, unique)
        if how in ("SEMI", "ANTI"):
            return Rows(own, left.most, left.doubt or doubt, unique)
        if how not in ("INNER", "LEFT", "RIGHT", "FULL"):
            raise Unknown(UNFOLLOWED)
        if how in ("INNER", "LEFT") and not _may_match_twice(node, right):
            return Rows(own + other, left.most, left.doubt or doubt, unique)
        most = max(1, left.most) * max(1, right.most) + (left.most + right.most) * (how != "INNER")
        return Rows(own + other, most, left.doubt or doubt)

    def _set_operation(self, node: Node) -> Rows:
        parts = [self._input(node, place) for place in range(len(node["children"]))]
        cells = zip(*(part.columns for part in parts), strict=True)
        columns = tuple(either(each[0].kind, each) for each in cells)
        doubt = next(filter(None, (part.doubt for part in parts)), "")
        if node["type"] != "LOGICAL_UNION" or not node["setop_all"]:
            doubt = doubt or unsteadiness(columns)
            columns = tuple(each.as_one_of_equals() for each in columns)
        return Rows(columns, sum(part.most for part in parts), doubt)


def _series(own: tuple[Value, ...], ends: list[object]) -> Rows:
    numbers = [each for each in ends if isinstance(each, int)]
    if own[0].kind != "BIGINT" or len(own) > 1 or not numbers or len(numbers) != len(ends):
        return Rows(own, math.inf)
    start, stop = numbers[:2] if numbers[1:] else (0, numbers[0])
    column = replace(own[0], low=min(start, stop), high=max(start, stop))
    return Rows((column,), abs(stop - start) + 1, unique=frozenset([0]))


def _moved(unique: frozenset[int] | None, places: Sequence[int | None]) -> frozenset[int] | None:
    if unique is None or not unique <= set(places):
        return None
    return frozenset(map(places.index, unique))


def _pool(
    rows: Rows,
    places: Sequence[int | None],
    projected: Callable[[Sequence[Value]], tuple[Value, ...]],
) -> Pool | None:
    if rows.pool is None or (keys := _moved(rows.pool.keys, places)) is None:
        return None
    return Pool(projected(rows.pool.columns), keys)


def _picked(rows: Rows, agreed: Sequence[int | None], doubt: str) -> tuple[Value, ...]:
    """The columns of rows that are picked from those which agree in some."""
    if rows.is_told_apart_by(agreed):
        return rows.columns
    return tuple(
        column.as_one_of_equals() if place in agreed else column.doubted(doubt)
        for place, column in enumerate(rows.columns)
    )


def _kept(rows: Rows, join: Node, side: str) -> tuple[Value, ...]:
    places = join.get(f"{side}_projection_map") or range(len(rows.columns))
    return tuple(rows.columns[place] for place in places)


def _may_match_twice(join: Node, right: Rows) -> bool:
    equal = ("COMPARE_EQUAL", "COMPARE_NOT_DISTINCT_FROM")
    conditions = (each for each in join.get("conditions", ()) if each["comparison"] in equal)
    return not right.is_told_apart_by(place_of(each["right"]) for each in conditions)


def _is_guard(node: Node) -> bool:
    """Whether it is a scalar subquery's `case when count(*) > 1 then error(..) else first(..)`."""
    child, first = node["children"][0], node["expressions"][0]
    if child["type"] != "LOGICAL_AGGREGATE_AND_GROUP_BY" or child["groups"]:
        return False
    calls = [(name_of(each), each.get("filter")) for each in child["expressions"]]
    if calls != [("first", None), ("count_star", None)] or node["expressions"][1:]:
        return False
    check = first.get("case_checks", [{}])[0]
    test = check.get("when_expr", {})
    if test.get("type") != "COMPARE_GREATERTHAN" or name_of(check["then_expr"]) != "error":
        return False
    count, one = test["children"]
    is_first = place_of(first["else_expr"]) == 0 and len(first["case_checks"]) == 1
    return place_of(count) == 1 and one.get("value", {}).get("value") == 1 and is_first
